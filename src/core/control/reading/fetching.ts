import { QueryError } from '../../errors.js';
import { checkKeys, checkType, invalidArgument, kindOf } from '../../input.js';
import { RESERVED_NAMES } from '../../model/check-definition.js';
import { type Entity, isKindOf } from '../../model/entity.js';
import { isSoftDeleted } from '../../model/soft-deletion.js';
import type { Row } from '../../model/stored.js';
import {
  comparator,
  type GraphReader,
  matcher,
  relationshipPaths,
  valueReader,
} from '../../query/evaluate.js';
import type { FetchSpecification, ResolvedPath } from '../../query/fetch-specification.js';
import { type GetterTest, linkPath } from '../../query/key-path.js';
import { needsDatabase } from '../../query/predicates.js';
import { entitiesCrossed, type QueryParts } from '../../query/reach.js';
import { resolveFetch } from '../../query/resolve.js';
import type { ObjectReader } from '../../query/resolve-test.js';
import type { Graph } from '../graph/graph.js';
import { isShown, related } from '../graph/links.js';
import { type ObjectRecord, recordIn, recordsFor, resolvedSlot } from '../graph/record.js';
import { type Refresh, registerAll } from '../graph/registration.js';
import { type LoadPolicy, loadTree, ORDINARY, treeOf } from './faulting.js';
import { finishLoading } from './finding.js';
import { prefetchTree } from './prefetch-paths.js';

export type Options = Readonly<Record<string, unknown>>;

export const FILTER_KEYS = ['where', 'bindings', 'deep', 'deleted'];
export const RANGE_KEYS = [...FILTER_KEYS, 'orderBy', 'limit', 'offset'];
const FETCH_KEYS = [...RANGE_KEYS, 'prefetch', 'lock', 'refresh', 'includeChanges', 'cache'];

export const badQuery = (message: string): Error => new QueryError(message);

/** An object of any context can stand in a filter, since only its key is used. */
export const readObject: ObjectReader = (value) => {
  const record = recordIn(value);
  return record && { entity: record.entity, row: record.values.map(resolvedSlot) as Row };
};

export const GRAPH_READER: GraphReader<ObjectRecord> = {
  row: (record) => record.values,
  related: (record, relationship) => related(record, relationship) ?? [],
  getter({ object, entity }, name) {
    const value = Reflect.get(object, name);
    if (value instanceof Promise)
      throw new QueryError(`The getter ${entity.name}.${name} gives a promise, which cannot be compared`);
    return value;
  },
};

function gettersIn({ host }: Graph): GetterTest {
  return (entity, name) => {
    if (RESERVED_NAMES.has(name)) return false;
    for (let at = host.traitsOf(entity).objectClass.prototype; at !== null; at = Object.getPrototypeOf(at))
      if (Object.hasOwn(at, name)) return Object.getOwnPropertyDescriptor(at, name)?.get !== undefined;
    return false;
  };
}

const blindTo = (entity: string): string =>
  `it cannot see the unsaved changes that bear on ${entity}. Save them first.`;

function refuseFragments(
  specification: Pick<FetchSpecification, 'predicate' | 'orderings'>,
  reason: string,
): void {
  if (needsDatabase(specification))
    throw new QueryError(`Only the database can evaluate a sql fragment, so ${reason}`);
}

export function specificationFor(
  entity: Entity,
  options: Options,
  keys: readonly string[],
  what: string,
): FetchSpecification {
  checkKeys(options, keys, what, badQuery);
  const specification = resolveFetch(entity, options, readObject);
  if (options.includeChanges === true) refuseFragments(specification, 'it cannot go with includeChanges');
  if (keys.includes('after') && specification.orderings.some(({ sql }) => sql))
    throw new QueryError(
      `${what} cannot order by a sql fragment. Use limit and offset, or a derived attribute.`,
    );
  return specification;
}

/** The query's specification, which takes an earlier answer if the options say so. The shortest lag on its paths holds. */
export function cachedAsAsked(
  graph: Graph,
  query: QueryParts,
  { cache, refresh }: Options,
): FetchSpecification {
  const { specification } = query;
  checkType(cache, 'boolean', 'cache', badQuery);
  if (!cache) return specification;
  const entity = graph.host.model.entity(specification.entity);
  const times = [entity, ...entitiesCrossed(entity, query)].map((read) => graph.since(read));
  return { ...specification, cachedSince: refresh ? Number.POSITIVE_INFINITY : Math.max(...times) };
}

export async function fetchObjects(graph: Graph, entity: Entity, options: Options = {}): Promise<object[]> {
  const given = specificationFor(entity, options, FETCH_KEYS, 'fetch');
  const specification = cachedAsAsked(graph, { specification: given }, options);
  checkType(options.refresh, 'boolean', 'refresh', badQuery);
  checkType(options.includeChanges, 'boolean', 'includeChanges', badQuery);
  const prefetch = prefetchTree(entity, options.prefetch);
  if (specification.lock !== null) graph.requireTransaction('A fetch with a lock');
  const refresh = options.refresh ? 'always' : specification.lock !== null ? 'unchanged' : 'unseen';
  if (options.refresh) graph.lentValues.collect();
  const fetch = options.includeChanges ? fetchWithChanges : fetchRecords;
  const records = undeleted(graph, await fetch(graph, specification, refresh), options);
  const policy: LoadPolicy = options.refresh ? { from: 'database', refresh } : ORDINARY;
  const loading = finishLoading(graph, records, prefetch, policy);
  if (loading !== undefined) await loading;
  return records.map(({ object }) => object);
}

/** Leaves out the objects that this context has deleted. A query may ask for those that are only soft-deleted. */
export function undeleted(graph: Graph, records: ObjectRecord[], { deleted }: Options): ObjectRecord[] {
  if (graph.changes.touched.length === 0) return records;
  return records.filter(
    ({ exists, entity, values }) => exists && (deleted !== undefined || !isSoftDeleted(entity, values)),
  );
}

/** The rows that match in the store, less the objects that this context has deleted. */
async function fetchRecords(
  graph: Graph,
  specification: FetchSpecification,
  refresh: Refresh,
): Promise<ObjectRecord[]> {
  const entity = graph.host.model.entity(specification.entity);
  const since = refresh === 'always' ? Number.POSITIVE_INFINITY : graph.since(entity);
  const snapshots = await graph.store.request('fetch', {
    specification,
    since,
    transaction: graph.transactionId,
  });
  const records = registerAll(graph, entity, snapshots, refresh);
  return undeleted(graph, records, { deleted: 'include' });
}

/** Which unsaved changes bear on a fetch: those to its own objects, and whether any lie along its key paths. @internal */
export function changesUnder(
  graph: Graph,
  { entity: name, predicate, orderings, deep }: FetchSpecification,
): [ObjectRecord[], boolean] {
  const entity = graph.host.model.entity(name);
  const changed = graph.changes.records();
  const crossed = new Set(
    relationshipPaths(entity, predicate, orderings)
      .flat()
      .map(({ destination }) => destination.root),
  );
  const own = changed.filter((record) => (deep ? isKindOf(record.entity, entity) : record.entity === entity));
  return [own, changed.some((record) => crossed.has(record.entity.root))];
}

/** What the fetch would return if the context were saved. */
export async function fetchWithChanges(
  graph: Graph,
  specification: FetchSpecification,
  refresh: Refresh,
): Promise<ObjectRecord[]> {
  const [changed, alongPaths] = changesUnder(graph, specification);
  if (changed.length === 0 && !alongPaths) return fetchRecords(graph, specification, refresh);
  refuseFragments(specification, blindTo(specification.entity));
  const { predicate, limit, offset } = specification;
  // A change along a key path can make any row match, so the store can then rule none out.
  const wider = alongPaths
    ? { ...specification, predicate: null, limit: null, offset: 0 }
    : { ...specification, limit: limit === null ? null : limit + offset + changed.length, offset: 0 };
  const stored = await fetchRecords(graph, wider, refresh);
  const candidates = [...new Set([...stored, ...changed.filter(isShown)])];
  const doubtful = new Set(alongPaths ? candidates : changed);
  const entity = graph.host.model.entity(specification.entity);
  const matching = new Set(
    await select(
      graph,
      entity,
      candidates.filter((record) => doubtful.has(record)),
      { predicate, orderings: [] },
    ),
  );
  const kept = candidates.filter((record) => !doubtful.has(record) || matching.has(record));
  const ordered = await select(graph, entity, kept, { predicate: null, orderings: specification.orderings });
  return ordered.slice(offset, limit === null ? undefined : offset + limit);
}

/** Filters and sorts in memory, after loading the relationships that this crosses. @internal */
export async function select(
  graph: Graph,
  entity: Entity,
  records: readonly ObjectRecord[],
  { predicate, orderings }: Pick<FetchSpecification, 'predicate' | 'orderings'>,
): Promise<ObjectRecord[]> {
  if (records.length === 0) return [];
  refuseFragments({ predicate, orderings }, blindTo(entity.name));
  await loadTree(graph, records, treeOf(relationshipPaths(entity, predicate, orderings)));
  const kept = predicate === null ? [...records] : records.filter(matcher(entity, predicate, GRAPH_READER));
  return orderings.length === 0 ? kept : kept.sort(comparator(entity, orderings, GRAPH_READER));
}

/** The values that each record is sorted by, as its context sees them. */
export async function sortValuesIn(
  graph: Graph,
  entity: Entity,
  records: readonly ObjectRecord[],
  paths: readonly ResolvedPath[],
): Promise<Row[]> {
  const orderings = paths.map((path) => ({ path, descending: false, ignoreCase: false }));
  await loadTree(graph, records, treeOf(relationshipPaths(entity, null, orderings)));
  const readers = paths.map((path) => valueReader(linkPath(entity, path), GRAPH_READER));
  return records.map((record) => readers.map((read) => read(record)));
}

/** The nearest entity that all the records are a kind of. */
export function commonEntity(records: readonly ObjectRecord[]): Entity {
  let common: Entity | null = records[0].entity;
  for (const { entity } of records)
    while (common !== null && !isKindOf(entity, common)) common = common.parent;
  if (common === null) throw invalidArgument('The objects must all be of one entity, or of its sub-entities');
  return common;
}

export async function filterObjects(graph: Graph, objects: unknown, options: Options): Promise<object[]> {
  if (!Array.isArray(objects))
    throw invalidArgument(`filter takes an array of objects, not ${kindOf(objects)}`);
  const records = recordsFor(graph, objects, 'filter');
  if (records.length === 0) return [];
  graph.lentValues.collect();
  const entity = commonEntity(records);
  checkKeys(options, ['where', 'bindings', 'orderBy'], 'filter', badQuery);
  const specification = resolveFetch(
    entity,
    { ...options, deleted: entity.softDelete ? 'include' : undefined },
    readObject,
    gettersIn(graph),
  );
  refuseFragments(specification, 'filter cannot take one');
  return (await select(graph, entity, records, specification)).map(({ object }) => object);
}

export async function prefetchObjects(graph: Graph, objects: unknown, keyPaths: unknown): Promise<void> {
  const records = recordsFor(graph, objects, 'prefetch');
  for (const record of records) graph.loads.needComplete(record);
  if (records.length > 0)
    await finishLoading(graph, records, prefetchTree(commonEntity(records), keyPaths ?? null));
}

export async function countObjects(graph: Graph, entity: Entity, options: Options = {}): Promise<number> {
  const specification = specificationFor(
    entity,
    options,
    [...FILTER_KEYS, 'includeChanges', 'cache'],
    'count',
  );
  checkType(options.includeChanges, 'boolean', 'includeChanges', badQuery);
  return countRecords(
    graph,
    cachedAsAsked(graph, { specification }, options),
    options.includeChanges === true,
  );
}

export async function countRecords(
  graph: Graph,
  specification: FetchSpecification,
  includeChanges: boolean,
): Promise<number> {
  const [changed, alongPaths] = includeChanges ? changesUnder(graph, specification) : [[], false];
  if (changed.length > 0 || alongPaths)
    return (await fetchWithChanges(graph, specification, 'unseen')).length;
  const since = graph.since(graph.host.model.entity(specification.entity));
  return graph.store.request('count', { specification, since, transaction: graph.transactionId });
}
