// The process under test: one runtime, its clients, and the orders that the drill can give it.
import { setTimeout as sleep } from 'node:timers/promises';
import { BroadcastChannel, type Worker } from 'node:worker_threads';
import { pino } from 'pino';
import { createRuntime } from '../src/index.js';
import type app from './app.js';
import type { Ending } from './app.js';
import { ACCOUNTS, type Change, clock, type Event, type Violation } from './history.js';
import { sampleMemory } from './memory.js';
import { Random } from './random.js';
import { WATCHED_LIST, Watchers } from './watchers.js';
import { Workload, type WorkloadOptions } from './workload.js';

export interface ServerOptions extends WorkloadOptions {
  app: string;
  database: string;
  workers: number;
  /** How long it may take to recover, or to give back what it holds. */
  patienceMs: number;
}

const GAUGE_MS = 400;
const GAUGE_CALLERS = 16;
const FLOOD_MS = 1000;
/** The timestamp lag by which watchers must show the other process's last saves. */
const SETTLE_MS = 1500;

const options: ServerOptions = JSON.parse(process.argv[2]);
const random = new Random(options.seed, options.name);
const threads = new Set<Worker>();
process.on('worker', (thread) => threads.add(thread.once('exit', () => threads.delete(thread))));
const orphaned = () => process.exit(1);
process.on('disconnect', orphaned);

const bank = await createRuntime<typeof app>({
  app: new URL(options.app),
  database: options.database,
  workers: options.workers,
  // So long that only the stamps keep the cache fresh.
  timestampLagMs: 3_600_000,
  // Small, so that both are full early in a soak.
  cacheSize: 2000,
  queryCacheBytes: 100_000,
  channels: { max: 4, idleTimeoutMs: 2000, statementTimeoutMs: 5000 },
  maxConnections: 3 * options.workers,
  maxQueue: 64,
  callTimeoutMs: 5000,
  sessions: { idleTimeoutMs: 3000 },
  heapLimitMb: 64,
  hangTimeoutMs: 3000,
  tracing: false,
  logger: pino({ level: process.env.DRILL_LOG ?? 'silent' }, process.stderr),
});
// Writes to a pipe are synchronous, so what is recorded survives SIGKILL.
const record = (event: Event) => process.stdout.write(`${JSON.stringify(event)}\n`);
const workload = new Workload(bank, options, record);
const watchers = new Watchers(bank, options.name, record);

/** Resolves to the problems that outlast its patience. */
async function untilNone(problems: () => Promise<string[]>): Promise<string[]> {
  for (const deadline = clock() + options.patienceMs; ; await sleep(50)) {
    const found = await problems();
    if (found.length === 0 || clock() > deadline) return found;
  }
}

async function holdings(): Promise<string[]> {
  const { sessions, workers, watches } = await bank.stats();
  const counts = workers.flatMap(({ worker, queueDepth, stack }) => [
    [`calls in worker ${worker}`, queueDepth],
    [`channels open in worker ${worker}`, stack?.channels.open],
    [`waits for a channel in worker ${worker}`, stack?.channels.waiting],
  ]);
  const all = [
    ...counts,
    ['sessions', sessions],
    ['watched results', watches.results],
    ['threads too many', threads.size - options.workers],
  ];
  const locks = (await bank.dumpLocks()).map(({ name }) => `the lock ${name}`);
  return [...all.filter(([, count]) => count !== 0).map(([what, count]) => `${count} ${what}`), ...locks];
}

function transfer(): Promise<string | null> {
  const change = workload.transfer(random, ACCOUNTS);
  return workload.write('call', change, () => bank.call.save(change));
}

/** Resolves to the watchers that never show a save of this runtime's. */
async function probeWatchers(): Promise<string[]> {
  const change = {
    kind: random.pick(['append', 'note', 'attach'] as const),
    id: workload.newId(),
    list: WATCHED_LIST,
  };
  const error = await workload.write('call', change, () => bank.call.save(change));
  return error === null ? untilNone(async () => watchers.lacking(change)) : [];
}

const orders = {
  newId: () => workload.newId(),
  memory: () => sampleMemory(options.workers),

  /** Resolves to whether a worker was lost. `terminate` stops its thread at any instruction. */
  async endWorker(how: Ending | 'terminate'): Promise<boolean> {
    const before = [...threads];
    const ending =
      how === 'terminate' ? random.pick(before).terminate() : bank.call.end(how, random.below(50));
    if (!(await Promise.allSettled([ending]).then(([{ status }]) => status === 'fulfilled'))) return false;
    return (
      (await untilNone(async () => (before.every((one) => threads.has(one)) ? ['alive'] : []))).length === 0
    );
  },

  saveDoomed: (change: Change, inTransaction: boolean, timeoutMs: number) =>
    workload.write(inTransaction ? 'transaction' : 'call', change, () =>
      bank.with({ timeoutMs }).call.saveDoomed(change, inTransaction),
    ),

  blowFuse(id: string): void {
    const fuse = new BroadcastChannel(id);
    fuse.postMessage(null);
    fuse.close();
  },

  /** Enough reads at once to reach every worker. Resolves to whether they all had the id. */
  async readList(key: number, id: string): Promise<boolean> {
    const reads = Array.from({ length: 2 * options.workers }, () =>
      workload.read('call', () => bank.call.read({ kind: 'text', key })),
    );
    return (await Promise.all(reads)).every((seen) => seen?.kind === 'text' && seen.ids.includes(id));
  },

  /** Measures how many transfers a second it can serve, and offers ten times that. Resolves to the true ratio. */
  async flood(): Promise<number> {
    let served = 0;
    const gauged = clock();
    const gauge = async () => {
      while (clock() < gauged + GAUGE_MS && (await transfer()) === null) served++;
    };
    await Promise.all(Array.from({ length: GAUGE_CALLERS }, gauge));
    const began = clock();
    const perMs = served / (began - gauged);
    const calls = [];
    let elapsed = 0;
    while (elapsed < FLOOD_MS) {
      await sleep(5);
      // A little over, since sending takes time too.
      for (const due = 11 * perMs * (clock() - began); calls.length < due; ) calls.push(transfer());
      elapsed = clock() - began;
    }
    const refused = (await Promise.all(calls)).includes('QUEUE_FULL');
    return refused ? calls.length / elapsed / perMs : 0;
  },

  /** Resolves to what is still wrong once it has had time to recover. */
  async recover(): Promise<string[]> {
    const left = await untilNone(async () => {
      const { problems } = await bank.health();
      const error = problems.length > 0 ? null : await transfer();
      return error === null ? [...problems] : [`A transfer fails with ${error}`];
    });
    return left.length > 0 ? left : probeWatchers();
  },

  async stopClients(): Promise<Violation[]> {
    workload.stop();
    const unsettled = await untilNone(async () =>
      workload.inFlight > 0 ? [`${workload.inFlight} calls`] : [],
    );
    return unsettled.map((detail) => ({ kind: 'unsettled call', detail }));
  },

  /** Once nobody writes: finds the watchers that are behind, and what has not been given back. */
  async audit(): Promise<Violation[]> {
    // The checker judges any that stay behind, since it knows which saves were acknowledged.
    await untilNone(() => watchers.behind());
    watchers.recordLast();
    // On SQLite, or where it was killed, the other process's saves show only within the lag.
    await bank.configure({ timestampLagMs: SETTLE_MS });
    await sleep(SETTLE_MS);
    const stale = [...(await untilNone(() => watchers.differing())), ...watchers.regressions];
    watchers.stop();
    const leaks = await untilNone(holdings);
    return [
      ...stale.map((detail) => ({ kind: 'stale watcher' as const, detail })),
      ...leaks.map((detail) => ({ kind: 'leak' as const, detail })),
    ];
  },

  async cacheCounts(): Promise<{ hits: number; misses: number }> {
    const caches = (await bank.stats()).workers.map(({ stack }) => stack?.cache);
    const sum = (key: 'hits' | 'misses') => caches.reduce((all, cache) => all + (cache?.[key] ?? 0), 0);
    return { hits: sum('hits'), misses: sum('misses') };
  },

  /** The process must then end by itself. */
  async close(): Promise<void> {
    await bank.close({ timeoutMs: 1000 });
    process.off('disconnect', orphaned).channel?.unref();
  },
};

export type Orders = typeof orders;

process.on('message', async ([serial, order, args]: [number, keyof Orders, unknown[]]) => {
  process.send?.([serial, await Reflect.apply(orders[order], orders, args)]);
});
process.send?.([0]);
