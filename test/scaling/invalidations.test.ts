import { announcingTriggers } from 'eostack';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { resolveConnection } from '../../src/core/access/connection.js';
import { openInvalidations } from '../../src/core/adaptors/adaptor-for.js';
import { Stamps, wholeEntitySlot } from '../../src/core/control/stamps.js';
import { postgres, type TestDatabase } from '../support/databases.js';
import { recordingLogger } from '../support/environment.js';
import { startProxy } from '../support/proxy.js';
import { openLedger, seeded } from './fixtures.js';
import { model } from './ledger.js';

const ROW = 5000;
const ACCOUNTS = wholeEntitySlot(model.allEntities.find(({ name }) => name === 'Account'));

async function listen(url, options = {}) {
  const stamps = new Stamps();
  const { lines, logger } = recordingLogger();
  const listener = await openInvalidations({
    connection: resolveConnection(url),
    stamps,
    logger,
    ...options,
  });
  onTestFinished(() => listener.close());
  return { stamps, lines, listener, state: () => listener.stats().state };
}

describe('a listener', () => {
  let database: TestDatabase;
  beforeAll(async () => {
    database = await postgres.create();
  });

  it('sends the slots of one turn together, within the payload limit, and does not stamp its own', async () => {
    const [a, b] = [await listen(database.url), await listen(database.url)];
    const [clock, whole] = [a.stamps.clock(), b.stamps.valueAt(ACCOUNTS)];
    const slots = Array.from({ length: 4000 }, (_, i) => 120_000 + i);
    for (const slot of slots) a.listener.announce([slot]);
    await expect.poll(() => b.listener.stats().received).toBe(3);
    expect(slots.filter((slot) => b.stamps.valueAt(slot) === 0)).toEqual([]);
    expect(b.stamps.valueAt(ACCOUNTS)).toBe(whole);
    await a.listener.close();
    expect([a.listener.stats().sent, a.stamps.clock()]).toEqual([3, clock]);
  });

  it('lends its connection between messages, although there is always another to send', async () => {
    // Through the proxy, each answer takes some turns of the event loop.
    const { url } = await startProxy(database.url);
    const { listener } = await listen(url);
    let isOver = false;
    onTestFinished(() => {
      isOver = true;
    });
    const announce = () => {
      listener.announce([ROW]);
      if (!isOver) setImmediate(announce);
    };
    announce();
    const { name } = resolveConnection(url);
    expect(await listener.runOnOpenConnection(name, [{ text: "SELECT 'lent'" }])).toEqual([['lent']]);
  });

  it('says "everything" in place of a very long list', async () => {
    const [a, b] = [await listen(database.url), await listen(database.url)];
    const whole = b.stamps.valueAt(ACCOUNTS);
    a.listener.announce(Array.from({ length: 70_000 }, (_, i) => ROW + i));
    await expect.poll(() => b.stamps.valueAt(ACCOUNTS)).toBeGreaterThan(whole);
    expect(b.listener.stats().received).toBe(1);
  });

  it('sends what is left when it closes', async () => {
    const [a, b] = [await listen(database.url), await listen(database.url)];
    a.listener.announce([ROW]);
    await a.listener.close();
    await expect.poll(() => b.stamps.valueAt(ROW)).toBeGreaterThan(0);
  });

  it.each(['', 'slots2:x:1', 'slots1:x:0', 'slots1:x:zzzzzzzz,-1'])(
    'drops everything on the message %j',
    async (payload) => {
      const { stamps } = await listen(database.url);
      const whole = stamps.valueAt(ACCOUNTS);
      await database.query("SELECT pg_notify('eostack', ?)", [payload]);
      await expect.poll(() => stamps.valueAt(ACCOUNTS)).toBeGreaterThan(whole);
    },
  );

  it('keeps its slots while it is cut off, and drops everything both then and when it is back', async () => {
    const proxy = await startProxy(database.url);
    const [a, b] = [await listen(proxy.url), await listen(database.url)];
    const before = a.stamps.valueAt(ACCOUNTS);
    proxy.refusing = true;
    proxy.cutAll();
    await expect.poll(a.state).toBe('down');
    const during = a.stamps.valueAt(ACCOUNTS);
    a.listener.announce([ROW]);
    proxy.refusing = false;
    await expect.poll(() => b.stamps.valueAt(ROW)).toBeGreaterThan(0);
    expect(during).toBeGreaterThan(before);
    expect(a.stamps.valueAt(ACCOUNTS)).toBeGreaterThan(during);
    expect(a.lines.map(({ level }) => level)).toEqual([40, 30]);
    expect(a.listener.stats()).toMatchObject({ state: 'listening', losses: 1 });
  });

  it('notices a connection that has gone silent', async () => {
    const proxy = await startProxy(database.url);
    const { state } = await listen({ url: proxy.url, connectTimeoutMs: 1000 }, { heartbeatMs: 20 });
    await expect.poll(state).toBe('listening');
    proxy.stalled = true;
    await expect.poll(state).toBe('down');
    proxy.stalled = false;
    await expect.poll(state).toBe('listening');
  });

  it('starts although the server is away', async () => {
    const proxy = await startProxy(database.url);
    proxy.refusing = true;
    const { state } = await listen(proxy.url);
    expect(state()).toBe('down');
    proxy.refusing = false;
    await expect.poll(state).toBe('listening');
  });
});

describe('generated triggers', () => {
  it("announce other programs' writes for the table alone, and leave a runtime's own to it", async () => {
    const database = await seeded(postgres.create());
    for (let i = 0; i < 2; i++) await database.exec(announcingTriggers(model));
    const { stack, balance, deposit } = await openLedger(database.url);
    const heard = await listen(database.url);
    const name = async () => (await stack.editingContext().find('Owner', 1)).name;
    expect([await balance(1), await name()]).toEqual([100, 'first']);

    await database.exec('UPDATE account SET balance = 5');
    await expect.poll(() => balance(1)).toBe(5);
    const { queries } = stack.stats();
    expect([await name(), stack.stats().queries]).toEqual(['first', queries]);

    await deposit(1, 1);
    await expect.poll(() => heard.listener.stats().received).toBeGreaterThan(1);
    await database.exec('TRUNCATE account');
    await expect.poll(() => balance(1)).toBeNull();
    await expect.poll(() => heard.listener.stats().received).toBe(3);
  });

  it('need a data source that the model has', () => {
    expect(() => announcingTriggers(model, 'Leger')).toThrow(/Did you mean "Ledger"/);
  });
});
