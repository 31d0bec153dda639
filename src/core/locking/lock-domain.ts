import { AsyncLocalStorage } from 'node:async_hooks';
import type { Logger } from 'pino';
import { ClosedError } from '../errors.js';
import { checkInteger, quoted } from '../input.js';
import type { Arbiter } from './arbiter.js';
import { Candidate, GrantTrail, type LockContext } from './grant-trail.js';
import { Hold, type HoldKind, type LockMode } from './hold.js';
import { ageOf, describeLock, type LockReport } from './lock-report.js';
import { LocksInUse } from './locks-in-use.js';
import type { Task } from './task.js';
import { withUserFrames } from './user-frames.js';
import { WaitGraph } from './wait-graph.js';

export interface LockDomainOptions {
  readonly logger: Logger;
  /** A hold older than this is logged, once. 10 seconds by default; Infinity for never. */
  readonly longHoldMs?: number;
}

const GROUP = 'locks';
const DEFAULT_LONG_HOLD_MS = 10_000;
const LONGEST_SWEEP_MS = 1000;

/** The locks of one worker or one stack, and the async context that tells who holds them. */
export class LockDomain {
  /** How many tasks are running with a `recording`. */
  recordedTasks = 0;
  /** How many requests had to queue, and how long those that are over did so in all. */
  readonly stats = { waits: 0, waitMs: 0 };
  readonly #context = new AsyncLocalStorage<LockContext>();
  readonly waits = new WaitGraph((fn) => this.detached(fn));
  readonly trail = new GrantTrail(this.#context);
  readonly #logger: Logger;
  readonly #inUse = new LocksInUse<Arbiter>();
  readonly #sweep: NodeJS.Timeout | undefined;
  #runningTasks = 0;
  #closed = false;

  constructor({ logger, longHoldMs = DEFAULT_LONG_HOLD_MS }: LockDomainOptions) {
    checkInteger(longHoldMs, 'longHoldMs', 1, Number.POSITIVE_INFINITY);
    this.#logger = logger;
    // This also turns context tracking on now. Promises made before that would all share one context.
    this.#sweep = this.detached(() => {
      if (!Number.isFinite(longHoldMs)) return undefined;
      const periodMs = Math.min(longHoldMs / 2, LONGEST_SWEEP_MS);
      return setInterval(() => this.#reportLongHolds(longHoldMs), periodMs).unref();
    });
  }

  get currentTask(): Task | undefined {
    return taskOf(this.#context.getStore());
  }

  /** The innermost hold of the calling code. */
  get currentHold(): Hold | undefined {
    return holdOf(this.#context.getStore());
  }

  /** A promise's handler of failures, where they are about to reach the program. */
  readonly rethrow = (error: unknown): never => {
    throw withUserFrames(error, this.currentHold);
  };

  /** Refreshes what the calling code holds. A named lock does so first, since its last holder may have changed that. */
  refreshHeld(): Promise<void> | undefined {
    let refreshing: Promise<void> | undefined;
    for (let hold = this.currentHold?.innermost; hold !== undefined; hold = hold.enclosing) {
      const { refresh } = hold.arbiter;
      if (refresh && hold.state === 'granted') refreshing = refreshing ? refreshing.then(refresh) : refresh();
    }
    return refreshing;
  }

  /** The hold that the calling code, or a function that it called, last asked for and has not awaited. */
  get unawaitedHold(): Hold | undefined {
    const context = this.#context.getStore();
    return context instanceof Candidate && context.hold.state === 'granted' ? context.hold : undefined;
  }

  /** Runs `fn` as `task`, which starts with no holds. What it locks and never unlocks is released at its end. */
  run<T>(task: Task, fn: () => T): T {
    this.#runningTasks++;
    let result: T | undefined;
    try {
      result = this.#context.run(task, fn);
    } finally {
      if (!(result instanceof Promise)) this.#end(task);
    }
    return result instanceof Promise ? (afterwards(result, () => this.#end(task)) as T) : result;
  }

  /** Runs `fn` outside any task and any hold: for work that outlives its caller, or serves several. */
  detached<T>(fn: () => T): T {
    return this.#context.run(null, fn);
  }

  /** Every lock that has a holder or a waiter. */
  dump(): LockReport[] {
    return this.#inUse.toArray().map((arbiter) => arbiter.report());
  }

  /** Rejects every waiter. Holders finish undisturbed. */
  close(): void {
    this.#closed = true;
    clearInterval(this.#sweep);
    this.waits.survey.close();
    for (const arbiter of this.#inUse.toArray()) {
      // Last first, so that no withdrawal lets in a waiter behind it.
      for (const waiter of arbiter.waiters.toReversed()) {
        waiter.fail(new ClosedError(`The stack closed during a wait for the lock ${quoted(arbiter.name)}`));
      }
    }
    this.#stopTrackingIfDone();
  }

  // The rest is for the locks themselves.

  request(arbiter: Arbiter, mode: LockMode, kind: HoldKind): Hold {
    const context = this.#context.getStore();
    return new Hold(arbiter, mode, kind, taskOf(context), holdOf(context));
  }

  /** Runs `fn` inside a granted hold, which the caller releases. */
  runInside<T>(hold: Hold, fn: () => T): T {
    return this.#context.run(hold, fn);
  }

  /** Runs `fn` inside a granted hold, and releases the hold when it is over. */
  runHolding<T>(hold: Hold, fn: () => T | Promise<T>): Promise<T> {
    let result: T | Promise<T>;
    try {
      result = this.#context.run(hold, fn);
      if (isThenable(result)) return afterwards(Promise.resolve(result), () => hold.arbiter.release(hold));
    } catch (error) {
      result = Promise.reject(error);
    }
    hold.arbiter.release(hold);
    return Promise.resolve(result);
  }

  /** Puts the code that awaits the promise returned inside a bare hold. */
  enter(hold: Hold, outcome: boolean | Promise<boolean>): Promise<boolean> {
    // Reading the chain prunes it. Without that, hand-over-hand locking would keep every hold it ever had.
    let outer = hold.enclosing;
    while (outer !== undefined) outer = outer.enclosing;
    return this.trail.follow(hold, outcome);
  }

  track(arbiter: Arbiter): void {
    this.#inUse.add(arbiter);
  }

  untrack(arbiter: Arbiter): void {
    this.#inUse.delete(arbiter);
    this.#stopTrackingIfDone();
  }

  debug(hold: Hold, message: string): void {
    if (this.#logger.isLevelEnabled('debug')) this.#log('debug', hold, message);
  }

  #log(level: 'debug' | 'warn', { task, arbiter, mode }: Hold, message: string): void {
    (task?.logger ?? this.#logger)[level](
      { group: GROUP, lock: arbiter.name, mode, task: task?.name },
      message,
    );
  }

  #end(task: Task): void {
    if (task.openLocks > 0) {
      // A `withLock` still running is left to finish: its code relies on the lock, and it releases itself.
      const holds = this.#inUse.toArray().flatMap((arbiter) => arbiter.holders);
      for (const hold of holds.filter((held) => held.task === task && held.kind === 'bare')) {
        const message = `${quoted(task.name)} ended without unlocking ${quoted(hold.arbiter.name)}`;
        this.#log('warn', hold, `${message}, so the lock was released`);
        hold.arbiter.release(hold);
      }
    }
    this.#runningTasks--;
    this.#stopTrackingIfDone();
  }

  #reportLongHolds(longHoldMs: number): void {
    for (const arbiter of this.#inUse.toArray()) {
      const overdue = arbiter.holders.filter((hold) => !hold.reported && ageOf(hold.since) >= longHoldMs);
      if (overdue.length === 0) continue;
      for (const hold of overdue) hold.reported = true;
      this.#log(
        'warn',
        overdue[0],
        `A lock has been held for over ${longHoldMs} ms: ${describeLock(arbiter.report())}`,
      );
    }
  }

  /** Each enabled AsyncLocalStorage taxes every promise in the thread, and is never collected. */
  #stopTrackingIfDone(): void {
    if (this.#closed && this.#runningTasks === 0 && this.#inUse.isEmpty) this.#context.disable();
  }
}

function taskOf(context: LockContext | undefined): Task | undefined {
  if (context instanceof Hold) return context.task;
  return context instanceof Candidate ? context.hold.task : (context ?? undefined);
}

function holdOf(context: LockContext | undefined): Hold | undefined {
  if (context instanceof Hold) return context.innermost;
  return context instanceof Candidate ? context.hold.enclosing : undefined;
}

function isThenable(value: unknown): boolean {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}

/** `Promise.prototype.finally` for one promise instead of three. */
function afterwards<T>(promise: Promise<T>, cleanup: () => void): Promise<T> {
  return promise.then(
    (value) => {
      cleanup();
      return value;
    },
    (error) => {
      cleanup();
      throw error;
    },
  );
}
