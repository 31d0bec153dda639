import { lengthenStacks } from './stack-length.js';

/** The base of every error that eostack throws. `code` is stable; the message may be reworded. */
export class EostackError<Code extends string = string> extends Error {
  readonly code: Code;

  constructor(code: Code, message: string, options?: ErrorOptions) {
    const text = bounded(message);
    const restore = lengthenStacks();
    super(text, options);
    restore();
    this.code = code;
    Object.defineProperty(this, 'name', { value: new.target.name, writable: true, configurable: true });
  }
}

/** A model is wrong. The message names the entity and the property. */
export class ModelError extends EostackError<'INVALID_MODEL'> {
  constructor(message: string, options?: ErrorOptions) {
    super('INVALID_MODEL', message, options);
  }
}

/** A filter, format string, ordering or fetch specification is wrong. */
export class QueryError extends EostackError<'INVALID_QUERY'> {
  /** For a format string, the offset of the character at fault. */
  readonly position: number | undefined;

  constructor(message: string, options?: ErrorOptions & { position?: number }) {
    super('INVALID_QUERY', message, options);
    this.position = options?.position;
  }
}

/** The program asked for something that cannot be done: a bad argument, or a call at the wrong time. */
export class UsageError extends EostackError<
  | 'INVALID_ARGUMENT'
  | 'INVALID_STATE'
  | 'NOT_LOADED'
  | 'READ_ONLY'
  | 'WRONG_CONTEXT'
  | 'UNSAVED_CHANGES'
  | 'UNSUPPORTED'
  | 'APP_LOAD_FAILED'
> {}

/** Names an object in an error. Plain data, so that it crosses threads. */
export interface ObjectReference {
  readonly entity: string;
  /** The primary key by attribute name; null while the object has none. */
  readonly id: Readonly<Record<string, unknown>> | null;
  /** The object itself, in the thread that owns it. Not enumerable. */
  readonly object?: object;
}

/** One reason why an object is not valid. */
export interface ValidationFailure extends ObjectReference {
  /** The property at fault; null where the object as a whole is. */
  readonly key: string | null;
  readonly message: string;
}

/** One or more objects are not valid. Nothing was saved. */
export class ValidationError extends EostackError<'VALIDATION_FAILED'> {
  readonly failures: readonly ValidationFailure[];

  /** A validator passes a message; eostack adds the object and the key. */
  constructor(failures: string | readonly ValidationFailure[], options?: ErrorOptions) {
    const message =
      typeof failures === 'string'
        ? failures
        : summarize(
            failures,
            (f) => `${describeObject(f)}${f.key === null ? '' : `.${f.key}`}: ${f.message}`,
          );
    super('VALIDATION_FAILED', message, options);
    this.failures = typeof failures === 'string' ? [] : failures;
  }
}

/** One reason why an action's schema refused its input. */
export interface InputIssue {
  /** The keys that lead to the value at fault; empty where the input as a whole is. */
  readonly path: readonly (string | number)[];
  readonly message: string;
}

/** An action's schema refused its input. The action did not run. */
export class InputError extends EostackError<'INVALID_INPUT'> {
  readonly issues: readonly InputIssue[];

  constructor(action: string, issues: readonly InputIssue[]) {
    const reasons = summarize(issues, ({ path, message }) =>
      path.length === 0 ? message : `${path.join('.')}: ${message}`,
    );
    super('INVALID_INPUT', `The input of ${action || 'an action'} is not valid. ${reasons}`);
    this.issues = issues;
  }
}

/** One object whose row changed after it was read. */
export interface Conflict extends ObjectReference {
  readonly operation: 'update' | 'delete' | 'lock';
  /** Our unsaved values, by attribute name. */
  readonly changes: Readonly<Record<string, unknown>>;
  /** The row as it is now; null where it is gone. */
  readonly current: Readonly<Record<string, unknown>> | null;
  /** `current` is null, but the row may exist: row security or a restricting qualifier keeps it out of sight. */
  readonly hidden?: true;
}

/** Rows changed after they were read. Nothing was saved, and the context still has its changes. */
export class OptimisticLockError extends EostackError<'OPTIMISTIC_LOCK'> {
  readonly conflicts: readonly Conflict[];

  constructor(conflicts: readonly Conflict[]) {
    super('OPTIMISTIC_LOCK', summarize(conflicts, describeConflict));
    this.conflicts = conflicts;
  }
}

/** A required relationship, or a local instance, points at a row that is not there. */
export class ObjectNotFoundError extends EostackError<'OBJECT_NOT_FOUND'> {
  constructor(message: string) {
    super('OBJECT_NOT_FOUND', message);
  }
}

/** What the database said about a failure. */
export interface DatabaseErrorDetails extends ErrorOptions {
  /** PostgreSQL's SQLSTATE, or SQLite's extended result code. */
  readonly databaseCode?: string;
  readonly table?: string;
  readonly columns?: readonly string[];
  readonly constraint?: string;
}

/** The codes of a {@link ConstraintError}. */
export type ConstraintCode =
  'UNIQUE_VIOLATION' | 'FOREIGN_KEY_VIOLATION' | 'NOT_NULL_VIOLATION' | 'CHECK_VIOLATION';

/** The database refused a statement, or could not be reached. */
export class DatabaseError<
  Code extends string =
    | 'DATABASE_ERROR'
    | 'CONNECTION_FAILED'
    | 'CONNECTION_LOST'
    | 'STATEMENT_TIMEOUT'
    | 'SERIALIZATION_FAILURE'
    | 'LOCK_NOT_AVAILABLE'
    | 'DISK_FULL'
    | 'COMMIT_UNKNOWN'
    | ConstraintCode,
> extends EostackError<Code> {
  /** PostgreSQL's SQLSTATE, or SQLite's extended result code. */
  readonly databaseCode: string | undefined;

  constructor(code: Code, message: string, details?: DatabaseErrorDetails) {
    super(code, message, details);
    this.databaseCode = details?.databaseCode;
  }
}

/** A unique, foreign-key, not-null or check constraint was violated. Alike on both databases. */
export class ConstraintError extends DatabaseError<ConstraintCode> {
  readonly table: string | undefined;
  readonly columns: readonly string[] | undefined;
  readonly constraint: string | undefined;

  constructor(code: ConstraintCode, message: string, details?: DatabaseErrorDetails) {
    super(code, message, details);
    this.table = details?.table;
    this.columns = details?.columns;
    this.constraint = details?.constraint;
  }
}

/** A save over several data sources committed in some of them only. */
export class PartialCommitError extends EostackError<'PARTIAL_COMMIT'> {
  /** The names of the data sources that committed. */
  readonly committed: readonly string[];
  /** The names of those that did not; `cause` says whether the first one's outcome is unknown. */
  readonly failed: readonly string[];

  constructor(committed: readonly string[], failed: readonly string[], options?: ErrorOptions) {
    super('PARTIAL_COMMIT', `Committed in ${committed.join(', ')} but not in ${failed.join(', ')}`, options);
    this.committed = committed;
    this.failed = failed;
  }
}

/** A lock was misused, or could not be had. The message names the holders and the waiters. */
export class LockError extends EostackError<'DEADLOCK' | 'LOCK_TIMEOUT' | 'LOCK_NOT_HELD'> {}

/** A bounded queue is full, or a wait in one ran out. The work was not started. */
export class OverloadError extends EostackError<
  | 'QUEUE_FULL'
  | 'TOO_MANY_SESSIONS'
  | 'TOO_MANY_WATCHERS'
  | 'CHANNEL_QUEUE_FULL'
  | 'CHANNEL_TIMEOUT'
  | 'NO_WORKER'
> {}

/** A call was aborted through its signal, or passed its deadline. */
export class CancelledError extends EostackError<'ABORTED' | 'DEADLINE_EXCEEDED'> {}

/** The worker died with this call in flight. The call may have committed, so it is never retried. */
export class WorkerLostError extends EostackError<'WORKER_LOST'> {
  constructor(message: string, options?: ErrorOptions) {
    super('WORKER_LOST', message, options);
  }
}

/** The session's context and state are gone. This call did not run; the next one starts afresh. */
export class SessionLostError extends EostackError<'SESSION_LOST'> {
  constructor(message: string, options?: ErrorOptions) {
    super('SESSION_LOST', message, options);
  }
}

/** The runtime or the stack has been closed. */
export class ClosedError extends EostackError<'CLOSED'> {
  constructor(message: string, options?: ErrorOptions) {
    super('CLOSED', message, options);
  }
}

/** A bundle, a schema or a migration cannot be used. The message names the file and the cause. */
export class SchemaError extends EostackError<'INVALID_BUNDLE' | 'INVALID_MIGRATION' | 'DATA_LOSS'> {}

// A minifier renames classes, but an error's name must stay: it finds its class in another thread by it.
for (const [value, errorClass] of Object.entries({
  EostackError,
  ModelError,
  QueryError,
  UsageError,
  ValidationError,
  InputError,
  OptimisticLockError,
  ObjectNotFoundError,
  DatabaseError,
  ConstraintError,
  PartialCommitError,
  LockError,
  OverloadError,
  CancelledError,
  WorkerLostError,
  SessionLostError,
  ClosedError,
  SchemaError,
}))
  Object.defineProperty(errorClass, 'name', { value });

const LISTED = 10;
const MAX_MESSAGE_LENGTH = 20_000;

/** A database or the file system may quote oversize input whole. The cause stands at one end or the other. */
function bounded(message: string): string {
  const half = MAX_MESSAGE_LENGTH / 2;
  return message?.length > MAX_MESSAGE_LENGTH
    ? `${message.slice(0, half - 1)}…${message.slice(-half)}`
    : message;
}

function summarize<T>(items: readonly T[], describe: (item: T) => string): string {
  const more = items.length > LISTED ? `; and ${items.length - LISTED} more` : '';
  return items.slice(0, LISTED).map(describe).join('; ') + more;
}

function describeConflict(conflict: Conflict): string {
  const object = describeObject(conflict);
  if (conflict.hidden)
    return `${object} is not visible to this transaction; row security or a restricting qualifier may hide it`;
  return `${object} was ${conflict.current ? 'changed' : 'deleted'} after it was read`;
}

/** @internal */
export function describeObjects(objects: readonly ObjectReference[]): string {
  return summarize(objects, describeObject);
}

function describeObject({ entity, id }: ObjectReference): string {
  const parts = Object.values(id ?? { id: 'new' }).map((value) => {
    if (value instanceof Date) return value.toISOString();
    return value instanceof Uint8Array ? Buffer.from(value).toString('hex') : String(value);
  });
  return `${entity}(${parts.join(', ')})`;
}
