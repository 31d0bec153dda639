import type { Row } from '../../model/stored.js';
import type { Graph } from '../graph/graph.js';
import { type ObjectRecord, Placeholder, resolvedSlot, type Slot, sameSlot } from '../graph/record.js';
import { adopt, rebase, remember, rewind } from '../graph/registration.js';
import type { Change, Snapshot } from '../object-store.js';
import { resolvePlaceholders } from '../reading/reloading.js';
import type { ReadMark } from '../stamps.js';
import { addToLoadedOwners } from './saved-members.js';

/** Makes the rows that a save stored the objects' snapshots. Edits made while it was in flight stay as changes. */
export function takeSaved(
  graph: Graph,
  records: readonly ObjectRecord[],
  changes: readonly Change[],
  snapshots: readonly (Snapshot | null | undefined)[],
  began: ReadMark,
): void {
  const moved: ObjectRecord[] = [];
  for (let i = 0; i < records.length; i++) {
    const record = records[i];
    const change = changes[i];
    const snapshot = snapshots[i];
    if (snapshot === undefined) continue;
    remember(record);
    if (snapshot === null) {
      record.snapshot = null;
      record.links = null;
      if (!record.exists) graph.identity.delete(record);
      continue;
    }
    const sent = change.kind === 'delete' ? change.snapshot.row : change.row;
    if (change.kind === 'insert') {
      resolveKeys(graph, record, sent, snapshot.row);
      record.born = began;
      // The program knows these values, so they need not be read back before its turn ends.
      record.noteRead(0);
    }
    if (change.kind === 'update' && change.amounts) {
      takeIncremented(record, change, snapshot);
      // The sum that this save stored may serve as a serial number, so another's later one must not replace it.
      record.noteRead(0);
    } else rebase(record, sent, snapshot);
    if (record.key !== snapshot.key) graph.identity.move(record, snapshot.key);

    graph.freshness.noteEdit(record);
    graph.freshness.watchWhole(record);
    const { hasLooseReferrers, listingRelationships } = graph.host.traitsOf(record.entity);
    if (snapshot.mark.clock < 0 || (change.kind === 'insert' && hasLooseReferrers))
      graph.freshness.doubt(record);
    if (listingRelationships.length > 0) moved.push(record);
  }
  graph.changes.sweep();
  resolvePlaceholders(graph, graph.changes.touched);
  graph.conflicts.resolveAll();
  if (records.length > 0) graph.changes.noteNewRows();
  if (moved.length > 0) addToLoadedOwners(graph, moved);
}

/** An increment passes over others' saves, so its row may bring their changes, which nothing here has built on. */
function takeIncremented(
  record: ObjectRecord,
  { row: sent, changed, amounts }: Change & { kind: 'update' },
  snapshot: Snapshot,
): void {
  const { entity, graph } = record;
  const overtaken = entity.attributes
    .filter(({ index, readOnly, options }) =>
      changed.includes(index) ? amounts?.has(index) : !(readOnly || options.version || options.onUpdate),
    )
    .map(({ index }) => index)
    .filter((index) => !sameSlot(entity, index, resolvedSlot(sent[index]), snapshot.row[index]));
  const row = snapshot.row.map((stored, index) => (overtaken.includes(index) ? sent[index] : stored));
  rebase(record, sent, overtaken.length === 0 ? snapshot : { ...snapshot, row });
  if (overtaken.length === 0) return;
  const assignedInFlight = overtaken.filter(
    (index) => record.values[index] !== row[index] && !graph.increments.pending(record, index),
  );
  adopt(record, snapshot, 'unchanged');
  for (const index of assignedInFlight) rewind(record, row, index);
}

function resolveKeys(graph: Graph, record: ObjectRecord, sent: readonly Slot[], stored: Row): void {
  for (const { index } of record.entity.primaryKey) {
    const placeholder = sent[index];
    if (!(placeholder instanceof Placeholder) || placeholder === stored[index]) continue;
    placeholder.resolved = stored[index];
    if (graph.journal.isRecording) graph.note(record, unresolving(placeholder));
  }
}

function unresolving(placeholder: Placeholder): () => void {
  return () => {
    placeholder.resolved = undefined;
  };
}
