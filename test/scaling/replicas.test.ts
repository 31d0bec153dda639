import { createRuntime, defineApp, sql } from 'eostack';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { withChannel } from '../../src/core/adaptors/with-channel.js';
import { anyRowSlot } from '../../src/core/control/stamps.js';
import { rows } from '../adaptors/fixtures.js';
import { follow } from '../live/fixtures.js';
import { createPostgresOn, type TestDatabase } from '../support/databases.js';
import { type PostgresServer, startPostgres } from '../support/postgres-server.js';
import { startProxy } from '../support/proxy.js';
import { openLedger, seeded, startLedger } from './fixtures.js';
import ledgerApp, { model } from './ledger.js';

describe('with a streaming replica', () => {
  let primary: PostgresServer;
  let replica: PostgresServer;
  let database: TestDatabase;
  let replicaUrl: string;
  const onReplica = (text) => withChannel(replica.url, (channel) => rows(channel, text));

  beforeAll(async () => {
    primary = await startPostgres({ maxConnections: 40 });
    database = await seeded(createPostgresOn(primary.url));
    replica = await startPostgres({ maxConnections: 40, standbyOf: primary });
    replicaUrl = Object.assign(new URL(database.url), { port: replica.port }).href;
  }, 180_000);
  afterAll(() => Promise.all([replica?.stop(), primary?.stop()]));

  async function open(channels = {}, url = replicaUrl) {
    const ledger = await openLedger({ url: database.url, replicas: [url] }, { channels });
    const stats = () => ledger.stack.stats().channels;
    const fetched = async (id) =>
      (await ledger.stack.editingContext().fetch('Account', { where: { id } }))[0].balance;
    const replicaServes = async () => {
      const before = stats().replicaReads;
      await expect.poll(() => fetched(3).then(() => stats().replicaReads)).toBeGreaterThan(before);
    };
    await replicaServes();
    return { ...ledger, stats, fetched, replicaServes };
  }

  async function pause() {
    await onReplica('SELECT pg_wal_replay_pause()');
    await expect.poll(() => onReplica('SELECT pg_get_wal_replay_pause_state()')).toEqual([['paused']]);
    const resume = async () => void (await onReplica('SELECT pg_wal_replay_resume()'));
    onTestFinished(resume);
    return resume;
  }

  it('every read sees the save before it', async () => {
    const { deposit, fetched } = await open({ replicaCheckMs: 3_600_000 });
    const start = await fetched(1);
    for (let i = 1; i <= 40; i++) {
      await deposit(1, 1);
      expect(await fetched(1)).toBe(start + i);
    }
  });

  it("serves a read under its context's settings, and keeps nothing that the read set", async () => {
    const { stack, stats } = await open({ max: 1, replicaCheckMs: 3_600_000 });
    const before = stats().replicaReads;
    const where = sql`pg_is_in_recovery() AND set_config('app.left', current_setting('app.tenant'), false) = 'acme'`;
    const ec = stack.editingContext({ settings: { 'app.tenant': 'acme' } });
    expect(await ec.count('Account', { where })).toBeGreaterThan(0);
    const left = sql`current_setting('app.left') = '' AND current_setting('app.tenant') = ''`;
    expect(await stack.editingContext().count('Account', { where: left })).toBeGreaterThan(0);
    expect(stats().replicaReads - before).toBe(2);
  });

  it('every read sees a save whose commit was asynchronous', async () => {
    const { stack, fetched } = await open({ replicaCheckMs: 3_600_000 });
    const ec = stack.editingContext();
    for (let i = 0; i < 5; i++) {
      const balance = await ec.transaction(async () => {
        await ec.query(sql`SET LOCAL synchronous_commit = off`, { writes: [] });
        return ++(await ec.find('Account', 1)).balance;
      });
      expect(await fetched(1)).toBe(balance);
    }
  });

  it('is not asked between the commit of a save and its stamps', async () => {
    const { stack, fetched } = await open({ replicaCheckMs: 3_600_000 });
    const start = await fetched(2);
    await pause();
    stack.coordinator.stamps.mark(anyRowSlot(stack.host.model.entity('Account')));
    await database.exec('UPDATE account SET balance = balance + 1 WHERE id = 2');
    expect(await fetched(2)).toBe(start + 1);
  });

  it('serves reads although the default isolation is one that a standby refuses', async () => {
    const options = encodeURIComponent('-c default_transaction_isolation=serializable');
    const { stats } = await open({}, `${replicaUrl}?options=${options}`);
    expect(stats().replicaReads).toBeGreaterThan(0);
  });

  it('reads go to the primary while it is paused, and return when it has caught up', async () => {
    const { deposit, fetched, balance, stats, replicaServes } = await open({ replicaCheckMs: 3_600_000 });
    const start = await fetched(1);
    const resume = await pause();
    await deposit(1, 5);
    const before = stats();
    expect([await fetched(1), await balance(1)]).toEqual([start + 5, start + 5]);
    expect(stats().replicaReads).toBe(before.replicaReads);
    expect(stats().replicaFallbacks).toBeGreaterThan(before.replicaFallbacks);
    await resume();
    await replicaServes();
    expect(await fetched(1)).toBe(start + 5);
  });

  it("a paused replica does not hide another program's write, or another process's save", async () => {
    const { fetched, balance } = await open();
    const other = await openLedger(database.url);
    const start = await balance(1);
    await pause();
    await database.exec('UPDATE account SET balance = 55 WHERE id = 2');
    await expect.poll(() => fetched(2)).toBe(55);
    await other.deposit(1, 1);
    await expect.poll(() => balance(1)).toBe(start + 1);
  });

  it("a watch never loses another program's write that it has shown", async () => {
    let isFirst = true;
    const both = async ({ ec }) => {
      const read = async () => (await ec.find('Account', 2)).balance;
      // A transaction reads from the primary.
      return [await (isFirst ? ec.transaction(read) : read()), isFirst];
    };
    await using runtime = await createRuntime({
      ...{ app: defineApp({ model, actions: { both, count: ({ ec }) => ec.count('Account') } }), workers: 0 },
      ...{ database: { url: database.url, replicas: [replicaUrl] }, invalidations: false },
      ...{ timestampLagMs: 0, channels: { replicaCheckMs: 3_600_000 } },
    });
    const replicaReads = async () => (await runtime.stats()).workers[0].stack.channels.replicaReads;
    await expect.poll(() => runtime.call.count().then(replicaReads)).toBeGreaterThan(0);
    await pause();
    await database.exec('UPDATE account SET balance = -7 WHERE id = 2');
    const watch = runtime.watch.both();
    expect((await watch.next()).value).toEqual([-7, true]);
    isFirst = false;
    expect((await watch.next()).value).toEqual([-7, false]);
  });

  it('reads carry on when it stops answering', async () => {
    const proxy = await startProxy(replicaUrl);
    const { deposit, fetched, lines } = await open({}, proxy.url);
    const start = await fetched(1);
    proxy.stalled = true;
    await deposit(1, 1);
    expect(await fetched(1)).toBe(start + 1);
    expect(lines.map(({ msg }) => msg)).toContainEqual(expect.stringMatching(/replica is left out/));
    proxy.cutAll();
  });

  it('a read that is under way when it stops answering is run again on the primary', async () => {
    const proxy = await startProxy(replicaUrl);
    const { fetched, stats } = await open({ replicaCheckMs: 3_600_000 }, proxy.url);
    const { replicaFallbacks } = stats();
    proxy.stalled = true;
    expect(await fetched(3)).toBe(100);
    expect(stats().replicaFallbacks).toBe(replicaFallbacks + 1);
    proxy.cutAll();
  });

  it('reads carry on while it is stopped, and return to it afterwards', async () => {
    const { deposit, fetched, replicaServes } = await open({ replicaCheckMs: 3_600_000 });
    const start = await fetched(1);
    await replica.halt({ crash: true });
    expect(await Promise.all([1, 1, 1].map(fetched))).toEqual([start, start, start]);
    await deposit(1, 1);
    expect(await fetched(1)).toBe(start + 1);
    await replica.restart();
    await replicaServes();
  });

  it('a server that is no replica is never read', async () => {
    const { stack, balance, lines } = await openLedger({ url: database.url, replicas: [primary.url] });
    expect(await balance(3)).toBe(100);
    await expect.poll(() => lines.map(({ msg }) => msg).join()).toMatch(/replica is left out/);
    expect(stack.stats().channels.replicaReads).toBe(0);
  });

  // Last, since it is no replica afterwards.
  it('takes over when it is promoted, with saves, a watch and the listener, and without what it never got', async () => {
    const address = await startProxy(database.url);
    const connection = { url: address.url, replicas: [replicaUrl] };
    const { runtime } = await startLedger(connection, { app: ledgerApp, workers: 0 });
    const watch = follow(runtime.watch.balance(3));
    await watch.shows(100);
    await onReplica('SELECT pg_promote()');
    // The old primary stays up and takes one more save, which is lost with it.
    await runtime.call.deposit(3, 5);
    await watch.shows(105);
    address.target = new URL(replicaUrl);
    await primary.halt({ crash: true });
    await watch.shows(100);
    await expect.poll(async () => (await runtime.health()).status).toBe('ok');
    await runtime.call.deposit(3, 1);
    await watch.shows(101);
    await (await openLedger(replicaUrl)).deposit(3, 1);
    await watch.shows(102);
  });
});

it('a standby that stayed with the old primary is not read, though its log is longer, and one that followed is', async () => {
  const start = async (options = {}) => {
    const server = await startPostgres({ maxConnections: 20, ...options });
    onTestFinished(() => server.stop());
    return server;
  };
  const old = await start();
  const database = await seeded(createPostgresOn(old.url));
  const promoted = await start({ standbyOf: old });
  const [stayed, followed] = [await start({ standbyOf: old }), await start({ standbyOf: promoted })];
  const urlOn = ({ port }) => Object.assign(new URL(database.url), { port }).href;
  const ask = (server, text) => withChannel(urlOn(server), (channel) => rows(channel, text));
  await ask(promoted, 'SELECT pg_promote()');
  await database.exec('CREATE TABLE filler AS SELECT generate_series(1, 20000)');
  await expect.poll(() => ask(stayed, "SELECT to_regclass('filler') IS NOT NULL")).toEqual([[true]]);

  const { stack, deposit } = await openLedger({
    url: urlOn(promoted),
    replicas: [stayed, followed].map(urlOn),
  });
  await deposit(1, 7);
  const balances = new Set();
  const replicaReads = async () => {
    balances.add((await stack.editingContext().fetch('Account', { where: { id: 1 } }))[0].balance);
    return stack.stats().channels.replicaReads;
  };
  const before = await replicaReads();
  await expect.poll(replicaReads).toBeGreaterThan(before + 4);
  expect([...balances]).toEqual([107]);
}, 180_000);
