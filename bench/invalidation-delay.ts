// How long after a save in one process a runtime in another process serves it, under a one-hour lag.
// Usage: tsx bench/invalidation-delay.ts [rounds]. It starts a PostgreSQL of its own.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { availableParallelism, cpus, loadavg } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { isMainThread } from 'node:worker_threads';
import { attr, createRuntime, defineApp, defineModel } from 'eostack';
import { startPostgres } from '../test/support/postgres-server.js';

const TARGET_MS = 50;
const WARM_UP = 100;
const GIVE_UP_MS = 10_000;

/** The system's monotonic clock, which is the same in every process. */
const clock = (): number => Number(process.hrtime.bigint()) / 1e6;

const app = defineApp({
  model: defineModel({
    name: 'Delay',
    entities: { Counter: { attributes: { id: attr.int({ primaryKey: true }), value: attr.int() } } },
  }),
  actions: {
    async write({ ec }, value: number) {
      const counter = (await ec.find('Counter', 1)) ?? ec.insert('Counter', { id: 1, value });
      counter.value = value;
      await ec.saveChanges();
      return clock();
    },
    async read({ ec }) {
      return { value: (await ec.find('Counter', 1))?.value, at: clock() };
    },
  },
});
export default app;

function start(database: string) {
  const options = { database, workers: 1, timestampLagMs: 3_600_000, createSchema: true };
  return createRuntime<typeof app>({ app: new URL(import.meta.url), ...options });
}

async function serveWrites(database: string): Promise<void> {
  const runtime = await start(database);
  process.on('message', async (value: number) => process.send?.(await runtime.call.write(value)));
  process.on('disconnect', () => runtime.close());
  process.send?.(await runtime.call.write(0));
}

async function delays(database: string, rounds: number): Promise<number[]> {
  const writer = fork(fileURLToPath(import.meta.url), ['writer', database]);
  const failed = (code: number | null) => {
    throw new Error(`The writing process ended with code ${code}`);
  };
  await once(writer.once('exit', failed), 'message');
  await using reader = await start(database);
  const measured: number[] = [];
  for (let value = 1; value <= WARM_UP + rounds; value++) {
    // The old row is cached now, so only an invalidation can bring the new one.
    let seen = await reader.call.read();
    const saved = once(writer, 'message');
    const deadline = clock() + GIVE_UP_MS;
    writer.send(value);
    while (seen.value !== value) {
      if (seen.at > deadline) throw new Error(`Save ${value} was not seen within ${GIVE_UP_MS} ms`);
      await sleep(1);
      seen = await reader.call.read();
    }
    const [savedAt] = await saved;
    if (value > WARM_UP) measured.push(seen.at - savedAt);
  }
  writer.off('exit', failed).disconnect();
  await once(writer, 'exit');
  return measured.sort((a, b) => a - b);
}

async function measure(rounds: number): Promise<void> {
  if (!Number.isInteger(rounds) || rounds < 1) throw new Error('rounds must be a whole number above 0');
  const server = await startPostgres();
  try {
    const sorted = await delays(server.url, rounds);
    const at = (share: number) => sorted[Math.ceil(share * rounds) - 1];
    console.log(
      `${availableParallelism()} × ${cpus()[0].model}, Node ${process.version}, load ${loadavg()[0].toFixed(1)}`,
    );
    console.log(
      `${rounds} saves: p50 ${at(0.5).toFixed(1)} ms, p99 ${at(0.99).toFixed(1)} ms, max ${at(1).toFixed(1)} ms`,
    );
    console.log(`The target, a p99 under ${TARGET_MS} ms, is ${at(0.99) < TARGET_MS ? 'met' : 'missed'}.`);
  } finally {
    await server.stop();
  }
}

// Not awaited: this module is also the app, which the runtime imports.
if (isMainThread) {
  const [first = '2000', database] = process.argv.slice(2);
  void (first === 'writer' ? serveWrites(database) : measure(Number(first)));
}
