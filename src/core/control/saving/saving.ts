import { PartialCommitError, UsageError, ValidationError, type ValidationFailure } from '../../errors.js';
import { now } from '../../time.js';
import { type Consequences, propagateDeletes, reopenDeletes, undoneDeletes } from '../editing/deleting.js';
import type { Callback } from '../graph/commit-callbacks.js';
import type { Graph } from '../graph/graph.js';
import type { SentIncrements } from '../graph/increments.js';
import type { Checkpoint } from '../graph/journal.js';
import type { ObjectRecord } from '../graph/record.js';
import type { Change, SaveReply } from '../object-store.js';
import { reachedBy, reloadAfterWrite } from '../reading/catching-up.js';
import type { StaleTest } from '../reading/reloading.js';
import { affectedOwners } from './affected-owners.js';
import { runCommitCallbacks } from './after-commit.js';
import { changesFor } from './changes.js';
import { checkExpectedVersions, checksFor, conflictError } from './conflicts.js';
import { checkConstraints } from './constraints.js';
import { assignedLinks, confirmAssignedLinks, isUnsettled, settleUnloadedLinks } from './link-checks.js';
import { takeSaved } from './saved-rows.js';
import { runHooks } from './validation.js';

/** Hooks that keep changing more objects would otherwise never let a save start. */
const MAX_PASSES = 100;

interface SaveOptions {
  /** Its transaction ends with it. */
  readonly isLast?: boolean;
  /** Called before the program's own callbacks are. */
  onSaved?(): void;
}

/** Saves the context's changes. Saves of one context run one after another, so each change is written once. */
export function saveChanges(graph: Graph, options?: SaveOptions): Promise<void> {
  if (graph.saves.isInHook) {
    return Promise.reject(
      new UsageError(
        'INVALID_STATE',
        'saveChanges cannot be called from a hook of the save that is under way',
      ),
    );
  }
  return graph.saves
    .enqueue(() => save(graph, options?.isLast === true))
    .then(() => {
      options?.onSaved?.();
      return runCommitCallbacks(graph);
    });
}

const NOTHING_SAVED: SaveReply = { outcome: 'saved', snapshots: [], affected: [] };

async function save(graph: Graph, isLast: boolean): Promise<void> {
  const { journal, parent, undoStack, commitCallbacks } = graph;
  const outermost = graph.lock.isOutermost;
  const consequences: Consequences = [];
  const began = { clock: graph.store.stamps.clock(), time: now() };
  let records = graph.changes.records();
  let detach: (() => void) | undefined;
  let assigned: ObjectRecord[];
  let reply: SaveReply;
  let changes: Change[];
  let sent: Checkpoint;
  let increments: SentIncrements<ObjectRecord> | null;
  let callbacks: readonly Callback[];
  try {
    reopenDeletes(graph);
    const preparing = needsPreparing(graph)
      ? graph.saves.runHooks(graph.host.locks, () => prepare(graph, consequences))
      : undefined;
    const [failures, validates] = preparing ? await preparing : [[], true];

    // From here to the request nothing waits, so what is checked is what is sent.
    if (preparing) records = graph.changes.records();
    if (validates) checkConstraints(records, failures);
    if (failures.length > 0) throw new ValidationError(failures);
    checkExpectedVersions(graph);
    if (outermost) undoStack.closeGroup();
    if (consequences.length > 0) detach = undoStack.attach(consequences);
    sent = journal.here();
    changes = changesFor(records);
    increments = graph.increments.sending();
    callbacks = commitCallbacks.unsaved();
    assigned = [...graph.changes.assigned.keys()];
    const checks = checksFor(graph, records.length > 0);
    const request = {
      changes,
      transaction: graph.transactionId,
      // Catching up, and whoever hears of the save, may still read in the transaction.
      isLast: isLast && !graph.freshness.hasWideReads && !graph.announcer.isHeard('didSave'),
      ...(checks.size > 0 && { checks: [...checks.values()] }),
    };
    reply = records.length + checks.size === 0 ? NOTHING_SAVED : await graph.store.request('save', request);
    if (reply.outcome === 'conflict') throw conflictError([...records, ...checks.keys()], reply.conflicts);
  } catch (error) {
    detach?.();
    commitCallbacks.drop(commitCallbacks.unsaved().filter(({ isOfHook }) => isOfHook));
    for (const { edit } of consequences.toReversed()) edit.restore();
    throw error;
  }

  const { partial, stamped, snapshots } = reply;
  const affected = reply.affected.map((name) => graph.host.model.entity(name));
  const hasCommitted =
    partial && (({ entity }: ObjectRecord) => partial.committed.includes(entity.source.name));
  const take = (): void => {
    if (increments) graph.increments.noteSaved(increments, hasCommitted);
    if (partial || parent) commitCallbacks.drop(callbacks);
    else commitCallbacks.noteSaved(callbacks);
    if (parent)
      for (const { run } of callbacks) parent.commitCallbacks.add(run, parent.undoStack.currentGroup());
    graph.changes.forgetAssigned(assigned);
    takeSaved(graph, records, changes, snapshots, began);
  };
  if (stamped) graph.freshness.noteSave(stamped, affected);
  if (graph.transaction === null && parent === null) {
    journal.commit(graph, sent, hasCommitted);
    journal.withoutNotes(take);
  } else take();
  if (parent !== null) journal.transfer(graph, parent);
  if (outermost) parent?.undoStack.closeGroup();

  if (parent === null && records.length > 0 && (affected.length > 0 || graph.freshness.hasWideReads)) {
    const isReached = reachedBy([...new Set(records.map(({ entity }) => entity))], affected);
    // The saved rows came back as the writes left them, unless the commit has changed them again.
    const fresh = new Set(
      snapshots.map((snapshot) => (snapshot && snapshot.mark.clock >= 0 ? snapshot.mark : null)),
    );
    const isStale: StaleTest = (lookup, key, mark, link) =>
      isReached(lookup, key, mark, link) && (link !== null || !fresh.has(mark));
    await reloadAfterWrite(graph, isStale, { stamped });
  }
  graph.loads.counts.noteWrite();
  graph.announcer.announceSave(records, changes, snapshots);
  if (partial) throw new PartialCommitError(partial.committed, partial.failed, { cause: partial.cause });
}

/** Whether anything must be loaded or called before the changes can be gathered. */
function needsPreparing(graph: Graph): boolean {
  if (graph.delegate !== undefined || graph.changes.hasUnloadedLinks) return true;
  if (graph.changes.assigned.size > 0 && assignedLinks(graph).length > 0) return true;
  return graph.changes.touched.some(
    ({ presence, entity }) => presence !== 'present' || graph.host.traitsOf(entity).needsPreparing,
  );
}

/** Runs delete rules and hooks until they change nothing more. Returns the failures, and whether to validate. */
async function prepare(graph: Graph, consequences: Consequences): Promise<[ValidationFailure[], boolean]> {
  const { context, delegate, host } = graph;
  await delegate?.willSaveChanges?.(context);
  const validates = (await delegate?.shouldValidateChanges?.(context)) !== false;
  await confirmAssignedLinks(graph);
  const failures: ValidationFailure[] = [];
  const propagated = new Set<ObjectRecord>();
  const validated = new Set<ObjectRecord>();
  const unvalidated = (): ObjectRecord[] =>
    validates ? graph.changes.records().filter((record) => !validated.has(record)) : [];
  for (let pass = 0; pass < MAX_PASSES; pass++) {
    await settleUnloadedLinks(graph);
    const overtaken = new Set<ObjectRecord>();
    for (const failure of await propagateDeletes(graph, propagated, consequences, overtaken))
      failures.push(failure);
    const stored = [...overtaken];
    if (stored.length > 0)
      throw conflictError(
        stored,
        stored.map(({ snapshot }, index) => ({ index, current: snapshot })),
      );
    const changed = unvalidated();
    for (const record of [...changed, ...(await affectedOwners(graph, changed))]) {
      if (validated.has(record)) continue;
      validated.add(record);
      if (host.traitsOf(record.entity).hasValidators) await runHooks(record, failures);
    }
    const settled = !graph.changes.touched.some(
      (record) => record.presence === 'orphaned' || isUnsettled(record),
    );
    if (settled && unvalidated().length === 0 && undoneDeletes(graph, propagated).length === 0)
      return [failures, validates];
  }
  throw new UsageError(
    'INVALID_STATE',
    `Hooks were still changing more objects after ${MAX_PASSES} passes over this save`,
  );
}
