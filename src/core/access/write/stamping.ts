import type { Change, ReadMark, Snapshot } from '../../control/object-store.js';
import { anyRowSlot, keySlot, SCHEMA, STALE, type Stamped, wholeEntitySlot } from '../../control/stamps.js';
import type { Entity, Lookup } from '../../model/entity.js';
import type { Key, Row } from '../../model/stored.js';
import { BadValue } from '../../model/value-type.js';
import { RowSnapshot } from '../read/snapshots.js';
import type { Layout } from './layout.js';
import type { SourceSave } from './source-save.js';
import { isSameIn, keyIn, type Write } from './write.js';

/** So many keys would collide with a good share of all that is cached, so their whole entity is stamped. */
const MANY_ROWS = 2048;

/** The stamps that one data source's writes call for. */
export interface Touched {
  readonly slots: Set<number>;
  /** The roots of the hierarchies that are stamped whole. */
  readonly whole: Set<Entity>;
}

/** The row as the write left it. */
function rowAfter({ reread }: Pick<SourceSave, 'reread'>, write: Write): Row {
  return reread?.get(write)?.row ?? (write.row as Row);
}

/** Whether the database may have held other values for the lookup than the snapshot does. */
function mayHaveMoved({ unchecked, entity }: Layout, { attributes }: Lookup): boolean {
  return entity.versionAttribute === null && attributes.some(({ index }) => unchecked.includes(index));
}

function awaitsDefault({ defaulted }: Layout, { attributes }: Lookup, row: Row): boolean {
  for (const { index } of attributes) if (row[index] === undefined && defaulted.includes(index)) return true;
  return false;
}

/** Adds the memberships that a row left and joined. Returns false where they are not known. */
function addMemberships(layout: Layout, write: Write, after: Row | null, slots: Set<number>): boolean {
  const { before } = write;
  let regrouped = before === null || after === null || layout.filtered;
  for (const slot of layout.restricting) regrouped ||= before?.[slot] !== after?.[slot];
  try {
    for (const lookup of layout.entity.lookups) {
      // Before its insert is sent, a row may still be waiting for a default.
      if (after && awaitsDefault(layout, lookup, after)) return false;
      if (!regrouped && isSameIn(lookup, before as Row, after as Row)) continue;
      const left = before && lookup.keyOf(before);
      const joined = after && lookup.keyOf(after);
      if (left === joined && !regrouped) continue;
      if (before !== null && mayHaveMoved(layout, lookup)) return false;
      if (left !== null) slots.add(keySlot(lookup, left));
      if (joined !== null) slots.add(keySlot(lookup, joined));
    }
    return true;
  } catch (error) {
    if (error instanceof BadValue) return false;
    throw error;
  }
}

/** Whether the row, once written, is no longer one of exactly its entity. */
function hasLeft({ reread }: SourceSave, { meetsRestriction }: Layout, write: Write): boolean {
  const found = reread?.get(write);
  if (found !== undefined) return found?.entity !== write.entity.name;
  return meetsRestriction !== null && !meetsRestriction(completed(write));
}

/** Adds the affected entities that show only once the writes are done. */
export function noteOutcome(save: SourceSave, began: ReadMark): void {
  const { store, writes, affected } = save;
  const { catalog, stamps, entities } = store.source;
  // The statements may have waited for a change of the schema, and then set off a trigger that we do not know.
  if (!catalog.isCurrent || !stamps.isUnchanged(SCHEMA, began.clock))
    for (const entity of entities) affected.add(entity);
  for (const write of writes) {
    const { entity, kind } = write;
    if (kind === 'delete' || entity.root.children.length === 0 || affected.has(entity)) continue;
    // It may now be of another sub-entity, and so in memberships of which this one knows nothing.
    if (hasLeft(save, store.layoutOf(entity), write)) affected.add(entity);
  }
}

/** The affected entities that the commit itself may write. */
export function writtenAtCommit({ store: { source }, affected }: SourceSave): Entity[] {
  if (affected.size === 0) return [];
  const { catalog, dependencies } = source;
  return [...affected].filter((entity) => !catalog.isCurrent || dependencies.writtenAtCommit.has(entity));
}

/** With `blind`, as after a commit whose outcome is unknown, the keys may not be known either. */
export function touchedBy(
  save: Pick<SourceSave, 'store' | 'writes' | 'affected' | 'reread'>,
  blind: boolean,
): Touched {
  const { store, writes, affected } = save;
  const slots = new Set<number>();
  const whole = new Set<Entity>();
  for (const { root } of affected) whole.add(root);
  if (blind || writes.length >= MANY_ROWS) {
    const counts: number[] = new Array(store.source.model.allEntities.length).fill(0);
    for (let i = 0; i < writes.length; i++) {
      const { root } = writes[i].entity;
      if (++counts[root.index] === (blind ? 1 : MANY_ROWS)) whole.add(root);
    }
  }
  let layout: Layout | undefined;
  for (const write of writes) {
    const { entity } = write;
    if (layout?.entity !== entity) {
      layout = store.layoutOf(entity);
      slots.add(anyRowSlot(entity));
    }
    if (whole.size > 0 && whole.has(entity.root)) continue;
    const after = write.kind === 'delete' ? null : rowAfter(save, write);
    slots.add(keySlot(entity.primaryLookup, keyIn(after ?? (write.before as Row), write) as Key));
    if (!addMemberships(layout, write, after, slots)) whole.add(entity.root);
  }
  for (const root of whole) slots.add(wholeEntitySlot(root));
  return { slots, whole };
}

/**
 * Fills in the reply's snapshots, and caches those that no other writer can have overtaken. `stamped` is
 * null inside a transaction.
 */
export function recordSnapshots(
  save: SourceSave,
  changes: readonly Change[],
  began: ReadMark,
  { whole }: Touched,
  stamped: ReadonlyMap<number, Stamped> | null,
  snapshots: (Snapshot | null | undefined)[],
): void {
  const { store, writes, places, reread } = save;
  const { stamps } = store.source;
  const late = stamped === null ? [] : writtenAtCommit(save);

  let layout: Layout | undefined;
  /** The stamp of the whole entity, loaded after the rows' own were drawn. Null where those are of no use. */
  let wholeStamp: number | null = null;
  let ownMark = STALE;
  for (let i = 0; i < writes.length; i++) {
    const write = writes[i];
    const change = changes[places[i]];
    const { entity } = write;
    if (change.kind === 'delete') {
      snapshots[places[i]] = null;
      continue;
    }
    if (layout?.entity !== entity) {
      layout = store.layoutOf(entity);
      wholeStamp =
        stamped === null || whole.has(entity.root) || layout.reads
          ? null
          : stamps.valueAt(wholeEntitySlot(entity));
    }
    const found = reread?.get(write);
    const row = found?.entity === entity.name ? found.row : completed(write);
    // Without a key, no context or cache ever asks for the row again.
    const key = write.rights?.reads === false ? null : keyIn(row, write);
    // The row is known as of this save, but for what an update neither wrote nor compared.
    let known: ReadMark = layout.reads ? { ...began, reads: layout.reads } : began;
    const left = hasLeft(save, layout, write);
    if ((left && (found !== undefined || save.affected.has(entity))) || late.includes(entity))
      known = { ...known, ...STALE };
    else if (found === undefined && change.kind === 'update' && !isWhollyKnown(layout, write))
      known = { ...change.snapshot.mark };
    const own =
      wholeStamp === null || key === null ? undefined : stamped?.get(keySlot(entity.primaryLookup, key));
    const unrivalled = own !== undefined && Math.max(own.replaced, wholeStamp as number) <= known.clock;
    // The rows of one save mostly have one stamp, and so share their mark as those of one read do.
    if (unrivalled && (own.stamp !== ownMark.clock || known.time !== ownMark.time))
      ownMark = { clock: own.stamp, time: known.time };
    const mark = unrivalled ? ownMark : known;
    // A row that was found as one of a sub-entity is still in sight.
    const hidden = left && !found;
    const snapshot = new RowSnapshot(entity.name, key, row, mark);
    snapshots[places[i]] = hidden ? { ...snapshot, hidden } : snapshot;
    if (unrivalled && !hidden) store.reader.cacheSaved(snapshot);
  }
}

function isWhollyKnown({ unchecked, returnsUnchecked }: Layout, { changed, amounts }: Write): boolean {
  return returnsUnchecked || amounts !== undefined || unchecked.every((slot) => changed.includes(slot));
}

/** An insert wrote NULL where it had no value and the column no default. */
function completed({ kind, row }: Write): Row {
  if (kind === 'insert') for (let slot = 0; slot < row.length; slot++) row[slot] ??= null;
  return row as Row;
}
