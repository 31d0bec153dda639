import { createHash } from 'node:crypto';
import { type Conflict, OptimisticLockError, UsageError } from '../../errors.js';
import { checkChoice, invalidArgument, kindOf } from '../../input.js';
import { decodeRow } from '../../model/attribute-values.js';
import { isTemporary, type Key, keyPart, type Stored } from '../../model/stored.js';
import { BadValue, type ValueType } from '../../model/value-type.js';
import { discardChanges } from '../editing/discarding.js';
import { type Graph, sameSlot } from '../graph/graph.js';
import { type ObjectRecord, recordFor, referenceTo } from '../graph/record.js';
import { adopt, expire, forget } from '../graph/registration.js';
import type { Snapshot, StoreConflict } from '../object-store.js';

/**
 * How to recover from a conflict: `refault` drops our changes, `overwrite` keeps them on top of the row as
 * it is now, and `merge` does that only where the two sides changed different attributes.
 */
export type ConflictResolution = 'refault' | 'overwrite' | 'merge';

/** Builds the error, and notes what the rows are now for whatever recovers from it. */
export function conflictError(
  records: readonly ObjectRecord[],
  conflicts: readonly StoreConflict[],
  locking = false,
): OptimisticLockError {
  return new OptimisticLockError(
    conflicts.map(({ index, current }): Conflict => {
      const record = records[index];
      const { graph, entity } = record;
      graph.newerRows ??= new Map();
      graph.newerRows.set(record, current?.entity === entity.name ? current : null);
      expire(record);
      return referenceTo(record, {
        operation: locking ? 'lock' : record.exists ? 'update' : 'delete',
        changes: decodeRow(
          record.changedIndexes().map((i) => entity.attributes[i]),
          record.values,
        ),
        current: current && decodeRow(graph.host.model.entity(current.entity).attributes, current.row),
      } as const);
    }),
  );
}

/** Prepares the context to be saved again. Where any object cannot be resolved, it changes nothing and throws. */
export function resolveConflicts(graph: Graph, error: unknown, resolution: ConflictResolution): void {
  if (!(error instanceof OptimisticLockError))
    throw invalidArgument(`resolveConflicts takes an OptimisticLockError, not ${kindOf(error)}`);
  checkChoice(resolution ?? null, ['refault', 'overwrite', 'merge'], 'The resolution');
  const cases = error.conflicts.map((conflict) => {
    if (conflict.object === undefined)
      throw invalidArgument(
        "This error has crossed threads, which leaves its objects behind. Resolve it where it was caught, or keep it in the session's state for a later action.",
      );
    const record = recordFor(graph, conflict.object, 'resolveConflicts');
    const current = graph.newerRows?.get(record);
    if (current === undefined)
      throw new UsageError(
        'INVALID_STATE',
        'This conflict has been resolved already, or the context has been saved since',
      );
    return { conflict, record, current };
  });
  const stuck = cases.filter(
    ({ record, current }) => resolution !== 'refault' && !canKeepChanges(record, current, resolution),
  );
  if (stuck.length > 0) {
    const refusal = new OptimisticLockError(stuck.map(({ conflict }) => conflict));
    const clashes = new Set(stuck.flatMap(({ record, current }) => clashesOf(record, current)));
    const why = clashes.size > 0 ? `Both sides changed ${[...clashes].join(', ')}, so` : 'So';
    refusal.message += `. ${why} ${resolution} cannot resolve it.`;
    throw refusal;
  }
  if (resolution === 'refault')
    discardChanges(
      graph,
      cases.map(({ record }) => record),
    );
  for (const { record, current } of cases) {
    graph.newerRows?.delete(record);
    graph.expectedVersions?.delete(record);
    if (record.snapshot === null) continue;
    if (current) adopt(record, current);
    else forget(record);
  }
}

function canKeepChanges(
  record: ObjectRecord,
  current: Snapshot | null,
  resolution: ConflictResolution,
): boolean {
  // A row that is gone cannot be updated, and needs no delete.
  if (current === null) return !record.exists;
  if (resolution === 'overwrite') return true;
  // Behind a version token, what the other side changed is unknown.
  if (!record.exists || record.graph.expectedVersions?.has(record)) return false;
  return clashesOf(record, current).length === 0;
}

/** The attributes that both sides have changed. */
function clashesOf(record: ObjectRecord, current: Snapshot | null): string[] {
  const { entity, snapshot } = record;
  if (snapshot === null || current === null) return [];
  return record
    .changedIndexes()
    .filter((i) => !sameSlot(entity, i, snapshot.row[i], current.row[i]))
    .map((i) => entity.attributes[i].name);
}

/** A digest of the row that the object was read from. It is the same in every worker and process. */
export function versionToken({ entity, snapshot }: ObjectRecord): string {
  if (snapshot === null || snapshot.row.some(isTemporary)) {
    throw new UsageError('INVALID_STATE', `This ${entity.name} is not saved, so it has no version`);
  }
  const hash = createHash('sha256').update(entity.root.name);
  for (const { index, type, options } of entity.attributes) {
    const value = snapshot.row[index] ?? null;
    if (options.derived === undefined) hash.update(value === null ? 'n' : keyPart(keyOrText(type, value)));
  }
  return hash.digest('base64url').slice(0, 22);
}

/** A row must have a version even where one of its values cannot be read, or no form could mend it. */
function keyOrText(type: ValueType, value: Stored): Key {
  try {
    return type.key(value);
  } catch (error) {
    if (error instanceof BadValue) return String(value);
    throw error;
  }
}

export function expectVersion(record: ObjectRecord, token: unknown): void {
  if (typeof token !== 'string') throw invalidArgument(`A version token is a string, not ${kindOf(token)}`);
  const { graph } = record;
  versionToken(record);
  graph.expectedVersions ??= new Map();
  graph.expectedVersions.set(record, token);
  graph.journal?.entries.push({ record, restore: () => void graph.expectedVersions?.delete(record) });
}

export function checkExpectedVersions(graph: Graph): void {
  if (graph.expectedVersions === null) return;
  const records = [...graph.expectedVersions]
    .filter(([record, token]) => !record.snapshot || versionToken(record) !== token)
    .map(([record]) => record);
  if (records.length > 0)
    throw conflictError(
      records,
      records.map(({ snapshot }, index) => ({ index, current: snapshot })),
    );
}
