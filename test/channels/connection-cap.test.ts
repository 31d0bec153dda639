import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  ConnectionCap,
  createCapMemory,
  freeConnectionsOf,
  setCapLimit,
} from '../../src/core/access/channels/connection-cap.js';
import { CancelledError } from '../../src/core/errors.js';
import { asTask, backends, rows } from '../adaptors/fixtures.js';
import { databases, postgres, sqlite } from '../support/databases.js';
import { openPool } from '../support/environment.js';
import { startWorker } from '../support/threads.js';

/** Pools that share only the cap's memory, as those of different workers do. */
function poolsUnder(memory, url, count, options = {}) {
  return Array.from({ length: count }, (_, i) =>
    openPool(url, options, { cap: new ConnectionCap(memory, i + 1) }),
  );
}

/** Keeps a pool's queue from ever emptying, until the function that it returns is called. */
function saturate(pool, work = () => sleep(2)) {
  let going = true;
  const loops = Array.from({ length: 12 }, async () => {
    while (going) await pool.read(work);
  });
  return () => {
    going = false;
    return Promise.all(loops);
  };
}

describe.each(databases)('the cap on connections to $kind', ({ create }) => {
  it('makes a busy stack share with another', async () => {
    const [greedy, late] = poolsUnder(createCapMemory(4), (await create()).url, 2);
    const stops = [saturate(greedy)];
    await expect.poll(() => greedy.stats().open).toBe(4);
    stops.push(saturate(late));
    await expect.poll(() => [greedy.stats().open, late.stats().open]).toEqual([2, 2]);
    await Promise.all(stops.map((stop) => stop()));
  });

  it('takes an idle channel from a stack at its minimum for one that has none', async () => {
    const memory = createCapMemory(1);
    const { url } = await create();
    const cap = new ConnectionCap(memory, 1);
    const keeper = openPool(url, { min: 1 }, { cap });
    await keeper.start();
    const needy = openPool(url, { idleTimeoutMs: 20 }, { cap });
    expect(await needy.read(() => keeper.stats().open)).toBe(0);
    await expect.poll(() => keeper.stats().open).toBe(1);
  });

  it('follows a new limit, and names itself in a timeout', async () => {
    const memory = createCapMemory(1);
    const [pool] = poolsUnder(memory, (await create()).url, 1);
    const first = await pool.acquire();
    pool.configure({ acquireTimeoutMs: 20 });
    await expect(pool.acquire()).rejects.toThrow(/the runtime's cap is reached/);
    pool.configure({ acquireTimeoutMs: 30_000 });
    const waiting = pool.acquire();
    setCapLimit(memory, Number.POSITIVE_INFINITY);
    for (const channel of [first, await waiting]) pool.release(channel);
    setCapLimit(memory, 1);
    await expect.poll(() => pool.stats().open).toBe(1);
  });
});

describe('the cap on connections', () => {
  it('is never passed, and starves nobody, with more busy stacks than places', async () => {
    const database = await postgres.create();
    const pools = poolsUnder(createCapMemory(2), database.url, 5, { acquireTimeoutMs: 60_000 });
    const count =
      "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'eostack'";
    let most = 0;
    const look = async (channel) => {
      const [[seen]] = await rows(channel, count);
      most = Math.max(most, seen);
    };
    const stops = pools.map((pool) => saturate(pool, look));
    await expect.poll(() => Math.min(...pools.map((pool) => pool.stats().opened))).toBeGreaterThan(1);
    await Promise.all(stops.map((stop) => stop()));
    expect(most).toBe(2);
  });

  it('is freed of what a dead worker held and waited for', async () => {
    const database = await postgres.create();
    const memory = createCapMemory(2);
    const worker = startWorker(new URL('./cap-worker.ts', import.meta.url), {
      memory,
      ownerId: 7,
      url: database.url,
    });
    await once(worker, 'message');
    const [pool] = poolsUnder(memory, database.url, 1);
    const waiting = Promise.all([pool.acquire(), pool.acquire()]);
    await worker.terminate();
    expect(pool.stats()).toMatchObject({ open: 0, waiting: 2 });
    freeConnectionsOf(memory, 7);
    await waiting;
    await expect.poll(() => backends(database)).toHaveLength(2);
  });

  it('holds, and every request settles, under random use, aborts, breakage and new limits', async () => {
    const { url } = await sqlite.create();
    const step = fc.record({
      pool: fc.nat(2),
      act: fc.constantFrom('read', 'read', 'write', 'stream', 'abort', 'break', 'resize'),
      size: fc.integer({ min: 1, max: 3 }),
    });
    const property = fc.asyncProperty(
      fc.integer({ min: 1, max: 4 }),
      fc.array(step, { minLength: 20, maxLength: 40 }),
      async (limit, steps) => {
        const pools = poolsUnder(createCapMemory(limit), url, 3, {
          max: 2,
          idleTimeoutMs: 5,
          acquireTimeoutMs: 20_000,
        });
        const reason = new CancelledError('ABORTED', 'stop');
        const open = () => pools.reduce((sum, pool) => sum + pool.stats().open, 0);
        const running = [];
        for (const { pool: index, act, size } of steps) {
          const pool = pools[index];
          if (act === 'resize') pool.configure({ max: size });
          const { task, done } = asTask(pool.environment, async () => {
            if (act === 'read') return pool.read(() => sleep(size));
            const channel = await pool.acquire();
            try {
              expect(open()).toBeLessThanOrEqual(limit);
              if (act === 'write') await channel.begin();
              const cursor = act === 'stream' ? await channel.openCursor({ text: 'SELECT 1' }) : null;
              await sleep(size);
              await cursor?.close();
              if (act === 'break') await channel.close();
            } finally {
              pool.release(channel);
            }
          });
          running.push(done.catch((error) => expect(error).toBe(reason)));
          if (act === 'abort') task.abort(reason);
          if (size === 1) await sleep(1);
        }
        await Promise.all(running);
        await expect.poll(open).toBe(0);
        await Promise.all(pools.map((pool) => pool.close()));
      },
    );
    await fc.assert(property, { seed: 23, numRuns: 25, endOnFailure: true });
  });

  it.each([0, 1.5, 5000, '2', undefined])('refuses the limit %s', (limit) => {
    expect(() => createCapMemory(limit)).toThrow(/from 1 to 4096/);
  });
});
