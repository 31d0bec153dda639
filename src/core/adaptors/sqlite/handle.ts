import type Sqlite from 'better-sqlite3';
import { LRUCache } from 'lru-cache';
import type { ResultColumn, Statement, StatementResult } from '../../access/statement.js';
import type { TerminationGuard } from '../../access/termination-guard.js';
import type { DatabaseValue } from '../../model/stored.js';
import { checkSql } from '../sql-text.js';
import { altersConnection } from './connection-state.js';
import { openDatabase } from './driver.js';
import { translateError } from './errors.js';
import { type LoadedConnection, setUp } from './set-up.js';
import { bindValues, mayBeRounded, narrowIntegers, trimRows } from './values.js';

/** A compiled statement. */
export interface Prepared {
  readonly driver: Sqlite.Statement<unknown[], DatabaseValue[]>;
  readonly returnsRows: boolean;
  readonly writes: boolean;
  /** Null where a `*` makes them depend on the schema of the moment. */
  readonly columns: readonly ResultColumn[] | null;
  /** Integers are read as bigints, which is slow. */
  exact: boolean;
}

const CACHED_STATEMENTS = 500;
const WILDCARD = /(select|distinct|returning|[.,])\s*\*/i;
const NO_COLUMNS: readonly ResultColumn[] = [];

/** One connection of the driver. Nothing here waits: a lock held elsewhere is an error at once. */
export class Handle {
  readonly database: Sqlite.Database;
  readonly readOnly: boolean;
  /** SQL has left something on the connection, so it is no longer as it was opened. */
  altered = false;
  readonly #prepared = new LRUCache<string, Prepared>({ max: CACHED_STATEMENTS });
  readonly #guard: TerminationGuard | undefined;

  /** A database in memory starts with `contents`. */
  constructor(connection: LoadedConnection, guard?: TerminationGuard, contents?: Buffer) {
    const { file, readOnly, mustExist, untouched = false } = connection;
    this.#guard = guard;
    this.readOnly = readOnly;
    let database: Sqlite.Database | undefined;
    try {
      // SQLite's own busy handler would block the thread.
      const options = { timeout: 0, readonly: readOnly, fileMustExist: mustExist || untouched };
      const opened = this.shielded(() => openDatabase(contents?.length ? contents : file, options));
      database = opened;
      this.shielded(() => setUp(opened, connection));
    } catch (error) {
      database?.close();
      throw translateError(error);
    }
    this.database = database;
  }

  /** For each call into the driver that can fail. */
  shielded<T>(call: () => T): T {
    return this.#guard === undefined ? call() : this.#guard.around(call);
  }

  prepare({ text, prepare }: Statement): Prepared {
    let prepared = this.#prepared.get(text);
    if (prepared !== undefined) return prepared;
    prepared = this.compile(text);
    // A PRAGMA may take effect when it is compiled.
    if (prepare !== false && !/^\s*pragma/i.test(text)) this.#prepared.set(text, prepared);
    return prepared;
  }

  compile(text: string): Prepared {
    this.#admit(text);
    const driver = this.shielded(() => this.database.prepare<unknown[], DatabaseValue[]>(text));
    const { reader: returnsRows, readonly } = driver;
    if (returnsRows) driver.raw(true).safeIntegers(!readonly);
    const columns = WILDCARD.test(text) ? null : columnsOf(driver);
    return { driver, returnsRows, writes: !readonly, columns, exact: !readonly };
  }

  /** Several statements. */
  script(text: string, onlyReads = false): void {
    const { database } = this;
    this.#admit(text);
    this.shielded(() => {
      // Its statements are never prepared one by one, so nothing else can tell which of them write.
      const bars = onlyReads && !database.pragma('query_only', { simple: true });
      if (bars) database.pragma('query_only = ON');
      try {
        database.exec(text);
      } finally {
        if (bars) database.pragma('query_only = OFF');
      }
    });
  }

  #admit(text: string): void {
    checkSql(text);
    this.altered ||= altersConnection(text);
  }

  execute(prepared: Prepared, values: readonly unknown[] | undefined): StatementResult {
    const { driver } = prepared;
    // The driver reads arguments faster than it reads an array.
    const bound = bindValues(values);
    if (!prepared.returnsRows)
      return { rows: [], count: this.shielded(() => driver.run(...bound)).changes, columns: NO_COLUMNS };
    let rows = this.shielded(() => driver.all(...bound));
    // Large integers are rare, so a read assumes that there are none, and runs again where it was wrong.
    if (!prepared.exact && mayBeRounded(rows)) {
      prepared.exact = true;
      rows = this.shielded(() => driver.safeIntegers(true).all(...bound));
    }
    const columns = prepared.columns ?? columnsOf(driver);
    return { rows: trimRows(prepared.exact ? narrowIntegers(rows) : rows), count: rows.length, columns };
  }
}

function columnsOf(driver: Prepared['driver']): readonly ResultColumn[] {
  return driver.reader ? driver.columns().map(({ name, type }) => ({ name, type: type ?? '' })) : NO_COLUMNS;
}
