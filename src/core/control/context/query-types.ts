import type { Model } from '../../model/model.js';
import type { Condition } from '../../query/conditions.js';
import type { LockMode } from '../../query/fetch-specification.js';
import type { Qualifier } from '../../query/qualifier-tree.js';
import type { Sql, SqlValue } from '../../query/sql-fragment.js';
import type { EnterpriseObject } from './enterprise-object.js';
import type {
  Average,
  ComputedPaths,
  InferKeys,
  MemberAt,
  PathKeys,
  Prefetchable,
  Selectable,
  ValueAt,
  WithComputedPaths,
} from './key-path-types.js';
import type {
  AttributesOf,
  EntityName,
  IsUntyped,
  RelationshipsOf,
  Unchecked,
  ValueOf,
} from './model-types.js';
import type { ObjectOf } from './types.js';

// Calls infer `Keys`, `Order` and `Path` from what they are given. An annotation leaves them out.

/** Decimals and timestamps can be compared with more than the type that they are read as. */
type Comparable<T> = T extends Date ? Date | string : T extends bigint ? bigint | number : T;

type Combiner = 'and' | 'or' | 'not';
type Test<T> = T | null | Condition<T | null>;

/** What `is.some` and its like must carry. As an interface, it costs nothing until one is met. */
interface MemberFilter<M extends Model, Name, Path> {
  readonly filterType: [MemberAt<M, Name, Path>] extends [never] ? never : Where<M, MemberAt<M, Name, Path>>;
  readonly filterKeys:
    | Combiner
    | ComputedPaths<M, MemberAt<M, Name, Path>>
    | PathKeys<M, MemberAt<M, Name, Path>, string, 'attribute' | 'relationship' | 'unchecked'>;
}

type Filter<M extends Model, Name, Keys extends string> = {
  [Path in PathKeys<M, Name, Exclude<Keys, Combiner>, 'attribute' | 'unchecked', 'relationship'>]?: Test<
    Comparable<ValueAt<M, Name, Path>>
  >;
} & {
  [Path in PathKeys<M, Name, Exclude<Keys, Combiner>, 'relationship', 'attribute' | 'unchecked'>]?:
    | Test<EnterpriseObject>
    | MemberFilter<M, Name, Path>;
} & {
  and?: readonly Where<M, Name, Keys>[];
  or?: readonly Where<M, Name, Keys>[];
  not?: Where<M, Name, Keys>;
};

/** A filter: values and conditions by key path, all of which must hold; or a qualifier, or a `sql` fragment. */
export type Where<M extends Model = Model, Name = EntityName<M>, Keys extends string = string> =
  | Qualifier
  | Sql
  | Filter<M, Name, Keys>
  | WithComputedPaths<M, Name, Keys, Filter<M, Name, Keys>, Unchecked>
  | InferKeys<Keys>;

/** One step of an `orderBy`: key paths, each with its direction. */
export type Ordering<M extends Model, Name, Order extends string = string> = {
  readonly [Path in PathKeys<M, Name, Order, 'attribute' | 'unchecked'>]?: Direction;
};

type Direction = 'asc' | 'desc' | 'ascIgnoreCase' | 'descIgnoreCase';

type OrderStep<M extends Model, Name, Order extends string> =
  | Ordering<M, Name, Order>
  | WithComputedPaths<M, Name, Order, Ordering<M, Name, Order>, Direction>
  | Sql
  | InferKeys<Order>;

/** With both kinds of array named, inference never takes an array's own keys for key paths. */
type Orderings<M extends Model, Name, Order extends string> =
  OrderStep<M, Name, Order> | OrderStep<M, Name, Order>[] | readonly OrderStep<M, Name, Order>[];

/** Which objects to take. */
export interface FilterOptions<M extends Model, Name, Keys extends string = string> {
  readonly where?: Where<M, Name, Keys>;
  /** The values of a qualifier's `$variables`. */
  readonly bindings?: Readonly<Record<string, unknown>>;
  /** Whether sub-entities are included. True by default. */
  readonly deep?: boolean;
  /** For an entity with `softDelete`: takes its deleted rows too, or only those. */
  readonly deleted?: 'include' | 'only';
}

/** Which objects to take, and in what order. */
export interface OrderedOptions<
  M extends Model,
  Name,
  Keys extends string = string,
  Order extends string = string,
> extends FilterOptions<M, Name, Keys> {
  /** Directions by key path, the first deciding first. Nulls sort as the greatest value. */
  readonly orderBy?: Orderings<M, Name, Order>;
}

/** Which objects to take, in what order, and how many. */
export interface RangeOptions<
  M extends Model,
  Name,
  Keys extends string = string,
  Order extends string = string,
> extends OrderedOptions<M, Name, Keys, Order> {
  readonly limit?: number;
  readonly offset?: number;
}

/** The compiler cannot tell a getter from a field. */
type Getters<T, Others> = {
  [Key in Exclude<keyof T, keyof EnterpriseObject | Others> as T[Key] extends (...args: never[]) => unknown
    ? never
    : Key]: T[Key];
};

type WithGetters<M extends Model> = M & {
  readonly '~getters': {
    [Name in EntityName<M>]: Getters<ObjectOf<M, Name>, keyof RelationshipsOf<M, Name>>;
  };
};

/** Options of `ec.filter`, whose key paths may end at getters. */
export type MemoryOptions<M extends Model, Name, Keys extends string, Order extends string> =
  IsUntyped<M> extends true
    ? never
    : Omit<OrderedOptions<WithGetters<M>, Name, Keys, Order>, 'deep' | 'deleted'>;

/** What to load along with objects. */
export interface PrefetchOptions<M extends Model, Name, Path extends string = string> {
  /** Key paths of relationships. Each level costs one query at most. */
  readonly prefetch?: readonly Prefetchable<M, Name, Path>[];
}

/** Whether an earlier answer will do. */
export interface CacheOptions {
  /** Serves the last answer to the same query, unless a save may have changed it or it is older than the lag. */
  readonly cache?: boolean;
}

/** Options of `ec.fetch`. */
export interface FetchOptions<
  M extends Model = Model,
  Name = EntityName<M>,
  Keys extends string = string,
  Order extends string = string,
  Path extends string = string,
> extends RangeOptions<M, Name, Keys, Order>,
    PrefetchOptions<M, Name, Path>,
    CacheOptions {
  /** Locks the rows until the transaction ends. */
  readonly lock?: LockMode;
  /** Gives objects that the context already has the fetched values, under their unsaved changes. */
  readonly refresh?: boolean;
  /** Answers as if the context's unsaved changes were saved. */
  readonly includeChanges?: boolean;
}

/** Options of `ec.fetchPage`. */
export interface PageOptions<
  M extends Model,
  Name,
  Keys extends string = string,
  Order extends string = string,
  Path extends string = string,
> extends OrderedOptions<M, Name, Keys, Order>,
    PrefetchOptions<M, Name, Path>,
    CacheOptions {
  readonly limit: number;
  /** The `next` of the page before. */
  readonly after?: string | null;
  /** The `previous` of the page after. */
  readonly before?: string | null;
  /** Starts with the last page, where neither `after` nor `before` is given. */
  readonly fromEnd?: boolean;
}

/** A raw row: the selected values by key path, or else every attribute. */
export type RawRow<M extends Model, Name, Path extends string> =
  IsUntyped<M> extends true
    ? Record<string, Unchecked>
    : [Path] extends [never]
      ? { -readonly [K in keyof AttributesOf<M, Name>]: ValueOf<AttributesOf<M, Name>[K]> }
      : { [P in Path]: ValueAt<M, Name, P> };

/** The `compute` of `ec.fetchRows`: fragments to select, by name. */
export type Fragments = Readonly<Record<string, Sql | SqlValue>>;

/** A raw row with the values of its fragments. */
export type ComputedRow<M extends Model, Name, Path extends string, Compute> = [Compute] extends [never]
  ? RawRow<M, Name, Path>
  : RawRow<M, Name, Path> & {
      -readonly [K in keyof Compute]: Compute[K] extends SqlValue<infer Value> ? Value : unknown;
    };

/** One value for `ec.aggregate` to compute. */
export type Computation =
  | { readonly count: true | string }
  | { readonly countDistinct: string }
  | { readonly sum: string }
  | { readonly avg: string }
  | { readonly min: string }
  | { readonly max: string };

/** The computations with their key paths checked. The first branch is there for a call to infer them from. */
export type Computations<M extends Model, Name, Compute> = [Compute] extends [never]
  ? Compute
  : {
      readonly [K in keyof NoInfer<Compute>]: Operands<M, Name, Compute[K]>;
    };

type Operands<M extends Model, Name, C> = {
  readonly [Operator in keyof C]:
    | (Operator extends 'count' ? true : never)
    | Selectable<M, Name, C[Operator]>;
};

type Computed<M extends Model, Name, C> = C extends
  | { readonly count: unknown }
  | { readonly countDistinct: unknown }
  ? number
  : C extends { readonly avg: infer Path }
    ? Average<ValueAt<M, Name, Path>> | null
    : ValueAt<M, Name, C[keyof C]> | null;

/** One row of `ec.aggregate`: the group's values by key path, and the computed ones by name. */
export type AggregateRow<M extends Model, Name, Group extends string, Compute> = {
  [P in Group]: ValueAt<M, Name, P>;
} & {
  -readonly [K in keyof Compute]: Computed<M, Name, Compute[K]>;
};

type Having<Row> =
  | Qualifier
  | Sql
  | ({ readonly [K in keyof Row]?: Test<Comparable<Row[K]>> } & {
      readonly and?: readonly Having<Row>[];
      readonly or?: readonly Having<Row>[];
      readonly not?: Having<Row>;
    });

type GroupOrdering<Row> = Sql | { readonly [K in keyof Row]?: Direction };

/** Which of an aggregate's rows to take, by their own keys. */
export interface GroupOptions<Row> {
  /** A filter on the groups' key paths and the computed names. */
  readonly having?: Having<Row>;
  /** Directions by the same keys. Ties fall in the order of the groups' values. */
  readonly orderBy?: GroupOrdering<Row> | readonly GroupOrdering<Row>[];
  readonly limit?: number;
  readonly offset?: number;
}

/** The named fetch specifications of an entity. */
export type Specifications<M extends Model, Name extends EntityName<M>> =
  IsUntyped<M> extends true
    ? Record<string, object>
    : M['types']['entities'][Name] extends { readonly fetchSpecifications: infer Named }
      ? Named
      : Record<never, never>;
