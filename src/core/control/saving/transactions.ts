import { setTimeout as sleep } from 'node:timers/promises';
import { DatabaseError, OptimisticLockError, PartialCommitError, UsageError } from '../../errors.js';
import { checkChoice, checkInteger, checkKeys, checkType, MAX_DELAY_MS } from '../../input.js';
import type { LockMode } from '../../query/fetch-specification.js';
import { now } from '../../time.js';
import { beginCall } from '../editing/switching-settings.js';
import type { Graph } from '../graph/graph.js';
import type { Checkpoint } from '../graph/journal.js';
import type { ObjectRecord } from '../graph/record.js';
import type { Isolation, Snapshot } from '../object-store.js';
import { beginTurn, reloadAffected, reloadAfterWrite } from '../reading/catching-up.js';
import type { Settings } from '../settings.js';
import { runCommitCallbacks } from './after-commit.js';
import { conflictError } from './conflicts.js';
import { saveChanges } from './saving.js';
import { contendedIn, Turns } from './turns.js';

/** How often, and how patiently, a unit of work is run again. */
export interface RetryOptions {
  /** How many more times it may run after the first. */
  readonly retries?: number;
  /** The longest wait before the first retry. It doubles each time, up to 64 times as long. 2 by default. */
  readonly backoffMs?: number;
}

/** Options of `ec.transaction`. */
export interface TransactionOptions extends RetryOptions {
  /** The database's own by default. SQLite is always serializable. */
  readonly isolation?: Isolation;
  /** The database refuses writes. */
  readonly readOnly?: boolean;
}

const RETRY_KEYS = ['retries', 'backoffMs'];
const CONFLICT_RETRIES = 20;
const SERIALIZATION_RETRIES = 3;

function checkRetry(fn: unknown, options: RetryOptions, keys: readonly string[], what: string): void {
  checkType(fn ?? null, 'function', `The work of ${what}`);
  checkKeys(options, keys, what);
  checkInteger(options.retries, 'retries', 0, Number.POSITIVE_INFINITY);
  checkInteger(options.backoffMs, 'backoffMs', 0, MAX_DELAY_MS / 64);
}

function hasCode(error: unknown, code: DatabaseError['code']): boolean {
  return error instanceof DatabaseError && error.code === code;
}

async function backOff(graph: Graph, attempt: number, { backoffMs = 2 }: RetryOptions): Promise<void> {
  // Random, so that the losers of one conflict do not all collide again.
  await sleep(Math.random() * backoffMs * 2 ** Math.min(attempt, 6));
  graph.host.locks.currentTask?.throwIfAborted();
}

/** A state that a context, with those nested in it and around it, can return to. */
function openCheckpoint({ root, journal }: Graph): Checkpoint {
  root.lentValues.collect();
  for (const child of root.descendants()) child.lentValues.collect();
  return journal.open();
}

function rollBack({ root, journal }: Graph, checkpoint: Checkpoint): void {
  for (const graph of [root, ...root.descendants()]) graph.lentValues.discard();
  journal.rollBack(checkpoint);
}

/** Runs an action: all that it does is one undo group, and is taken back if it throws, apart from what it saved. */
export function runAction<T>(
  graph: Graph,
  fn: () => T | Promise<T>,
  settings: Settings | undefined,
): Promise<T> {
  const perform = async (): Promise<T> => {
    const checkpoint = openCheckpoint(graph);
    try {
      const result = await fn();
      // A save that the action did not await must not run on into the next one.
      if (graph.saves.running) await graph.saves.running;
      if (!graph.commitCallbacks.isEmpty) await runCommitCallbacks(graph);
      if (graph.isThrowaway && graph.changes.records().length > 0) {
        throw new UsageError(
          'UNSAVED_CHANGES',
          'The action returned with unsaved changes, which a call without a session would lose. Await ec.saveChanges(), or call ec.revert().',
        );
      }
      return result;
    } catch (error) {
      if (graph.saves.running) await Promise.allSettled([graph.saves.running]);
      rollBack(graph, checkpoint);
      throw error;
    } finally {
      graph.journal.close(checkpoint);
    }
  };
  const hasNone = settings === undefined && graph.isThrowaway && graph.settings.held === undefined;
  return graph.lock.withLock(perform, undefined, hasNone ? undefined : () => beginCall(graph, settings));
}

/**
 * Runs `fn` and saves, when its turn at the rows has come. After a conflict it takes back what `fn` did, reads the
 * objects again, and repeats.
 */
export async function retrying<T>(
  graph: Graph,
  fn: () => T | Promise<T>,
  options: RetryOptions = {},
): Promise<T> {
  checkRetry(fn, options, RETRY_KEYS, 'retrying');
  const { retries = CONFLICT_RETRIES } = options;
  const checkpoint = openCheckpoint(graph);
  const turns = new Turns(graph);
  try {
    for (let attempt = 0, pauses = 0; ; attempt++) {
      let hadTurns: boolean | undefined;
      try {
        const result = await fn();
        const contended = contendedIn(graph);
        hadTurns = turns.covers(contended);
        const isOvertaken = !hadTurns && (await turns.take(contended));
        // The last run goes to the database, which says what the conflict is.
        if (!isOvertaken || attempt >= retries) {
          await saveChanges(graph, { onSaved: () => turns.release() });
          return result;
        }
        graph.host.noteConflict();
        rollBack(graph, checkpoint);
      } catch (error) {
        const contended = contendedIn(graph);
        rollBack(graph, checkpoint);
        const passing =
          error instanceof OptimisticLockError ||
          (hasCode(error, 'SERIALIZATION_FAILURE') && graph.transaction === null);
        if (!passing || attempt >= retries) throw error;
        // It has lost to a writer that does not queue.
        if (hadTurns ?? turns.covers(contended)) {
          turns.release();
          await backOff(graph, pauses++, options);
        }
        if (!turns.covers(contended)) await turns.take(contended);
      }
      await beginTurn(graph.root, true);
    }
  } finally {
    turns.release();
    graph.journal.close(checkpoint);
  }
}

export async function transaction<T>(
  graph: Graph,
  fn: () => T | Promise<T>,
  options: TransactionOptions = {},
): Promise<T> {
  checkRetry(fn, options, [...RETRY_KEYS, 'isolation', 'readOnly'], 'transaction');
  checkChoice(options.isolation, ['readCommitted', 'repeatableRead', 'serializable'], 'isolation');
  checkType(options.readOnly, 'boolean', 'readOnly');
  if (graph.parent !== null || graph.readOnly) {
    throw new UsageError(
      'UNSUPPORTED',
      'A child context and the shared context cannot start a transaction. Start it on an outermost context.',
    );
  }
  for (let attempt = 0; ; attempt++) {
    try {
      return await attemptTransaction(graph, fn, options);
    } catch (error) {
      // A savepoint cannot cure a failure of the whole transaction.
      const passing = hasCode(error, 'SERIALIZATION_FAILURE') && graph.transaction === null;
      if (!passing || attempt >= (options.retries ?? SERIALIZATION_RETRIES)) throw error;
    }
    await backOff(graph, attempt, options);
  }
}

async function attemptTransaction<T>(
  graph: Graph,
  fn: () => T | Promise<T>,
  options: TransactionOptions,
): Promise<T> {
  const { store, transaction: outer } = graph;
  if (graph.saves.running) await Promise.allSettled([graph.saves.running]);
  graph.lentValues.collect();
  const began = { time: now(), clock: store.stamps.clock() };
  const request = {
    transaction: outer?.id ?? null,
    isolation: options.isolation ?? null,
    readOnly: options.readOnly ?? false,
  };
  const id = await store.request('begin', request);
  const checkpoint = openCheckpoint(graph);
  // What was read before must be read again inside, or the isolation level would not cover it.
  if (outer === null) graph.turn.renew();
  let ended = false;
  let affected: readonly string[] = [];
  let result: T;
  try {
    result = await graph.saves.within({ id, ...began }, async () => {
      try {
        const value = await fn();
        if (graph.saves.running) await graph.saves.running;
        if (!options.readOnly) await saveChanges(graph, { isLast: outer === null });
        ended = true;
        affected = await store.request('end', { transaction: id, commit: true });
        return value;
      } catch (error) {
        if (graph.saves.running) await Promise.allSettled([graph.saves.running]);
        // The first failure says more than a failed rollback would, and the store ends the transaction either way.
        if (!ended) await Promise.allSettled([store.request('end', { transaction: id, commit: false })]);
        throw error;
      }
    });
    if (outer === null && !options.readOnly) graph.journal.commit(graph, graph.journal.here());
  } catch (error) {
    rollBack(graph, checkpoint);
    // Where some of it may have committed, the snapshots that came back are out of date too.
    const inDoubt = error instanceof PartialCommitError || hasCode(error, 'COMMIT_UNKNOWN');
    await reloadAfterWrite(graph, (_lookup, _key, { time }) => inDoubt || time >= began.time, {
      stamped: undefined,
    });
    throw error;
  } finally {
    graph.journal.close(checkpoint);
  }
  await reloadAffected(graph, affected, { stamped: undefined });
  await runCommitCallbacks(graph);
  return result;
}

/** Locks the records' rows, and fails if any has changed since it was read. */
export async function lockRecords(
  graph: Graph,
  records: readonly ObjectRecord[],
  mode: LockMode,
): Promise<void> {
  checkChoice(mode, ['wait', 'noWait'], 'The lock mode');
  const transactionId = graph.requireTransaction('lockObjects');
  if (graph.parent !== null)
    throw new UsageError(
      'UNSUPPORTED',
      'Lock objects in the outermost context, which saves them to the database',
    );
  const stored = records.filter(({ snapshot }) => snapshot !== null);
  const snapshots = stored.map(({ snapshot }) => snapshot as Snapshot);
  const conflicts = await graph.store.request('lockRows', { transaction: transactionId, snapshots, mode });
  if (conflicts.length > 0) throw conflictError(stored, conflicts, true);
}
