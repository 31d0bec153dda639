import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, describe, expect, it } from 'vitest';
import { CancelledError } from '../../src/core/errors.js';
import { asTask, backends, rows } from '../adaptors/fixtures.js';
import { databases, postgres, type TestDatabase } from '../support/databases.js';
import { createEnvironment, openPool } from '../support/environment.js';
import { startProxy } from '../support/proxy.js';

const one = (channel) => rows(channel, 'SELECT 1');

describe.each(databases)('a pool of channels to $kind', ({ create }) => {
  let database: TestDatabase;
  beforeAll(async () => {
    database = await create();
    await database.exec('CREATE TABLE item (id integer)');
  });

  it('opens channels on demand, up to its maximum, and says when one is needed', async () => {
    const needs = [];
    const pool = openPool(database.url, { max: 2 }, { onChannelNeeded: (need) => needs.push(need) });
    expect(pool.stats().open).toBe(0);
    await pool.read(one);
    await pool.read(one);
    expect(needs).toEqual([{ open: 0, max: 2, waiting: 1 }]);
    await Promise.all(Array.from({ length: 20 }, () => pool.read(one)));
    await expect
      .poll(() => pool.stats())
      .toMatchObject({ open: 2, opened: 2, busy: 0, waiting: 0, waits: 20 });
  });

  it('serves waiters in order of arrival', async () => {
    const pool = openPool(database.url, { max: 1 });
    const held = await pool.acquire();
    const order = [];
    const waiters = [1, 2, 3, 4].map((n) => pool.read(() => order.push(n)));
    pool.release(held);
    await Promise.all([...waiters, pool.read(() => order.push(5))]);
    expect(order).toEqual([1, 2, 3, 4, 5]);
  });

  it('refuses at once when its queue is full, and ends a wait at the timeout or on an abort', async () => {
    const pool = openPool(database.url, { max: 1, maxWaiting: 2 });
    const held = await pool.acquire();
    const { task, done } = asTask(pool.environment, () => pool.acquire());
    const patient = pool.acquire();
    await expect(pool.acquire()).rejects.toMatchObject({ code: 'CHANNEL_QUEUE_FULL' });
    task.abort(new CancelledError('ABORTED', 'stop'));
    await expect(done).rejects.toMatchObject({ code: 'ABORTED' });
    pool.configure({ acquireTimeoutMs: 20 });
    await expect(patient).rejects.toMatchObject({
      code: 'CHANNEL_TIMEOUT',
      message: expect.stringMatching(/all 1 are busy/),
    });
    pool.release(held);
    pool.release(held);
    expect(pool.stats()).toMatchObject({ idle: 1, waiting: 0, refused: 1, timeouts: 1 });
  });

  it('reaps idle channels down to the minimum, but never one that is in use', async () => {
    const pool = openPool(database.url, { min: 2, max: 5, idleTimeoutMs: 20 });
    const held = await Promise.all([1, 2, 3, 4, 5].map(() => pool.acquire()));
    await held[0].begin();
    await one(held[0]);
    const cursor = await held[1].openCursor({ text: 'SELECT 1' });
    for (const channel of held.slice(3)) pool.release(channel);
    await expect.poll(() => pool.stats()).toMatchObject({ open: 3, reaped: 2 });
    expect(await cursor.read(2)).toEqual([[1]]);
    await cursor.close();
    await held[0].commit();
    for (const channel of held.slice(0, 3)) pool.release(channel);
    await expect.poll(() => pool.stats().open).toBe(2);
    await sleep(80);
    expect(pool.stats()).toMatchObject({ open: 2, opened: 5 });
  });

  it('replaces a channel that is past its lifetime, once it is released', async () => {
    const pool = openPool(database.url, { min: 1, max: 1, maxLifetimeMs: 20 });
    const old = await pool.acquire();
    await sleep(60);
    expect(await one(old)).toEqual([[1]]);
    pool.configure({ maxLifetimeMs: 50 });
    pool.release(old);
    expect(old.broken).toBe(true);
    await expect.poll(() => pool.stats().opened).toBeGreaterThan(2);
  });

  it('follows new limits while running', async () => {
    const pool = openPool(database.url, { max: 1 });
    const first = await pool.acquire();
    const waiting = pool.acquire();
    pool.configure({ max: 2 });
    const second = await waiting;
    pool.configure({ max: 1 });
    for (const channel of [first, second]) pool.release(channel);
    expect(pool.stats().open).toBe(1);
    expect(() => pool.configure({ min: 2 })).toThrow(/must not exceed/);
  });

  it('rolls back what a borrower left open', async () => {
    const pool = openPool(database.url, { max: 1 });
    const channel = await pool.acquire();
    await channel.begin();
    await rows(channel, 'INSERT INTO item VALUES (1)');
    pool.release(channel);
    expect(await pool.read((next) => rows(next, 'SELECT count(*) FROM item'))).toEqual([[0]]);
  });

  it('rejects waiters and closes every channel when it closes, even one that is still opening', async () => {
    const pool = openPool(database.url, { max: 2 });
    const held = await pool.acquire();
    const waiters = Promise.allSettled([pool.acquire(), pool.acquire()]);
    await pool.close();
    expect((await waiters).map((outcome) => outcome.reason.code)).toEqual(['CLOSED', 'CLOSED']);
    expect([held.broken, pool.stats().open]).toEqual([true, 0]);
    await expect(pool.read(one)).rejects.toMatchObject({ code: 'CLOSED' });
  });

  it('logs statements without their values, unless asked, and slow ones as warnings', async () => {
    const environment = createEnvironment('debug');
    const pool = openPool(database.url, {}, {}, environment);
    const ask = () => pool.read((channel) => rows(channel, 'SELECT ?', 'private'));
    await ask();
    await pool
      .read((channel) => rows(channel, 'SELECT CAST(? AS integer) FROM nowhere', 'private'))
      .catch(() => {});
    expect(environment.lines.map(({ group }) => group)).toEqual(['channels', 'channels', 'sql', 'sql']);
    expect(environment.lines.slice(2)).toMatchObject([{ rows: 1, level: 20 }, { error: 'DATABASE_ERROR' }]);
    expect(JSON.stringify(environment.lines)).not.toContain('private');
    environment.sqlLog.configure({ slowQueryMs: 0, logParameters: true });
    await ask();
    environment.sqlLog.configure({ groups: ['channels'] });
    await ask();
    expect(environment.lines.slice(4)).toMatchObject([{ group: 'slow', level: 40, parameters: ['private'] }]);
    expect(environment.sqlLog).toMatchObject({ queries: 4, slowQueries: 2 });
  });
});

describe('a pool', () => {
  it.each([
    [{ maxx: 1 }, /Did you mean "max"/],
    [{ max: 0 }, /from 1 to 1024/],
    [{ max: '4' }, /not a string/],
    [{ idleTimeoutMs: 2 ** 31 }, /idleTimeoutMs/],
    [{ statementTimeoutMs: Number.NaN }, /statementTimeoutMs/],
    [null, /plain object/],
  ])('refuses the options %j', (options, message) => {
    expect(() => openPool('sqlite::memory:', options)).toThrow(message);
  });

  it('shows in pg_stat_activity as rising to its maximum, never beyond, and falling to its minimum', async () => {
    const database = await postgres.create();
    const pool = openPool(database.url, { min: 1, max: 3, idleTimeoutMs: 50, maxLifetimeMs: 150 });
    const count =
      "SELECT count(*) FROM pg_stat_activity, pg_sleep(0.005) WHERE datname = current_database() AND application_name = 'eostack'";
    let most = 0;
    await Promise.all(
      Array.from({ length: 10 }, async () => {
        while (most < 3 || pool.stats().reaped < 6) {
          const [[seen]] = await pool.read((channel) => rows(channel, count));
          most = Math.max(most, seen);
        }
      }),
    );
    expect(most).toBe(3);
    pool.configure({ maxLifetimeMs: Number.POSITIVE_INFINITY });
    await expect.poll(() => backends(database)).toHaveLength(1);
    await pool.close();
    expect(await backends(database)).toEqual([]);
  });

  it('backs off while the server is away, and recovers by itself', async () => {
    const proxy = await startProxy((await postgres.create()).url);
    const environment = createEnvironment();
    const pool = openPool(proxy.url, { max: 4 }, {}, environment);
    proxy.refusing = true;
    await expect(pool.start()).rejects.toMatchObject({ code: 'CONNECTION_FAILED' });
    const began = performance.now();
    for (let round = 0; round < 3; round++) {
      const outcomes = await Promise.allSettled(Array.from({ length: 50 }, () => pool.read(one)));
      expect(new Set(outcomes.map((outcome) => outcome.reason?.code))).toEqual(
        new Set(['CONNECTION_FAILED']),
      );
    }
    expect(proxy.attempts).toBe(4);
    expect(performance.now() - began).toBeGreaterThan(200);
    expect(environment.lines).toMatchObject([{ level: 40, group: 'channels' }]);
    proxy.refusing = false;
    expect(await pool.read(one)).toEqual([[1]]);
  });

  it('gives up on a server that accepts a connection and says nothing', async () => {
    const proxy = await startProxy((await postgres.create()).url);
    proxy.stalled = true;
    await expect(openPool({ url: proxy.url, connectTimeoutMs: 50 }).start()).rejects.toThrow(
      /no answer within 50 ms/,
    );
  });
});
