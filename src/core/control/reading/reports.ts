import { QueryError } from '../../errors.js';
import { checkKeys, checkType, isPlainObject, kindOf, quoted } from '../../input.js';
import { decodeValue } from '../../model/attribute-values.js';
import type { Attribute, Entity } from '../../model/entity.js';
import { valueTypeOf } from '../../model/link-entities.js';
import { opaqueType } from '../../model/scalar-types.js';
import type { Row, Stored } from '../../model/stored.js';
import type { ValueType } from '../../model/value-type.js';
import { computedAttribute } from '../../query/computed-attributes.js';
import type { Aggregate, FetchSpecification, ResolvedPath } from '../../query/fetch-specification.js';
import { leadingRelationships, namesOf, resolvePath, toManyDepth } from '../../query/key-path.js';
import { resolveOrderings, resolveWhere } from '../../query/resolve.js';
import { resolveFragment } from '../../query/resolve-where.js';
import { Sql, SqlValue } from '../../query/sql-fragment.js';
import { summaryAttribute } from '../../query/summaries.js';
import type { Graph } from '../graph/graph.js';
import {
  badQuery,
  cachedAsAsked,
  type Options,
  RANGE_KEYS,
  readObject,
  specificationFor,
} from './fetching.js';

/** One value of a result's row. */
interface Named {
  readonly name: string;
  readonly attribute: Attribute;
}

/** One value of a raw row. */
export interface Column extends Named {
  readonly path: ResolvedPath;
}

const OPERATORS = ['count', 'countDistinct', 'sum', 'avg', 'min', 'max'];
/** For a fragment without a type. A cached row is shared, so what can be changed is copied. */
const AS_STORED: ValueType = { ...opaqueType, decode: copyOf };

function copyOf(stored: Stored): Stored {
  if (stored instanceof Uint8Array) return Buffer.from(stored);
  return Array.isArray(stored) ? stored.map(copyOf) : stored;
}

function keyPathsIn(keyPaths: unknown, what: string): unknown[] {
  if (Array.isArray(keyPaths)) return Array.from(keyPaths);
  throw new QueryError(`${what} must be an array of key paths, not ${kindOf(keyPaths)}`);
}

/** Every attribute, hidden ones too, where there is no list. */
export function columnsFor(entity: Entity, keyPaths: unknown, what: string): Column[] {
  const names = keyPaths === undefined ? namesOf(entity.attributes) : keyPathsIn(keyPaths, what);
  if (names.length === 0) throw new QueryError(`${what} must name at least one key path`);
  return names.map((name) => {
    if (name instanceof Sql || name instanceof SqlValue)
      throw new QueryError(`${what} takes key paths. Give a fragment a name in compute.`);
    const { path, relationships, attribute } = resolvePath(entity, name);
    if (toManyDepth(relationships) === 0) return { name: name as string, path, attribute };
    throw new QueryError(
      `${what} cannot cross a to-many relationship, as ${quoted(name)} does. Select its @count, @sum, @min, @max or @avg, or start from the entity at its far end.`,
    );
  });
}

export function rawRow(columns: readonly Named[], row: Row): Record<string, unknown> {
  const raw: Record<string, unknown> = {};
  for (let i = 0; i < columns.length; i++) raw[columns[i].name] = decodeValue(columns[i].attribute, row[i]);
  return raw;
}

function computationsIn(compute: unknown, taken: readonly Named[]): [string, unknown][] {
  if (!isPlainObject(compute)) throw new QueryError(`compute must be a plain object, not ${kindOf(compute)}`);
  const clash = Object.keys(compute).find((name) => name === '__proto__' || namesOf(taken).includes(name));
  if (clash !== undefined) throw new QueryError(`compute cannot use the name ${quoted(clash)}`);
  return Object.entries(compute);
}

/** What to ask the store for raw rows, and the columns of its answer. `keys` are the caller's own options. */
export function rowQuery(
  entity: Entity,
  options: Options,
  keys: readonly string[],
  what: string,
): { specification: FetchSpecification; paths: ResolvedPath[]; columns: Named[] } {
  const specification = specificationFor(
    entity,
    options,
    [...RANGE_KEYS, 'select', 'compute', ...keys],
    what,
  );
  const selected = columnsFor(entity, options.select, 'select');
  const paths = selected.map(({ path }) => path);
  if (options.compute === undefined) return { specification, paths, columns: selected };
  const columns: Named[] = [...selected];
  const computed = computationsIn(options.compute, selected).map(([name, given]) => {
    const [sql, type] =
      given instanceof SqlValue ? [given.sql, valueTypeOf(given.definition)] : [given, AS_STORED];
    if (!(sql instanceof Sql))
      throw new QueryError(`compute.${name} must be made by the sql template, not ${kindOf(given)}`);
    columns.push({ name, attribute: computedAttribute(entity, name, type) });
    return resolveFragment(entity, sql);
  });
  return { specification: { ...specification, computed }, paths, columns };
}

export async function fetchRows(
  graph: Graph,
  entity: Entity,
  options: Options = {},
): Promise<Record<string, unknown>[]> {
  const { specification, paths, columns } = rowQuery(entity, options, ['distinct', 'cache'], 'fetchRows');
  checkType(options.distinct, 'boolean', 'distinct', badQuery);
  const distinct = options.distinct === true;
  if (distinct && options.compute !== undefined) throw new QueryError('distinct cannot go with compute');
  const rows = await graph.store.request('rows', {
    specification: cachedAsAsked(graph, { specification, paths }, options),
    paths,
    distinct,
    transaction: graph.transactionId,
  });
  return rows.map((row) => rawRow(columns, row));
}

/** A value to group by or to compute from. `through` is the path to the members that it belongs to, if any. */
function memberColumn(entity: Entity, keyPath: unknown): Column & { readonly through: string } {
  const { path, relationships, attribute } = resolvePath(entity, keyPath);
  const name = keyPath as string;
  if (toManyDepth(relationships) === 0) return { name, path, attribute, through: '' };
  // The relationships stay as declared, so that a many-to-many is joined as one.
  const keys = name.split('.');
  const declared = leadingRelationships(entity, keys);
  const depth = declared.findLastIndex(({ toMany }) => toMany) + 1;
  const rest = resolvePath(declared[depth - 1].destination, keys.slice(depth).join('.')).path;
  return {
    name,
    path: [...keys.slice(0, depth), ...rest],
    attribute,
    through: `${keys.slice(0, depth).join('.')}.`,
  };
}

/** `grouped` is the path to the members that rows are repeated for. */
function aggregateFor(
  entity: Entity,
  name: string,
  computation: unknown,
  grouped: string,
): Aggregate & Named {
  const what = `compute.${name}`;
  checkKeys(computation, OPERATORS, what, badQuery);
  const entries = Object.entries(computation as object);
  if (entries.length !== 1) throw new QueryError(`${what} must have exactly one of ${OPERATORS.join(', ')}`);
  const [[operator, keyPath]] = entries as [Aggregate['operator'], unknown][];
  const operand = operator === 'count' && keyPath === true ? null : memberColumn(entity, keyPath);
  if (operand && !grouped.startsWith(operand.through)) {
    const summary = `${operand.through}@sum.${operand.name.slice(operand.through.length)}`;
    throw new QueryError(
      `${what} crosses a to-many relationship that groupBy does not, which would repeat rows. Compute from a summary, such as ${quoted(`${operand.through}@count`)} or ${quoted(summary)}.`,
    );
  }
  const attribute = summaryAttribute(entity, what, operator, operand?.attribute ?? null);
  return { name, attribute, operator, path: operand?.path ?? null };
}

/** The result's columns as an entity, against which `having` and `orderBy` resolve to their places. */
function resultEntity(entity: Entity, columns: readonly Named[]): Entity {
  return {
    ...entity,
    name: `The aggregate of ${entity.name}`,
    attributesByName: new Map(
      columns.map(({ name, attribute }, i) => [name, { ...attribute, name: String(i) }]),
    ),
    flattenedAttributes: new Map(),
    relationshipsByName: new Map(),
  };
}

export async function aggregate(
  graph: Graph,
  entity: Entity,
  options: Options,
): Promise<Record<string, unknown>[]> {
  const keys = [...RANGE_KEYS, 'groupBy', 'compute', 'having', 'cache'];
  checkKeys(options, keys, 'aggregate', badQuery);
  const { orderBy, having, compute, ...ofRows } = options;
  const specification = specificationFor(entity, ofRows, keys, 'aggregate');
  const groups = keyPathsIn(options.groupBy ?? [], 'groupBy').map((name) => memberColumn(entity, name));
  const grouped = groups.reduce((most, { through }) => (through.length > most.length ? through : most), '');
  if (!groups.every(({ through }) => grouped.startsWith(through)))
    throw new QueryError(
      'groupBy cannot cross two to-many relationships side by side, which would repeat rows',
    );
  if (!isPlainObject(compute) || Object.keys(compute).length === 0) {
    throw new QueryError("aggregate needs something to compute, as in compute: { total: { sum: 'price' } }");
  }
  const aggregates = computationsIn(compute, groups).map(([name, given]) =>
    aggregateFor(entity, name, given, grouped),
  );
  const result = resultEntity(entity, [...groups, ...aggregates]);
  const query = {
    specification: {
      ...specification,
      having: resolveWhere(result, having, readObject, options.bindings),
      orderings: resolveOrderings(result, orderBy),
    },
    groups: groups.map(({ path }) => path),
    aggregates: aggregates.map(({ operator, path }) => ({ operator, path })),
  };
  const rows = await graph.store.request('aggregate', {
    ...query,
    specification: cachedAsAsked(graph, query, options),
    transaction: graph.transactionId,
  });
  return rows.map((row) => {
    const values = rawRow(groups, row as Stored[]);
    for (const [i, { name }] of aggregates.entries()) values[name] = row[groups.length + i];
    return values;
  });
}
