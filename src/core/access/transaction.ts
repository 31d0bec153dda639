import type { Isolation } from '../control/object-store.js';
import { DatabaseError, PartialCommitError, UsageError } from '../errors.js';
import type { LockDomain } from '../locking/lock-domain.js';
import { ReadWriteLock } from '../locking/read-write-lock.js';
import type { AdaptorChannel } from './adaptor.js';
import { LockedRows } from './locked-rows.js';
import type { Source } from './source.js';
import type { StatementRunner } from './statement.js';
import { WriteSet } from './write-set.js';

/** A transaction's share of one data source. */
interface Branch {
  readonly source: Source;
  readonly channel: AdaptorChannel;
  readonly slots: Set<number>;
}

export function isUnknownOutcome(error: unknown): boolean {
  return error instanceof DatabaseError && error.code === 'COMMIT_UNKNOWN';
}

/** An explicit transaction. It begins in each data source when that is first used. */
export class Transaction {
  readonly isolation: Isolation | null;
  readonly readOnly: boolean;
  readonly locked = new LockedRows();
  readonly #domain: LockDomain;
  /** Only reads run side by side, since the savepoints of two other requests would interleave on a channel. */
  readonly #lock: ReadWriteLock;
  /** By name, since the view of a source under settings may be made anew between two requests. */
  readonly #opening = new Map<string, Promise<AdaptorChannel>>();
  readonly #branches: Branch[] = [];
  readonly #cleanups = new Set<() => Promise<void>>();
  readonly #writtenAtCommit = new Set<string>();

  /** The marks of a commit that went with the last save, and is stamped at the end. */
  #sentCommit: WriteSet | undefined;

  #savepoints = 0;
  #ended = false;

  constructor(domain: LockDomain, isolation: Isolation | null, readOnly: boolean) {
    this.isolation = isolation;
    this.readOnly = readOnly;
    this.#domain = domain;
    this.#lock = new ReadWriteLock(domain, 'transaction');
  }

  get hasEnded(): boolean {
    return this.#ended;
  }

  checkWritable(): void {
    if (this.readOnly) throw new UsageError('READ_ONLY', 'The transaction is read-only');
  }

  /** Whether its last save has ended it in the database, for better or worse. Only `end` is left. */
  get hasSentCommit(): boolean {
    return this.#sentCommit !== undefined;
  }

  /** Runs one request, after those that came before it. */
  run<T>(request: () => Promise<T>, onlyReads = false): Promise<T> {
    return (onlyReads ? this.#lock.read : this.#lock.write).withLock(() => {
      if (this.#ended || this.hasSentCommit) throw endedError();
      return request();
    });
  }

  /** What sends a last save's statements with the COMMIT. Undefined where the end takes more than that. */
  earlyCommit(): StatementRunner['runAll'] | undefined {
    const [{ source, channel, slots }, ...others] = this.#branches;
    const run = channel.runAndCommit;
    if (run === undefined || others.length + this.#savepoints + this.#cleanups.size > 0) return undefined;
    return (statements) => {
      const written = new WriteSet(source);
      written.mark(slots);
      return run.call(channel, statements).finally(() => {
        if (channel.inTransaction && !channel.broken) written.release();
        else this.#sentCommit = written;
      });
    };
  }

  channelFor(source: Source): Promise<AdaptorChannel> {
    let opening = this.#opening.get(source.name);
    if (opening === undefined) {
      opening = this.#begin(source);
      this.#opening.set(source.name, opening);
      opening.catch(() => this.#opening.delete(source.name));
    }
    return opening;
  }

  /** Has a slot stamped when the source commits. Call `channelFor` first. */
  touch(source: Source, slot: number): void {
    (this.#branches.find((branch) => branch.source.name === source.name) as Branch).slots.add(slot);
  }

  /** Notes entities that the commit itself may write, as through a deferred trigger. */
  expectAtCommit(entities: Iterable<string>): void {
    for (const name of entities) this.#writtenAtCommit.add(name);
  }

  get writtenAtCommit(): string[] {
    return [...this.#writtenAtCommit];
  }

  /** Has `cleanup` run before the transaction ends, unless the function returned is called first. */
  beforeEnd(cleanup: () => Promise<void>): () => void {
    this.#cleanups.add(cleanup);
    return () => void this.#cleanups.delete(cleanup);
  }

  async savepoint(isolation: Isolation | null, readOnly: boolean): Promise<void> {
    if ((isolation !== null && isolation !== this.isolation) || (readOnly && !this.readOnly)) {
      throw new UsageError(
        'INVALID_STATE',
        'A nested transaction is a savepoint, and cannot change the isolation level or become read-only',
      );
    }
    const made: AdaptorChannel[] = [];
    try {
      for (const { channel } of this.#branches) {
        await channel.savepoint();
        made.push(channel);
      }
    } catch (error) {
      await Promise.allSettled(made.map((channel) => channel.releaseSavepoint()));
      throw error;
    }
    this.#savepoints++;
    this.locked.openSavepoint();
  }

  /** Ends the innermost savepoint, or else the transaction. */
  end(commit: boolean): Promise<void> {
    if (this.hasSentCommit) return this.abandon();
    const aborted = this.#domain.currentTask?.abortReason;
    const finish = async (): Promise<void> => {
      const keep = commit && aborted === undefined;
      await (this.#savepoints > 0 ? this.#endSavepoint(keep) : this.#finish(keep));
      if (commit && !keep) throw aborted;
    };
    // An aborted task may wait for no lock and send no statement, yet must give its channels back.
    return commit && aborted === undefined ? this.run(finish) : this.#domain.detached(() => this.run(finish));
  }

  /** Rolls everything back at once, whatever is running. */
  abandon(): Promise<void> {
    return this.#ended ? Promise.resolve() : this.#finish(false);
  }

  async #begin(source: Source): Promise<AdaptorChannel> {
    const channel = await source.pool.acquire();
    try {
      await channel.begin({ isolation: this.isolation, readOnly: this.readOnly });
      for (let depth = 0; depth < this.#savepoints; depth++) await channel.savepoint();
      if (this.#ended) throw endedError();
    } catch (error) {
      await channel.rollback();
      source.pool.release(channel);
      throw error;
    }
    this.#branches.push({ source, channel, slots: new Set() });
    return channel;
  }

  async #endSavepoint(keep: boolean): Promise<void> {
    this.#savepoints--;
    this.locked.endSavepoint(keep);
    const outcomes = await Promise.allSettled(
      this.#branches.map(async ({ channel }) => {
        if (!keep) return channel.rollbackToSavepoint();
        await channel.releaseSavepoint();
      }),
    );
    const failure = outcomes.find((outcome) => outcome.status === 'rejected');
    if (failure === undefined) return;
    // Nobody knows what is left of the savepoint's work, so none of the transaction may commit.
    await this.#finish(false);
    throw failure.reason;
  }

  async #finish(commit: boolean): Promise<void> {
    this.#ended = true;
    this.#sentCommit?.stamp(this.#branches[0].slots);
    try {
      if (this.#cleanups.size > 0) await Promise.allSettled([...this.#cleanups].map((cleanup) => cleanup()));
      if (commit) await this.#commit();
    } finally {
      for (const { source, channel } of this.#branches) {
        if (channel.inTransaction) await channel.rollback();
        source.pool.release(channel);
      }
    }
  }

  async #commit(): Promise<void> {
    // A database with many writers goes first, since its commit is the likelier to be refused.
    const rank = ({ source }: Branch): number => Number(source.adaptor.singleWriter);
    const branches = this.#branches.toSorted((a, b) => rank(a) - rank(b));
    const names = (some: readonly Branch[]): string[] => some.map(({ source }) => source.name);
    for (const [i, { source, channel, slots }] of branches.entries()) {
      const written = new WriteSet(source);
      written.mark(slots);
      try {
        await channel.commit();
      } catch (error) {
        if (isUnknownOutcome(error)) written.stamp();
        else written.release();
        const committed = branches.slice(0, i).filter((branch) => branch.slots.size > 0);
        if (committed.length === 0) throw error;
        throw new PartialCommitError(names(committed), names(branches.slice(i)), { cause: error });
      }
      written.stamp();
    }
  }
}

export function endedError(): UsageError {
  return new UsageError('INVALID_STATE', 'The transaction has already ended');
}
