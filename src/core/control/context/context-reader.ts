import { checkKeys, invalidArgument, isPlainObject, kindOf } from '../../input.js';
import type { Entity } from '../../model/entity.js';
import type { Model } from '../../model/model.js';
import { namedFetch } from '../../query/model-queries.js';
import type { Graph } from '../graph/graph.js';
import type { RawStatement } from '../object-store.js';
import { project } from '../objects/projection.js';
import { fetchBySql, fetchRowsBySql } from '../reading/custom-fetches.js';
import {
  badQuery,
  countObjects,
  fetchObjects,
  filterObjects,
  type Options,
  prefetchObjects,
} from '../reading/fetching.js';
import { find, findAll, keyValuesOf, localInstance, objectForGlobalID } from '../reading/finding.js';
import { fetchPage, type TwoWayPage } from '../reading/paging.js';
import { prefetchTree } from '../reading/prefetch-paths.js';
import { aggregate, fetchRows } from '../reading/reports.js';
import { fetchOne, fetchOneOrThrow, findOrThrow } from '../reading/single-objects.js';
import { streamObjects, streamRows } from '../reading/streams.js';
import type { RawSqlOptions } from '../saving/direct-writes.js';
import { type Sql, toRawStatement } from '../sql-template.js';
import type { EnterpriseObject } from './enterprise-object.js';
import type { DefaultPath, Prefetchable, Selectable, Witness } from './key-path-types.js';
import type { EntityName, IsUntyped, Unchecked } from './model-types.js';
import type { InPlaceOf, NotInferred, ObjectIn, Projected, Selection } from './projection-types.js';
import type {
  AggregateRow,
  CacheOptions,
  Computation,
  Computations,
  ComputedRow,
  FetchOptions,
  FilterOptions,
  Fragments,
  GroupOptions,
  MemoryOptions,
  OrderedOptions,
  PageOptions,
  PrefetchOptions,
  RangeOptions,
  Specifications,
} from './query-types.js';
import type { Prefetched, PrefetchResult } from './strict-types.js';
import type { EntityOf, ObjectOf, PrimaryKey } from './types.js';

type OneOptions<M extends Model, Name, Keys extends string, Path extends string> = FilterOptions<
  M,
  Name,
  Keys
> &
  PrefetchOptions<M, Name, Path> &
  Pick<FetchOptions, 'lock' | 'refresh' | 'includeChanges' | 'cache'>;

interface NotFoundOptions {
  /** The message of the `ObjectNotFoundError`. */
  readonly message?: string;
}

/** The reading half of an editing context. */
export abstract class ContextReader<M extends Model> {
  /** @internal */
  protected abstract readonly graph: Graph;

  /** The object with this primary key, or null. Served from the context or the snapshot cache where that is valid. */
  find<
    Name extends EntityName<M>,
    Inferred extends true = never,
    Path extends string = DefaultPath<Inferred>,
  >(
    entity: Name & Witness<Inferred>,
    key: PrimaryKey<M, Name>,
    options?: PrefetchOptions<M, Name, Path>,
  ): Promise<Prefetched<M, Name, NoInfer<Path>> | null> {
    try {
      const resolved = this.graph.host.model.entity(entity);
      return find(
        this.graph,
        resolved,
        key,
        options === undefined ? null : treeFor(resolved, options, 'find'),
      ) as Promise<ObjectOf<M, Name> | null>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** As `find`, but throws an `ObjectNotFoundError` in place of null. */
  findOrThrow<
    Name extends EntityName<M>,
    Inferred extends true = never,
    Path extends string = DefaultPath<Inferred>,
  >(
    entity: Name & Witness<Inferred>,
    key: PrimaryKey<M, Name>,
    options?: PrefetchOptions<M, Name, Path> & NotFoundOptions,
  ): Promise<Prefetched<M, Name, NoInfer<Path>>> {
    return findOrThrow(this.graph, entity, key, options as Options) as Promise<Prefetched<M, Name, Path>>;
  }

  /** As `find` for each key, in one query at most. */
  findAll<
    Name extends EntityName<M>,
    Inferred extends true = never,
    Path extends string = DefaultPath<Inferred>,
  >(
    entity: Name & Witness<Inferred>,
    keys: readonly PrimaryKey<M, Name>[],
    options: PrefetchOptions<M, Name, Path> = {},
  ): Promise<(Prefetched<M, Name, NoInfer<Path>> | null)[]> {
    return this.runOn(entity, (graph, resolved) => {
      if (!Array.isArray(keys)) throw invalidArgument(`findAll takes an array of keys, not ${kindOf(keys)}`);
      return findAll(
        graph,
        resolved,
        Array.from(keys, (key) => keyValuesOf(resolved, key)),
        treeFor(resolved, options, 'findAll'),
      );
    });
  }

  /** The objects that match in the database, less those that this context has deleted. */
  fetch<
    Name extends EntityName<M>,
    Keys extends string = string,
    Order extends string = string,
    Inferred extends true = never,
    Path extends string = DefaultPath<Inferred>,
  >(
    entity: Name & Witness<Inferred>,
    options?: FetchOptions<M, Name, Keys, Order, Path>,
  ): Promise<Prefetched<M, Name, NoInfer<Path>>[]> {
    return this.runOn(entity, (graph, resolved) => fetchObjects(graph, resolved, options as Options));
  }

  /** The one object that matches, or null. Throws a `QueryError` where several do. */
  fetchOne<
    Name extends EntityName<M>,
    Keys extends string = string,
    Inferred extends true = never,
    Path extends string = DefaultPath<Inferred>,
  >(
    entity: Name & Witness<Inferred>,
    options?: OneOptions<M, Name, Keys, Path>,
  ): Promise<Prefetched<M, Name, NoInfer<Path>> | null> {
    return this.runOn(entity, (graph, resolved) => fetchOne(graph, resolved, options as Options));
  }

  /** As `fetchOne`, but throws an `ObjectNotFoundError` in place of null. */
  fetchOneOrThrow<
    Name extends EntityName<M>,
    Keys extends string = string,
    Inferred extends true = never,
    Path extends string = DefaultPath<Inferred>,
  >(
    entity: Name & Witness<Inferred>,
    options?: OneOptions<M, Name, Keys, Path> & NotFoundOptions,
  ): Promise<Prefetched<M, Name, NoInfer<Path>>> {
    return this.runOn(entity, (graph, resolved) => fetchOneOrThrow(graph, resolved, options as Options));
  }

  /** The objects whose primary keys a SELECT gives, in its order and in one query. Its other columns are ignored. */
  fetchBySql<
    Name extends EntityName<M>,
    Keys extends string = string,
    Inferred extends true = never,
    Path extends string = DefaultPath<Inferred>,
  >(
    entity: Name & Witness<Inferred>,
    statement: Sql,
    options?: FilterOptions<M, Name, Keys> &
      PrefetchOptions<M, Name, Path> &
      Pick<FetchOptions, 'limit' | 'offset' | 'refresh'> &
      Pick<RawSqlOptions<EntityName<M>>, 'reads'>,
  ): Promise<Prefetched<M, Name, NoInfer<Path>>[]> {
    return this.runOn(entity, (graph, resolved) =>
      fetchBySql(graph, resolved, toRawStatement(statement), options as Options),
    );
  }

  /** Runs one of the entity's named fetch specifications. One with `select` gives raw rows. */
  fetchNamed<Name extends EntityName<M>, Named extends keyof Specifications<M, Name> & string>(
    entity: Name,
    name: Named,
    bindings?: Readonly<Record<string, unknown>>,
  ): Promise<
    IsUntyped<M> extends true
      ? Unchecked[]
      : Specifications<M, Name>[Named] extends { readonly select: unknown }
        ? Record<string, Unchecked>[]
        : Specifications<M, Name>[Named] extends { readonly prefetch: readonly (infer Path extends string)[] }
          ? Prefetched<M, Name, Path>[]
          : ObjectOf<M, Name>[]
  > {
    return this.runOn(entity, (graph, resolved) => {
      const { sql, select, distinct, prefetch, lock, refresh, ...range } = namedFetch(
        resolved,
        name,
        bindings,
      );
      const statement = sql as RawStatement | undefined;
      if (select === undefined) {
        return statement
          ? fetchBySql(graph, resolved, statement, { ...range, prefetch, refresh })
          : fetchObjects(graph, resolved, { ...range, prefetch, lock, refresh });
      }
      const rows = { ...range, select: (select as unknown[]).length > 0 ? select : undefined };
      return statement
        ? fetchRowsBySql(graph, resolved, statement, rows)
        : fetchRows(graph, resolved, { ...rows, distinct });
    });
  }

  /** One page by keyset, which visits each row once whatever ties and nulls the ordering has. */
  fetchPage<
    Name extends EntityName<M>,
    Keys extends string = string,
    Order extends string = string,
    Inferred extends true = never,
    Path extends string = DefaultPath<Inferred>,
  >(
    entity: Name & Witness<Inferred>,
    options: PageOptions<M, Name, Keys, Order, Path>,
  ): Promise<TwoWayPage<Prefetched<M, Name, NoInfer<Path>>>> {
    return this.runOn(entity, (graph, resolved) => fetchPage(graph, resolved, options as object as Options));
  }

  /** How many objects match. */
  count<Name extends EntityName<M>, Keys extends string = string>(
    entity: Name,
    options?: FilterOptions<M, Name, Keys> & CacheOptions & { readonly includeChanges?: boolean },
  ): Promise<number> {
    return this.runOn(entity, (graph, resolved) => countObjects(graph, resolved, options as Options));
  }

  /** Plain rows from the database, by key path. No objects are made. */
  fetchRows<
    Name extends EntityName<M>,
    Path extends string = never,
    Keys extends string = string,
    Order extends string = string,
    Compute extends Fragments = never,
  >(
    entity: Name,
    options?: RangeOptions<M, Name, Keys, Order> & {
      readonly select?: readonly Selectable<M, Name, Path>[];
      readonly compute?: Compute;
      readonly distinct?: boolean;
    } & CacheOptions,
  ): Promise<ComputedRow<M, Name, Path, Compute>[]> {
    return this.runOn(entity, (graph, resolved) => fetchRows(graph, resolved, options as Options));
  }

  /** Counts, sums, averages and extremes from the database: one row for each group, in the groups' order. */
  aggregate<
    Name extends EntityName<M>,
    const Compute extends Readonly<Record<string, Computation>>,
    Group extends string = never,
    Keys extends string = string,
  >(
    entity: Name,
    options: FilterOptions<M, Name, Keys> & {
      readonly groupBy?: readonly Selectable<M, Name, Group>[];
      readonly compute: Computations<M, Name, Compute>;
    } & CacheOptions &
      NoInfer<GroupOptions<AggregateRow<M, Name, Group, Compute>>>,
  ): Promise<AggregateRow<M, Name, Group, Compute>[]> {
    return this.runOn(entity, (graph, resolved) => aggregate(graph, resolved, options as object as Options));
  }

  /** Objects through a cursor, a batch at a time. It holds a channel until the loop ends. */
  stream<
    Name extends EntityName<M>,
    Keys extends string = string,
    Order extends string = string,
    Inferred extends true = never,
    Path extends string = DefaultPath<Inferred>,
  >(
    entity: Name & Witness<Inferred>,
    options?: RangeOptions<M, Name, Keys, Order> &
      PrefetchOptions<M, Name, Path> & { readonly batchSize?: number },
  ): AsyncGenerator<Prefetched<M, Name, NoInfer<Path>>, void, undefined> {
    return streamObjects(this.graph, entity, options as Options) as AsyncGenerator<
      Prefetched<M, Name, Path>,
      void,
      undefined
    >;
  }

  /** Raw rows through a cursor, a batch at a time. It holds a channel until the loop ends. */
  streamRows<
    Name extends EntityName<M>,
    Path extends string = never,
    Keys extends string = string,
    Order extends string = string,
    Compute extends Fragments = never,
  >(
    entity: Name,
    options?: RangeOptions<M, Name, Keys, Order> & {
      readonly select?: readonly Selectable<M, Name, Path>[];
      readonly compute?: Compute;
      readonly batchSize?: number;
    },
  ): AsyncGenerator<ComputedRow<M, Name, Path, Compute>, void, undefined> {
    return streamRows(this.graph, entity, options as Options) as AsyncGenerator<
      ComputedRow<M, Name, Path, Compute>,
      void,
      undefined
    >;
  }

  /** The object for a raw row that has the primary key's attributes; null where it is gone. */
  async objectForRow<Name extends EntityName<M>>(
    entity: Name,
    row: Readonly<Record<string, unknown>>,
  ): Promise<ObjectOf<M, Name> | null> {
    if (!isPlainObject(row)) throw invalidArgument(`objectForRow takes a raw row, not ${kindOf(row)}`);
    const parts = this.graph.host.model
      .entity(entity)
      .primaryKey.map(({ name }) => [name, row[name]] as const);
    return this.find(
      entity,
      (parts.length === 1 ? parts[0][1] : Object.fromEntries(parts)) as PrimaryKey<M, Name>,
    );
  }

  /** The object that a `globalID` names; null where it is gone. */
  objectForGlobalID(globalID: string): Promise<ObjectOf<M, EntityName<M>> | null> {
    return this.run((graph) => objectForGlobalID(graph, globalID));
  }

  /** This context's own object for the row that another context's object stands for. */
  localInstance<T extends EnterpriseObject>(object: T): Promise<T> {
    return this.run((graph) => localInstance(graph, object));
  }

  /**
   * Loads relationships of objects that the context already has, one query for each level at most.
   * With strict types it resolves to an array of the objects, typed as loaded.
   */
  prefetch<
    T extends EnterpriseObject,
    Inferred extends true = never,
    Path extends string = DefaultPath<Inferred>,
  >(
    this: Witness<Inferred>,
    objects: T | readonly T[],
    keyPaths: readonly Prefetchable<M, EntityOf<M, NoInfer<T>>, Path>[],
  ): Promise<PrefetchResult<M, T, NoInfer<Path>>>;
  prefetch(objects: unknown, keyPaths: unknown): Promise<unknown> {
    return this.run(async (graph) => {
      await prefetchObjects(graph, objects, keyPaths);
      return graph.host.model.hasStrictTypes ? [objects].flat() : undefined;
    });
  }

  /**
   * Nested plain data for an object, null, or an array of them, with the context's unsaved changes. Each
   * relationship in the selection costs a query a step at most, however many objects there are.
   */
  project<
    Given extends EnterpriseObject | null | readonly (EnterpriseObject | null)[],
    const S extends object,
  >(
    objects: Given,
    selection: Selection<M, EntityOf<M, ObjectIn<NotInferred<Given>>>, S>,
  ): Promise<NotInferred<InPlaceOf<Given, Projected<M, EntityOf<M, ObjectIn<Given>>, S>>>> {
    return this.run((graph) => project(graph, objects, selection));
  }

  /** Filters and sorts objects in memory, as a fetch would, with their unsaved values. Key paths may end at getters. */
  filter<T extends EnterpriseObject, Keys extends string = string, Order extends string = string>(
    objects: readonly T[],
    options:
      | Omit<OrderedOptions<M, EntityOf<M, NoInfer<T>>, Keys, Order>, 'deep' | 'deleted'>
      | MemoryOptions<M, EntityOf<M, NoInfer<T>>, Keys, Order>,
  ): Promise<T[]> {
    return this.run((graph) => filterObjects(graph, objects, options));
  }

  /** @internal The modules behind the context are untyped, so their results take the caller's type. */
  protected run<T>(operation: (graph: Graph) => unknown): Promise<T> {
    const { graph } = this;
    return graph.lock.run(graph, () => operation(graph)) as Promise<T>;
  }

  /** @internal */
  protected runOn<T>(entity: string, operation: (graph: Graph, entity: Entity) => unknown): Promise<T> {
    return this.run((graph) => operation(graph, graph.host.model.entity(entity)));
  }
}

const PREFETCH_KEYS = ['prefetch'];

function treeFor(
  entity: Entity,
  options: { readonly prefetch?: unknown },
  what: string,
): ReturnType<typeof prefetchTree> {
  checkKeys(options, PREFETCH_KEYS, what, badQuery);
  return prefetchTree(entity, options.prefetch);
}
