import type {
  Adaptor,
  AdaptorChannel,
  AdaptorEnvironment,
  BeginOptions,
  Cursor,
} from '../../access/adaptor.js';
import { BaseChannel, control } from '../../access/channels/base-channel.js';
import type { Statement, StatementResult } from '../../access/statement.js';
import { DatabaseError, type EostackError, UsageError } from '../../errors.js';
import { now } from '../../time.js';
import { checkSql } from '../sql-text.js';
import { SqliteCursor } from './cursor.js';
import { isBusy, translateError } from './errors.js';
import type { Handle, Prepared } from './handle.js';
import type { WriteLock } from './write-lock.js';

const BEGIN_WRITING = control('BEGIN IMMEDIATE');
const BEGIN_READING = control('BEGIN');
const COMMIT = control('COMMIT');
const ROLLBACK = control('ROLLBACK');

/** A channel to a SQLite file. Statements run at once, on this thread, unless they must wait for a lock. */
export class SqliteChannel extends BaseChannel implements AdaptorChannel {
  broken = false;
  rolledBack = false;
  #handle: Handle;
  readonly #writeLock: WriteLock;
  readonly #openHandle: (contents?: Buffer) => Handle;
  /** True for those that run on this channel's own connection. */
  readonly #cursors = new Map<SqliteCursor, boolean>();
  #transaction: 'writing' | 'reading' | null = null;
  #unlock: (() => void) | undefined;
  /** The last of the calls that wait. Later ones queue behind it, to keep their order. */
  #tail: Promise<unknown> | undefined;

  constructor(
    readonly adaptor: Adaptor,
    environment: AdaptorEnvironment,
    writeLock: WriteLock,
    openHandle: (contents?: Buffer) => Handle,
  ) {
    super(environment, adaptor.name);
    this.#writeLock = writeLock;
    this.#openHandle = openHandle;
    this.#handle = openHandle();
  }

  get inTransaction(): boolean {
    return this.#transaction !== null;
  }

  get readsSnapshot(): boolean {
    return this.#transaction === 'reading';
  }

  get streaming(): boolean {
    return this.#cursors.size > 0;
  }

  run(statement: Statement): Promise<StatementResult> {
    if (this.#tail === undefined) {
      try {
        const prepared = this.#prepare(statement);
        if (this.#transaction !== null || !prepared.writes)
          return Promise.resolve(this.#execute(statement, prepared));
      } catch (error) {
        if (!isBusy(error)) return Promise.reject(error);
      }
    }
    return this.#inTurn(async () => {
      const prepared = await this.#writeLock.whileBusy(() => this.#prepare(statement));
      return this.#patiently(prepared.writes, () => this.#execute(statement, prepared));
    });
  }

  async runAll(statements: readonly Statement[]): Promise<StatementResult[]> {
    if (this.#transaction === 'writing' && this.#tail === undefined) return statements.map(this.runSync);
    const results = [];
    for (const statement of statements) results.push(await this.run(statement));
    return results;
  }

  readonly runSync = (statement: Statement): StatementResult => {
    const prepared = this.#prepare(statement);
    this.expectTransaction(true);
    return this.#execute(statement, prepared);
  };

  /** `runSync` for one statement that is run again and again, with no wait in between. */
  repeating(text: string): (values: readonly unknown[]) => StatementResult {
    const prepared = this.#prepare({ text });
    this.expectTransaction(true);
    return (values) => this.#execute({ text, values }, prepared);
  }

  runScript(text: string): Promise<void> {
    return this.#inTurn(async () => {
      checkSql(text);
      const { database } = this.#handle;
      // A script that has begun cannot be repeated, so it starts only once the file is free.
      await this.#patiently(true, () => {
        this.#check(true);
        if (this.#transaction === null) this.#guarded(() => database.exec('BEGIN IMMEDIATE; COMMIT'));
        this.#detachCursors();
        const began = now();
        let outcome: number | string = 0;
        try {
          this.#handle.script(text, this.#transaction === 'reading');
        } catch (cause) {
          const error = translateError(cause) as EostackError;
          outcome = error.code;
          throw isBusy(error) ? new DatabaseError('DATABASE_ERROR', error.message, { cause }) : error;
        } finally {
          if (this.#transaction === null) this.#endTransaction();
          else this.#reconcile();
          this.#log({ text }, began, outcome);
        }
      });
    });
  }

  openCursor(statement: Statement): Promise<Cursor> {
    return this.#inTurn(() =>
      this.#writeLock.whileBusy(() => {
        if (this.#prepare(statement).writes) throw new UsageError('UNSUPPORTED', 'A cursor cannot write');
        // An open cursor pins its connection to one snapshot, and other reads must see newer rows.
        const shared = this.#transaction !== null || this.adaptor.inMemory;
        const handle = shared ? this.#handle : this.#openHandle();
        const began = now();
        try {
          const onClose = (): void => {
            this.#cursors.delete(cursor);
            if (!shared) handle.database.close();
          };
          const cursor: SqliteCursor = new SqliteCursor(handle, statement, onClose, () => {
            if (this.#cursors.get(cursor)) cursor.detach();
            this.#cursors.delete(cursor);
          });
          this.#cursors.set(cursor, shared);
          this.#log(statement, began, 0);
          return cursor;
        } catch (error) {
          if (!shared) handle.database.close();
          throw translateError(error);
        }
      }),
    );
  }

  /** SQLite's transactions are serializable, whatever isolation is asked for. */
  begin(options?: BeginOptions): Promise<void> {
    return this.#inTurn(async () => {
      this.expectTransaction(false);
      this.#check(true);
      if (options?.readOnly || this.#handle.readOnly) {
        this.#steer(BEGIN_READING);
        this.#transaction = 'reading';
        return;
      }
      const taken = this.#writeLock.take();
      const unlock = typeof taken === 'function' ? taken : await taken;
      try {
        await this.#writeLock.whileBusy(() => this.#steer(BEGIN_WRITING));
        this.#check(false);
      } catch (error) {
        unlock();
        throw error;
      }
      this.#unlock = unlock;
      this.#transaction = 'writing';
    });
  }

  async commit(): Promise<void> {
    if (this.#tail !== undefined) await this.#tail;
    try {
      this.#check(false);
      this.expectTransaction(true);
      try {
        this.#steer(COMMIT);
      } catch (error) {
        // Outside WAL mode, a commit must wait for readers.
        if (!isBusy(error)) throw error;
        await this.#inTurn(() => this.#writeLock.whileBusy(() => this.#steer(COMMIT)));
      }
    } finally {
      this.#endTransaction();
    }
  }

  async rollback(): Promise<void> {
    if (this.#tail !== undefined) await this.#tail;
    this.#endTransaction();
  }

  /** Only a new connection is sure to have none of the old one's state. */
  reset(): void {
    const old = this.#handle;
    if (!old.altered || this.broken) return;
    try {
      this.#detachCursors();
      this.#handle = this.#openHandle(
        this.adaptor.inMemory ? old.shielded(() => old.database.serialize()) : undefined,
      );
      old.database.close();
    } catch (err) {
      // The pool opens another channel, and can wait for a lock. In memory, that would lose the database.
      if (this.adaptor.inMemory) this.environment.logger.error({ err }, 'A channel could not be reset');
      else void this.close();
    }
  }

  /** The driver cannot interrupt a statement. */
  setStatementTimeout(): void {}

  async close(): Promise<void> {
    if (this.broken) return;
    this.broken = true;
    for (const cursor of [...this.#cursors.keys()]) cursor.fail(this.#closedError());
    this.#handle.database.close();
    this.#endTransaction();
  }

  protected async steer(statements: readonly Statement[]): Promise<void> {
    if (this.#tail !== undefined) await this.#tail;
    for (const statement of statements) this.#steer(statement);
  }

  #steer(statement: Statement): void {
    this.#execute(statement, this.#prepare(statement));
  }

  #check(abortable: boolean): void {
    if (this.broken) throw this.#closedError();
    if (this.rolledBack)
      throw new DatabaseError(
        'DATABASE_ERROR',
        'The transaction has been rolled back after an earlier failure',
      );
    if (abortable) this.environment.domain.currentTask?.throwIfAborted();
  }

  #prepare(statement: Statement): Prepared {
    this.#check(!statement.control);
    try {
      return this.#handle.prepare(statement);
    } catch (cause) {
      const error = translateError(cause) as EostackError;
      if (!isBusy(error)) this.#log(statement, now(), error.code);
      throw error;
    }
  }

  #execute(statement: Statement, prepared: Prepared): StatementResult {
    if (prepared.writes && this.#handle.readOnly) throw this.#readOnlyError();
    if (prepared.writes && this.#transaction === 'reading')
      throw new DatabaseError('DATABASE_ERROR', 'Cannot write in a read-only transaction', {
        databaseCode: 'SQLITE_READONLY',
      });
    if (this.#cursors.size > 0 && (prepared.writes || !prepared.returnsRows)) this.#detachCursors();
    const began = now();
    let failed = true;
    try {
      const result = this.#handle.execute(prepared, statement.values);
      failed = false;
      this.#log(statement, began, result.count);
      return result;
    } catch (cause) {
      const commits =
        statement === COMMIT || (this.#transaction === null && prepared.writes && !statement.control);
      const error = this.broken ? this.#closedError() : (translateError(cause, commits) as EostackError);
      if (!isBusy(error)) this.#log(statement, began, error.code);
      throw error;
    } finally {
      if (!statement.control && (failed || !(prepared.writes || prepared.returnsRows))) this.#reconcile();
    }
  }

  /** After a failure, or raw SQL that may have begun or ended a transaction. */
  #reconcile(): void {
    if (this.broken || this.#handle.database.inTransaction === this.inTransaction) return;
    // Otherwise the statements that follow would each commit.
    const rolledBack = this.inTransaction;
    this.#endTransaction();
    this.rolledBack = rolledBack;
    if (!rolledBack) throw new UsageError('UNSUPPORTED', 'Raw SQL cannot begin a transaction');
  }

  /** Runs `attempt` when the file allows it, under the write lock if it writes outside a transaction. */
  async #patiently<T>(writes: boolean, attempt: () => T): Promise<T> {
    const unlock = writes && this.#transaction === null ? await this.#writeLock.take() : undefined;
    try {
      return await this.#writeLock.whileBusy(attempt);
    } finally {
      unlock?.();
    }
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#tail === undefined ? work() : this.#tail.then(work);
    const done = () => {
      if (this.#tail === tail) this.#tail = undefined;
    };
    const tail = result.then(done, done);
    this.#tail = tail;
    return result;
  }

  #guarded(work: () => void): void {
    try {
      this.#handle.shielded(work);
    } catch (error) {
      throw translateError(error);
    }
  }

  #detachCursors(): void {
    for (const [cursor, shared] of this.#cursors) {
      if (!shared) continue;
      cursor.detach();
      this.#cursors.set(cursor, false);
    }
  }

  /** Rolls back whatever has not been committed, and lets the next writer in. */
  #endTransaction(): void {
    try {
      if (!this.broken && this.#handle.database.inTransaction) this.#steer(ROLLBACK);
    } catch {
      void this.close();
    }
    this.#transaction = null;
    this.rolledBack = false;
    this.savepoints = 0;
    this.#unlock?.();
    this.#unlock = undefined;
  }

  #log(statement: Statement, began: number, outcome: number | string): void {
    const { sqlLog, domain } = this.environment;
    sqlLog.statement(this.adaptor.name, statement, began, outcome, domain.currentTask);
  }

  #readOnlyError(): UsageError {
    return new UsageError('READ_ONLY', `The connection to ${this.adaptor.name} is read-only`);
  }

  #closedError(): DatabaseError {
    return new DatabaseError('CONNECTION_LOST', `The channel to ${this.adaptor.name} is closed`);
  }
}
