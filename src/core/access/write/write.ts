import type { Change, Check } from '../../control/object-store.js';
import { ValidationError } from '../../errors.js';
import { describeKey } from '../../model/attribute-values.js';
import type { Attribute, Entity, Lookup } from '../../model/entity.js';
import { type Amounts, comparedBeside } from '../../model/increments.js';
import { isTemporary, type Key, keyPart, type Row, type Stored } from '../../model/stored.js';
import { BadValue } from '../../model/value-type.js';
import { pathsOf } from '../../query/predicates.js';
import { restrictionOf } from '../../query/restrictions.js';
import type { TableRights } from '../dialect/key-sql.js';
import { isUncheckedCounter, valuesOnUpdate } from './on-update.js';
import type { SqlOperation } from './save-delegate.js';

export type WriteKind = Change['kind'];

/** What one attempt at a save does to one object. An attempt that fails is thrown away with its writes. */
export interface Write {
  readonly kind: WriteKind;
  readonly entity: Entity;
  /** The attempt's own copy, which takes in new keys and what the database makes. A delete never changes it. */
  readonly row: (Stored | undefined)[];
  /** The row as it was read; null for an insert, and for a write by key alone. */
  readonly before: Row | null;
  /** The key of `before`, where the snapshot gave it. A compound one is dear to spell again. */
  key: Key | null;
  /** The slots that an update writes, ascending. */
  readonly changed: readonly number[];
  /** Those of them that it adds to. `row` has their sums only once the database has returned them. */
  readonly amounts: Amounts | undefined;
  /** The row may be there already, or gone already. */
  readonly lenient: boolean;
  /** The attributes that must still be as in `before`, or else the write is in conflict. */
  readonly compared: readonly Attribute[];
  /** Those that its own statements compare. Null where they go by key alone. */
  checked: readonly Attribute[] | null;
  /** Slots that are written as NULL for now, to break a cycle. */
  withheld: readonly number[];
  /** `row` cannot be trusted, and is read again before the commit. */
  uncertain: boolean;
  /** Set for an insert that must not return its row, since the database might then refuse it. */
  rights: TableRights | null;
}

/** Writes of one entity and kind that may go in any order, or a delegate's SQL. */
export type Step = Write[] | SqlOperation;

export const NO_SLOTS: readonly number[] = Object.freeze([]);
const NO_ATTRIBUTES: readonly Attribute[] = Object.freeze([]);

/** A class, not a literal, for the reason that `RowSnapshot` is one. */
class RowWrite implements Write {
  key: Key | null = null;
  amounts: Amounts | undefined = undefined;
  compared: readonly Attribute[];
  checked: readonly Attribute[] | null;
  withheld = NO_SLOTS;
  uncertain = false;
  rights: TableRights | null = null;

  constructor(
    readonly kind: WriteKind,
    readonly entity: Entity,
    readonly row: Write['row'],
    readonly before: Row | null,
    readonly changed: readonly number[],
    readonly lenient: boolean,
  ) {
    this.checked = before === null || lenient ? null : comparedBy(kind, entity, changed);
    this.compared = this.checked ?? NO_ATTRIBUTES;
  }
}

export function newWrite(
  kind: WriteKind,
  entity: Entity,
  row: Write['row'],
  before: Row | null,
  changed: readonly number[],
  lenient: boolean,
): Write {
  return new RowWrite(kind, entity, row, before, changed, lenient);
}

function comparedBy(kind: WriteKind, entity: Entity, changed: readonly number[]): readonly Attribute[] {
  const { lockingAttributes, guardedAttributes } = entity;
  if (guardedAttributes.length === 0) return lockingAttributes;
  const lost = guardedAttributes.filter(({ index }) => kind === 'delete' || changed.includes(index));
  return lost.length === 0 ? lockingAttributes : [...lockingAttributes, ...lost];
}

/** A check is an update that changes nothing, so its statements only compare and lock. */
export function writeForCheck(entity: Entity, { snapshot: { row }, compared: slots }: Check): Write {
  const compared = slots.map((slot) => entity.attributes[slot]).filter(({ table }) => table !== null);
  return Object.assign(newWrite('update', entity, row as Stored[], row, NO_SLOTS, false), {
    compared,
    checked: compared,
  });
}

/** The attributes that decide whether a row belongs to the entity. */
export function restrictingAttributesOf(entity: Entity): Attribute[] {
  const restriction = restrictionOf(entity);
  const names = restriction === null ? [] : pathsOf(restriction).map(([name]) => name);
  return entity.attributes.filter(({ name }) => names.includes(name));
}

function restoreDigits({ entity, name, index, type }: Attribute, row: Write['row'], before: Row): void {
  const current = before[index];
  const next = row[index] ?? null;
  if (type.restore === undefined || current === null || next === null) return;
  try {
    row[index] = type.restore(current, next);
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    const id = describeKey(entity, before);
    throw new ValidationError([{ entity: entity.name, id, key: name, message: error.message }]);
  }
}

/** An update also writes what `onUpdate` gives, and raises the version, which the statement does by itself. */
export function newUpdate(
  entity: Entity,
  row: Write['row'],
  before: Row | null,
  changed: readonly number[],
  amounts?: Amounts,
): Write {
  if (before !== null) for (const slot of changed) restoreDigits(entity.attributes[slot], row, before);
  let written = changed;
  const onlyCounts =
    amounts !== undefined &&
    changed.every((slot) => amounts.has(slot) && isUncheckedCounter(entity.attributes[slot]));
  if (entity.onUpdateAttributes.length > 0 && !onlyCounts) {
    for (const [{ index }, value] of valuesOnUpdate(entity, ({ index }) => changed.includes(index))) {
      row[index] = value;
      written = withSlots(written, [index]);
    }
  }
  const version = entity.versionAttribute;
  if (version !== null && !version.readOnly) {
    const current = before?.[version.index] ?? 0;
    row[version.index] = typeof current === 'number' ? current + 1 : BigInt(current as bigint) + 1n;
    written = withSlots(written, [version.index]);
  }
  const write = newWrite('update', entity, row, before, written, before === null);
  if (amounts === undefined) return write;
  if (before === null) return Object.assign(write, { amounts });
  // A row that has left its entity is no longer there.
  const restricting = restrictingAttributesOf(entity).filter(({ index }) => !amounts.has(index));
  const compared = [...new Set([...comparedBeside(entity, changed, amounts), ...restricting])];
  // It may pass over another's save, and a statement returns only its own table's share of that.
  return Object.assign(write, { amounts, compared, checked: compared, uncertain: entity.tables.length > 1 });
}

export function writeFor(entity: Entity, change: Change): Write {
  if (change.kind === 'insert')
    return newWrite('insert', entity, change.row.slice(), null, NO_SLOTS, change.lenient);
  const { row: before, key } = change.snapshot;
  const write =
    change.kind === 'update'
      ? newUpdate(entity, change.row.slice(), before, change.changed, change.amounts)
      : newWrite('delete', entity, before as Stored[], before, NO_SLOTS, change.lenient);
  write.key = key;
  return write;
}

/** Whether two rows hold the very same values for the lookup, which is quicker to tell than their keys are. */
export function isSameIn({ attributes }: Lookup, a: Row, b: Row): boolean {
  for (let i = 0; i < attributes.length; i++)
    if (a[attributes[i].index] !== b[attributes[i].index]) return false;
  return true;
}

/** The primary key of the write's row, as it was read or as it has become. */
export function keyIn(row: Row, { entity: { primaryLookup }, before, key }: Write): Key | null {
  return key !== null && before !== null && isSameIn(primaryLookup, row, before)
    ? key
    : primaryLookup.keyOf(row);
}

export function withSlots(slots: readonly number[], more: readonly number[]): number[] {
  return [...new Set([...slots, ...more])].sort((a, b) => a - b);
}

/** The values that name the write's row, in the order of the primary key. */
export function keyValuesOf({ entity, row, before }: Write): Row {
  return entity.primaryKey.map(({ index }) => (before ?? row)[index] as Stored);
}

/** Whether the write's row can be looked up. */
export function isFindable(write: Write): boolean {
  const key = keyValuesOf(write);
  return (
    write.rights?.reads !== false &&
    key.length > 0 &&
    key.every((part) => part !== undefined && !isTemporary(part))
  );
}

/** Equal for the writes of one row. */
export function rowNameOf({ entity, row, before }: Write): string {
  return `${entity.root.index} ${keyPart(entity.primaryLookup.keyOf(before ?? (row as Row)) ?? '')}`;
}
