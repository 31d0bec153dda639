import { DatabaseError } from '../../errors.js';
import { isTemporary, keyPart, type Row, type Stored } from '../../model/stored.js';
import type { Statement, StatementResult } from '../adaptor.js';
import { arrayText } from './columns.js';
import { type PendingKey, unmadeKey } from './keys/pending-keys.js';
import type { Layout, SaveStore } from './layout.js';
import type { Order } from './ordering/order-writes.js';
import type { Part } from './part.js';
import {
  hasSameShape,
  type Input,
  lockShape,
  ROWS_AT_ONCE,
  type Shape,
  shapeNameOf,
  shapesFor,
} from './shapes.js';
import { charactersIn, inChunks } from './statement-size.js';
import { groupBy, type Step, type Write } from './write.js';

/** A statement found fewer rows than it was to write. Only a fresh read can tell why. */
export class Missed extends Error {}

/** One statement's worth of writes. */
interface Batch {
  readonly shape: Shape;
  readonly writes: readonly Write[];
}

type Work = Batch | Statement;

/** Keeps a statement's arrays, and what they cost in memory at both ends, within bounds. */
const MAX_BATCH = 10_000;

/**
 * Sends a data source's steps to its database. With `verified`, the rows are locked and known to be as they
 * were read, so one that is missed was removed by this save's own triggers or cascades.
 */
export async function perform(part: Part, order: Order, verified: boolean, alone: boolean): Promise<void> {
  const { store, scope } = part;
  const { channel } = scope;
  const work: Work[] = store.isSqlite || verified ? [] : locksFor(store, order.steps);
  const named = [...order.deferred].filter((name) => name !== '').join(', ');
  if (store.isSqlite && order.deferred.size > 0)
    work.push({ text: 'PRAGMA defer_foreign_keys = ON', prepare: false });
  if (named) work.push({ text: `SET CONSTRAINTS ${named} DEFERRED` });
  for (const step of order.steps) {
    if (Array.isArray(step)) addBatches(store, step, work);
    else work.push({ text: step.text, values: step.values, prepare: false });
  }
  // A violation then fails this save, and not the commit of the transaction around it.
  if (named) work.push({ text: `SET CONSTRAINTS ${named} IMMEDIATE` });

  const [first] = work;
  if (alone && work.length === 1 && isBatch(first) && isAtomic(store, first) && !channel.inTransaction) {
    take(part, first, await channel.run({ ...statementFor(first), writes: true }), verified);
    return;
  }
  await scope.begin();
  if (channel.runSync) for (const item of work) performNow(part, item, verified);
  else await performPipelined(part, work, verified);
}

function isBatch(work: Work): work is Batch {
  return 'shape' in work;
}

/** Whether one statement does it all or does nothing, so that its result never calls for a rollback. */
function isAtomic(store: SaveStore, { shape, writes }: Batch): boolean {
  const { hasUniqueKey, tables } = store.layoutOf(writes[0].entity);
  // An update of many rows could miss only some.
  if (shape.kind !== 'insert') return writes.length === 1 && hasUniqueKey;
  const mayGetNoKey = tables[0].keys.some(
    ({ attribute, facts }) =>
      facts?.nullable && facts.identity === null && shape.returned.includes(attribute.index),
  );
  return !mayGetNoKey && (writes.length === 1 || !store.isSqlite);
}

/** Every save locks its rows in the same order before it writes any, so that no two can deadlock. */
function locksFor(store: SaveStore, steps: readonly Step[]): Work[] {
  const existing = steps.flatMap((step) =>
    Array.isArray(step) && step[0].kind !== 'insert'
      ? step.filter(({ before, lenient }) => before !== null && !lenient)
      : [],
  );
  if (existing.length === 0 || (existing.length === 1 && existing[0].entity.tables.length === 1)) return [];
  return [...groupBy(existing, ({ entity }) => entity.tables[0])]
    .sort(([a], [b]) => (a.name < b.name ? -1 : 1))
    .flatMap(([, writes]) => {
      const layout = store.layoutOf(writes[0].entity);
      return layout.tables[0].facts?.isView ? [] : { shape: lockShape(store, layout), writes };
    });
}

function addBatches(store: SaveStore, step: readonly Write[], work: Work[]): void {
  const layout = store.layoutOf(step[0].entity);
  // Links are not locked first, and two saves may well add or remove the same ones.
  const writes = step[0].lenient && !store.isSqlite ? inKeyOrder(layout, step) : step;
  for (const [name, group] of byShape(layout, writes)) {
    for (const shape of shapesFor(store, layout, group[0], name)) {
      const most = shape.many === null ? 1 : MAX_BATCH;
      const chunks = store.isSqlite ? [group] : inChunks(group, most, (write) => sizeOf(shape, write));
      for (const chunk of chunks) work.push({ shape, writes: chunk });
    }
  }
}

function sizeOf({ inputs }: Shape, { before, row }: Write): number {
  let size = 0;
  for (let i = 0; i < inputs.length; i++)
    size += charactersIn((inputs[i].old ? (before ?? row) : row)[inputs[i].slot]);
  return size;
}

function byShape(layout: Layout, writes: readonly Write[]): [string, readonly Write[]][] {
  const [first] = writes;
  if (writes.every((write) => hasSameShape(layout, first, write)))
    return [[shapeNameOf(layout, first), writes]];
  // The shortest name leaves least to the database: given keys go in before generated ones can take them.
  return [...groupBy(writes, (write) => shapeNameOf(layout, write))].sort(([a], [b]) => a.length - b.length);
}

function inKeyOrder({ entity }: Layout, writes: readonly Write[]): Write[] {
  return writes
    .map((write) => ({ write, key: keyPart(entity.primaryLookup.keyOf(write.row as Row) ?? '') }))
    .sort((a, b) => (a.key < b.key ? -1 : 1))
    .map(({ write }) => write);
}

function parameterOf(write: Write, { slot, old, convert }: Input): Stored {
  const value = (old ? (write.before ?? write.row) : write.row)[slot];
  if (value === undefined || value === null) return null;
  if (isTemporary(value)) throw unmadeKey(write, slot);
  return convert === null ? value : convert(value);
}

/** The parameters of `count` writes, one write after another. */
function parametersOf({ inputs }: Shape, writes: readonly Write[], from: number, count: number): Stored[] {
  const values: Stored[] = new Array(inputs.length * count);
  let at = 0;
  for (let i = from; i < from + count; i++)
    for (let j = 0; j < inputs.length; j++) values[at++] = parameterOf(writes[i], inputs[j]);
  return values;
}

function statementFor({ shape, writes }: Batch): Statement {
  const { textColumns } = shape;
  if (writes.length === 1) return { text: shape.one, values: parametersOf(shape, writes, 0, 1), textColumns };
  const values = shape.inputs.map((input) => {
    const column: Stored[] = new Array(writes.length);
    for (let i = 0; i < writes.length; i++) {
      const value = parameterOf(writes[i], input);
      column[i] = Array.isArray(value) ? arrayText(value) : value;
    }
    return column;
  });
  return { text: shape.many as string, values, textColumns };
}

function performNow(part: Part, work: Work, verified: boolean): void {
  const { channel } = part.scope;
  const run = (statement: Statement): StatementResult => channel.runSync?.(statement) as StatementResult;
  if (!isBatch(work)) return void run(work);
  const { shape, writes } = work;
  const { one, many } = shape;
  let at = 0;
  for (; many !== null && at + ROWS_AT_ONCE <= writes.length; at += ROWS_AT_ONCE) {
    const { count } = run({ text: many, values: parametersOf(shape, writes, at, ROWS_AT_ONCE) });
    if (count !== ROWS_AT_ONCE) miss(part, { shape, writes: writes.slice(at, at + ROWS_AT_ONCE) }, verified);
  }
  for (; at < writes.length; at++) {
    const { count, rows } = run({ text: one, values: parametersOf(shape, writes, at, 1) });
    if (count !== 1) miss(part, { shape, writes: [writes[at]] }, verified);
    else if (shape.returned.length > 0) takeRow(shape, writes[at], rows[0]);
  }
}

/** Sends statements together, and waits only where a later one needs a key that an earlier one returns. */
async function performPipelined(part: Part, work: readonly Work[], verified: boolean): Promise<void> {
  for (let from = 0; from < work.length; ) {
    let to = from + 1;
    while (to < work.length && !awaitsKey(work[to])) to++;
    const items = work.slice(from, to);
    const results = await part.scope.channel.runAll(
      items.map((item) => (isBatch(item) ? statementFor(item) : item)),
    );
    for (const [i, item] of items.entries()) if (isBatch(item)) take(part, item, results[i], verified);
    from = to;
  }
}

function awaitsKey(work: Work): boolean {
  return (
    isBatch(work) &&
    work.writes.some(({ row }) => work.shape.inputs.some(({ slot }) => isTemporary(row[slot])))
  );
}

function take(part: Part, batch: Batch, { count, rows }: StatementResult, verified: boolean): void {
  const { shape, writes } = batch;
  if (shape.kind === 'lock') return;
  if (count !== writes.length) miss(part, batch, verified);
  if (count !== writes.length || shape.returned.length === 0) return;
  // An insert returns its rows in the order in which it got them; an update follows its plan.
  const numbered = shape.kind === 'update' && writes.length > 1;
  for (let i = 0; i < rows.length; i++)
    takeRow(shape, writes[numbered ? (rows[i][shape.returned.length] as number) - 1 : i], rows[i]);
}

function takeRow({ returned }: Shape, write: Write, values: Row): void {
  for (let i = 0; i < returned.length; i++) {
    const sent = write.row[returned[i]];
    if (!isTemporary(sent)) write.row[returned[i]] = values[i];
    else if (values[i] !== null) (sent as PendingKey).assign(values[i]);
    else
      throw new DatabaseError(
        'DATABASE_ERROR',
        `The database gave a new ${write.entity.name} no primary key`,
      );
  }
}

function miss({ store, affected }: Part, { shape, writes }: Batch, verified: boolean): void {
  const [{ entity, lenient }] = writes;
  if (lenient) return;
  if (shape.kind !== 'insert' && !verified) throw new Missed();
  // A trigger may put a row elsewhere, as into a partition, or a cascade may have taken it.
  const explained = store.layoutOf(entity).hasTriggers || (shape.kind !== 'insert' && affected.has(entity));
  if (!explained || writes.some(({ row }) => row.some(isTemporary))) {
    throw new DatabaseError(
      'DATABASE_ERROR',
      `The database did not ${writes[0].kind} exactly one row for each ${entity.name}. A trigger or a row security policy may be in the way, or its primary key is not unique.`,
    );
  }
  for (const write of writes) write.uncertain = true;
}
