import { createRuntime } from 'eostack';
import { describe, expect, it } from 'vitest';
import { databases } from '../support/databases.js';
import { range } from './fixtures.js';

describe.each(databases)('caches in two workers on $kind', ({ create }) => {
  it('never serve a row, a membership or a cached table from before a save that has resolved', async () => {
    const runtime = await createRuntime({
      app: new URL('./counters-app.ts', import.meta.url),
      database: (await create()).url,
      workers: 2,
      createSchema: true,
      timestampLagMs: 600_000,
    });
    try {
      await runtime.call.start();
      const TICKS = 100;
      const workers = new Set();
      const stale = [];
      let saved = 0;
      const read = async (session) => {
        const least = saved;
        const { worker, counts } = await (session ?? runtime).call.read();
        workers.add(worker);
        if (counts.some((count) => count < least)) stale.push({ least, counts });
      };
      const readers = range(4).map(async (n) => {
        while (saved < TICKS) await read(n % 2 ? runtime.session(`reader ${n}`) : null);
      });
      try {
        for (; saved < TICKS; saved++) await runtime.call.tick();
      } finally {
        saved = TICKS;
        await Promise.all(readers);
      }
      expect(stale).toEqual([]);
      expect(workers.size).toBe(2);
      const { workers: stats } = await runtime.stats();
      expect(stats.every(({ stack }) => stack.cache.hits > 0)).toBe(true);
    } finally {
      await runtime.close();
    }
  });
});
