import type { Entity } from '../../model/entity.js';
import type { Row } from '../../model/stored.js';
import type { AdaptorChannel, BeginOptions } from '../adaptor.js';
import type { Source } from '../source.js';
import type { StatementRunner } from '../statement.js';
import type { Transaction } from '../transaction.js';

/** What makes one save all or nothing in one data source. Exactly one of `commit` and `rollback` ends it. */
export interface Scope {
  readonly channel: AdaptorChannel;
  /** What else the database's transaction holds: nothing, other saves, or the rest of an explicit one. */
  readonly sharing: 'none' | 'group' | 'transaction';
  /** Sends the last statements together with the database's COMMIT, after which `commit` only ends the scope. */
  readonly runAndCommit?: StatementRunner['runAll'];
  /** Whether the transaction is known to hold this row's lock. */
  hasLocked?(entity: Entity, row: Row): boolean;
  /** May be called many times, or never: a lone statement then commits by itself. */
  begin(): Promise<void> | undefined;
  commit(): Promise<void> | undefined;
  rollback(): Promise<void>;
}

/** A transaction that ends with its save. `onEnd` gives the channel back. */
export class OwnTransaction implements Scope {
  readonly runAndCommit: Scope['runAndCommit'];
  #isOpen = false;

  constructor(
    readonly channel: AdaptorChannel,
    private readonly onEnd: () => void,
    readonly sharing: 'none' | 'group' = 'none',
  ) {
    const run = channel.runAndCommit;
    this.runAndCommit =
      run &&
      ((statements) => {
        this.#isOpen = false;
        return run.call(channel, statements);
      });
  }

  static on({ pool }: Source, channel: AdaptorChannel): OwnTransaction {
    return new OwnTransaction(channel, () => pool.release(channel));
  }

  begin(options?: BeginOptions): Promise<void> | undefined {
    if (this.#isOpen) return undefined;
    this.#isOpen = true;
    return this.channel.begin(options);
  }

  commit(): Promise<void> | undefined {
    if (this.#isOpen) return this.channel.commit().finally(this.onEnd);
    this.onEnd();
  }

  async rollback(): Promise<void> {
    await this.channel.rollback();
    this.onEnd();
  }
}

/** A savepoint in an explicit transaction, which stays usable when the save fails. */
export class Savepoint implements Scope {
  readonly sharing = 'transaction';

  private constructor(
    private readonly source: Source,
    private readonly transaction: Transaction,
    readonly channel: AdaptorChannel,
    readonly runAndCommit: Scope['runAndCommit'],
  ) {}

  /** With `isLast`, the transaction has nothing to do after this save but commit. */
  static async open(source: Source, transaction: Transaction, isLast: boolean): Promise<Savepoint> {
    const channel = await transaction.channelFor(source);
    await channel.savepoint();
    return new Savepoint(source, transaction, channel, isLast ? transaction.earlyCommit() : undefined);
  }

  hasLocked(entity: Entity, row: Row): boolean {
    return this.transaction.locked.has(entity, row);
  }

  begin(): undefined {}

  /** Detached, like the rollback, since an aborted task may send no statement. */
  commit(): Promise<void> | undefined {
    if (this.transaction.hasSentCommit) return undefined;
    return this.source.domain.detached(() => this.channel.releaseSavepoint());
  }

  async rollback(): Promise<void> {
    if (!this.transaction.hasSentCommit) await undoSavepoint(this.source, this.channel);
  }
}

/** Where half a save cannot be undone, nothing in the transaction may commit. */
export function undoSavepoint(source: Source, channel: AdaptorChannel): Promise<void> {
  return source.domain.detached(() => channel.rollbackToSavepoint().catch(() => channel.close()));
}
