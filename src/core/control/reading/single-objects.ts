import { inspect } from 'node:util';
import { ObjectNotFoundError, QueryError } from '../../errors.js';
import { checkKeys, checkType } from '../../input.js';
import type { Entity } from '../../model/entity.js';
import type { Graph } from '../graph/graph.js';
import { badQuery, FILTER_KEYS, fetchObjects, type Options } from './fetching.js';
import { find } from './finding.js';
import { prefetchTree } from './prefetch-paths.js';

const ONE_KEYS = [...FILTER_KEYS, 'prefetch', 'lock', 'refresh', 'includeChanges', 'cache'];
const FIND_KEYS = ['prefetch', 'message'];

export async function fetchOne(graph: Graph, entity: Entity, options: Options = {}): Promise<object | null> {
  checkKeys(options, ONE_KEYS, 'fetchOne', badQuery);
  // Rows that this context has deleted are left out only after the limit.
  const deleted = graph.changes
    .records()
    .filter((record) => record.snapshot && record.entity.root === entity.root);
  const objects = await fetchObjects(graph, entity, { ...options, limit: 2 + deleted.length });
  if (objects.length > 1)
    throw new QueryError(
      `More than one ${entity.name} matches the filter. For the first, fetch with orderBy and limit.`,
    );
  return objects[0] ?? null;
}

export async function fetchOneOrThrow(graph: Graph, entity: Entity, options: Options = {}): Promise<object> {
  checkKeys(options, [...ONE_KEYS, 'message'], 'fetchOneOrThrow', badQuery);
  const { message, ...rest } = options;
  checkType(message, 'string', 'message', badQuery);
  const object = await fetchOne(graph, entity, rest);
  if (object !== null) return object;
  throw new ObjectNotFoundError((message as string | undefined) ?? `No ${entity.name} matches the filter`);
}

export async function findOrThrow(
  graph: Graph,
  name: string,
  key: unknown,
  options?: Options,
): Promise<object> {
  const entity = graph.host.model.entity(name);
  if (options !== undefined) checkKeys(options, FIND_KEYS, 'findOrThrow', badQuery);
  checkType(options?.message, 'string', 'message', badQuery);
  const message = options?.message as string | undefined;
  const object = await find(graph, entity, key, prefetchTree(entity, options?.prefetch));
  if (object !== null) return object;
  throw new ObjectNotFoundError(
    message ?? `There is no ${name} with the key ${inspect(key, { maxStringLength: 100 })}`,
  );
}
