import { sql } from 'eostack';
import { describe, expect, it, onTestFinished } from 'vitest';
import { resolveConnection } from '../../src/core/access/connection.js';
import { openInvalidations } from '../../src/core/adaptors/adaptor-for.js';
import { Stamps } from '../../src/core/control/stamps.js';
import { backends, SLEEPING } from '../adaptors/fixtures.js';
import { postgres } from '../support/databases.js';
import { recordingLogger } from '../support/environment.js';
import { hasPgBouncer, startPgBouncer } from '../support/pgbouncer.js';
import { startProxy } from '../support/proxy.js';
import { openLedger, seeded } from './fixtures.js';

const warnings = (lines) =>
  lines.filter(({ level, group }) => level >= 40 && group === 'channels').map(({ msg }) => msg);

describe.skipIf(!hasPgBouncer)('behind PgBouncer', () => {
  it('fetches, saves, transactions and streams work in transaction mode, on more channels than backends', async () => {
    const database = await seeded(postgres.create());
    await database.exec(`ALTER DATABASE ${new URL(database.url).pathname.slice(1)} SET DateStyle = 'German';
      ALTER DATABASE ${new URL(database.url).pathname.slice(1)} SET TimeZone = 'Asia/Tokyo'`);
    const url = await startPgBouncer(database.url);
    const { stack } = await openLedger(url, { invalidations: false, channels: { max: 6 } });
    const work = async (id) => {
      const ec = stack.editingContext();
      ec.insert('Account', { id, balance: 0, owner: await ec.find('Owner', 1) });
      await ec.saveChanges();
      for (let round = 0; round < 5; round++) {
        await ec.transaction(async () => {
          (await ec.fetch('Account', { where: { id } }))[0].balance++;
          await ec.saveChanges();
        });
        const { rows } = await ec.query(sql`SELECT ('2024-03-01 00:00Z'::timestamptz)::text AS at`);
        expect(rows).toEqual([{ at: '2024-03-01 00:00:00+00' }]);
      }
      const streamed = [];
      for await (const account of ec.stream('Account', { where: { id } })) streamed.push(account.balance);
      return streamed;
    };
    const ids = [11, 12, 13, 14, 15, 16];
    expect(await Promise.all(ids.map(work))).toEqual(ids.map(() => [5]));
    expect(stack.stats().channels.opened).toBeGreaterThan(2);
  });

  it('a statement that runs too long is cancelled on the server', async () => {
    const database = await seeded(postgres.create());
    const { stack, balance } = await openLedger(await startPgBouncer(database.url), { invalidations: false });
    // Reading the catalog may take longer.
    await balance(1);
    stack.configure({ channels: { statementTimeoutMs: 100 } });
    await expect(stack.editingContext().query(sql`SELECT pg_sleep(600)`)).rejects.toMatchObject({
      code: 'STATEMENT_TIMEOUT',
    });
    await expect.poll(() => backends(database, SLEEPING)).toEqual([]);
  });

  it.each([1, 2])(
    'a listener that hears nothing says so, and still announces (%i backends)',
    async (poolSize) => {
      const database = await seeded(postgres.create());
      const pooled = await openLedger(await startPgBouncer(database.url, { poolSize }));
      expect(warnings(pooled.lines)).toEqual([expect.stringMatching(/hears nothing.*listenUrl/)]);
      const direct = await openLedger(database.url);
      expect(await direct.balance(1)).toBe(100);
      await pooled.deposit(1, 5);
      await expect.poll(() => direct.balance(1)).toBe(105);
      if (poolSize === 1) return;
      await direct.deposit(1, 5);
      await expect.poll(() => pooled.balance(1)).toBe(110);
    },
  );

  it('a deaf listener probes again, and stays deaf without a second warning', async () => {
    const proxy = await startProxy(await startPgBouncer((await postgres.create()).url));
    const { lines, logger } = recordingLogger();
    const options = {
      connection: resolveConnection(proxy.url),
      stamps: new Stamps(),
      logger,
      heartbeatMs: 20,
    };
    const listener = await openInvalidations(options);
    onTestFinished(() => listener.close());
    // Its own connection, and one for each probe. The third shows that the second is over.
    await expect.poll(() => proxy.attempts).toBeGreaterThan(3);
    expect(listener.stats().state).toBe('deaf');
    expect(warnings(lines)).toHaveLength(1);
  });

  it.each(['a direct listenUrl', 'session mode'])('a listener hears with %s', async (how) => {
    const database = await seeded(postgres.create());
    const connection =
      how === 'session mode'
        ? await startPgBouncer(database.url, { mode: 'session', poolSize: 10 })
        : { url: await startPgBouncer(database.url), listenUrl: database.url };
    const [pooled, direct] = [await openLedger(connection), await openLedger(database.url)];
    expect(await pooled.balance(1)).toBe(100);
    await direct.deposit(1, 5);
    await expect.poll(() => pooled.balance(1)).toBe(105);
    expect(warnings(pooled.lines)).toEqual([]);
  });
});
