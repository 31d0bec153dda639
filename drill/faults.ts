import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import type { Ending } from './app.js';
import { clock, type Event, LANDING_GRACE_MS } from './history.js';
import type { Network, Wire } from './network.js';
import type { Random } from './random.js';
import type { DatabaseKind, Store } from './stores.js';
import type { Subject } from './subject.js';

/** One of the two processes, with all that a fault may do to it. */
export interface Target {
  /** 0 or 1. */
  readonly index: number;
  readonly subject: Subject;
  /** On PostgreSQL only. */
  readonly network: Network;
  readonly store: Store;
  readonly random: Random;
  readonly history: Event[];
  readonly floods: number[];
  /** Starts another process in place of one that was killed. */
  revive(): Promise<void>;
  /** Keeps new faults away from the other process, whose invalidations would hide a stale row. */
  undisturbed<T>(work: () => Promise<T>): Promise<T>;
}

export interface Fault {
  readonly name: string;
  readonly weight: number;
  readonly only?: DatabaseKind;
  /** The one process that it is aimed at. The first is never killed, so that its leaks add up. */
  readonly index?: number;
  /** It resets a heap, so a soak leaves it out. */
  readonly kills?: boolean;
  /** Resolves to whether it hit. One that missed is not counted. */
  inject(target: Target): Promise<boolean>;
}

/** With its terminator, which tells it from READ COMMITTED. */
const COMMIT = 'COMMIT\0';
const TRAP_MS = 3000;
const WAL_HEADER_BYTES = 32;
const WAL_FRAME_BYTES = 24 + 4096;

function endWorker(name: string, how: Ending | 'terminate', weight: number, only?: DatabaseKind): Fault {
  return { name, weight, only, kills: true, inject: ({ subject }) => subject.ask('endWorker', how) };
}

function atCommit(name: string, weight: number, harm: (wire: Wire, target: Target) => unknown): Fault {
  async function inject(target: Target): Promise<boolean> {
    const wire = await target.network.catch(COMMIT, TRAP_MS);
    if (wire) await harm(wire, target);
    return wire !== null;
  }
  return { name, weight, only: 'postgres', inject };
}

/**
 * Holds one commit back until its sender has been gone for over a second, with the row cached meanwhile.
 * Half the time new connections are refused too, so that eostack cannot stop the commit from landing.
 */
async function lateCommit(target: Target, end: 'worker' | 'cut' | 'deadline'): Promise<boolean> {
  const { subject, network, random, index: list } = target;
  const id = await subject.ask('newId');
  const inTransaction = random.oneIn(2);
  const caught = network.catch(inTransaction ? COMMIT : id, TRAP_MS, id);
  const timeoutMs = end === 'deadline' ? 500 : 10_000;
  const saving = subject.ask('saveDoomed', { kind: 'append', id, list }, inTransaction, timeoutMs);
  const [wire] = await Promise.all([caught, Promise.race([saving, caught])]);
  if (wire === null) return false;
  if (random.oneIn(2)) network.refuseNew();
  if (end === 'worker') await subject.ask('blowFuse', id);
  if (end === 'cut') wire.cutClient();
  await saving;
  // A connection is given up 3 seconds after its call's deadline.
  await sleep(end === 'deadline' ? 3300 : 1300);
  return target.undisturbed(async () => {
    await subject.ask('readList', list, id);
    wire.resume();
    await sleep(50);
    network.resume();
    await watchLanding(target, id);
    return true;
  });
}

async function watchLanding({ subject, store, history, index: list }: Target, id: string): Promise<void> {
  // The server may be restarting, under the other process's fault.
  const rows = await store
    .query<{ text: string }>(`SELECT text FROM list WHERE id = ${list}`)
    .catch(() => []);
  if (!rows[0]?.text.includes(id)) return;
  const at = clock();
  history.push({ type: 'landed', runtime: subject.name, at, id });
  for (let overdue = false; !overdue; await sleep(100)) {
    overdue = clock() > at + LANDING_GRACE_MS;
    if (await subject.ask('readList', list, id)) return;
  }
}

/** Lowers the process's file-size limit, so that the kernel refuses its writes beyond that offset. */
async function fillDisk({ subject, store, random, history }: Target): Promise<boolean> {
  const limit = (bytes: number | string) =>
    promisify(execFile)('prlimit', [`--pid=${subject.pid}`, `--fsize=${bytes}:`]);
  // The log's index says how many frames it has. A limit a little past them tears a commit.
  const frames = readFileSync(`${store.file}-shm`).readUInt32LE(16);
  const since = history.length;
  const hit = () =>
    history
      .slice(since)
      .some((e) => e.type === 'end' && e.runtime === subject.name && e.error?.startsWith('SQLITE_IOERR'));
  await limit(random.oneIn(4) ? 0 : WAL_HEADER_BYTES + frames * WAL_FRAME_BYTES + random.below(60_000));
  for (const deadline = clock() + TRAP_MS; !hit() && clock() < deadline; ) await sleep(20);
  await sleep(random.below(300));
  await limit('unlimited');
  return hit();
}

export const FAULTS: readonly Fault[] = [
  endWorker('worker exits', 'exit', 5),
  endWorker('worker throws', 'throw', 3),
  endWorker('worker hangs', 'hang', 1),
  endWorker('worker out of memory', 'hoard', 3),
  // The SQLite driver aborts the process when it is terminated in a failing statement, so eostack never does that.
  endWorker('worker terminated', 'terminate', 3, 'postgres'),
  {
    name: 'process killed',
    weight: 4,
    index: 1,
    kills: true,
    async inject({ subject, network, revive }) {
      await subject.kill();
      // Nobody is left to end them. That is for the server's own timeouts.
      network?.cut({ forsakenToo: true });
      await revive();
      return true;
    },
  },
  {
    name: 'PostgreSQL restarts',
    weight: 4,
    only: 'postgres',
    index: 0,
    async inject({ store, random }) {
      await store.server?.restart({ crash: random.oneIn(2) });
      return true;
    },
  },
  { name: 'all connections cut', weight: 8, only: 'postgres', inject: async ({ network }) => network.cut() },
  atCommit('cut before COMMIT arrives', 16, (wire) => wire.cut()),
  atCommit('cut after COMMIT arrives', 16, (wire) => {
    wire.cutClient();
    wire.resume();
  }),
  atCommit('cut at COMMIT, server not told', 12, (wire, { network }) => network.forsake(wire)),
  atCommit('stalled at COMMIT', 10, async (wire, { network, random }) => {
    if (random.oneIn(2)) network.stall();
    // The long stall outlasts every deadline, and the patience that follows it.
    await sleep(random.oneIn(20) ? 9000 : random.below(600));
    wire.resume();
    network.resume();
  }),
  {
    name: 'late commit, worker dead',
    weight: 2,
    only: 'postgres',
    kills: true,
    inject: (t) => lateCommit(t, 'worker'),
  },
  { name: 'late commit, connection cut', weight: 2, only: 'postgres', inject: (t) => lateCommit(t, 'cut') },
  {
    name: 'late commit, deadline passed',
    weight: 1,
    only: 'postgres',
    inject: (t) => lateCommit(t, 'deadline'),
  },
  { name: 'disk full', weight: 32, only: 'sqlite', inject: fillDisk },
  {
    name: 'tenfold load',
    weight: 2,
    async inject({ subject, floods }) {
      const ratio = await subject.ask('flood');
      if (ratio >= 10) floods.push(ratio);
      return ratio >= 10;
    },
  },
];
