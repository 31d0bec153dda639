import { CancelledError, LockError } from '../errors.js';
import { MAX_DELAY_MS, quoted } from '../input.js';
import { now } from '../time.js';
import type { Hold } from './hold.js';
import { describeLock, describeTask } from './lock-report.js';

export function abortedError(signal: AbortSignal, lockName: string): CancelledError {
  const message = `The wait for the lock ${quoted(lockName)} was aborted`;
  return new CancelledError('ABORTED', message, { cause: signal.reason });
}

/** A request in a lock's queue, with whatever can end its wait early. */
export class Waiter {
  readonly hold: Hold;
  /** Whether a timeout is an answer (`tryLock`) rather than an error. */
  readonly givesUp: boolean;
  /** True once granted; false where it gave up. */
  readonly outcome: Promise<boolean>;
  readonly isNested: boolean;
  /** Neighbours in the queue. */
  ahead: Waiter | undefined = undefined;
  behind: Waiter | undefined = undefined;
  readonly #began = now();
  readonly #cleanups: (() => void)[] = [];
  #resolve!: (granted: boolean) => void;
  #reject!: (error: Error) => void;

  constructor(hold: Hold, timeoutMs: number, signal: AbortSignal | undefined, givesUp: boolean) {
    this.hold = hold;
    this.givesUp = givesUp;
    this.isNested = hold.enclosing !== undefined;
    this.outcome = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    if (timeoutMs <= MAX_DELAY_MS) {
      const timer = setTimeout(() => this.#timeOut(timeoutMs), timeoutMs);
      this.#cleanups.push(() => clearTimeout(timer));
    }
    if (signal !== undefined) {
      const abort = () => this.fail(abortedError(signal, hold.arbiter.name));
      signal.addEventListener('abort', abort);
      this.#cleanups.push(() => signal.removeEventListener('abort', abort));
    }
    if (hold.task !== undefined) this.#cleanups.push(hold.task.onAbort((reason) => this.fail(reason)));
    hold.arbiter.domain.stats.waits++;
    hold.arbiter.domain.debug(hold, 'Waiting for a lock');
  }

  succeed(): void {
    this.#finish('Got a lock after waiting');
    this.#resolve(true);
  }

  /** Does nothing once the wait is over. */
  fail(error: Error): void {
    if (this.hold.state !== 'requested') return;
    this.#leave();
    this.#reject(error);
  }

  #timeOut(timeoutMs: number): void {
    if (this.givesUp) {
      this.#leave();
      this.#resolve(false);
      return;
    }
    const { task, arbiter } = this.hold;
    const message = `Waited ${timeoutMs} ms for a lock in ${describeTask(task?.name)}`;
    this.fail(new LockError('LOCK_TIMEOUT', `${message}: ${describeLock(arbiter.report())}`));
  }

  #leave(): void {
    this.#finish('Stopped waiting for a lock');
    this.hold.arbiter.withdraw(this);
  }

  #finish(message: string): void {
    for (const cleanup of this.#cleanups) cleanup();
    const { domain } = this.hold.arbiter;
    domain.stats.waitMs += now() - this.#began;
    domain.debug(this.hold, message);
  }
}
