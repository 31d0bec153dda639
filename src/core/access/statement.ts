import type { Settings } from '../control/settings.js';
import type { DatabaseValue } from '../model/stored.js';

/**
 * Whose SQL a statement holds, where that is not ours. What the `program`'s leaves in the session is undone when its
 * transaction ends, and what a `borrower`'s leaves when the channel is given back.
 * @internal
 */
export type Origin = 'program' | 'borrower';

/** One SQL statement and its parameters. */
export interface Statement {
  readonly text: string;
  /**
   * Stored values, which the channel binds as its database needs: booleans, bigints, bytes, and arrays (an
   * array on PostgreSQL, JSON text on SQLite). Raw SQL may also pass a Date, or a plain object as JSON.
   */
  readonly values?: readonly unknown[];
  /** False for text that will not come again, so that it takes no place in the channel's cache. */
  readonly prepare?: boolean;
  /** It may write. Outside a transaction, a connection lost under it is then `COMMIT_UNKNOWN`. */
  readonly writes?: boolean;
  /** @internal Housekeeping such as BEGIN, which is logged but not counted as a query. */
  readonly control?: boolean;
  /** @internal Housekeeping that is logged only if it is slow or fails, and never with its values. */
  readonly quiet?: boolean;
  /** @internal */
  readonly origin?: Origin;
  /** @internal It runs under these, unless it is in a transaction, which has its own from `begin`. */
  readonly settings?: Settings;
  /** @internal The statement that `text` wraps in a check of its row count. The log shows this one. */
  readonly counts?: string;
  /** @internal Result columns that stay the server's text, whatever their type. PostgreSQL only. */
  readonly textColumns?: readonly number[];
}

/** @internal What is said of a statement on its way to the channel, by others than its writer. */
export type Marks = Pick<Statement, 'origin' | 'settings'>;

/** One column of a result. */
export interface ResultColumn {
  readonly name: string;
  /** PostgreSQL's type name (`int8`, `timestamptz`, `_text`), or SQLite's declared type; '' if unknown. */
  readonly type: string;
}

/** What a statement returned. The caller owns the rows. */
export interface StatementResult {
  readonly rows: DatabaseValue[][];
  /** The rows written, or else those returned. */
  readonly count: number;
  readonly columns: readonly ResultColumn[];
}

/** As much of a channel as a dialect needs. */
export interface StatementRunner {
  run(statement: Statement): Promise<StatementResult>;
  runAll(statements: readonly Statement[]): Promise<StatementResult[]>;
}
