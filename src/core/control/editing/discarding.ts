import { isTemporary, type Key } from '../../model/stored.js';
import { announceInvalidation, announceRefreshes } from '../graph/announcements.js';
import type { Graph } from '../graph/graph.js';
import { IdentityMap } from '../graph/identity-map.js';
import type { ObjectRecord } from '../graph/record.js';
import { adopt, forget } from '../graph/registration.js';
import { PRESENCE } from '../graph/undo-stack.js';
import { completeFlattened, type LoadPolicy } from '../reading/faulting.js';
import { reloadRecords, reloadStale } from '../reading/reloading.js';
import { ruleOf } from './deleting.js';

/** The changed records that are part of this one's changes: its many-to-many links, and what its delete deleted. */
function dependantsOf(record: ObjectRecord): ObjectRecord[] {
  const { graph, snapshot } = record;
  const wasDeleted = snapshot !== null && !record.exists;
  return record.entity.relationships.flatMap((relationship) => {
    if (relationship.kind === 'flattened') return [];
    const isLink = relationship.destination.synthesized;
    const key = relationship.from.keyOf(record.values);
    if (key === null || !(isLink || (wasDeleted && ruleOf(relationship) === 'cascade'))) return [];
    const pending = [...(graph.pendingFor(relationship.to, key) ?? [])];
    return pending.filter((other) => isLink || (!other.exists && other.snapshot !== null));
  });
}

/** Points the objects that a delete nullified at the record again. Their other changes stay. */
function restoreNullified(record: ObjectRecord): void {
  for (const step of record.entity.relationships) {
    if (step.kind !== 'inverse' || ruleOf(step) !== 'nullify') continue;
    const link = record.links?.[step.index];
    for (const member of link?.members ?? []) {
      const row = member.snapshot?.row;
      if (!row || step.to.keyOf(row) !== link?.key || step.to.keyOf(member.values) !== null) continue;
      for (const { index } of step.to.attributes) record.graph.apply(member, index, row[index]);
    }
  }
}

/** Returns the records to their snapshots, outside undo. New objects are dropped, and deleted ones come back. */
export function discardChanges(graph: Graph, records: readonly ObjectRecord[]): void {
  graph.loans?.collect();
  const all = new Set(records);
  for (const record of all) {
    if (graph.touched !== null) for (const dependant of dependantsOf(record)) all.add(dependant);
    const { snapshot } = record;
    if (snapshot && !record.exists) restoreNullified(record);
    const blind = graph.blindLinks?.get(record) === null;
    graph.apply(record, PRESENCE, snapshot ? 'present' : blind ? 'unknown' : 'deleted');
    if (snapshot)
      for (const index of record.changedIndexes()) graph.apply(record, index, snapshot.row[index]);
    // The program asked for this change, so the object may be refreshed although it has been read.
    record.seen = 0;
    graph.expectedVersions?.delete(record);
  }
  graph.checkedEpoch = -1;
}

export function revert(graph: Graph): void {
  graph.gate.checkHeld();
  graph.loans?.collect();
  const records = [...(graph.touched ?? [])];
  discardChanges(graph, records);
  for (const [record, current] of graph.newerRows ?? []) {
    if (record.snapshot === null) continue;
    if (current) adopt(record, current);
    else forget(record);
  }
  for (const record of records) if (record.snapshot === null) graph.identity.delete(record);
  graph.touched = null;
  graph.pending = null;
  graph.contenders = null;
  graph.newerRows = null;
  graph.expectedVersions = null;
  graph.undoStack.clear();
}

export function reset(graph: Graph): void {
  revert(graph);
  const { identity, loans } = graph;
  graph.identity = new IdentityMap();
  graph.loans = null;
  graph.version++;
  graph.journal?.entries.push({
    record: null,
    restore: () => void Object.assign(graph, { identity, loans }),
  });
}

/** Drops the records' changes and loaded relationships, and reads their rows again. */
export async function refault(
  graph: Graph,
  records: readonly ObjectRecord[],
  from: LoadPolicy['from'],
): Promise<void> {
  discardChanges(graph, records);
  for (const record of records) {
    record.links = null;
    record.born = null;
    if (record.entity.flattenedAttributes.size > 0) graph.incomplete = [...(graph.incomplete ?? []), record];
  }
  await reloadRecords(graph, records, { from, refresh: 'unchanged' });
  await completeFlattened(graph);
  announceRefreshes(graph);
}

/** Reads the records and their loaded relationships from the database, and keeps their changes on top. */
export function refresh(graph: Graph, records: ObjectRecord[]): Promise<void> {
  graph.loans?.collect();
  return reloadStale(graph, () => true, { from: 'database', refresh: 'always' }, records);
}

/** Drops the rows from every cache of the runtime, so that all contexts read them again. Null means all rows. */
export async function invalidate(graph: Graph, records: readonly ObjectRecord[] | null): Promise<void> {
  const stored = records?.filter(
    ({ snapshot, key }) => snapshot !== null && key !== null && !isTemporary(key),
  );
  const rows = stored?.map(({ entity, key }) => ({ entity: entity.name, key: key as Key })) ?? null;
  await graph.store.request('invalidate', { rows });
  const all = records ?? graph.identity.records();
  await refault(graph, all, 'database');
  announceInvalidation(graph, all);
}
