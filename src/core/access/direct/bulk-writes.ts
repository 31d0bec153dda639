import type { BulkResult, BulkWrite, RequestOf, Snapshot, Written } from '../../control/object-store.js';
import { UsageError } from '../../errors.js';
import { describeValues } from '../../model/attribute-values.js';
import { type Attribute, type Entity, familyOf, type Table } from '../../model/entity.js';
import type { Row, Stored } from '../../model/stored.js';
import type { AdaptorChannel } from '../adaptor.js';
import type { Reader } from '../read/reader.js';
import { type Source, wholeSlotsOf } from '../source.js';
import type { Statement } from '../statement.js';
import type { Transaction } from '../transaction.js';
import { isUncheckedCounter, valuesOnUpdate } from '../write/on-update.js';
import { refusal } from '../write/refusals.js';
import { ALIAS, assignments, chunksOf, Parameters } from '../write/statement-parts.js';
import { inSomeTablesOnly, primaryKeyIn } from '../write/stored-rows.js';
import { moveKeys, rivalTablesOf } from './key-changes.js';
import { deleteWithLinks, linksOf } from './linked-deletes.js';
import type { PessimisticReads } from './pessimistic-reads.js';
import { upsert, upsertedRows } from './upsert.js';
import { atomic, type Slots, writing } from './write-scope.js';

type Filtered = Exclude<BulkWrite, { kind: 'upsert' }>;
type Update = Extract<BulkWrite, { kind: 'update' }>;

export function writeInBulk(
  source: Source,
  reader: Reader,
  { entity: name, write }: RequestOf<'bulk'>,
  transaction: Transaction | null,
  objectReader: Reader | PessimisticReads,
): Promise<Written<BulkResult>> {
  const entity = source.model.entity(name);
  const members = write.kind === 'upsert' ? [entity] : familyOf(entity).filter(({ abstract }) => !abstract);
  const readOnly = members.find((member) => member.readOnly && !member.keyless);
  if (readOnly) throw new UsageError('READ_ONLY', `${readOnly.name}, a kind of ${name}, is read-only`);
  if (entity.keyless && write.kind === 'upsert' && write.returning)
    throw new UsageError(
      'UNSUPPORTED',
      `${name} has no primary key, so an upsert cannot return its objects. Use upsertAll without returning.`,
    );
  const kinds = write.kind === 'upsert' ? (['insert', 'update'] as const) : [write.kind];
  for (const { name: member, procedures } of members) {
    const kind = kinds.find((one) => procedures?.[one]);
    if (kind)
      throw new UsageError(
        'UNSUPPORTED',
        `A bulk write would bypass the ${kind} procedure of ${member}. Save its objects instead.`,
      );
  }
  const run = async (channel: AdaptorChannel, slots: Slots): Promise<BulkResult> => {
    await source.catalog.load(channel);
    const joins =
      write.kind === 'delete' && !entity.keyless
        ? members.flatMap(linksOf).map(({ destination }) => destination)
        : [];
    let count: number;
    let snapshots: Snapshot[] = [];
    if (write.kind === 'upsert') {
      const upserted = await upsert(source, reader, entity, write, channel);
      count = upserted.count;
      if (write.returning)
        snapshots = await upsertedRows(source, reader, entity, write, channel, objectReader, upserted);
    } else if (
      members.length === 1 &&
      members[0].tables.length === 1 &&
      joins.length === 0 &&
      !(changesKey(entity, write) && rivalTablesOf(entity).length > 0)
    )
      count = (await channel.run(byFilter(source, reader, members[0], withOnUpdate(members[0], write))))
        .count;
    else count = await byKeys(source, reader, members, write, channel);
    const reached = [...members, ...joins].flatMap((member) =>
      kinds.flatMap((kind) => source.dependencies.affectedBy(member, kind)),
    );
    // A trigger may have written even where the statement counts no row.
    if (count > 0 || reached.length > 0)
      for (const slot of wholeSlotsOf([entity, ...joins, ...reached])) slots.add(slot);
    return { count, snapshots };
  };
  return writing(source, transaction, atomic(run));
}

function withOnUpdate(entity: Entity, write: Filtered): Filtered {
  if (write.kind === 'delete') return write;
  const { attributes, values, amounts } = write;
  const counters = entity.attributes.filter(({ name }) => amounts?.has(name));
  if (attributes.length === 0 && counters.every(isUncheckedCounter)) return write;
  const more = valuesOnUpdate(entity, ({ name }) => attributes.includes(name) || amounts?.has(name) === true);
  const names = [...more.keys()].map(({ name }) => name);
  return { ...write, attributes: [...attributes, ...names], values: [...values, ...more.values()] };
}

/** The start of the statement for one table; null where an update sets nothing in it. */
function head(
  source: Source,
  entity: Entity,
  table: Table,
  write: Filtered,
  parameters: Parameters,
): string | null {
  const target = `${source.adaptor.dialect.tableName(table)} AS ${ALIAS}`;
  if (write.kind === 'delete') return `DELETE FROM ${target}`;
  const attributes = [...write.attributes, ...(write.amounts?.keys() ?? [])].map(
    (name) => entity.attributesByName.get(name) as Attribute,
  );
  const set = assignments(source, entity, table, attributes, (attribute) => {
    const amount = write.amounts?.get(attribute.name);
    return amount === undefined
      ? parameters.add(attribute, write.values[attributes.indexOf(attribute)])
      : parameters.addSum(attribute, amount);
  });
  return set === '' ? null : `UPDATE ${target} SET ${set}`;
}

function byFilter(source: Source, reader: Reader, entity: Entity, write: Filtered): Statement {
  const parameters = new Parameters(source);
  const start = head(source, entity, entity.tables[0], write, parameters);
  const where = reader.condition(entity, write.predicate, ALIAS, parameters.values.length);
  return {
    text: `${start} WHERE ${where.text}`,
    values: [...parameters.values, ...where.values],
    origin: where.origin,
  };
}

/** Where several statements are needed, the rows are chosen and locked first: one write may change what matches. */
async function byKeys(
  source: Source,
  reader: Reader,
  members: readonly Entity[],
  write: Filtered,
  channel: AdaptorChannel,
): Promise<number> {
  const chosen: Row[][] = [];
  for (const member of members) chosen.push(await choose(source, reader, member, write, channel));
  let count = 0;
  for (const [i, member] of members.entries()) {
    const rows = chosen[i];
    if (rows.length === 0) continue;
    const own = withOnUpdate(member, write);
    const run = (): Promise<number> =>
      changesKey(member, own)
        ? changeKeys(source, member, own, rows, channel)
        : writeRows(source, member, own, rows, channel);
    const linked = write.kind === 'delete' && linksOf(member).length > 0;
    count += await (linked ? deleteWithLinks(source, channel, member, rows, run) : run());
  }
  return count;
}

/** The matching rows of exactly this entity. Only the slots that keys refer to are filled. */
async function choose(
  source: Source,
  reader: Reader,
  entity: Entity,
  { predicate }: Filtered,
  channel: AdaptorChannel,
): Promise<Row[]> {
  const attributes = [...entity.primaryKey, ...linksOf(entity).flatMap(({ from }) => from.attributes)];
  const paths = attributes.map(({ name }) => [name]);
  const read = (lock: 'wait' | null): Promise<readonly Row[]> => {
    const specification = {
      entity: entity.name,
      predicate,
      orderings: [],
      limit: null,
      offset: 0,
      deep: false,
      lock,
    };
    return reader.rows({ specification, paths, distinct: false, transaction: null }, channel);
  };
  // A view with triggers need not be one that can be locked.
  const facts = source.catalog.table(entity.tables[0]);
  let found = await read(facts?.isView && facts.hasTriggers ? null : 'wait');
  // A lock misses the rows that a policy lets us delete but not update.
  if (source.dependencies.isFiltered(entity, true)) found = await read(null);
  return found.map((values) => {
    const row: Stored[] = [];
    for (const [i, { index }] of attributes.entries()) row[index] = values[i];
    return row;
  });
}

function changesKey({ primaryKey }: Entity, write: Filtered): write is Update {
  return write.kind === 'update' && primaryKey.some(({ name }) => write.attributes.includes(name));
}

/** The other values go first: a cascade would take a sub-entity's rows from under their old keys. */
async function changeKeys(
  source: Source,
  entity: Entity,
  write: Update,
  rows: readonly Row[],
  channel: AdaptorChannel,
): Promise<number> {
  const parts = entity.primaryKey.map(({ name }) => write.values[write.attributes.indexOf(name)]);
  const attributes = write.attributes.filter((name) => !entity.attributesByName.get(name)?.primaryKey);
  const values = attributes.map((name) => write.values[write.attributes.indexOf(name)]);
  await writeRows(source, entity, { ...write, attributes, values }, rows, channel);
  const keys = rows.map((row) => entity.primaryKey.map(({ index }) => row[index]));
  return moveKeys(source, channel, entity, keys, parts);
}

async function writeRows(
  source: Source,
  entity: Entity,
  write: Filtered,
  rows: readonly Row[],
  channel: AdaptorChannel,
): Promise<number> {
  const keys = rows.map((row) => entity.primaryKey.map(({ index }) => row[index]));
  const chunks = chunksOf(source, keys).map((chunk) =>
    // A sub-entity's table refers to its parent's.
    entity.tables.toReversed().flatMap((table): Statement[] => {
      const parameters = new Parameters(source);
      const start = head(source, entity, table, write, parameters);
      if (start === null) return [];
      const text = `${start} WHERE ${parameters.among(primaryKeyIn(entity, table), chunk)}`;
      return [{ text, values: parameters.values, prepare: false }];
    }),
  );
  const results = await channel.runAll(chunks.flat());
  const tables = chunks[0].length;
  if (write.kind === 'delete' && results.some(({ count }, i) => count !== results[i - (i % tables)].count)) {
    const halved = await inSomeTablesOnly(source, channel, entity, keys);
    const ids = keys.filter((_, i) => halved[i]).map((key) => describeValues(entity.primaryKey, key));
    if (ids.length > 0) throw refusal(source, entity, 'delete', ids);
  }
  return results.reduce((sum, { count }, i) => sum + (i % tables === 0 ? count : 0), 0);
}
