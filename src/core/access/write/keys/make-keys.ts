import { randomBytes, randomUUID } from 'node:crypto';
import { ModelError } from '../../../errors.js';
import { groupBy } from '../../../grouping.js';
import { checkKeys, invalidArgument } from '../../../input.js';
import { decodeRow, encodeValue } from '../../../model/attribute-values.js';
import { type Entity, familyOf } from '../../../model/entity.js';
import { isTemporary, type Row, type Stored } from '../../../model/stored.js';
import { checkedChannel } from '../../checked-channel.js';
import { inheritedOption } from '../../dependencies.js';
import type { KeySql } from '../../dialect/key-sql.js';
import type { TableColumn } from '../../dialect/write-sql.js';
import { columnAt, type SaveStore } from '../layout.js';
import { procedureFor } from '../procedures.js';
import type { SourceSave } from '../source-save.js';
import { primaryKeyIn, storedRows } from '../stored-rows.js';
import type { Write } from '../write.js';
import { counterName, keysFromTable } from './key-table.js';
import type { PendingKey } from './pending-keys.js';

const BINARY_KEY_LENGTH = 24;
/** From this many rows on, SQLite inserts faster with its rowids counted out first than with RETURNING. */
const MANY_ROWIDS = 8;
/** Defaults that do no more than we do ourselves, and sooner. */
const RANDOM = /\b(gen_random_(uuid|bytes)|uuid_generate_v4|uuid(_?v?4)?|randomblob)\(/i;
const CALL = /\w\(/;
const INTEGER = /^\(*'?([+-]?\d{1,15})'?\)*(::\w+)?$/;

/** The open keys of one attribute of one entity. */
interface Need {
  readonly entity: Entity;
  readonly column: TableColumn;
  readonly keys: readonly PendingKey[];
}

function needsOf(store: SaveStore, open: readonly PendingKey[]): Need[] {
  const unmade = open.some(({ isMade }) => isMade) ? open.filter(({ isMade }) => !isMade) : open;
  const groups = groupBy(unmade, ({ owner, attribute }) => (owner as Write).entity.attributes[attribute]);
  return [...groups].map(([{ entity, index }, keys]) => ({
    entity,
    column: columnAt(store.layoutOf(entity), index) as TableColumn,
    keys,
  }));
}

function assignAll(keys: readonly PendingKey[], values: readonly Stored[]): void {
  for (let i = 0; i < keys.length; i++) keys[i].assign(values[i]);
}

/**
 * Makes the keys that have no value, by the first means that applies. Those of an identity, a default or a
 * rowid stay open where the insert can return them in time.
 */
export async function makeKeys(save: SourceSave, open: readonly PendingKey[]): Promise<void> {
  const { store, scope } = save;
  const { delegate } = store.source;
  if (delegate?.newPrimaryKey) await askDelegate(save, open);
  const { fromProcedure } = store.dialect.keys;
  if (fromProcedure) await askProcedures(save, open, fromProcedure);
  const counted: Need[] = [];
  const early: PendingKey[][] = [];
  for (const need of needsOf(store, open)) {
    const random = randomKeysFor(need);
    if (random) for (const key of need.keys) key.assign(random());
    else if (!isMadeByDatabase(store, need)) counted.push(need);
    else if (rightsFor(need)?.draws ?? isNeededAhead(save, need)) early.push(need.keys as PendingKey[]);
  }
  // In one order everywhere, since a transaction keeps each counter locked.
  counted.sort((a, b) => (counterName(a.entity) < counterName(b.entity) ? -1 : 1));
  for (const need of counted) {
    if (!isCountable(need)) throw noMeans(need);
    if (constantOf(need) !== null && rightsFor(need) === null && (await takeConstant(save, need))) continue;
    assignAll(
      need.keys,
      await keysFromTable(
        store,
        scope,
        need.entity,
        need.keys.length,
        highestGiven(save, need),
        rightsFor(need)?.reads !== false,
      ),
    );
  }
  if (early.length > 0)
    await makeKeysAhead(
      save,
      open,
      early.map(([key]) => key),
    );
  for (const key of open) if (!key.isMade && key.owner?.rights) key.giveUp();
}

function rightsFor({ keys: [{ owner }] }: Need): Write['rights'] {
  return (owner as Write).rights;
}

/** Has the database make now, rather than at their insert, all open keys of the hierarchies of `wanted`. */
export async function makeKeysAhead(
  save: SourceSave,
  open: readonly PendingKey[],
  wanted: readonly PendingKey[],
): Promise<void> {
  const { store, scope } = save;
  const roots = new Set(wanted.map(({ root }) => root));
  for (const need of needsOf(store, open)) {
    const { entity, column, keys } = need;
    if (!roots.has(entity.root.index) || rightsFor(need)?.draws === false) continue;
    const floor = column.facts?.identity === 'rowid' ? highestGiven(save, need) : 0n;
    const values = await store.dialect.keys.ahead(
      { table: entity.tables[0], column, count: keys.length, floor },
      scope,
    );
    if (values !== null) assignAll(keys, values);
  }
}

async function askDelegate({ store, scope }: SourceSave, open: readonly PendingKey[]): Promise<void> {
  const { delegate, name: source } = store.source;
  await scope.begin();
  const channel = checkedChannel(scope.channel, 'program');
  for (const [write, keys] of groupBy(open, ({ owner }) => owner as Write)) {
    const { entity } = write;
    const values = decodeRow(entity.attributes, write.row as Row);
    const answer = await delegate?.newPrimaryKey?.(entity.name, values, { source, channel });
    if (answer === null || answer === undefined) continue;
    const what = `The key that newPrimaryKey returned for ${entity.name}`;
    checkKeys(
      answer,
      entity.primaryKey.map(({ name }) => name),
      what,
    );
    for (const key of keys) {
      const attribute = entity.attributes[key.attribute];
      const value = answer[attribute.name] ?? null;
      if (value !== null)
        key.assign(
          encodeValue(attribute, value, (reason) => invalidArgument(`${what}: ${attribute.name} ${reason}`)),
        );
    }
  }
}

async function askProcedures(
  { scope }: SourceSave,
  open: readonly PendingKey[],
  call: NonNullable<KeySql['fromProcedure']>,
): Promise<void> {
  const asking = open.filter(
    ({ owner, isMade }) => !isMade && inheritedOption((owner as Write).entity, 'keyProcedure') !== undefined,
  );
  for (const [entity, keys] of groupBy(asking, ({ owner }) => (owner as Write).entity)) {
    const objects = [...groupBy(keys, ({ owner }) => owner).values()];
    const { rows } = await scope.channel.run(
      call(inheritedOption(entity, 'keyProcedure') as string, entity.primaryKey.length, objects.length),
    );
    for (const [i, parts] of objects.entries()) {
      for (const key of parts) {
        const value = rows[i]?.[entity.primaryKey.indexOf(entity.attributes[key.attribute])] ?? null;
        if (value !== null) key.assign(value);
      }
    }
  }
}

/** The column's default as SQL. Null for none, also where that is spelt `DEFAULT NULL`. */
function defaultOf({ facts }: TableColumn): string | null {
  const sql = facts?.defaultValue ?? 'NULL';
  return /^null(::|$)/i.test(sql) ? null : sql;
}

function isCountable({ entity, column }: Need): boolean {
  return entity.primaryKey.length === 1 && ['int', 'bigint', 'decimal'].includes(column.attribute.type.name);
}

/** Null unless the key is of a type that can be drawn at random, and its column has no better idea. */
function randomKeysFor({ entity, column }: Need): (() => Stored) | null {
  const { type, options } = column.attribute;
  const isBinary = type.name === 'bytes' && options.maxLength === BINARY_KEY_LENGTH;
  if (type.name !== 'uuid' && !isBinary) return null;
  const sql = defaultOf(column);
  // A constant could serve a lone key only once.
  const isUseless = sql === null || (entity.primaryKey.length === 1 && !CALL.test(sql));
  if (!isUseless && !RANDOM.test(sql)) return null;
  return isBinary ? () => randomBytes(BINARY_KEY_LENGTH) : randomUUID;
}

/** The number that is a lone integer key's default, if one is. */
function constantOf({ column }: Need): number | null {
  const digits = INTEGER.exec(defaultOf(column) ?? '')?.[1];
  return digits === undefined ? null : Number(digits);
}

/** Gives a table's one new row that number, unless a row has it. */
async function takeConstant(save: SourceSave, need: Need): Promise<boolean> {
  const { entity, column, keys } = need;
  const constant = constantOf(need);
  // Dumps from MySQL say `DEFAULT 0`, and mean none.
  if (constant === 0 && column.attribute.options.defaultSql === undefined) return false;
  const inserts = save.writes.filter((write) => write.kind === 'insert' && write.entity.root === entity.root);
  if (inserts.length > 1 || familyOf(entity.root).some(({ inheritance }) => inheritance === 'horizontal'))
    return false;
  const value = column.attribute.type.encode(constant);
  const [holder] = await storedRows(
    save.store.source,
    save.scope.channel,
    primaryKeyIn(entity, entity.tables[0]),
    [[value]],
  );
  if (holder === undefined) assignAll(keys, [value]);
  return holder === undefined;
}

function isMadeByDatabase(store: SaveStore, need: Need): boolean {
  const { entity, column } = need;
  const { facts, attribute } = column;
  // A missing column is left for the insert to report.
  if (facts === null || facts.generated || attribute.readOnly) return true;
  const filled = facts.identity !== null || defaultOf(column) !== null;
  if (!isCountable(need)) return filled || store.layoutOf(entity).hasTriggers;
  if (facts.identity === null && constantOf(need) !== null) return false;
  // The tables of a horizontal hierarchy would each count by themselves, unless they share a sequence.
  const shared = familyOf(entity.root).every(({ tables: [table] }) => {
    if (table === undefined || table === entity.tables[0]) return true;
    return (
      facts.sequence !== null &&
      store.source.catalog.column(table, table.keyColumns[0])?.sequence === facts.sequence
    );
  });
  return filled && shared;
}

function isNeededAhead({ store, writes }: SourceSave, { entity, column, keys }: Need): boolean {
  const { delegate } = store.source;
  if (delegate?.willOrderOperations || delegate?.willPerformOperations) return true;
  if (procedureFor(store, { entity, kind: 'insert' })) return true;
  const isElsewhere = ({ source }: Entity): boolean => source !== entity.source;
  if (keys.some((key) => key.isHeldBy(isElsewhere))) return true;
  if (column.facts?.identity !== 'rowid' || writes.length === 1) return false;
  let deletes = false;
  let seen: Entity | undefined;
  for (const write of writes) {
    // A trigger's own insert could take a number that was counted out.
    if (write.entity !== seen && store.layoutOf(write.entity).hasTriggers) return false;
    seen = write.entity;
    // Otherwise a new row could get the key of one that this save deletes.
    if (write.kind === 'delete' && seen.root === entity.root) deletes = true;
  }
  return deletes || keys.length >= MANY_ROWIDS;
}

/** The highest key that other new objects of the hierarchy have already, and that no table shows yet. */
function highestGiven({ writes }: SourceSave, { entity, column }: Need): bigint {
  const { index } = column.attribute;
  let highest: number | bigint = 0;
  for (const { kind, entity: other, row } of writes) {
    const value = row[index];
    if (kind !== 'insert' || other.root !== entity.root || isTemporary(value)) continue;
    const number =
      typeof value === 'string' ? BigInt(/^\d*/.exec(value)?.[0] ?? 0) : (value as number | bigint);
    if (number > highest) highest = number;
  }
  return BigInt(highest);
}

function noMeans({ entity, column }: Need): ModelError {
  return new ModelError(
    `A new ${entity.name} has no value for its key attribute ${column.attribute.name}, and none can be made. Set it, or give the entity a keyProcedure, its column a default, or the stack a newPrimaryKey delegate.`,
  );
}
