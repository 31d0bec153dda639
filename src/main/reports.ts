import { describeLock, isStalled, type LockReport } from '../core/locking/lock-report.js';
import { dumpNamedLocks } from '../core/locking/named-locks.js';
import type { StackStats } from '../core/stack.js';
import type { WorkerControl } from '../workers/protocol/messages.js';
import type { LatencyStats } from './call-counts.js';
import type { WatchStats } from './live/watches.js';
import type { Router } from './router.js';
import type { SharedResources } from './shared-resources.js';
import type { Supervisor, WorkerState } from './supervisor.js';
import { within } from './time-limit.js';

/** One worker's figures. Those outside `stack` carry on across its restarts. */
export interface WorkerStats {
  /** From 1. A replacement takes the number of the worker that it replaces. */
  readonly worker: number;
  readonly state: WorkerState;
  readonly restarts: number;
  /** Calls and main-thread requests that are waiting or running. */
  readonly queueDepth: number;
  readonly sessions: number;
  /** Calls that are over, however they ended. */
  readonly calls: number;
  /** Those of them that were rejected. */
  readonly failures: number;
  readonly latencyMs: LatencyStats;
  /** The sum of its stacks; null where it is not running, or is too busy to answer. */
  readonly stack: StackStats | null;
}

/** What `runtime.stats()` resolves to. Plain data. */
export interface RuntimeStats {
  readonly sessions: number;
  /** Calls refused for overload before they reached a worker. */
  readonly refused: number;
  readonly watches: WatchStats;
  readonly workers: readonly WorkerStats[];
}

/** What `runtime.health()` resolves to. Plain data. */
export interface RuntimeHealth {
  /** `down` where no worker can reach its databases, `degraded` where there is any other problem. */
  readonly status: 'ok' | 'degraded' | 'down';
  readonly workers: { readonly ready: number; readonly total: number };
  readonly problems: readonly string[];
}

/** A lock in use, as one thread sees it. */
export interface RuntimeLockReport extends LockReport {
  /** The worker whose lock it is; null for a named lock, and 0 for the main thread's. */
  readonly worker: number | null;
}

const ANSWER_MS = 2000;

/** Reports are wanted most when a worker is in trouble, so they never wait long for one. */
async function askBriefly<Method extends 'stats' | 'dumpLocks' | 'probe'>(
  { state, thread }: Supervisor,
  method: Method,
  ...args: Parameters<WorkerControl[Method]>
): Promise<Awaited<ReturnType<WorkerControl[Method]>> | undefined> {
  if (state !== 'ready' || thread === undefined) return undefined;
  return within(ANSWER_MS, thread.ask(method, ...args)).catch(() => undefined);
}

export async function statsOf(router: Router): Promise<RuntimeStats> {
  const { supervisors, sessions } = router.parts;
  const stacks = await Promise.all(supervisors.map((supervisor) => askBriefly(supervisor, 'stats')));
  const workers = supervisors.map(({ worker, state, restarts, link, sessions, counts }, i) => ({
    ...{ worker, state, restarts, queueDepth: link.load, sessions },
    ...{ calls: counts.calls, failures: counts.failures, latencyMs: counts.latency() },
    stack: stacks[i] ?? null,
  }));
  return { sessions: sessions.size, refused: router.refused, watches: router.watches.stats(), workers };
}

export async function healthOf(
  router: Router,
  shared: SharedResources,
  locks: Promise<RuntimeLockReport[]>,
  longLockMs: number,
): Promise<RuntimeHealth> {
  const { supervisors } = router.parts;
  const total = supervisors.length;
  if (router.isClosed)
    return { status: 'down', workers: { ready: 0, total }, problems: ['The runtime has been closed'] };
  const findings = await Promise.all(
    supervisors.map(async (supervisor) => {
      const found = await askBriefly(supervisor, 'probe');
      const { worker, state, lastFailure } = supervisor;
      const silence =
        state === 'ready' ? `no answer in ${ANSWER_MS} ms` : `${state} (${lastFailure?.message})`;
      return (found ?? [{ problem: silence, canRead: false }]).map((finding) => ({ ...finding, worker }));
    }),
  );
  const ready = findings.filter((found) => found.every(({ canRead }) => canRead)).length;
  const problems = findings.flat().map(({ worker, problem }) => `Worker ${worker}: ${problem}`);
  for (const [source, invalidations] of shared.invalidations) {
    const { state } = invalidations.stats();
    if (state === 'deaf' || state === 'down') problems.push(`The listener of ${source} is ${state}`);
  }
  for (const lock of await locks) {
    if (isStalled(lock, longLockMs))
      problems.push(`${lock.worker ? `Worker ${lock.worker}: ` : ''}${describeLock(lock)}`);
  }
  const status = ready === 0 ? 'down' : problems.length > 0 ? 'degraded' : 'ok';
  return { status, workers: { ready, total }, problems };
}

export async function locksOf(
  supervisors: readonly Supervisor[],
  shared: SharedResources,
  mainThread: readonly LockReport[],
): Promise<RuntimeLockReport[]> {
  const dumps = await Promise.all(supervisors.map((supervisor) => askBriefly(supervisor, 'dumpLocks')));
  const reports: RuntimeLockReport[] = mainThread.map((report) => ({ ...report, worker: 0 }));
  // Shared memory shows even a hung worker's named locks, but only the first in line of each worker.
  const named = new Map(dumpNamedLocks(shared.locks).map((report) => [report.name, report]));
  for (const [i, { worker }] of supervisors.entries()) {
    for (const report of dumps[i] ?? []) {
      const isNamed = [...report.holders, ...report.waiters].some((party) => party.worker !== undefined);
      if (!isNamed) reports.push({ ...report, worker });
      else named.set(report.name, withPartiesOf(worker, report, named.get(report.name)));
    }
  }
  return [...reports, ...[...named.values()].map((report) => ({ ...report, worker: null }))];
}

function withPartiesOf(worker: number, own: LockReport, known: LockReport | undefined): LockReport {
  const merge = (side: 'holders' | 'waiters') =>
    [
      ...(known?.[side] ?? []).filter((party) => party.worker !== worker),
      ...own[side].filter((party) => party.worker === worker),
    ].sort((a, b) => b.ageMs - a.ageMs);
  return { name: own.name, holders: merge('holders'), waiters: merge('waiters') };
}
