import type { Snapshot, StoreConflict } from '../../control/object-store.js';
import type { Entity } from '../../model/entity.js';
import { isTemporary, type Stored } from '../../model/stored.js';
import { BadValue, type ValueType } from '../../model/value-type.js';
import type { AdaptorChannel } from '../adaptor.js';
import type { SaveStore } from './layout.js';
import { groupBy, keyValuesOf, type Write } from './write.js';

/** Reads the rows of some writes as they are now, one statement for each entity that `entityOf` gives. */
export async function readRows(
  { reader }: SaveStore,
  channel: AdaptorChannel,
  writes: readonly Write[],
  entityOf: (write: Write) => Entity,
  lock: boolean,
): Promise<Map<Write, Snapshot | null>> {
  const rows = new Map<Write, Snapshot | null>();
  const tableOf = ([, [{ entity }]]: [Entity, Write[]]): string => entity.tables[0].name;
  const named = writes.filter((write) => !keyValuesOf(write).some(isTemporary));
  for (const [entity, group] of [...groupBy(named, entityOf)].sort((a, b) =>
    tableOf(a) < tableOf(b) ? -1 : 1,
  )) {
    const found = await reader.readByKey(entity, group.map(keyValuesOf), channel, lock ? 'wait' : null);
    for (const [i, write] of group.entries()) rows.set(write, found[i]);
  }
  return rows;
}

/** The writes whose rows are gone, or differ from their snapshots in what optimistic locking compares. */
export async function findConflicts(
  store: SaveStore,
  channel: AdaptorChannel,
  writes: readonly Write[],
  places: readonly number[],
  lock: boolean,
): Promise<StoreConflict[]> {
  const checked = writes.filter(({ before, lenient }) => before !== null && !lenient);
  const rows = await readRows(store, channel, checked, ({ entity }) => entity.root, lock);
  return writes.flatMap((write, i) => {
    const current = rows.get(write);
    return current === undefined || isAsRead(write, current) ? [] : { index: places[i], current };
  });
}

function isAsRead({ entity, before }: Write, current: Snapshot | null): boolean {
  return (
    current?.entity === entity.name &&
    entity.lockingAttributes.every(({ index, type }) =>
      isSame(type, before?.[index] ?? null, current.row[index]),
    )
  );
}

/** Not `sameValue`, which lets a Date stand for the microseconds under it. */
function isSame(type: ValueType, a: Stored, b: Stored): boolean {
  if (a === b || a === null || b === null) return a === b;
  try {
    return type.key(a) === type.key(b);
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    return a instanceof Uint8Array && b instanceof Uint8Array && Buffer.compare(a, b) === 0;
  }
}
