import type { Snapshot } from '../../control/object-store.js';
import type { FetchSpecification } from '../../query/fetch-specification.js';

/** A fetch of objects, as a database context's delegate sees it. */
export interface FetchInfo {
  /** The data source's name. */
  readonly source: string;
  /** Plain data, so `util.isDeepStrictEqual` tells whether two fetches ask the same. */
  readonly specification: FetchSpecification;
  readonly inTransaction: boolean;
}

/** The SELECT of a fetch, with the database's own placeholders. */
export interface SelectStatement {
  readonly text: string;
  readonly values: readonly unknown[];
}

type Values = Readonly<Record<string, unknown>>;

/** The points at which a database context's delegate can watch or alter reading. */
export interface FetchDelegate {
  /** Answers a fetch with rows that `didFetchObjects` was given earlier. Undefined lets the fetch go on. */
  shouldFetchObjects?(
    fetch: FetchInfo,
  ): readonly Snapshot[] | undefined | Promise<readonly Snapshot[] | undefined>;
  /** Told the rows of each fetch that `shouldFetchObjects` did not answer. They must not be changed. */
  didFetchObjects?(fetch: FetchInfo, snapshots: readonly Snapshot[]): void;
  /** False skips a fetch's SELECT, so that it finds nothing. A statement with the same columns replaces it. */
  shouldSelectObjects?(fetch: FetchInfo, statement: SelectStatement): boolean | SelectStatement | undefined;
  /** Told the SELECT that a fetch ran, and how many rows it returned. */
  didSelectObjects?(fetch: FetchInfo, statement: SelectStatement, rowCount: number): void;
  /** False makes a fetch that asks for a lock go without one. */
  shouldUsePessimisticLock?(fetch: FetchInfo): boolean;
  /** False gives each key of a batch of faults or finds its own SELECT. `by` names the attributes matched. */
  shouldBatchFaults?(entity: string, by: readonly string[]): boolean;
  /** A to-one fault or a find found no row with this primary key. What it throws fails that load. */
  failedToFetchObject?(entity: string, id: Values): void;
  /** A read shows that an outside writer changed a cached row. False keeps the cached row until it expires. */
  shouldUpdateSnapshot?(entity: string, cached: Values, fetched: Values): boolean;
}

export const FETCH_DELEGATE_POINTS = Object.freeze([
  'shouldFetchObjects',
  'didFetchObjects',
  'shouldSelectObjects',
  'didSelectObjects',
  'shouldUsePessimisticLock',
  'shouldBatchFaults',
  'failedToFetchObject',
  'shouldUpdateSnapshot',
] satisfies (keyof FetchDelegate)[]);
