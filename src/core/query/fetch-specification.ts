import type { Stored } from '../model/stored.js';

/** Names of direct relationships, then an attribute's. Flattened properties are already spelt out. */
export type ResolvedPath = readonly string[];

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
  /** Some destination of the relationships meets the predicate, whose paths start at that destination. */
  | { readonly kind: 'some'; readonly relationships: readonly string[]; readonly predicate: Predicate };

/** Nulls sort last when ascending and first when descending, on every database and in memory. */
export interface SortOrdering {
  readonly path: ResolvedPath;
  readonly descending: boolean;
  readonly ignoreCase: boolean;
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
}

/** One computed column of an aggregate. Without a path, `count` counts rows. */
export interface Aggregate {
  readonly operator: 'count' | 'countDistinct' | 'sum' | 'avg' | 'min' | 'max';
  readonly path: ResolvedPath | null;
}
