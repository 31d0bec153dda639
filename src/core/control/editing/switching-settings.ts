import { UsageError } from '../../errors.js';
import type { Graph } from '../graph/graph.js';
import type { Settings } from '../settings.js';
import { reset } from './discarding.js';

/** Gives an outermost context other settings, and has it and its children forget all that they read under the old. */
function switchTo(root: Graph, settings: Settings | undefined): void {
  const family = [root, ...root.descendants()];
  if (family.some(({ changes }) => changes.hasAny)) {
    throw new UsageError(
      'UNSAVED_CHANGES',
      'The context has unsaved changes that were made under other settings. Save or revert them under those, or close the session.',
    );
  }
  root.useSettings(settings);
  const { journal } = root;
  for (const graph of family) {
    if (graph.identity.added === 0) continue;
    // No rollback may bring the objects back.
    journal.withoutNotes(() => reset(graph));
    journal.commit(graph, journal.here());
  }
}

/** For the program's own choice. */
export function chooseSettings(graph: Graph, settings: Settings | undefined): void {
  if (graph.parent !== null || graph.readOnly) {
    const why = graph.readOnly
      ? 'The shared context has no settings'
      : "A child context has its parent's settings";
    throw new UsageError('UNSUPPORTED', `${why}. Set them on an outermost context of your own.`);
  }
  const isSame = settings?.key === graph.settings.held?.key;
  if (isSame) graph.useSettings(graph.settings.held);
  else if (
    graph.transaction !== null ||
    graph.saves.running ||
    graph.loads.catchingUp ||
    graph.lock.hasOtherHolds
  ) {
    throw new UsageError(
      'INVALID_STATE',
      'Settings cannot change inside a transaction, or while the context reads or saves. Set them first.',
    );
  } else {
    if (!graph.settings.isSwitchDue) {
      graph.lock.checkHeld();
      for (const member of [graph, ...graph.descendants()]) member.lentValues.collect();
    }
    switchTo(graph, settings);
  }
  if (graph.isThrowaway || graph.isSession) lendToTask(graph);
}

/**
 * Starts a call with its own settings. What an action of the session chose for itself must not serve this one, but
 * middleware will most likely choose it again. So those objects and changes stay until the context is first used.
 */
export function beginCall(graph: Graph, given: Settings | undefined): void {
  const isAsBefore = graph.settings.beginCall(given);
  if (!isAsBefore) finishSwitch(graph);
  if (graph.settings.current !== undefined) lendToTask(graph);
}

/** Call it before anything of the context is read or changed. */
export function finishSwitch(root: Graph): void {
  if (root.settings.isSwitchDue) switchTo(root, root.settings.current);
}

/** So that the other contexts which the action makes have them too. */
function lendToTask({ host, settings }: Graph): void {
  const task = host.locks.currentTask;
  if (task) task.settings = settings.current;
}
