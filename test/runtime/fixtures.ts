import { pino } from 'pino';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { createRuntime, type Runtime, type RuntimeOptions } from '../../src/index.js';
import type { TestDatabase } from '../support/databases.js';
import type bank from './apps/bank.js';

export type Bank = Runtime<typeof bank>;

type Create = () => Promise<TestDatabase>;

export const HOUR_MS = 3_600_000;

export const appNamed = (name: string) => new URL(`./apps/${name}.js`, import.meta.url);

async function launch(create: Create, options: Partial<RuntimeOptions>) {
  const database = await create();
  const lines = [];
  const logger = pino(
    { level: 'info', redact: ['secret'] },
    { write: (line) => lines.push(JSON.parse(line)) },
  );
  const connection = {
    url: database.url,
    ...(database.kind === 'sqlite' && { synchronous: 'off' as const }),
  };
  const runtime: Bank = await createRuntime({
    ...{ app: appNamed('bank'), database: connection, workers: 1, createSchema: true, logger },
    ...options,
  });
  return { runtime, database, lines, logger };
}

/** A runtime on an empty database, for one test. */
export async function start(create: Create, options: Partial<RuntimeOptions> = {}) {
  const started = await launch(create, options);
  onTestFinished(() => started.runtime.close({ timeoutMs: 0 }));
  return started;
}

/** The same for all the tests of a `describe`, since workers that compile TypeScript are slow to start. */
export function shared(create: Create, options: Partial<RuntimeOptions> = {}) {
  const started = {} as Awaited<ReturnType<typeof launch>>;
  beforeAll(async () => void Object.assign(started, await launch(create, options)));
  afterAll(() => started.runtime?.close({ timeoutMs: 0 }));
  return started;
}

/** Keeps actions waiting until the test lets them go. */
export function gate() {
  const cells = new Int32Array(new SharedArrayBuffer(12));
  const open = () => void Atomics.store(cells, 1, 1);
  onTestFinished(open);
  return {
    cells,
    open,
    reached: (count = 1) => expect.poll(() => Atomics.load(cells, 0)).toBe(count),
    arrivals: () => Atomics.load(cells, 0),
    aborts: () => Atomics.load(cells, 2),
  };
}

/** What a promise is rejected with. Taken at once, so that no rejection goes unhandled. */
export function failureOf(promise: Promise<unknown>) {
  return promise.then(
    () => null,
    (error) => error,
  );
}

/** The sum of one figure over all workers. */
export async function total(runtime: Bank, figure: (worker) => number) {
  return (await runtime.stats()).workers.reduce((sum, worker) => sum + figure(worker), 0);
}

export function allReady(runtime: Bank) {
  const states = async () => (await runtime.stats()).workers.every(({ state }) => state === 'ready');
  return expect.poll(states, { timeout: 50_000 }).toBe(true);
}

/** Open sessions, one in each worker, in the order of the workers. */
export async function sessionInEachWorker(runtime: Bank) {
  const { length } = (await runtime.stats()).workers;
  const sessions = [];
  while (sessions.filter(Boolean).length < length) {
    const session = runtime.session(crypto.randomUUID());
    sessions[(await session.call.where()).worker - 1] = session;
  }
  return sessions as ReturnType<Bank['session']>[];
}

export async function balanceOf(database: TestDatabase, id: number) {
  return (await database.query('SELECT balance FROM account WHERE id = ?', [id]))[0].balance;
}
