import { describe, expect, it } from 'vitest';
import { killBackends } from '../adaptors/fixtures.js';
import { postgres, sqlite } from '../support/databases.js';
import { seeded, startLedger, startPeer } from './fixtures.js';

describe('two runtimes in separate processes', () => {
  it("see each other's saves on PostgreSQL under a one-hour lag, also after their listeners are killed", async () => {
    const database = await seeded(postgres.create());
    const [{ runtime, lines }, peer] = await Promise.all([
      startLedger(database.url),
      startPeer(database.url),
    ]);
    const { call } = runtime;
    const listeners = () =>
      database.query(
        "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'eostack listener'",
      );
    expect(await listeners()).toHaveLength(2);
    expect([await call.balance(1), await call.balance(3), await call.accountCount()]).toEqual([100, 100, 3]);
    expect(await peer('balance', 2)).toBe(100);
    // Nobody announces this, so it shows for as long as the row is served from the cache.
    await database.exec('UPDATE account SET balance = 7 WHERE id = 3');

    await peer('deposit', 1, 5);
    await expect.poll(() => call.balance(1)).toBe(105);
    await call.deposit(2, 6);
    await expect.poll(() => peer('balance', 2)).toBe(106);
    expect(await call.balance(3)).toBe(100);
    await peer('openAccount', 4);
    await expect.poll(() => call.accountCount()).toBe(4);
    await peer('closeAccount', 4);
    await expect.poll(() => call.balance(4)).toBeNull();

    await killBackends(database, 'eostack listener');
    await peer('deposit', 1, 1);
    await expect.poll(() => call.balance(1)).toBe(106);
    await expect.poll(() => lines.map(({ msg }) => msg)).toContain('The listener is back');
    expect(await call.balance(3)).toBe(7);
    for (const expected of [107, 108]) {
      await peer('deposit', 1, 1);
      await expect.poll(() => call.balance(1)).toBe(expected);
    }
    await expect.poll(listeners).toHaveLength(2);
  }, 120_000);

  it('write one SQLite file from several workers, and none finds it busy', async () => {
    const database = await seeded(sqlite.create());
    const [{ runtime }, peer] = await Promise.all([
      startLedger(database.url, { workers: 2 }),
      startPeer(database.url),
    ]);
    await Promise.all([
      peer('depositTimes', 1, 60),
      ...Array.from({ length: 6 }, (_, i) => runtime.session(`s${i}`).call.depositTimes(1, 10)),
    ]);
    expect(await database.query('SELECT balance FROM account WHERE id = 1')).toEqual([{ balance: 220 }]);
    const { workers } = await runtime.stats();
    expect(workers.filter(({ stack }) => stack.saves > 0).length).toBeGreaterThan(1);
  }, 120_000);
});
