import { QueryError, UsageError } from '../../errors.js';
import { checkType, invalidArgument, kindOf } from '../../input.js';
import type { Entity } from '../../model/entity.js';
import type { Graph } from '../graph/graph.js';
import { registerAll } from '../graph/registration.js';
import type { CustomRequest, RawStatement } from '../object-store.js';
import { checkParameter } from '../sql-template.js';
import { ORDINARY } from './faulting.js';
import { badQuery, FILTER_KEYS, type Options, specificationFor, undeleted } from './fetching.js';
import { finishLoading } from './finding.js';
import { prefetchTree } from './prefetch-paths.js';
import { columnsFor, rawRow } from './reports.js';

const CUSTOM_KEYS = [...FILTER_KEYS, 'limit', 'offset', 'prefetch', 'refresh', 'reads'];

/** Checks an option of raw SQL that lists entities. */
export function entityNamesIn(graph: Graph, names: unknown, option: string): readonly string[] | undefined {
  if (names === undefined || names === null) return undefined;
  if (!Array.isArray(names))
    throw invalidArgument(`${option} must be an array of entity names, not ${kindOf(names)}`);
  for (const name of names) graph.host.model.entity(name);
  return names;
}

function requestFor(graph: Graph, entity: Entity, statement: RawStatement, options: Options): CustomRequest {
  const specification = specificationFor(entity, options, CUSTOM_KEYS, 'fetchBySql');
  if (graph.readOnly) throw new UsageError('READ_ONLY', 'The shared context runs no raw SQL');
  if (entity.primaryKey.length === 0)
    throw new QueryError(`${entity.name} has no primary key for SQL to select. Use ec.query.`);
  for (const [i, value] of statement.values.entries()) checkParameter(value, `SQL parameter ${i + 1}`);
  const reads = entityNamesIn(graph, options.reads, 'reads');
  return { specification, statement, reads, transaction: graph.transactionId };
}

/** The objects whose keys the SQL selects, in its order. */
export async function fetchBySql(
  graph: Graph,
  entity: Entity,
  statement: RawStatement,
  options: Options = {},
): Promise<object[]> {
  const request = requestFor(graph, entity, statement, options);
  checkType(options.refresh, 'boolean', 'refresh', badQuery);
  const prefetch = prefetchTree(entity, options.prefetch);
  const policy = options.refresh ? ({ from: 'database', refresh: 'always' } as const) : ORDINARY;
  if (options.refresh) graph.lentValues.collect();
  const snapshots = await graph.store.request('fetchBySql', request);
  const records = undeleted(graph, registerAll(graph, entity, snapshots, policy.refresh), options);
  await finishLoading(graph, records, prefetch, policy);
  return records.map(({ object }) => object);
}

/** Raw rows in place of those objects. */
export async function fetchRowsBySql(
  graph: Graph,
  entity: Entity,
  statement: RawStatement,
  { select, ...options }: Options,
): Promise<Record<string, unknown>[]> {
  const columns = columnsFor(entity, select, 'select');
  const paths = columns.map(({ path }) => path);
  const rows = await graph.store.request('rowsBySql', {
    ...requestFor(graph, entity, statement, options),
    paths,
  });
  return rows.map((row) => rawRow(columns, row));
}
