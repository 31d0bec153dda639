import { LockError } from '../errors.js';
import { now } from '../time.js';
import { Arbiter } from './arbiter.js';
import { LockHandle, type Locking, type LockOptions } from './lock.js';
import type { LockDomain } from './lock-domain.js';
import { ReadWriteLock } from './read-write-lock.js';

type Release = () => void;

/** Gives back the members' locks when its own is free, also where an action ended without unlocking. */
class HeadArbiter extends Arbiter {
  taken: Promise<void> | null = null;
  releases: Release[] = [];

  protected override disclaim(): void {
    this.taken = null;
    for (const release of this.releases.splice(0)) release();
  }
}

/**
 * A readers-writer lock over several others, as a coordinator's is over its stores'. Operations share the
 * head and the members that they use. Locking the head is exclusive, and takes every member too.
 */
export class LockFamily implements Locking {
  readonly #arbiter: HeadArbiter;
  readonly #read: LockHandle;
  readonly #write: LockHandle;
  readonly #members: FamilyMember[] = [];

  constructor(domain: LockDomain, name: string) {
    this.#arbiter = new HeadArbiter(domain, name);
    this.#read = new LockHandle(this.#arbiter, 'shared');
    this.#write = new LockHandle(this.#arbiter, 'exclusive');
  }

  addMember(name: string): FamilyMember {
    const member = new FamilyMember(new ReadWriteLock(this.#arbiter.domain, name), this.#write);
    this.#members.push(member);
    return member;
  }

  /** Runs an operation under shared holds. The members come in one order for all callers. */
  async sharing<T>(members: readonly FamilyMember[], operation: () => Promise<T>): Promise<T> {
    if (this.#arbiter.exclusiveCount > 0 && this.#write.isHeld) return operation();
    const releases: Release[] = [];
    try {
      // A member's holder must pass: whoever has the head by now is still waiting for that member.
      if (!members.some(({ own }) => own.isWriteHeld))
        releases.push(this.#read.tryAcquire() ?? (await this.#read.acquire()));
      for (const { own } of members) releases.push(own.read.tryAcquire() ?? (await own.read.acquire()));
      return await operation();
    } finally {
      for (const release of releases) release();
    }
  }

  /** Resolves once the operations under way are over, or the time is up. */
  async drain(timeoutMs: number): Promise<void> {
    const release = await this.#write.acquire({ timeoutMs }).catch(() => null);
    release?.();
  }

  async lock(options?: LockOptions): Promise<void> {
    const started = now();
    await this.#write.lock(options);
    await this.#completeOrUnlock(options, started);
  }

  async tryLock(timeoutMs = 0): Promise<boolean> {
    const started = now();
    if (!(await this.#write.tryLock(timeoutMs))) return false;
    try {
      await this.#completeOrUnlock({ timeoutMs }, started);
      return true;
    } catch (error) {
      if (error instanceof LockError) return false;
      throw error;
    }
  }

  unlock(): void {
    this.#write.unlock();
  }

  withLock<T>(fn: () => T | Promise<T>, options?: LockOptions): Promise<T> {
    if (typeof fn !== 'function') return this.#write.withLock(fn);
    const started = now();
    return this.#write.withLock(() => this.#complete(options, started).then(fn), options);
  }

  async #completeOrUnlock(options: LockOptions | undefined, started: number): Promise<void> {
    try {
      await this.#complete(options, started);
    } catch (error) {
      this.#write.unlock();
      throw error;
    }
  }

  #complete(options: LockOptions | undefined, started: number): Promise<void> {
    this.#arbiter.taken ??= this.#takeMembers(options, started);
    return this.#arbiter.taken;
  }

  async #takeMembers(options: LockOptions | undefined, started: number): Promise<void> {
    const deadline = started + (options?.timeoutMs ?? Number.POSITIVE_INFINITY);
    for (const { own } of this.#members) {
      const timeoutMs = Math.max(0, Math.floor(deadline - now()));
      this.#arbiter.releases.push(await own.write.acquire({ ...options, timeoutMs }));
    }
  }
}

/** One member's exclusive lock. The head's holder has it already, and re-enters through the head. */
export class FamilyMember implements Locking {
  /** How many `lock` calls went to the head, so that `unlock` never undoes the head's own. */
  #borrowed = 0;

  constructor(
    readonly own: ReadWriteLock,
    private readonly head: LockHandle,
  ) {}

  lock(options?: LockOptions): Promise<void> {
    return this.#borrowing().lock(options);
  }

  tryLock(timeoutMs?: number): Promise<boolean> {
    return this.#borrowing().tryLock(timeoutMs);
  }

  unlock(): void {
    if (this.#borrowed > 0 && this.head.isHeld) {
      this.head.unlock();
      this.#borrowed--;
    } else this.own.write.unlock();
  }

  withLock<T>(fn: () => T | Promise<T>, options?: LockOptions): Promise<T> {
    return (this.head.isHeld ? this.head : this.own.write).withLock(fn, options);
  }

  #borrowing(): LockHandle {
    if (!this.head.isHeld) return this.own.write;
    this.#borrowed++;
    return this.head;
  }
}
