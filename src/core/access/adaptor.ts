import type { Logger } from 'pino';
import type { Isolation } from '../control/object-store.js';
import type { Settings } from '../control/settings.js';
import type { DatabaseError } from '../errors.js';
import type { HoldableLock } from '../locking/lock.js';
import type { LockDomain } from '../locking/lock-domain.js';
import type { NamedLocks } from '../locking/named-locks.js';
import type { Table } from '../model/entity.js';
import type { DatabaseValue } from '../model/stored.js';
import type { BackendWatch } from './backends.js';
import type { SqlLog } from './channels/sql-log.js';
import type { Dialect } from './dialect/dialect.js';
import type { Marks, Statement, StatementResult } from './statement.js';
import type { Description } from './table-facts.js';
import type { TerminationGuard } from './termination-guard.js';

/** Rows read a few at a time. */
export interface Cursor {
  /** Fewer than `count` rows means the end. */
  read(count: number): Promise<DatabaseValue[][]>;
  /** Must be called before the channel is released. Calling it again does nothing. */
  close(): Promise<void>;
  /** @internal SQLite only, outside a transaction: carries on without the channel, which can then be released. */
  leaveChannel?(): void;
}

export interface BeginOptions {
  readonly isolation?: Isolation | null;
  readonly readOnly?: boolean;
  /** @internal A statement that waits longer for another transaction's lock fails. */
  readonly lockTimeoutMs?: number;
  /** @internal They hold until the transaction ends. */
  readonly settings?: Settings;
}

/** One connection. Statements that overlap run in the order of their calls. */
export interface AdaptorChannel extends HoldableLock {
  readonly adaptor: Adaptor;
  readonly inTransaction: boolean;
  /** @internal SQLite has ended the transaction by itself, as on a full disk. Statements fail until `rollback`. */
  readonly rolledBack?: boolean;
  /** @internal Its transaction does not see what others have committed since it began. */
  readonly readsSnapshot: boolean;
  /** @internal Closed or lost. The pool drops it. */
  readonly broken: boolean;
  /** @internal A failover has left it behind. The pool drops it once it is free. */
  readonly outdated?: boolean;
  /** @internal A cursor is open on it. */
  readonly streaming: boolean;
  /** @internal Set by the pool, and called when the connection breaks, or channels may have become outdated. */
  onLost: (() => void) | undefined;
  /** On SQLite, a write outside a transaction queues for the write lock by itself. */
  run(statement: Statement): Promise<StatementResult>;
  /** In one round trip. Stops at the first failure. Outside a transaction, atomic only on PostgreSQL. */
  runAll(statements: readonly Statement[]): Promise<StatementResult[]>;
  /**
   * @internal `runAll` and `commit` in one round trip. The transaction stays open if a statement fails. Absent
   * where round trips cost nothing.
   */
  runAndCommit?(statements: readonly Statement[]): Promise<StatementResult[]>;
  /** Several statements without parameters. */
  runScript(text: string): Promise<void>;
  /** @internal */
  runScript(text: string, marks: Marks | undefined): Promise<void>;
  /** Other statements may run on the channel while the cursor is open: any in a transaction, else reads. */
  openCursor(statement: Statement): Promise<Cursor>;
  /**
   * On SQLite, takes the write lock unless `readOnly`. On PostgreSQL, BEGIN travels with the next
   * statement, so it costs no round trip.
   */
  begin(options?: BeginOptions): Promise<void>;
  /** The transaction is over even if this fails. Only `COMMIT_UNKNOWN` means that it may have committed. */
  commit(): Promise<void>;
  /** Never fails, and does nothing outside a transaction. A channel that cannot roll back is closed. */
  rollback(): Promise<void>;
  /** Savepoints nest; each is ended by one of the next two methods. Like BEGIN, they cost no round trip. */
  savepoint(): Promise<void>;
  releaseSavepoint(): Promise<void>;
  rollbackToSavepoint(): Promise<void>;
  /** @internal Called by the pool between users, outside a transaction, to undo what the last one set. It may close. */
  reset?(): void;
  /** @internal Asks the server whether it is read-only, where it is not meant to be. */
  lacksWriteAccess?(): Promise<boolean>;
  /** @internal 0 for none. The pool calls it. */
  setStatementTimeout(timeoutMs: number): void;
  /** @internal Never fails. A statement in flight rejects. */
  close(): Promise<void>;
}

/** One database, as one set of credentials reaches it. */
export interface Adaptor {
  readonly kind: 'postgres' | 'sqlite';
  readonly dialect: Dialect;
  /** Names the database in logs and errors. Holds no password. */
  readonly name: string;
  /** @internal The database lives in its one channel, which must therefore stay open. */
  readonly inMemory: boolean;
  /** @internal A transaction that writes has the whole database to itself from `begin` on. */
  readonly singleWriter: boolean;
  /** @internal Statements gain by sharing a round trip, and one that fails spoils its transaction. */
  readonly pipelines?: boolean;
  /** @internal Its channels heed the `settings` of statements and transactions. */
  readonly takesSettings?: boolean;
  /** @internal Absent where there are no read replicas. */
  readonly replication?: Replication;
  /** @internal */
  openChannel(): Promise<AdaptorChannel>;
  /** @internal */
  describeTables(channel: AdaptorChannel, tables: readonly Table[]): Promise<Description>;
  /** @internal Tells whether the transaction has written. Absent where a query can call nothing that writes. */
  readonly writeProbe?: Statement;
  /** @internal How often a prepared statement has shown that the schema changed under it. */
  readonly stalePlans: number;
  /** @internal Makes every channel prepare its statements anew. */
  forgetStatements(): void;
  /** @internal Whether SQL that was written for columns which have since changed could fail in this way. */
  mayBlameSchema(error: DatabaseError): boolean;
  /** @internal Whether a statement failed for writing in a read-only transaction. */
  refusedToWrite(error: DatabaseError): boolean;
  /** @internal Whether the failure comes of a default isolation level that is stricter than READ COMMITTED. */
  blamesDefaultIsolation(error: DatabaseError): boolean;
}

/** A place in a server's log of changes. */
export interface LogPosition {
  /** A promotion starts a new one. Servers on different timelines may have different changes at the same place. */
  readonly timeline: number;
  readonly bytes: bigint;
}

/** Read replicas, and how to tell whether one has caught up. */
export interface Replication {
  readonly replicas: readonly Adaptor[];
  /** A position in the primary's log that is past every commit acknowledged so far. */
  primaryPosition(channel: AdaptorChannel): Promise<LogPosition>;
  /** How far a replica has replayed; null where it is not replicating. */
  replayedPosition(channel: AdaptorChannel): Promise<LogPosition | null>;
}

/** What the adaptors and pools of one stack share. */
export interface AdaptorEnvironment {
  readonly domain: LockDomain;
  readonly namedLocks: NamedLocks;
  readonly logger: Logger;
  readonly sqlLog: SqlLog;
  /** Present in a thread that may be terminated. */
  readonly terminationGuard?: TerminationGuard;
  readonly backends?: BackendWatch;
}
