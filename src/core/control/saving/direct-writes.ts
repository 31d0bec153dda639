import { randomUUID } from 'node:crypto';
import { ModelError, QueryError, UsageError, ValidationError } from '../../errors.js';
import {
  checkKeys,
  checkType,
  invalidArgument,
  isPlainObject,
  kindOf,
  quoted,
  suggestion,
} from '../../input.js';
import { encodeValue } from '../../model/attribute-values.js';
import type { Attribute, Entity } from '../../model/entity.js';
import { type Amount, amountFor, Increment } from '../../model/increments.js';
import { deletedValue, liveValue } from '../../model/soft-deletion.js';
import { isTemporary, type Row, type Stored } from '../../model/stored.js';
import type { Predicate } from '../../query/fetch-specification.js';
import { resolveWhere } from '../../query/resolve.js';
import { amongRows } from '../../query/soft-deletion.js';
import { checkWritable } from '../editing/attributes.js';
import { checkIncrementable } from '../editing/incrementing.js';
import { blankRow } from '../editing/new-records.js';
import { destinationFor, keyValues } from '../editing/relating.js';
import type { Graph } from '../graph/graph.js';
import { registerAll } from '../graph/registration.js';
import type { BulkResult, BulkWrite, RequestOf, Written } from '../object-store.js';
import { reloadAffected } from '../reading/catching-up.js';
import { entityNamesIn } from '../reading/custom-fetches.js';
import { type Options, readObject } from '../reading/fetching.js';
import { finishLoading } from '../reading/finding.js';
import { checkName, checkParameter, toRawStatement } from '../sql-template.js';
import { constraintProblem } from './constraints.js';

/** Options of `ec.query` and `ec.callProcedure`. */
export interface RawSqlOptions<Name extends string = string> {
  /** The data source, where the model has several. */
  readonly source?: string;
  /** The entities that it may write. Without this, anything that writes drops every cached row. */
  readonly writes?: readonly Name[];
  /** The entities that it reads. Without this, any save makes a watched action that runs it run again. */
  readonly reads?: readonly Name[];
}

/** Values by attribute, with each to-one relationship spelt as its foreign key. Increments go to `amounts`. */
function storedValues(
  graph: Graph,
  entity: Entity,
  values: unknown,
  amounts?: Map<string, Amount>,
): Map<Attribute, Stored> {
  if (!isPlainObject(values))
    throw invalidArgument(`The values for ${entity.name} must be a plain object, not ${kindOf(values)}`);
  const stored = new Map<Attribute, Stored>();
  for (const [key, value] of Object.entries(values)) {
    const refuse = (message: string): Error =>
      new ValidationError([{ entity: entity.name, id: null, key, message }]);
    const attribute = entity.attributesByName.get(key);
    const relationship = entity.relationshipsByName.get(key);
    if (amounts && attribute && value instanceof Increment) {
      checkIncrementable(attribute);
      amounts.set(key, amountFor(attribute, Increment.amountOf(value), refuse));
    } else if (attribute) stored.set(attribute, encodeValue(attribute, value, refuse));
    else if (relationship?.kind === 'reference') {
      const parts =
        value === null ? [] : keyValues(relationship.foreignKey, destinationFor(graph, relationship, value));
      if (parts.some(isTemporary)) throw refuse('must be saved before a bulk write can refer to it');
      for (const [i, { index }] of relationship.from.attributes.entries())
        stored.set(entity.attributes[index], parts[i] ?? null);
    } else
      throw invalidArgument(
        `${entity.name} has no attribute ${quoted(key)}. ${suggestion(key, entity.attributesByName.keys())}`,
      );
  }
  for (const [attribute, value] of stored) {
    if (attribute.readOnly)
      throw new UsageError('READ_ONLY', `${entity.name}.${attribute.name} is read-only`);
    const message = constraintProblem(attribute, value);
    if (message !== null)
      throw new ValidationError([{ entity: entity.name, id: null, key: attribute.name, message }]);
  }
  if (stored.size === 0 && !amounts?.size)
    throw invalidArgument(`A bulk write to ${entity.name} needs at least one value`);
  return stored;
}

function predicateFor(entity: Entity, where: unknown): Predicate | null {
  if (where === undefined || where === null)
    throw new QueryError(`A bulk write needs a filter. Pass {} to write every ${entity.name}.`);
  return amongRows(entity, resolveWhere(entity, where, readObject));
}

async function bulk(graph: Graph, entity: Entity, write: BulkWrite): Promise<BulkResult> {
  checkWritable(graph, entity);
  return resultOf(
    graph,
    await graph.store.request('bulk', { entity: entity.name, write, transaction: graph.transactionId }),
  );
}

async function resultOf<T>(graph: Graph, written: Written<T>): Promise<T> {
  await reloadAffected(graph, written.affected, { stamped: written.stamped, isDirect: true });
  return written.result;
}

export async function updateAll(
  graph: Graph,
  entity: Entity,
  where: unknown,
  values: unknown,
): Promise<number> {
  const amounts = new Map<string, Amount>();
  const stored = storedValues(graph, entity, values, amounts);
  const attributes = [...stored.keys()].map(({ name }) => name);
  const predicate = predicateFor(entity, where);
  const write = { kind: 'update', predicate, attributes, values: [...stored.values()], amounts } as const;
  return (await bulk(graph, entity, write)).count;
}

export async function deleteAll(graph: Graph, entity: Entity, where: unknown): Promise<number> {
  const { softDelete } = entity;
  const predicate = predicateFor(entity, where);
  const write: BulkWrite = softDelete
    ? { kind: 'update', predicate, attributes: [softDelete.name], values: [deletedValue(softDelete)] }
    : { kind: 'delete', predicate };
  return (await bulk(graph, entity, write)).count;
}

export async function upsertAll(
  graph: Graph,
  entity: Entity,
  given: unknown,
  options: Options = {},
): Promise<number | object[]> {
  checkKeys(options, ['on', 'update', 'returning'], 'upsertAll');
  checkType(options.returning, 'boolean', 'returning');
  const returning = options.returning === true;
  const write = upsertFor(graph, entity, given, options, returning);
  if (write === null) return returning ? [] : 0;
  const { count, snapshots } = await bulk(graph, entity, write);
  if (!returning) return count;
  // Objects that the context held have been read again already, and later than these rows.
  const records = registerAll(graph, entity, snapshots, count === 0 ? 'unchanged' : 'unseen');
  await finishLoading(graph, records, null);
  return records.map(({ object }) => object);
}

export async function upsert(
  graph: Graph,
  entity: Entity,
  values: unknown,
  options: Options = {},
): Promise<object> {
  checkKeys(options, ['on', 'update'], 'upsert');
  const [object] = (await upsertAll(graph, entity, [values], { ...options, returning: true })) as object[];
  return object;
}

/** The attributes that an existing row takes. `update` may name a to-one for its foreign key. */
function updatedBy(
  entity: Entity,
  given: readonly Attribute[],
  on: readonly unknown[],
  update: unknown,
): Attribute[] {
  const open = given.filter(({ name, primaryKey }) => !primaryKey && !on.includes(name));
  if (update === undefined) return open;
  if (!Array.isArray(update))
    throw invalidArgument(`update must be an array of names, not ${kindOf(update)}`);
  const names = attributeNames(entity, update);
  const openNames = open.map(({ name }) => name);
  const stray = names.findIndex((name) => !openNames.includes(name));
  if (stray >= 0)
    throw invalidArgument(
      `update names ${quoted(names[stray])}, which must be among the rows' values, and neither in on nor in the primary key`,
    );
  return open.filter(
    (attribute) => names.includes(attribute.name) || (attribute === entity.softDelete && names.length > 0),
  );
}

function attributeNames(entity: Entity, keys: readonly string[]): string[] {
  return keys.flatMap((key) => {
    const relationship = entity.relationshipsByName.get(key);
    return relationship?.kind === 'reference' ? relationship.from.attributes.map(({ name }) => name) : [key];
  });
}

/** Null where there are no rows. */
function upsertFor(
  graph: Graph,
  entity: Entity,
  given: unknown,
  options: Options,
  returning: boolean,
): BulkWrite | null {
  if (!Array.isArray(given)) throw invalidArgument(`upsertAll takes an array of rows, not ${kindOf(given)}`);
  const keys = options.on ?? entity.primaryKey.map(({ name }) => name);
  if (!Array.isArray(keys) || keys.length === 0)
    throw invalidArgument('on must be an array of one or more attribute names');
  const on = attributeNames(entity, keys);
  if (entity.abstract) throw invalidArgument(`${entity.name} is abstract. Upsert one of its sub-entities.`);
  if (given.length === 0) return null;
  const all = Array.from(given, (values) => storedValues(graph, entity, values));
  const { softDelete } = entity;
  // A row that is written must be found afterwards.
  for (const stored of all)
    if (softDelete && !stored.has(softDelete)) stored.set(softDelete, liveValue(softDelete));
  const columns = [...all[0].keys()];
  const attributes = columns.map(({ name }) => name);
  const missing = on.findIndex((name) => !attributes.includes(name));
  if (missing >= 0) throw invalidArgument(`Rows are matched on ${quoted(on[missing])}, so each must have it`);
  const defaults = defaultsOf(entity).filter(([attribute]) => !columns.includes(attribute));
  const rows = all.map((stored, i): Row => {
    if (stored.size !== columns.length || !columns.every((column) => stored.has(column)))
      throw invalidArgument(`Row ${i} of upsertAll does not have the same keys as the first`);
    const unmatched =
      returning && columns.find((column) => on.includes(column.name) && stored.get(column) === null);
    if (unmatched)
      throw invalidArgument(
        `Row ${i} is matched on ${quoted(unmatched.name)}, which is null, so its object cannot be returned`,
      );
    return [...columns.map((column) => stored.get(column) as Stored), ...defaults.map(([, make]) => make())];
  });
  return {
    kind: 'upsert',
    attributes: [...attributes, ...defaults.map(([{ name }]) => name)],
    rows,
    on,
    updated: updatedBy(entity, columns, on, options.update).map(({ name }) => name),
    returning,
  };
}

/** The values that a new object would get without being given them. */
function defaultsOf(entity: Entity): [Attribute, () => Stored][] {
  const blank = blankRow(entity);
  return entity.attributes.flatMap((attribute): [Attribute, () => Stored][] => {
    const { index, options, type, primaryKey } = attribute;
    if (blank[index] !== undefined) return [[attribute, () => blank[index] as Stored]];
    const makesUuid = primaryKey && type.name === 'uuid' && options.defaultSql === undefined;
    const make = typeof options.default === 'function' ? options.default : makesUuid ? randomUUID : null;
    const complain = (reason: string): Error =>
      new ModelError(`${entity.name}.${attribute.name}: its default ${reason}`);
    return make === null ? [] : [[attribute, () => encodeValue(attribute, make(), complain)]];
  });
}

function rawScope(graph: Graph, options: RawSqlOptions, what: string): Omit<RequestOf<'sql'>, 'statement'> {
  checkKeys(options, ['source', 'writes', 'reads'], what);
  checkType(options.source, 'string', 'source');
  const { source = null } = options;
  const writes = entityNamesIn(graph, options.writes, 'writes') ?? null;
  const reads = entityNamesIn(graph, options.reads, 'reads');
  if (graph.readOnly) throw new UsageError('READ_ONLY', 'The shared context runs no raw SQL');
  return { source, writes, reads, transaction: graph.transactionId };
}

export async function query(
  graph: Graph,
  sql: unknown,
  options: RawSqlOptions = {},
): Promise<{ rows: Record<string, unknown>[]; count: number }> {
  const scope = rawScope(graph, options, 'query');
  const statement = toRawStatement(sql);
  return resultOf(graph, await graph.store.request('sql', { ...scope, statement }));
}

export async function callProcedure(
  graph: Graph,
  name: unknown,
  args: unknown = [],
  options: RawSqlOptions = {},
): Promise<Record<string, unknown>[]> {
  const scope = rawScope(graph, options, 'callProcedure');
  checkName(name, "A procedure's name");
  if (!Array.isArray(args))
    throw invalidArgument(`A procedure's arguments must be an array, not ${kindOf(args)}`);
  checkParameter(args, "A procedure's argument");
  return resultOf(graph, await graph.store.request('procedure', { ...scope, name: name as string, args }));
}
