import { LockError } from '../errors.js';
import { checkDuration, checkKeys, checkSignal, invalidArgument, kindOf, quoted } from '../input.js';
import { Arbiter } from './arbiter.js';
import type { Hold, LockMode } from './hold.js';
import type { LockDomain } from './lock-domain.js';
import { type LockHold, takeHold } from './lock-hold.js';
import { describeLock } from './lock-report.js';
import { abortedError } from './waiter.js';

/** What can end a wait for a lock early. */
export interface LockOptions {
  /** Rejects the wait with a `CancelledError`. */
  readonly signal?: AbortSignal;
  /** Rejects the wait with a `LockError`. By default 10 seconds for a named lock, and no limit for others. */
  readonly timeoutMs?: number;
}

/** A fair lock, re-entrant for the async task that holds it. */
export interface Locking {
  /** Waits for the lock. The code that awaits it is the holder, until it calls `unlock`. */
  lock(options?: LockOptions): Promise<void>;
  /** Undoes one `lock` or successful `tryLock`. Throws a `LockError` if the caller has none. */
  unlock(): void;
  /** As `lock`, but resolves to false if the lock cannot be had in time: by default, at once. */
  tryLock(timeoutMs?: number): Promise<boolean>;
  /** Holds the lock until `fn` has returned and its promise has settled. */
  withLock<T>(fn: () => T | Promise<T>, options?: LockOptions): Promise<T>;
}

/** What every lock of eostack's is. Programs may implement `Locking` themselves, so that cannot grow. */
export interface HoldableLock extends Locking {
  /** As `lock`, for `await using`: the lock is given back at the end of the block. */
  hold(options?: LockOptions): Promise<LockHold>;
}

/** A lock whose holds can also be passed around as values. */
export interface AcquirableLock extends HoldableLock {
  /** Takes a hold that belongs to no async task, and resolves to the function that releases it. */
  acquire(options?: LockOptions): Promise<() => void>;
  /** As `acquire`, but null if that would mean waiting. */
  tryAcquire(): (() => void) | null;
}

const OPTION_KEYS = ['signal', 'timeoutMs'];

/** The ways to take one lock in one mode. */
export class LockHandle implements AcquirableLock {
  readonly #arbiter: Arbiter;
  readonly #mode: LockMode;

  constructor(arbiter: Arbiter, mode: LockMode) {
    this.#arbiter = arbiter;
    this.#mode = mode;
  }

  get name(): string {
    return this.#arbiter.name;
  }

  /** Whether the calling async task holds the lock. */
  get isHeld(): boolean {
    const arbiter = this.arbiter;
    return arbiter.holdCount > 0 && arbiter.isHeldWithin(arbiter.domain.currentHold, this.#mode);
  }

  // `lock` and `tryLock` mark their caller's async context, so no `await` may come before `#lockBare`,
  // here or in a method that forwards to them.

  async lock(options?: LockOptions): Promise<void> {
    this.#check(options);
    try {
      await this.#lockBare(options?.timeoutMs ?? this.defaultTimeoutMs, options?.signal, false);
    } catch (error) {
      this.arbiter.domain.rethrow(error);
    }
  }

  async tryLock(timeoutMs = 0): Promise<boolean> {
    checkDuration(timeoutMs, 'timeoutMs', 0);
    return await this.#lockBare(timeoutMs, undefined, true);
  }

  hold(options?: LockOptions): Promise<LockHold> {
    return takeHold(this, options);
  }

  unlock(): void {
    const arbiter = this.arbiter;
    const { currentHold, unawaitedHold } = arbiter.domain;
    const isOurs = (hold: Hold): boolean =>
      hold.arbiter === arbiter && hold.mode === this.#mode && hold.kind === 'bare';
    let hold = currentHold;
    while (hold !== undefined && !isOurs(hold)) hold = hold.enclosing;
    // The caller may have learnt of the grant in a way that cannot be followed, such as an event.
    hold ??= unawaitedHold;
    if (hold !== undefined && isOurs(hold)) {
      arbiter.release(hold);
      return;
    }
    const reason = this.isHeld
      ? 'the caller holds it through withLock or an action, which releases it by itself'
      : `the caller does not hold it. ${describeLock(arbiter.report())}`;
    throw new LockError('LOCK_NOT_HELD', `Cannot unlock ${quoted(arbiter.name)}: ${reason}`);
  }

  withLock<T>(fn: () => T | Promise<T>, options?: LockOptions): Promise<T> {
    try {
      if (typeof fn !== 'function') throw invalidArgument(`withLock needs a function, not ${kindOf(fn)}`);
      this.#check(options);
      const arbiter = this.arbiter;
      const hold = arbiter.domain.request(arbiter, this.#mode, 'scoped');
      if (arbiter.tryGrant(hold)) return arbiter.domain.runHolding(hold, fn);
      return this.#wait(hold, options).then(
        () => arbiter.domain.runHolding(hold, fn),
        arbiter.domain.rethrow,
      );
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async acquire(options?: LockOptions): Promise<() => void> {
    this.#check(options);
    const arbiter = this.arbiter;
    const hold = arbiter.domain.request(arbiter, this.#mode, 'unbound');
    if (!arbiter.tryGrant(hold)) await this.#wait(hold, options);
    return () => arbiter.release(hold);
  }

  tryAcquire(): (() => void) | null {
    const arbiter = this.arbiter;
    const hold = arbiter.domain.request(arbiter, this.#mode, 'unbound');
    return arbiter.tryGrant(hold) ? () => arbiter.release(hold) : null;
  }

  protected get arbiter(): Arbiter {
    return this.#arbiter;
  }

  protected get defaultTimeoutMs(): number {
    return Number.POSITIVE_INFINITY;
  }

  #wait(hold: Hold, options: LockOptions | undefined): Promise<boolean> {
    return hold.arbiter.wait(hold, options?.timeoutMs ?? this.defaultTimeoutMs, options?.signal, false);
  }

  #lockBare(timeoutMs: number, signal: AbortSignal | undefined, givesUp: boolean): false | Promise<boolean> {
    const arbiter = this.arbiter;
    const hold = arbiter.domain.request(arbiter, this.#mode, 'bare');
    const granted = arbiter.tryGrant(hold);
    if (!granted && givesUp && timeoutMs === 0) return false;
    return arbiter.domain.enter(hold, granted || arbiter.wait(hold, timeoutMs, signal, givesUp));
  }

  #check(options: LockOptions | undefined): void {
    if (options === undefined) return;
    checkKeys(options, OPTION_KEYS, 'The options of a lock');
    checkDuration(options.timeoutMs, 'timeoutMs', 0);
    const { signal } = options;
    checkSignal(signal);
    if (signal?.aborted) throw abortedError(signal, this.name);
  }
}

/** An exclusive lock within one thread. */
export class Lock extends LockHandle {
  constructor(domain: LockDomain, name: string) {
    super(new Arbiter(domain, name), 'exclusive');
  }

  /** Clear it with the hold. Long-lived tables point at locks, and would carry what it refers to past collections. */
  setRefresh(refresh: Arbiter['refresh']): void {
    this.arbiter.refresh = refresh;
  }

  /** Whether nobody holds the lock. */
  get isFree(): boolean {
    return this.arbiter.holdCount === 0;
  }

  /** Whether it has a hold that the caller is not inside. */
  get hasOtherHolds(): boolean {
    const { arbiter } = this;
    let own = 0;
    for (let hold = arbiter.domain.currentHold; hold !== undefined; hold = hold.enclosing)
      if (hold.arbiter === arbiter && hold.state !== 'ended') own++;
    return arbiter.holdCount > own;
  }

  /** How many times over the lock is held, whoever asks: 1 in the outermost hold. */
  get depth(): number {
    return this.arbiter.holdCount;
  }
}
