import { setImmediate as nextTask } from 'node:timers/promises';
import { LockError } from '../../errors.js';
import { Lock, type Locking, type LockOptions } from '../../locking/lock.js';
import { type LockHold, takeHold } from '../../locking/lock-hold.js';
import { ReadWriteLock } from '../../locking/read-write-lock.js';
import { now } from '../../time.js';
import { finishSwitch } from '../editing/switching-settings.js';
import type { ContextLock, Graph } from '../graph/graph.js';
import { addHeld } from '../graph/held-reads.js';
import { after, type Loading } from '../graph/loading.js';
import { loosen } from '../graph/registration.js';
import type { Reads } from '../read-set.js';
import { beginTurn, catchUp, followParent } from '../reading/catching-up.js';
import { runningRecording } from '../recording.js';

/** A bare lock must be asked for before any await, and given back by the same async context. */
async function lockThen(lock: Locking, taken: Promise<unknown>, begin: () => Loading): Promise<boolean> {
  if ((await taken) === false) return false;
  try {
    await begin();
  } catch (error) {
    lock.unlock();
    throw error;
  }
  return true;
}

export class ExclusiveLock implements ContextLock {
  #made: Lock | null = null;
  #addedBeforeHold = 0;

  constructor(private readonly root: Graph) {}

  get #lock(): Lock {
    this.#made ??= new Lock(this.root.host.locks, 'editing context');
    return this.#made;
  }

  get isOutermost(): boolean {
    return this.#lock.depth === 1;
  }

  get hasOtherHolds(): boolean {
    return this.#made?.hasOtherHolds === true;
  }

  run<T>(graph: Graph, operation: () => T | Promise<T>): Promise<T> {
    try {
      this.checkHeld();
    } catch (error) {
      return Promise.reject(error);
    }
    // A hold of its own even for a holder: an operation that nobody awaits must still keep others out.
    return this.#lock.withLock(() => {
      let loading = this.isOutermost ? beginTurn(this.root) : followParent(graph);
      loosen(graph);
      if (graph.identity.takeLoosened()) loading = after(loading, () => nextTask<void>());
      const began = now();
      const { rethrow } = graph.host.locks;
      const result = loading === undefined ? operation() : loading.then(operation);
      const finish = (value: T): T | Promise<T> => catchUp(graph, began)?.then(() => value, rethrow) ?? value;
      return result instanceof Promise ? result.then(finish, rethrow) : finish(result);
    });
  }

  enterAtOnce(graph: Graph): boolean {
    const { root } = this;
    if (root.settings.isSwitchDue) return false;
    if (this.#made !== null && !this.#made.isFree)
      return this.#made.isHeld && !graph.freshness.isBehindParent && catchUp(graph) === undefined;
    if (root.host.strictLocking || root.descendants().length > 0 || !root.freshness.isCurrent) return false;

    root.turn.begin();
    root.lentValues.collect();
    loosen(root);
    root.freshness.beginUnchecked();
    return true;
  }

  checkHeld(): void {
    if (this.root.host.strictLocking && !this.#lock.isHeld) {
      throw new LockError(
        'LOCK_NOT_HELD',
        'The editing context was used without its lock, and strictLocking is on',
      );
    }
    finishSwitch(this.root);
  }

  async lock(options?: LockOptions): Promise<void> {
    await lockThen(this.#lock, this.#lock.lock(options), () => this.#begin());
  }

  tryLock(timeoutMs?: number): Promise<boolean> {
    return lockThen(this.#lock, this.#lock.tryLock(timeoutMs), () => this.#begin());
  }

  hold(options?: LockOptions): Promise<LockHold> {
    return takeHold(this, options);
  }

  unlock(): void {
    try {
      if (this.isOutermost && this.#lock.isHeld) this.#end();
    } finally {
      this.#lock.unlock();
    }
  }

  withLock<T>(fn: () => T | Promise<T>, options?: LockOptions, prepare?: () => void): Promise<T> {
    if (typeof fn !== 'function') return this.#lock.withLock(fn);
    return this.#lock.withLock(async () => {
      prepare?.();
      if (!this.isOutermost) return fn();
      const loading = this.#begin();
      if (loading !== undefined) await loading;
      try {
        return await fn();
      } finally {
        this.#end();
      }
    }, options);
  }

  #begin(): Loading {
    if (!this.isOutermost) return undefined;
    endGroups(this.root);
    this.#addedBeforeHold = this.root.identity.added;
    this.#lock.setRefresh(() => catchUp(this.root));
    return beginTurn(this.root)?.catch(this.root.host.locks.rethrow);
  }

  #end(): void {
    this.#lock.setRefresh(undefined);
    endGroups(this.root);
    // The action that loaded the objects pays for this, while they are still at hand.
    if (this.root.isSession) this.root.freshness.buildIndex();
    if (!this.root.isThrowaway) loosen(this.root, this.root.identity.added - this.#addedBeforeHold);
  }
}

function endGroups(root: Graph): void {
  endGroup(root);
  for (const child of root.descendants()) endGroup(child);
}

function endGroup(graph: Graph): void {
  graph.lentValues.collect();
  graph.undoStack.closeGroup();
  graph.announcer.announceEdits();
}

/** For the shared context: many tasks read at once, and a turn starts only under the write lock. */
export class SharedLock implements ContextLock {
  readonly #lock: ReadWriteLock;
  readonly isOutermost = false;
  readonly hasOtherHolds = false;

  constructor(private readonly graph: Graph) {
    this.#lock = new ReadWriteLock(graph.host.locks, 'shared editing context');
  }

  async run<T>(_graph: Graph, operation: () => T | Promise<T>): Promise<T> {
    const result = await this.withLock(() =>
      Promise.resolve(operation()).catch(this.graph.host.locks.rethrow),
    );
    await this.#updateCaller();
    return result;
  }

  enterAtOnce(): boolean {
    runningRecording(this.graph.host.locks)?.addAtEnd(this.#addHeld);
    const isReady = this.#lock.read.isHeld || (!this.#lock.hasWriter && !this.#needsTurn());
    return isReady && this.#updateCaller() === undefined;
  }

  checkHeld(): void {}

  async lock(options?: LockOptions): Promise<void> {
    // The write lock is asked for first, so the queue grants the read lock once the turn has begun.
    const begun = this.#begin(options);
    await this.#holdAfter(begun, this.#lock.read.lock(options));
  }

  tryLock(timeoutMs = 0): Promise<boolean> {
    const begun = this.#begin({ timeoutMs });
    return this.#holdAfter(begun, this.#lock.read.tryLock(timeoutMs)).catch((error) => {
      if (error instanceof LockError && error.code === 'LOCK_TIMEOUT') return false;
      throw error;
    });
  }

  hold(options?: LockOptions): Promise<LockHold> {
    return takeHold(this, options);
  }

  unlock(): void {
    this.#lock.read.unlock();
  }

  async withLock<T>(fn: () => T | Promise<T>, options?: LockOptions): Promise<T> {
    await this.#begin(options);
    return this.#lock.read.withLock(fn, options);
  }

  #holdAfter(begun: Loading, taken: Promise<unknown>): Promise<boolean> {
    begun?.catch(() => {});
    return lockThen(this.#lock.read, taken, () => begun);
  }

  /** The caller's own context must not stay behind what this one shows. */
  #updateCaller(): Loading {
    return this.graph.host.locks.refreshHeld();
  }

  #needsTurn(): boolean {
    const { graph } = this;
    const lags = graph.host.model.allEntities.map((entity) => graph.lagFor(entity));
    const oldest = Math.max(
      now() - Math.min(...lags) / 10,
      runningRecording(graph.host.locks)?.notBefore ?? 0,
    );
    return !graph.freshness.isCurrent || graph.turn.time < oldest;
  }

  readonly #addHeld = (reads: Reads): void => addHeld(reads, this.graph);

  #begin(options: LockOptions | undefined): Loading {
    runningRecording(this.graph.host.locks)?.addAtEnd(this.#addHeld);
    if (this.#lock.read.isHeld || !this.#needsTurn()) return undefined;
    return this.#lock.write.withLock(() => (this.#needsTurn() ? beginTurn(this.graph) : undefined), options);
  }
}
