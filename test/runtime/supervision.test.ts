import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { SessionLostError, WorkerLostError } from '../../src/index.js';
import { databases, sqlite } from '../support/databases.js';
import {
  allReady,
  appNamed,
  balanceOf,
  failureOf,
  gate,
  HOUR_MS,
  sessionInEachWorker,
  shared,
  start,
  total,
} from './fixtures.js';

async function losesOne({ runtime, database, lines }, how: string, why: RegExp) {
  await allReady(runtime);
  const id = await runtime.call.open('Ada', 10);
  const [survivor, victim] = await sessionInEachWorker(runtime);
  const { threadId } = await victim.call.where();
  await survivor.call.note('kept');
  const error = await failureOf(victim.call.endInTransaction(id, how as never));
  expect(error).toBeInstanceOf(WorkerLostError);
  expect(error.message).toMatch(why);

  const door = gate();
  door.open();
  await survivor.call.hold('vault', door.cells);
  expect(await survivor.call.increment(id)).toBe(11);
  expect(await balanceOf(database, id)).toBe(11);
  expect(await survivor.call.note('too')).toEqual(['kept', 'too']);
  await allReady(runtime);
  const [, heir] = await sessionInEachWorker(runtime);
  expect((await heir.call.where()).threadId).not.toBe(threadId);
  expect(lines.findLast(({ level }) => level === 50)).toMatchObject({ worker: 2 });
}

describe.each(databases)('losing a worker on $kind', { timeout: 180_000 }, ({ create }) => {
  const my = shared(create, { workers: 2, heapLimitMb: 128, timestampLagMs: HOUR_MS });

  it.each([
    ['exit', /exited with code 3/],
    ['throw', /Nobody catches this/],
    ['leak', /memory limit/],
  ])('to %s frees its transaction and its named lock, while the other serves on', (how, why) =>
    losesOne(my, how, why),
  );

  it('to a hang does the same', async () => {
    await losesOne(await start(create, { workers: 2, hangTimeoutMs: 2000 }), 'hang', /hung for 2000 ms/);
  });

  it('keeps the total of concurrent transfers, and every acknowledged one', async () => {
    const { runtime, database } = my;
    await allReady(runtime);
    const ids = await Promise.all([1, 2, 3, 4, 5, 6].map((i) => runtime.call.open(`Party ${i}`, 1000)));
    const acknowledged: string[] = [];
    const codes = new Set<string>();
    let running = true;
    async function client(number: number) {
      for (let i = 0; running; i++) {
        const [from, step, reference] = [(number + i) % 6, 1 + (i % 5), `${number}-${i}`];
        await runtime.call.transfer(ids[from], ids[(from + step) % 6], step, reference).then(
          () => acknowledged.push(reference),
          (error) => codes.add(error.code) && new Promise((resolve) => setTimeout(resolve, 5)),
        );
      }
    }
    const clients = [0, 1, 2, 3, 4, 5, 6, 7].map(client);
    try {
      for (const how of ['exit', 'throw', 'exit', 'throw'] as const) {
        await allReady(runtime);
        const target = acknowledged.length + 30;
        await expect.poll(() => acknowledged.length).toBeGreaterThan(target);
        await expect(runtime.call.end(how)).rejects.toBeInstanceOf(WorkerLostError);
      }
    } finally {
      running = false;
      await Promise.all(clients);
    }

    expect(codes).toContain('WORKER_LOST');
    expect(['WORKER_LOST', 'OPTIMISTIC_LOCK']).toEqual(expect.arrayContaining([...codes]));
    const entries = await database.query('SELECT account_id, amount, reference FROM entry');
    const halves = new Map<string, number>();
    for (const { reference } of entries) halves.set(reference, (halves.get(reference) ?? 0) + 1);
    expect(new Set(halves.values())).toEqual(new Set([2]));
    expect(acknowledged.filter((reference) => !halves.has(reference))).toEqual([]);
    let sum = 0;
    for (const id of ids) {
      const booked = entries.filter((entry) => entry.account_id === id).reduce((a, b) => a + b.amount, 1000);
      expect([await balanceOf(database, id), (await runtime.call.read(id)).balance]).toEqual([
        booked,
        booked,
      ]);
      sum += booked;
    }
    expect(sum).toBe(6000);
  });
});

describe('the only worker', () => {
  it('takes its calls and sessions with it, and later calls wait for its replacement', async () => {
    const { runtime } = await start(sqlite.create);
    const id = await runtime.call.open('Ada');
    await runtime.session('editor').call.rename(id, 'Unsaved');
    await runtime.session('reader').call.read(id);
    const door = gate();
    const bystander = failureOf(runtime.call.wait(door.cells));
    await door.reached();
    await expect(runtime.call.end('exit')).rejects.toBeInstanceOf(WorkerLostError);
    expect(await bystander).toBeInstanceOf(WorkerLostError);

    const loss = await failureOf(runtime.session('editor').call.save());
    expect(loss).toBeInstanceOf(SessionLostError);
    expect(loss.cause).toBeInstanceOf(WorkerLostError);
    for (const name of ['editor', 'reader'])
      expect((await runtime.session(name).call.read(id)).name).toBe('Ada');
    expect(door.arrivals()).toBe(1);
    expect(await total(runtime, ({ restarts }) => restarts)).toBe(1);
  });

  it('can be terminated in a SQLite statement that fails, and the process lives', async () => {
    const { runtime } = await start(sqlite.create, { hangTimeoutMs: 1000 });
    await expect(runtime.call.failInSqlite()).rejects.toThrow('hung');
    expect(await runtime.call.echo('alive')).toBe('alive');
  });

  it('is tried again while it cannot start, and calls are refused meanwhile', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'eostack-fragile-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const marker = join(folder, 'broken');
    vi.stubEnv('BREAK_IF_EXISTS', marker);
    const { runtime, lines } = await start(sqlite.create, { app: appNamed('fragile') });
    writeFileSync(marker, '');
    await failureOf(runtime.call.end('exit'));
    for (const _ of ['waited for the start', 'came during the back-off']) {
      const refusal = await failureOf(runtime.call.echo(1));
      expect(refusal).toMatchObject({ code: 'NO_WORKER', cause: { code: 'APP_LOAD_FAILED' } });
    }
    expect(await runtime.health()).toMatchObject({
      status: 'down',
      problems: [expect.stringContaining('A broken deployment')],
    });
    rmSync(marker);
    await allReady(runtime);
    expect(await runtime.call.echo(1)).toBe(1);
    expect(lines.flatMap(({ delayMs }) => delayMs ?? []).slice(0, 2)).toEqual([25, 50]);
  });
});
