import type { AdaptorChannel } from '../adaptor.js';
import type { Source } from '../source.js';

/** What makes one save all or nothing in one data source. Exactly one of `commit` and `rollback` ends it. */
export interface Scope {
  readonly channel: AdaptorChannel;
  /** What else the database's transaction holds: nothing, other saves, or the rest of an explicit one. */
  readonly sharing: 'none' | 'group' | 'transaction';
  /** May be called many times, or never: a lone statement then commits by itself. */
  begin(): Promise<void> | undefined;
  commit(): Promise<void> | undefined;
  rollback(): Promise<void>;
}

/** A transaction for this save alone, on a channel that it gives back at its end. */
export class OwnTransaction implements Scope {
  readonly sharing = 'none';
  #begun = false;

  constructor(
    private readonly source: Source,
    readonly channel: AdaptorChannel,
    private readonly onEnd?: () => void,
  ) {}

  begin(): Promise<void> | undefined {
    if (this.#begun) return undefined;
    this.#begun = true;
    return this.channel.begin();
  }

  commit(): Promise<void> | undefined {
    return this.#begun ? this.channel.commit().finally(() => this.#end()) : this.#end();
  }

  async rollback(): Promise<void> {
    await this.channel.rollback();
    this.#end();
  }

  #end(): undefined {
    this.source.pool.release(this.channel);
    this.onEnd?.();
  }
}

/** A savepoint in an explicit transaction, which stays usable when the save fails. */
export class Savepoint implements Scope {
  readonly sharing = 'transaction';

  private constructor(
    private readonly source: Source,
    readonly channel: AdaptorChannel,
  ) {}

  static async open(source: Source, channel: AdaptorChannel): Promise<Savepoint> {
    await channel.savepoint();
    return new Savepoint(source, channel);
  }

  begin(): undefined {}

  /** Detached, like the rollback, since an aborted task may send no statement. */
  commit(): Promise<void> {
    return this.source.domain.detached(() => this.channel.releaseSavepoint());
  }

  rollback(): Promise<void> {
    return undoSavepoint(this.source, this.channel);
  }
}

/** Where half a save cannot be undone, nothing in the transaction may commit. */
export function undoSavepoint(source: Source, channel: AdaptorChannel): Promise<void> {
  return source.domain.detached(() => channel.rollbackToSavepoint().catch(() => channel.close()));
}
