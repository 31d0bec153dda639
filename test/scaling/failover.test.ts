import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { killBackends } from '../adaptors/fixtures.js';
import { createPostgresOn, postgres } from '../support/databases.js';
import { hasPgBouncer, startPgBouncer } from '../support/pgbouncer.js';
import { type PostgresServer, startPostgres } from '../support/postgres-server.js';
import { openLedger, seeded, startLedger } from './fixtures.js';

const nameOf = ({ url }) => new URL(url).pathname.slice(1);
const outcomeOf = (promise) =>
  promise.then(
    () => 'saved',
    (error) => error.databaseCode,
  );

/** For the connections that are made from now on. */
function setReadOnly(database, readOnly: boolean) {
  return database.exec(`ALTER DATABASE ${nameOf(database)} SET default_transaction_read_only = ${readOnly}`);
}

describe('an address that is moved to another server', () => {
  let old: PostgresServer;
  beforeAll(async () => {
    old = await startPostgres({ maxConnections: 30 });
  }, 120_000);
  afterAll(() => old?.stop());

  /** The old server stays up, and keeps the connections that it has. The new one lacks its last commit. */
  async function twoServers() {
    const [before, after] = [await seeded(createPostgresOn(old.url)), await seeded(postgres.create())];
    await before.exec('UPDATE account SET balance = 500 WHERE id = 3');
    let target = before;
    const front = createServer((client) =>
      client.once('data', (startup) => {
        const server = connect(Number(new URL(target.url).port), '127.0.0.1');
        server.write(startup.toString('latin1').replace(nameOf(before), nameOf(target)), 'latin1');
        for (const socket of [client, server]) socket.setNoDelay().on('error', () => {});
        client.pipe(server).pipe(client);
      }),
    ).listen(0, '127.0.0.1');
    await once(front, 'listening');
    const setting = async () => (await before.query('SHOW default_transaction_read_only'))[0];
    async function fence(on: boolean) {
      const value = on ? 'on' : 'off';
      await before.exec(`ALTER SYSTEM SET default_transaction_read_only = ${value}`);
      await before.exec('SELECT pg_reload_conf()');
      await expect.poll(setting).toEqual({ default_transaction_read_only: value });
    }
    onTestFinished(async () => {
      front.close();
      await fence(false);
    });
    const url = Object.assign(new URL(before.url), { port: (front.address() as AddressInfo).port }).href;
    const move = () => {
      target = after;
    };
    return { url, after, fence, move };
  }

  it('costs one write, whatever the size of the pool, and leaves no row of the old server cached', async () => {
    const { url, after, fence, move } = await twoServers();
    const { stack, balance, deposit } = await openLedger(url, { invalidations: false, channels: { min: 4 } });
    await expect.poll(() => stack.stats().channels.open).toBe(4);
    expect([await balance(1), await balance(3)]).toEqual([100, 500]);
    await fence(true);
    move();
    expect(await outcomeOf(deposit(1, 1))).toBe('25006');
    for (const id of [1, 2, 1, 2]) await deposit(id, 1);
    expect(await after.query('SELECT balance FROM account WHERE id = 1')).toEqual([{ balance: 102 }]);
    expect(await balance(3)).toBe(100);
  });

  it("takes a runtime's listener along with its channels, though the old server could still write", async () => {
    const { url, after, move } = await twoServers();
    const { runtime } = await startLedger(url, { channels: { maxLifetimeMs: 200 } });
    expect(await runtime.call.balance(3)).toBe(500);
    move();
    await expect
      .poll(() => runtime.call.depositTimes(1, 1).then(() => runtime.call.balance(3), String))
      .toBe(100);
    await expect.poll(async () => (await runtime.health()).status).toBe('ok');
    await runtime.configure({ channels: { maxLifetimeMs: 3_600_000 } });
    expect(await runtime.call.balance(2)).toBe(100);
    await (await openLedger(after.url)).deposit(2, 7);
    await expect.poll(() => runtime.call.balance(2)).toBe(107);
  });
});

describe('a server that takes no writes for a while', () => {
  it('makes health degraded while reads go on, and health recovers with no write to prompt it', async () => {
    const database = await seeded(postgres.create());
    const { runtime } = await startLedger(database.url);
    await setReadOnly(database, true);
    await killBackends(database);
    await expect
      .poll(() => runtime.health())
      .toMatchObject({
        status: 'degraded',
        problems: [expect.stringMatching(/Ledger is read-only/)],
      });
    expect(await runtime.call.balance(1)).toBe(100);
    expect(await outcomeOf(runtime.call.deposit(1, 1))).toBe('25006');
    await setReadOnly(database, false);
    await expect.poll(async () => (await runtime.health()).status, { interval: 100 }).toBe('ok');
    expect(await outcomeOf(runtime.call.deposit(1, 1))).toBe('saved');
  });

  it('is written to again by a stack that was opened meanwhile', async () => {
    const database = await seeded(postgres.create());
    await setReadOnly(database, true);
    const { deposit } = await openLedger(database.url);
    expect(await outcomeOf(deposit(1, 1))).toBe('25006');
    await setReadOnly(database, false);
    await expect.poll(() => outcomeOf(deposit(1, 1)), { interval: 100 }).toBe('saved');
  });

  it.skipIf(!hasPgBouncer)('is noticed behind a pooler', async () => {
    const database = await seeded(postgres.create());
    const { runtime } = await startLedger(await startPgBouncer(database.url), { invalidations: false });
    await setReadOnly(database, true);
    await killBackends(database);
    await expect.poll(async () => (await runtime.health()).problems.join()).toMatch(/is read-only/);
  });
});

describe('what is read-only on purpose keeps its channel', () => {
  it.each(['target_session_attrs=read-only', 'options=-c%20default_transaction_read_only%3Don'])(
    'with %s',
    async (query) => {
      const database = await seeded(postgres.create());
      await setReadOnly(database, true);
      const { stack, deposit } = await openLedger(`${database.url}?${query}`, { channels: { max: 1 } });
      for (const id of [1, 2, 3]) expect(await outcomeOf(deposit(id, 1))).toBe('25006');
      const lacks = await stack.databaseContexts[0].source.pool.readPrimary((one) => one.lacksWriteAccess());
      expect([lacks, stack.stats().channels.opened]).toEqual([false, 1]);
    },
  );

  it('in a transaction', async () => {
    const { stack } = await openLedger((await seeded(postgres.create())).url, { channels: { max: 1 } });
    const { pool } = stack.databaseContexts[0].source;
    for (const readOnly of [true, false]) {
      const channel = await pool.acquire();
      await channel.begin({ readOnly });
      await channel.run({ text: 'SET TRANSACTION READ ONLY' });
      expect(await outcomeOf(channel.run({ text: 'DELETE FROM account' }))).toBe('25006');
      pool.release(channel);
    }
    expect(await stack.editingContext().count('Account')).toBe(3);
    expect(stack.stats().channels.opened).toBe(1);
  });
});
