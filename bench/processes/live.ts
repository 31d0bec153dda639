// The live workload: a runtime's watchers, or raw pg's polls, with their audience on the same main thread.
import type { Runtime } from 'eostack';
import { Audience, WATCHED, WATCHERS_PER_CART } from '../carts/audience.js';
import type app from '../carts/eostack-app.js';
import { Polling } from '../carts/polling.js';
import { CARTS } from '../carts/rows.js';
import { Shoppers } from '../carts/shoppers.js';
import { startApp } from '../contenders/eostack-start.js';
import { serve } from '../harness/child.js';
import { watchCpu } from '../harness/cpu.js';
import { liveBytes } from '../harness/heap.js';
import { costedLoop } from '../harness/loop.js';
import { expectSame } from '../shop/checksums.js';
import type { Database } from '../shop/database.js';

const audience = new Audience();
const shoppers = new Shoppers();
let runtime: Runtime<typeof app>;
let workers = 0;
let polling: Polling | undefined;

async function withWatchers<T>(work: () => Promise<T>): Promise<T> {
  const controller = new AbortController();
  const { watch } = runtime.with({ signal: controller.signal });
  const loops: Promise<void>[] = [];
  const follow = async (id: number, seat: number): Promise<void> => {
    try {
      for await (const view of watch.read(id)) audience.see(id, seat, view);
    } catch (error) {
      if (!controller.signal.aborted) throw error;
    }
  };
  await audience.gather(() => {
    for (let seat = 0; seat < WATCHERS_PER_CART; seat++)
      for (const id of WATCHED) loops.push(follow(id, seat));
  });
  const result = await work();
  controller.abort();
  await Promise.all(loops);
  expectSame((await runtime.stats()).watches.results, 0, 'the number of results left');
  return result;
}

async function timed(
  durationMs: number,
  revise: (id: number) => Promise<number>,
  queries: () => Promise<number>,
) {
  const [before, readCpu] = [await queries(), watchCpu()];
  const { seconds, ...delays } = await audience.timeDeliveries(durationMs, revise);
  const cpuPercent = readCpu(seconds).cpuUs / 10_000;
  return { ...delays, cpuPercent, queriesPerSecond: ((await queries()) - before) / seconds };
}

async function queriesOfWorkers(): Promise<number> {
  return (await runtime.stats()).workers.reduce((sum, { stack }) => sum + (stack?.queries ?? 0), 0);
}

/** Of all threads. New sessions go to the workers in turn. */
async function heapBytes(): Promise<number> {
  const sessions = Array.from({ length: workers }, (_, i) => runtime.session(`scales ${i}`));
  const heaps = await Promise.all(sessions.map(({ call }) => call.liveBytes()));
  await Promise.all(sessions.map((session) => session.close()));
  return heaps.reduce((sum, bytes) => sum + bytes, await liveBytes());
}

const api = {
  async openRuntime(database: Database, count: number) {
    workers = count;
    runtime = await startApp<typeof app>(
      new URL('../carts/eostack-app.js', import.meta.url),
      database,
      count,
    );
  },

  openPolling(database: Database) {
    polling = new Polling(database);
  },

  watch: (durationMs: number) => withWatchers(() => timed(durationMs, runtime.call.revise, queriesOfWorkers)),

  async poll(periodMs: number, durationMs: number) {
    const own = polling as Polling;
    await audience.gather(() => own.start(audience, periodMs));
    const sample = await timed(
      durationMs,
      (id) => own.revise(id),
      async () => own.queries,
    );
    await own.stop();
    return sample;
  },

  /** The session workload's calls, without sessions. They save rows of the watched entity, but no watched row. */
  async ordinaryCalls(callers: number, isWatched: boolean, durationMs: number) {
    const run = async () => {
      await runtime.call.hold(CARTS);
      return costedLoop(callers, durationMs, () => shoppers.visit(runtime.call));
    };
    return isWatched ? withWatchers(run) : run();
  },

  /** The rows are cached beforehand. The figure includes each watcher's own `for await` loop. */
  async idleBytes() {
    await Promise.all(WATCHED.map((id) => runtime.call.read(id)));
    const before = await heapBytes();
    return { bytes: ((await withWatchers(heapBytes)) - before) / (WATCHED.length * WATCHERS_PER_CART) };
  },
};

export type LiveApi = typeof api;

serve(api, () => Promise.all([runtime?.close(), polling?.close()]));
