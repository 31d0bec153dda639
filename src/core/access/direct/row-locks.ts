import type { Snapshot, StoreConflict } from '../../control/object-store.js';
import { describeKey } from '../../model/attribute-values.js';
import type { Entity } from '../../model/entity.js';
import { sameValue } from '../../model/value-type.js';
import type { LockMode } from '../../query/fetch-specification.js';
import type { Reader } from '../read/reader.js';
import type { Source } from '../source.js';
import type { Transaction } from '../transaction.js';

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
  const conflicts: StoreConflict[] = [];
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
    const found = await reader.readByKey(entity, keys, await transaction.channelFor(source), mode);
    for (const [i, index] of indexes.entries()) {
      if (isUnchanged(entity, snapshots[index], found[i])) continue;
      if ((await delegate?.shouldRaiseForLockFailure?.(entity.name, idOf(entity, index))) === false) continue;
      conflicts.push({ index, current: found[i] });
    }
  }
  return conflicts;
}

function isUnchanged(entity: Entity, read: Snapshot, current: Snapshot | null): boolean {
  return (
    current?.entity === read.entity &&
    // Both ways round, since a timestamp without microseconds passes for one with them.
    entity.lockingAttributes.every(
      ({ type, index }) =>
        sameValue(type, read.row[index], current.row[index]) &&
        sameValue(type, current.row[index], read.row[index]),
    )
  );
}
