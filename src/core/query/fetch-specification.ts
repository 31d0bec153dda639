import type { Stored } from '../model/stored.js';

/**
 * Names of direct relationships, then an attribute's. Flattened properties are already spelt out. After a JSON
 * attribute may come keys, and then a view. A summary has its relationships as declared, its operator, and a path.
 */
export type ResolvedPath = readonly string[];

/** A program's own SQL: the text around its parameters and the columns that it names. */
export interface Fragment {
  readonly parts: readonly string[];
  readonly slots: readonly ({ readonly value: unknown } | { readonly path: ResolvedPath })[];
}

export type Comparison = 'eq' | 'ne' | 'lt' | 'lte' | 'gt' | 'gte';

/**
 * A filter that has been checked against an entity, with its values in stored form. Logic has SQL's three
 * values. A missing to-one makes the rest of its path null; a leaf across a to-many holds if any member
 * meets it. A value may be a temporary key, which equals nothing in a database.
 */
export type Predicate =
  | { readonly kind: 'and' | 'or'; readonly predicates: readonly Predicate[] }
  | { readonly kind: 'not'; readonly predicate: Predicate }
  | { readonly kind: 'null'; readonly path: ResolvedPath; readonly negated: boolean }
  | {
      readonly kind: 'compare';
      readonly path: ResolvedPath;
      readonly operator: Comparison;
      readonly value: Stored;
    }
  | {
      readonly kind: 'keys';
      readonly path: ResolvedPath;
      readonly operator: Comparison;
      readonly other: ResolvedPath;
    }
  | { readonly kind: 'in'; readonly path: ResolvedPath; readonly values: readonly Stored[] }
  | {
      readonly kind: 'like';
      readonly path: ResolvedPath;
      /** Literal text, between wildcards for any run of characters or for exactly one. */
      readonly pattern: readonly (string | { readonly wildcard: '*' | '?' })[];
      readonly ignoreCase: boolean;
    }
  /** An array has all of the values among its elements, or any. */
  | {
      readonly kind: 'elements';
      readonly path: ResolvedPath;
      readonly values: readonly Stored[];
      readonly all: boolean;
    }
  | { readonly kind: 'sql'; readonly sql: Fragment }
  /** Some destination of the relationships meets the predicate, whose paths start at that destination. */
  | { readonly kind: 'some'; readonly relationships: readonly string[]; readonly predicate: Predicate };

/** Nulls sort last when ascending and first when descending, on every database and in memory. */
export interface SortOrdering {
  readonly path: ResolvedPath;
  readonly descending: boolean;
  readonly ignoreCase: boolean;
  /** A whole term of ORDER BY, with its direction. The path is then empty. */
  readonly sql?: Fragment;
}

/** What a fetch does when a row that it is to lock is held by another transaction. */
export type LockMode = 'wait' | 'noWait' | 'skipLocked';

/** What to fetch, as plain data. */
export interface FetchSpecification {
  readonly entity: string;
  /** @internal */
  readonly predicate: Predicate | null;
  /** @internal */
  readonly orderings: readonly SortOrdering[];
  readonly limit: number | null;
  readonly offset: number;
  /** Whether sub-entities are included. */
  readonly deep: boolean;
  readonly lock: LockMode | null;
  /** @internal For raw rows: what to select after their paths. */
  readonly computed?: readonly Fragment[];
  /** @internal For an aggregate. Its paths, and those of the orderings, start with the place of a result's column. */
  readonly having?: Predicate | null;
  /** @internal Present for a cached query: an earlier answer will do if it was read at or after this time. */
  readonly cachedSince?: number;
}

/** One computed column of an aggregate. Without a path, `count` counts rows. */
export interface Aggregate {
  readonly operator: 'count' | 'countDistinct' | 'sum' | 'avg' | 'min' | 'max';
  readonly path: ResolvedPath | null;
}
