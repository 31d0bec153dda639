import type { Graph } from './graph.js';
import type { ObjectRecord } from './record.js';
import type { Edit, UndoState } from './undo-stack.js';

/** A step that is no edit, such as taking a new snapshot, with the way to take it back. */
export interface Reversal {
  readonly record: ObjectRecord | null;
  restore(): void;
}

/** A state that a graph can return to. */
export interface Checkpoint {
  start: number;
  undoState: UndoState;
}

/** All that has happened to a graph since its oldest open checkpoint. It works with undo turned off. */
export interface Journal {
  entries: (Edit | Reversal)[];
  readonly checkpoints: Checkpoint[];
}

export function openCheckpoint(graph: Graph): Checkpoint {
  graph.journal ??= { entries: [], checkpoints: [] };
  const checkpoint = markNow(graph);
  graph.journal.checkpoints.push(checkpoint);
  return checkpoint;
}

export function markNow(graph: Graph): Checkpoint {
  return { start: graph.journal?.entries.length ?? 0, undoState: graph.undoStack.capture() };
}

export function closeCheckpoint(graph: Graph, checkpoint: Checkpoint): void {
  const { checkpoints } = graph.journal as Journal;
  checkpoints.splice(checkpoints.lastIndexOf(checkpoint), 1);
  if (checkpoints.length === 0) graph.journal = null;
}

/** Returns the graph to the checkpoint, which stays open. */
export function rollBack(graph: Graph, checkpoint: Checkpoint): void {
  const journal = graph.journal as Journal;
  const entries = journal.entries.splice(checkpoint.start);
  graph.journal = null;
  for (const entry of entries.reverse()) {
    if ('restore' in entry) entry.restore();
    else graph.apply(entry.record, entry.index, entry.value);
  }
  graph.journal = journal;
  graph.undoStack.restore(checkpoint.undoState);
  if (entries.length === 0) return;
  graph.pending = null;
  // Objects that had changes were passed over when others' saves were taken in.
  graph.checkedEpoch = -1;
}

/** What a save committed can no longer be rolled back. `sent` marks the moment when its changes were gathered. */
export function forgetCommitted(
  graph: Graph,
  sent: Checkpoint,
  committed: (record: ObjectRecord | null) => boolean,
): void {
  const { journal } = graph;
  if (journal === null) return;
  const kept = (end: number): (Edit | Reversal)[] =>
    journal.entries.slice(0, end).filter(({ record }) => !committed(record));
  for (const checkpoint of journal.checkpoints) {
    if (checkpoint.start > sent.start) checkpoint.start += kept(sent.start).length - sent.start;
    else {
      checkpoint.start = kept(checkpoint.start).length;
      checkpoint.undoState = sent.undoState;
    }
  }
  journal.entries = kept(sent.start).concat(journal.entries.slice(sent.start));
}

/** Takes back what `work` did if it throws. */
export function atomically<T>(graph: Graph, work: () => T): T {
  const checkpoint = openCheckpoint(graph);
  try {
    return work();
  } catch (error) {
    rollBack(graph, checkpoint);
    throw error;
  } finally {
    closeCheckpoint(graph, checkpoint);
  }
}
