import type { LockDomain } from '../../locking/lock-domain.js';
import { Task } from '../../locking/task.js';

/**
 * A query that several tasks wait for. It runs as a task of its own, so that an abort fails only the caller
 * that was aborted. The query itself is cancelled once nobody is left to want it.
 */
export class SharedWork<T> {
  readonly #domain: LockDomain;
  readonly #task: Task;
  readonly #result: Promise<T>;
  #waiting = 0;

  constructor(domain: LockDomain, name: string, work: () => Promise<T>) {
    const first = domain.currentTask;
    this.#domain = domain;
    this.#task = new Task(name, first && (() => first.logger as NonNullable<Task['logger']>));
    this.#result = domain.run(this.#task, work);
  }

  /** It has been cancelled, so a newcomer must start another. */
  get abandoned(): boolean {
    return this.#task.abortReason !== undefined;
  }

  /** The calling task must not have been aborted yet. */
  join(): Promise<T> {
    const task = this.#domain.currentTask;
    this.#waiting++;
    if (task === undefined) return this.#result;
    return new Promise((resolve, reject) => {
      const forget = task.onAbort((reason) => {
        reject(reason);
        if (--this.#waiting === 0) this.#task.abort(reason);
      });
      this.#result.then(
        (value) => {
          forget();
          resolve(value);
        },
        (error) => {
          forget();
          reject(error);
        },
      );
    });
  }
}
