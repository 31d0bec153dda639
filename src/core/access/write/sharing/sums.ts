import Big from 'big.js';
import type { Attribute } from '../../../model/entity.js';
import { type Amount, incremented, negated, sumOf } from '../../../model/increments.js';
import type { Row } from '../../../model/stored.js';
import type { TableColumn } from '../../dialect/write-sql.js';
import type { Constraint, SaveStore } from '../layout.js';
import { type Write, withSlots } from '../write.js';

/** Whether an update can be made one with later increments of its row, and its own result be worked out from theirs. */
export function isSummable(store: SaveStore, { entity, kind, changed, amounts }: Write): boolean {
  const { tables, restricting, affects } = store.layoutOf(entity);
  // Rounding a sum once is not the same as rounding at each step.
  const rounds = ({ attribute, facts }: TableColumn): boolean =>
    (amounts?.has(attribute.index) === true || attribute === entity.versionAttribute) &&
    (attribute.type.name === 'float' || facts === null || !store.dialect.writes.keeps(attribute, facts));
  // The database must see each value that decides on uniqueness, or on what the row is.
  const decides = (slot: number): boolean =>
    restricting.includes(slot) || affects.referable.includes(slot) || slot === entity.softDelete?.index;
  return (
    kind === 'update' &&
    changed.length > 0 &&
    tables.length === 1 &&
    !changed.some(decides) &&
    !tables[0].others.some(rounds) &&
    !tables[0].others.some(({ attribute, facts }) => attribute.readOnly || facts?.generated)
  );
}

/** Whether all that the program did to the row was to add to it. */
export function onlyAdds({ entity, amounts, compared, changed }: Write): boolean {
  return (
    amounts !== undefined &&
    changed.every((slot) => {
      const attribute = entity.attributes[slot];
      const { version, onUpdate } = attribute.options;
      return amounts.has(slot) || ((version || onUpdate !== undefined) && !compared.includes(attribute));
    })
  );
}

/** Amounts of one sign stay between the first value and the last, so a range that holds their sum holds each. */
function isJudgedBySum({ slots, ranges }: Constraint, one: Write, other: Write): boolean {
  const [own, theirs] = [one, other].map(({ changed }) => changed.filter((slot) => slots.includes(slot)));
  if (own.length === 0 || theirs.length === 0) return true;
  const [slot, ...more] = withSlots(own, theirs);
  return more.length === 0 && ranges.includes(slot) && !one.entity.attributes[slot].options.onUpdate;
}

/** Taking the amount off the sum again would give the other save 0 where it left null. */
function fillsNull({ amounts, before }: Write, other: Write): boolean {
  for (const slot of amounts?.keys() ?? [])
    if (before?.[slot] === null && !other.changed.includes(slot)) return true;
  return false;
}

/** Whether two summable writes may be summed. */
export function addsUp(store: SaveStore, one: Write, other: Write): boolean {
  const [first, then] = onlyAdds(other) ? [one, other] : [other, one];
  if (first.entity !== then.entity || !onlyAdds(then)) return false;
  if (fillsNull(one, other) || fillsNull(other, one)) return false;
  // Else the order of the two saves would matter, and could differ from row to row.
  if (first.compared.some(({ index }) => then.changed.includes(index))) return false;
  const isSame = ({ index }: Attribute): boolean => first.before?.[index] === then.before?.[index];
  if (!then.entity.primaryKey.every(isSame) || !then.compared.every(isSame)) return false;
  for (const [slot, amount] of then.amounts ?? []) {
    const earlier = first.amounts?.get(slot);
    if (
      earlier === undefined
        ? first.changed.includes(slot)
        : earlier.startsWith('-') !== amount.startsWith('-')
    )
      return false;
  }
  return store
    .layoutOf(then.entity)
    .constraints.every((constraint) => isJudgedBySum(constraint, first, then));
}

/** What the write adds to its row, the version included. */
function amountsOf({ entity: { versionAttribute }, amounts = new Map() }: Write): Iterable<[number, Amount]> {
  return versionAttribute === null ? amounts : [...amounts, [versionAttribute.index, '1']];
}

/** A numeric of no fixed scale keeps as many places as any amount that was added to it. */
function sumWithPlaces(a: Amount, b: Amount): Amount {
  if (!a.includes('.') && !b.includes('.')) return sumOf(a, b);
  return new Big(a).plus(b).toFixed(Math.max(...[a, b].map((amount) => amount.split('.')[1]?.length ?? 0)));
}

/** One write that does what these do one after another. All but the first only add. */
export function summed(writes: readonly Write[]): Write {
  const amounts = new Map<number, Amount>();
  const row = writes[0].row.slice();
  let changed: readonly number[] = [];
  for (const write of writes) {
    for (const [slot, amount] of amountsOf(write)) {
      const sum = amounts.get(slot);
      amounts.set(slot, sum === undefined ? amount : sumWithPlaces(sum, amount));
    }
    for (const slot of write.changed) row[slot] = write.row[slot];
    if (write.changed.some((slot) => !changed.includes(slot))) changed = withSlots(changed, write.changed);
  }
  // In the order of the slots, so that the same attributes always get the same statement.
  const sorted = new Map([...amounts].sort(([a], [b]) => a - b));
  const [{ compared: own }, { compared: theirs }] = writes;
  const compared = theirs.every((attribute) => own.includes(attribute))
    ? own
    : [...new Set([...own, ...theirs])];
  return { ...writes[0], row, changed, amounts: sorted, compared, checked: compared };
}

/** The row as `earlier` left it, given the row after `write`, which came next and only added. */
export function rowBetween(earlier: Write, write: Write, after: Row): Row {
  const row = after.slice();
  for (const { index } of write.entity.onUpdateAttributes)
    if (earlier.changed.includes(index) || write.changed.includes(index))
      row[index] = earlier.row[index] ?? null;
  for (const [slot, amount] of amountsOf(write))
    row[slot] = incremented(write.entity.attributes[slot], row[slot], negated(amount));
  return row;
}
