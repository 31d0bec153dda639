import type { Hold } from '../../locking/hold.js';
import type { LockDomain } from '../../locking/lock-domain.js';
import { Task } from '../../locking/task.js';
import type { Wait } from '../../locking/wait.js';
import { now } from '../../time.js';

/** One task's wait for the work. A class, not a literal, for the reason that `RowSnapshot` is one. */
class Caller<T> implements Wait {
  readonly since = now();
  readonly follows = true;
  /** Stops listening for the task's abort. */
  forget: (() => void) | undefined;

  constructor(
    readonly task: Task | undefined,
    readonly hold: Hold | undefined,
    readonly target: string,
    readonly ways: () => Wait[][],
    readonly resolve: (value: T) => void,
    readonly fail: (reason: Error) => void,
  ) {}
}

/**
 * A query that several tasks wait for. It runs as a task of its own, so that an abort fails only the caller
 * that was aborted. The query itself is cancelled once nobody is left to want it.
 */
export class SharedWork<T> {
  readonly #domain: LockDomain;
  readonly #task: Task;
  readonly #callers = new Set<Caller<T>>();
  /** The work's own waits. Until it has one, its callers can be in no deadlock, and stay out of the graph. */
  #waits: Wait[] | undefined;
  #result: Promise<T> | undefined;

  constructor(domain: LockDomain, name: string, work: () => Promise<T>) {
    const first = domain.currentTask;
    this.#domain = domain;
    this.#task = new Task(name, first && (() => first.logger as NonNullable<Task['logger']>));
    // V8 makes a function that is written as a property's new value in the old generation, and the rows would follow.
    this.#task.onWait = this.#noteWait;
    const result = domain.run(this.#task, work);
    result.then(
      (value) => {
        for (const caller of this.#end(result)) {
          this.#leave(caller);
          caller.resolve(value);
        }
      },
      (error) => {
        for (const caller of this.#end(result)) caller.fail(error);
      },
    );
  }

  /** It has been cancelled, so a newcomer must start another. */
  get abandoned(): boolean {
    return this.#task.abortReason !== undefined;
  }

  /** The calling task must not have been aborted yet. */
  join(): Promise<T> {
    if (this.#result !== undefined) return this.#result;
    const { currentTask: task, currentHold: hold, waits } = this.#domain;
    return new Promise((resolve, reject) => {
      const caller: Caller<T> = new Caller(task, hold, this.#task.name, this.#ways, resolve, (reason) => {
        reject(reason);
        if (this.#leave(caller) && this.#callers.size === 0 && this.#result === undefined)
          this.#task.abort(reason);
      });
      caller.forget = task?.onAbort(caller.fail);
      this.#callers.add(caller);
      if (this.#waits !== undefined) waits.add(caller);
    });
  }

  readonly #ways = (): Wait[][] => [this.#obstacles()];

  readonly #noteWait = (wait: Wait): void => {
    const isFirst = this.#waits === undefined;
    this.#waits = [...this.#obstacles(), wait];
    if (isFirst) for (const caller of this.#callers) this.#domain.waits.add(caller);
  };

  #leave(caller: Caller<T>): boolean {
    caller.forget?.();
    if (this.#waits !== undefined) this.#domain.waits.remove(caller);
    return this.#callers.delete(caller);
  }

  #end(result: Promise<T>): Iterable<Caller<T>> {
    this.#result = result;
    return this.#callers;
  }

  #obstacles(): Wait[] {
    return this.#waits?.filter((wait) => this.#domain.waits.has(wait)) ?? [];
  }
}
