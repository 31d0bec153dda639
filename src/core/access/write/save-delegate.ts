import type { AdaptorChannel } from '../adaptor.js';

type Values = Readonly<Record<string, unknown>>;
type MaybePromise<T> = T | Promise<T>;

/** Where a save is taking place. */
export interface SaveInfo {
  /** The data source's name. */
  readonly source: string;
  /** The save's own channel, inside its transaction. The pool may have no other, so run SQL on this one. */
  readonly channel: AdaptorChannel;
}

/** The write of one object. Values are by attribute name, as programs see them. */
export interface RowOperation {
  readonly kind: 'insert' | 'update' | 'delete';
  readonly entity: string;
  /** The primary key. */
  readonly id: Values;
  /** What is written: the attributes that were set for an insert, the changed ones for an update. */
  readonly values: Values;
  /** The row as it was read, which optimistic locking compares. Null for an insert. */
  readonly snapshot: Values | null;
}

/** SQL of a delegate's own, such as a call of a stored procedure. */
export interface SqlOperation {
  readonly kind: 'sql';
  /** With the database's own placeholders. */
  readonly text: string;
  readonly values?: readonly unknown[];
  /** The entities whose rows it may change. All those of the data source by default. */
  readonly writes?: readonly string[];
}

/** One step of a save in one data source. */
export type SaveOperation = RowOperation | SqlOperation;

/** The points at which a program can step into a database context's saves. */
export interface SaveDelegate {
  /** Gives a new object its primary key, by attribute name. Null or undefined leaves that to eostack. */
  newPrimaryKey?(entity: string, values: Values, save: SaveInfo): MaybePromise<Values | null | undefined>;
  /**
   * Gets one operation for each changed object, and may return others in their place, such as an update for
   * a delete. eostack then orders them.
   */
  willOrderOperations?(
    operations: readonly RowOperation[],
    save: SaveInfo,
  ): MaybePromise<readonly SaveOperation[] | undefined>;
  /** Gets the operations in eostack's order. Those that it returns are performed exactly as listed. */
  willPerformOperations?(
    operations: readonly SaveOperation[],
    save: SaveInfo,
  ): MaybePromise<readonly SaveOperation[] | undefined>;
}

export const SAVE_DELEGATE_POINTS = [
  'newPrimaryKey',
  'willOrderOperations',
  'willPerformOperations',
] as const;
