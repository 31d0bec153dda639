import type { Lookup } from '../model/entity.js';
import type { Amount, Amounts } from '../model/increments.js';
import type { Key, Row, Stored } from '../model/stored.js';
import type {
  Aggregate,
  FetchSpecification,
  LockMode,
  Predicate,
  ResolvedPath,
} from '../query/fetch-specification.js';
import type { Settings } from './settings.js';
import type { ReadMark, StampedSlots, Stamps } from './stamps.js';

export type { ReadMark };

/** One row as it was read or saved. Never changed, and shared by every object read from it. */
export interface Snapshot {
  /** The concrete entity. */
  readonly entity: string;
  /** @internal By the entity's primary lookup; null where it has no primary key. */
  readonly key: Key | null;
  /** @internal */
  readonly row: Row;
  /** @internal */
  readonly mark: ReadMark;
  /** @internal The row is out of its entity's sight, as behind a restricting qualifier or a policy, but may exist. */
  readonly hidden?: true;
}

/** The rows that have one key of a lookup, in primary-key order. `mark` is for the membership itself. */
export interface Found {
  readonly snapshots: readonly Snapshot[];
  readonly mark: ReadMark;
  /** Row security applies, so a row that is not among these need not be gone. */
  readonly filtered?: true;
}

/** One object's change. `row` may hold temporary keys, each of which an insert in the same save owns. */
export type Change =
  | {
      readonly kind: 'insert';
      readonly entity: string;
      /** An undefined slot was never set, and takes the column's default. */
      readonly row: readonly (Stored | undefined)[];
      /** A many-to-many link, which may be there already. */
      readonly lenient: boolean;
    }
  | {
      readonly kind: 'update';
      readonly entity: string;
      /** What the object was read from, and so what optimistic locking compares. */
      readonly snapshot: Snapshot;
      readonly row: Row;
      /** The indexes of the attributes to write, ascending. */
      readonly changed: readonly number[];
      /** Those of them that are added to. `row` has only what they come to if nobody else has done so. */
      readonly amounts?: Amounts;
    }
  | {
      readonly kind: 'delete';
      readonly entity: string;
      readonly snapshot: Snapshot;
      /** A many-to-many link, which may be gone already. Only its key is compared. */
      readonly lenient: boolean;
    };

/** A row that a save does not write, but relies on: it must be there, with these values as they were read. */
export interface Check {
  readonly snapshot: Snapshot;
  /** The indexes of the attributes to compare. */
  readonly compared: readonly number[];
}

/** A change or a check whose row is no longer as it was read. */
export interface StoreConflict {
  /** Its place in the request. A save's checks count on from its changes. */
  readonly index: number;
  /** The row as it is now; null where it is gone. */
  readonly current: Snapshot | null;
  /** `current` is null, but row security or the restricting qualifier may be all that keeps the row from us. */
  readonly hidden?: true;
}

export type SaveReply =
  | { readonly outcome: 'conflict'; readonly conflicts: readonly StoreConflict[] }
  | {
      readonly outcome: 'saved';
      /**
       * For each change: its row as stored, null for a delete, undefined where its source did not commit. A row
       * that the commit itself may have changed has a STALE mark, and its entity is among the `affected`.
       */
      readonly snapshots: readonly (Snapshot | null | undefined)[];
      /** The save's own stamps. Absent inside a transaction. */
      readonly stamped?: StampedSlots;
      /** Entities in which triggers, cascades or delegates may have changed rows besides those in the request. */
      readonly affected: readonly string[];
      /** Set where some data sources committed and others did not. */
      readonly partial?: {
        readonly committed: readonly string[];
        readonly failed: readonly string[];
        readonly cause: unknown;
      };
    };

/** SQL from a tagged template: the text around its parameters. */
export interface RawStatement {
  readonly parts: readonly string[];
  readonly values: readonly unknown[];
}

export type Isolation = 'readCommitted' | 'repeatableRead' | 'serializable';

export type BulkWrite =
  | {
      readonly kind: 'update';
      readonly predicate: Predicate | null;
      readonly attributes: readonly string[];
      readonly values: Row;
      /** What is added to further attributes, by name. */
      readonly amounts?: ReadonlyMap<string, Amount>;
    }
  | { readonly kind: 'delete'; readonly predicate: Predicate | null }
  /** Inserts rows. Where one with the same `on` attributes exists, writes only its `updated` ones. */
  | {
      readonly kind: 'upsert';
      readonly attributes: readonly string[];
      readonly rows: readonly Row[];
      readonly on: readonly string[];
      readonly updated: readonly string[];
      /** Whether the reply has a snapshot for each row. */
      readonly returning: boolean;
    };

export interface BulkResult {
  /** The number of rows written. */
  readonly count: number;
  /** Empty unless they were asked for. */
  readonly snapshots: readonly Snapshot[];
}

/** The result of a write behind the snapshots' back, with the entities in which it may have changed rows. */
export interface Written<Result> {
  readonly result: Result;
  /** The write's own stamps. Absent inside a transaction. */
  readonly stamped?: StampedSlots;
  readonly affected: readonly string[];
}

/** The open transaction that a request belongs to. Its reads neither use nor fill shared caches. */
interface Scoped {
  readonly transaction: number | null;
}

/** Cached rows are served only if they were read at or after `since`. Infinity always asks the database. */
interface Aged {
  readonly since: number;
}

/** Raw SQL that does not name the entities that it reads may read any. */
interface Raw {
  readonly reads?: readonly string[];
}

/** Asks about a to-many of several owners. The specification is of its members, and its range each owner's own. */
export interface MembersRequest extends Scoped {
  /** The entity that has the relationship. */
  readonly owner: string;
  readonly relationship: string;
  /** The owners' values for the relationship's first step. None is null. */
  readonly keys: readonly Row[];
  readonly specification: FetchSpecification;
}

/** One count for each key. `mark` is for the first step's lookup, and holds only for counts without a filter. */
export interface MemberCounts {
  readonly counts: readonly number[];
  readonly mark: ReadMark;
}

/** Asks for the rows whose primary keys the statement selects, in its order. */
export interface CustomRequest extends Scoped, Raw {
  readonly specification: FetchSpecification;
  readonly statement: RawStatement;
}

/** Each kind of request, with its reply. All are plain data, so that they can cross threads. */
export interface StoreRequests {
  fetch: { request: Scoped & Aged & { specification: FetchSpecification }; reply: readonly Snapshot[] };
  /** `keys` holds values in the order of the lookup's attributes, none null or temporary. One reply for each. */
  lookup: { request: Scoped & Aged & { lookup: number; keys: readonly Row[] }; reply: readonly Found[] };
  count: { request: Scoped & Aged & { specification: FetchSpecification }; reply: number };
  members: { request: MembersRequest; reply: readonly (readonly Snapshot[])[] };
  countMembers: { request: MembersRequest; reply: MemberCounts };
  fetchBySql: { request: CustomRequest; reply: readonly Snapshot[] };
  rowsBySql: { request: CustomRequest & { paths: readonly ResolvedPath[] }; reply: readonly Row[] };
  /** Stored values along to-one paths. */
  rows: {
    request: Scoped & {
      specification: FetchSpecification;
      paths: readonly ResolvedPath[];
      distinct: boolean;
    };
    reply: readonly Row[];
  };
  /** Each row has the stored group values, then the aggregates, already decoded. In the order of the groups. */
  aggregate: {
    request: Scoped & {
      specification: FetchSpecification;
      groups: readonly ResolvedPath[];
      aggregates: readonly Aggregate[];
    };
    reply: readonly (readonly unknown[])[];
  };
  /** Returns a cursor over snapshots, or over rows where `paths` is given. */
  openCursor: {
    request: Scoped & { specification: FetchSpecification; paths: readonly ResolvedPath[] | null };
    reply: number;
  };
  /** Fewer than `count` items means the end. The cursor must still be closed. */
  readCursor: { request: { cursor: number; count: number }; reply: readonly Snapshot[] | readonly Row[] };
  closeCursor: { request: { cursor: number }; reply: undefined };
  /** `isLast` says that its transaction will make no other request but `end`, so the commit may go with it. */
  save: {
    request: Scoped & { changes: readonly Change[]; checks?: readonly Check[]; isLast?: boolean };
    reply: SaveReply;
  };
  /** Locks rows until the transaction ends, and reports those that are no longer as they were read. */
  lockRows: {
    request: { transaction: number; snapshots: readonly Snapshot[]; mode: LockMode };
    reply: readonly StoreConflict[];
  };
  bulk: { request: Scoped & { entity: string; write: BulkWrite }; reply: Written<BulkResult> };
  /** `writes` names the entities to stamp; null leaves the store to find out whether it wrote, and stamp all. */
  sql: {
    request: Scoped &
      Raw & { source: string | null; statement: RawStatement; writes: readonly string[] | null };
    reply: Written<{ rows: Record<string, unknown>[]; count: number }>;
  };
  /** Calls a stored function or procedure. */
  procedure: {
    request: Scoped &
      Raw & {
        source: string | null;
        name: string;
        args: readonly unknown[];
        writes: readonly string[] | null;
      };
    reply: Written<Record<string, unknown>[]>;
  };
  /** Returns the transaction's id. Inside another it makes a savepoint, and returns the same id. */
  begin: { request: Scoped & { isolation: Isolation | null; readOnly: boolean }; reply: number };
  /**
   * Ends the innermost savepoint, or else the transaction, which is then over even if this fails. Returns the
   * entities that the commit itself may have written, as through deferred triggers.
   */
  end: { request: { transaction: number; commit: boolean }; reply: readonly string[] };
  /** Drops cached rows in every stack of the runtime: those given, or with null all. */
  invalidate: { request: { rows: readonly { entity: string; key: Key }[] | null }; reply: undefined };
}

export type RequestKind = keyof StoreRequests;
export type RequestOf<Kind extends RequestKind> = StoreRequests[Kind]['request'];
export type ReplyOf<Kind extends RequestKind> = StoreRequests[Kind]['reply'];

/** A request beside its kind, so that a test of the kind narrows the request. */
export type KindedRequest<Kinds extends RequestKind = RequestKind> = {
  [Kind in Kinds]: { readonly kind: Kind; readonly request: RequestOf<Kind> };
}[Kinds];

/** What an editing context asks of its parent: a coordinator, another context, or a stack in another thread. */
export interface ObjectStore {
  readonly stamps: Stamps;
  /** The lag of entities and contexts that set none. It can change while the stack runs. */
  readonly timestampLagMs: number;
  /** Answers a lookup at once where a valid cached answer is at hand. */
  peek(lookup: Lookup, key: Key, since: number, settings?: Settings): Found | undefined;
  /** Any request may also have `settings`. What was read under some is never served under others. */
  request<Kind extends RequestKind>(kind: Kind, request: RequestOf<Kind>): Promise<ReplyOf<Kind>>;
}
