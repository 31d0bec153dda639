import type { Snapshot, StoreConflict } from '../../control/object-store.js';
import { describeKey } from '../../model/attribute-values.js';
import type { Entity } from '../../model/entity.js';
import { sameStored } from '../../model/value-type.js';
import type { LockMode } from '../../query/fetch-specification.js';
import type { Reader } from '../read/reader.js';
import type { Source } from '../source.js';
import type { Transaction } from '../transaction.js';
import { distrust, markHidden, type RowConflict } from '../write/conflicts.js';
import { refusal } from '../write/refusals.js';

/** Locks the rows among `snapshots` that live in one source, and reports those that have changed. */
export async function lockRows(
  source: Source,
  reader: Reader,
  snapshots: readonly Snapshot[],
  mode: LockMode,
  transaction: Transaction,
): Promise<StoreConflict[]> {
  const { model, delegate } = source;
  const idOf = (entity: Entity, index: number) => describeKey(entity, snapshots[index].row) ?? {};
  const conflicts: RowConflict[] = [];
  // In the model's order, so that two transactions do not deadlock.
  for (const entity of source.entities) {
    const indexes: number[] = [];
    for (const [index, snapshot] of snapshots.entries()) {
      if (model.entity(snapshot.entity) !== entity) continue;
      if (
        delegate?.shouldLockObject &&
        (await delegate.shouldLockObject(entity.name, idOf(entity, index))) === false
      )
        continue;
      indexes.push(index);
    }
    if (indexes.length === 0) continue;
    const keys = indexes.map((index) => entity.primaryKey.map((part) => snapshots[index].row[part.index]));
    const channel = await transaction.channelFor(source);
    const locked = await reader.readByKey(entity, keys, channel, mode);
    for (const row of locked) transaction.locked.add(entity, row);
    // A lock also misses a row that a policy lets us read but not update.
    const doubtful = locked.includes(null) && source.dependencies.isFiltered(entity, true);
    const seen = doubtful ? await reader.readByKey(entity, keys, channel) : locked;
    for (const [i, index] of indexes.entries()) {
      if (isUnchanged(entity, snapshots[index], locked[i])) continue;
      if ((await delegate?.shouldRaiseForLockFailure?.(entity.name, idOf(entity, index))) === false) continue;
      if (!locked[i] && seen[i]) throw refusal(source, entity, 'lock', [idOf(entity, index)]);
      distrust(source, snapshots[index]);
      conflicts.push({ entity, row: snapshots[index].row, conflict: { index, current: locked[i] } });
    }
  }
  return conflicts.length === 0 ? [] : markHidden(source, await transaction.channelFor(source), conflicts);
}

function isUnchanged(entity: Entity, read: Snapshot, current: Snapshot | null): boolean {
  return (
    current?.entity === read.entity &&
    entity.attributes.every(
      ({ type, index, table }) => table === null || sameStored(type, read.row[index], current.row[index]),
    )
  );
}
