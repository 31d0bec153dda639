import { setTimeout as sleep } from 'node:timers/promises';
import { createRuntime, databaseContextOf, sql } from 'eostack';
import { describe, expect, it, onTestFinished } from 'vitest';
import { openLedger, seeded } from '../scaling/fixtures.js';
import { databases, postgres, sqlite } from '../support/databases.js';
import { recordingLogger } from '../support/environment.js';
import { gate, section } from './fixtures.js';
import { takersOn } from './standoffs.js';

// With no timeout, a wait that could never end would hang the test.
const acquireTimeoutMs = Number.POSITIVE_INFINITY;
const patient = ({ kind, url }) => (kind === 'sqlite' ? { url, busyTimeoutMs: 600_000 } : url);
/** Long enough for several surveys. */
const SURVEYS_MS = 500;
const ONE_FAILS = ['DEADLOCK', 'done'];

async function open(create, max = 8) {
  const database = await seeded(create());
  const ledger = await openLedger(patient(database), { channels: { max, acquireTimeoutMs } });
  return { ...ledger, database, takers: takersOn(ledger.stack) };
}

const outcomeOf = (work) =>
  work.then(
    () => 'done',
    (error) => error.code ?? error,
  );
const outcomes = (works) => Promise.all(works.map(outcomeOf));

/** Each party takes its first thing in turn. Then all go on to their second. */
async function standoff(...parties) {
  const all = gate();
  const works = [];
  for (const [first, second] of parties) {
    const taken = gate();
    works.push(
      first(() => {
        taken.open();
        return all.opened.then(() => second(() => {}));
      }),
    );
    await taken.opened;
  }
  all.open();
  return (await outcomes(works)).sort();
}

describe.each(databases)('on $kind', ({ create }) => {
  it.each(['name', 'context', 'coordinator', 'database context'])(
    'a transaction and the holder of a %s that want what the other has lose one of the two',
    async (lock) => {
      const { takers, stack } = await open(create);
      expect(await standoff([takers.row, takers[lock]], [takers[lock], takers.row])).toEqual(ONE_FAILS);
      expect(stack.stats().channels.busy).toBe(0);
    },
  );

  it("a transaction that awaits another context's save of its row is refused, and can still commit", async () => {
    const { takers, deposit, balance } = await open(create);
    await takers.row(() => expect(deposit(1, 5)).rejects.toMatchObject({ code: 'DEADLOCK' }));
    expect(await balance(1)).toBe(1);
  });

  it('a transaction that asks for the coordinator while a save waits for its row loses only itself', async () => {
    const { takers, deposit, balance, stack } = await open(create);
    const [taken, go] = [gate(), gate()];
    const holder = takers.row(async () => {
      taken.open();
      await go.opened;
      await takers.coordinator(() => {});
    });
    await taken.opened;
    const save = deposit(1, 5);
    await expect.poll(() => balance(1).then(() => stack.stats().channels.busy)).toBe(2);
    go.open();
    expect(await outcomes([holder, save])).toEqual(['DEADLOCK', 'done']);
  });

  it.each([
    ['a fetch', (stack) => stack.editingContext().fetch('Owner')],
    ['a batched lookup', (stack) => stack.editingContext().find('Account', 3)],
    ['the shared context', (stack) => stack.sharedContext.find('Account', 3)],
    ['a bulk write', (stack) => stack.editingContext().deleteAll('Account', { id: 3 })],
    [
      'a load of the catalog',
      (stack) => {
        stack.databaseContexts[0].source.catalog.refresh();
        return stack.editingContext().fetch('Owner');
      },
    ],
  ])(
    'transactions that fill the pool, and wait for a lock whose holder needs %s, lose one party',
    async (_, need) => {
      const { takers, stack } = await open(create, 2);
      const transaction = [takers.channel, takers.name];
      const ended = await standoff(transaction, transaction, [takers.name, () => need(stack)]);
      expect(ended).toEqual([...ONE_FAILS, 'done']);
    },
  );

  it('a lookup that only shares its batch with a deadlocked one is answered', async () => {
    const { takers, balance } = await open(create, 1);
    const go = gate();
    const bystander = go.opened.then(() => balance(2));
    await takers.channel(() => {
      go.open();
      return expect(balance(3)).rejects.toMatchObject({ code: 'DEADLOCK' });
    });
    expect(await bystander).toBe(100);
  });

  it('transactions that fill the pool and read the outdated shared context lose one party', async () => {
    const { takers, stack } = await open(create, 3);
    const read = () => stack.sharedContext.find('Account', 1);
    const account = await read();
    await stack.editingContext().updateAll('Account', { id: 1 }, { balance: 105 });
    const party = [takers.channel, read];
    expect(await standoff(party, party, party)).toEqual([...ONE_FAILS, 'done']);
    expect(account.balance).toBe(105);
  });

  it('nobody fails while one channel has a holder that is only slow', async () => {
    const { takers, balance } = await open(create, 2);
    const slow = [takers.channel, () => sleep(SURVEYS_MS)];
    const ended = await standoff(slow, [takers.channel, takers.name], [takers.name, () => balance(3)]);
    expect(ended).toEqual(['done', 'done', 'done']);
  });

  it('nobody fails in a chain of waits through a row that has an end', async () => {
    const { takers } = await open(create);
    const ended = await standoff(
      [takers.name, () => sleep(SURVEYS_MS)],
      [takers.row, takers.name],
      [takers['other name'], takers.row],
    );
    expect(ended).toEqual(['done', 'done', 'done']);
  });

  it("the coordinator's holder can have several operations take turns on one channel", async () => {
    const { takers, stack } = await open(create, 1);
    const use = () => stack.databaseContexts[0].withChannel(() => sleep(1));
    expect(await takers.coordinator(() => outcomes([use(), use()]))).toEqual(['done', 'done']);
  });

  it('jobs that a loop starts take turns on a context that they lock by hand', async () => {
    const ec = (await open(create)).stack.editingContext();
    const critical = section(() => ec.count('Account').then(() => sleep(4)));
    const job = async () => {
      await ec.lock();
      await critical.run();
      ec.unlock();
    };
    const jobs = [];
    for (let i = 0; i < 5; i++) await sleep(1, jobs.push(job()));
    await Promise.all(jobs);
    expect(critical.most).toBe(1);
  });

  it('every lock has a hold, inside which the stack can be used', async () => {
    const { stack } = await open(create);
    const ec = stack.editingContext();
    for (const lock of [
      ec,
      stack.sharedContext,
      stack.coordinator,
      databaseContextOf(ec),
      stack.namedLock('n'),
    ]) {
      await using _ = await lock.hold();
      expect(await ec.count('Account')).toBe(3);
    }
    await databaseContextOf(ec).withChannel(async (channel) => (await channel.hold()).release());
    expect(stack.host.locks.dump()).toEqual([]);
  });
});

describe('on PostgreSQL', () => {
  it('a deadlock that the server can see is left to it, and is retried', async () => {
    const { stack } = await open(postgres.create);
    const both = gate();
    let arrived = 0;
    const cross = (first, second, ec = stack.editingContext()) =>
      ec.transaction(async () => {
        await ec.updateAll('Account', { id: first }, { balance: 1 });
        if (++arrived === 2) both.open();
        await both.opened;
        await ec.updateAll('Account', { id: second }, { balance: 2 });
      });
    expect(await outcomes([cross(1, 2), cross(2, 1)])).toEqual(['done', 'done']);
    expect(arrived).toBe(3);
  });

  it("two transactions that each await a second one for the other's row lose one", async () => {
    const { takers } = await open(postgres.create);
    const [a, b] = [takers.row, takers['other row']];
    expect(await standoff([a, b], [b, a])).toEqual(ONE_FAILS);
  });

  it('a slow statement is not taken for one that waits for a row', async () => {
    const { takers, stack } = await open(postgres.create);
    await takers.row(() => stack.editingContext().query(sql`SELECT pg_sleep(1.5)`));
  });

  it('a save that a transaction started, and does not await, goes on after it', async () => {
    const { stack, balance } = await open(postgres.create);
    const ec = stack.editingContext();
    const { later } = await ec.transaction(async () => {
      await ec.updateAll('Account', { id: 1 }, { balance: 1 });
      const later = stack.editingContext().updateAll('Account', { id: 1 }, { balance: 2 });
      await ec.query(sql`SELECT pg_sleep(1.2)`);
      await sleep(300);
      return { later };
    });
    await later;
    expect(await balance(1)).toBe(2);
  });

  it("a cycle is followed through another program's transaction", async () => {
    const { takers, database, deposit } = await open(postgres.create);
    await database.exec('BEGIN; UPDATE account SET balance = 7 WHERE id = 2');
    let outsider: Promise<void>;
    await takers.row(() => {
      outsider = database.exec('UPDATE account SET balance = 7 WHERE id = 1; COMMIT');
      return expect(deposit(2, 5)).rejects.toMatchObject({ code: 'DEADLOCK' });
    });
    await outsider;
  });
});

it("a save that would join a SQLite group which waits for the save's own transaction fails alone", async () => {
  const { takers, deposit, balance } = await open(sqlite.create);
  await Promise.all([balance(2), balance(3)]);
  const go = gate();
  const bystander = go.opened.then(() => deposit(2, 5));
  await takers.row(async () => {
    go.open();
    await new Promise(setImmediate);
    await expect(deposit(3, 5)).rejects.toMatchObject({ code: 'DEADLOCK' });
  });
  await bystander;
  expect([await balance(2), await balance(3)]).toEqual([105, 100]);
});

describe.each(databases)('two workers on $kind', ({ create }) => {
  async function start(options = {}) {
    const runtime = await createRuntime({
      app: new URL('./standoffs.js', import.meta.url),
      database: patient(await seeded(create())),
      workers: 2,
      channels: { acquireTimeoutMs },
      logger: recordingLogger().logger,
      ...options,
    });
    onTestFinished(() => runtime.close());
    const [a, b] = [runtime.session('a').call, runtime.session('b').call];
    expect(await a.worker()).not.toBe(await b.worker());
    return { runtime, a, b };
  }

  it('lose one party of a cycle between them, and none of a chain', async () => {
    const { a, b } = await start({ maxConnections: 2 });
    for (const [first, second] of [
      [
        ['name', 'other name'],
        ['other name', 'name'],
      ],
      [
        ['row', 'name'],
        ['name', 'row'],
      ],
      [
        ['channel', 'channel'],
        ['channel', 'channel'],
      ],
    ]) {
      const memory = new SharedArrayBuffer(4);
      const ended = await outcomes([a.cross(...first, memory, 2), b.cross(...second, memory, 2)]);
      expect(ended.sort(), first.join()).toEqual(ONE_FAILS);
    }
    const memory = new SharedArrayBuffer(4);
    const chain = outcomes([a.cross('name', null, memory, 3), b.cross('row', 'name', memory, 2)]);
    await sleep(SURVEYS_MS);
    Atomics.add(new Int32Array(memory), 0, 1);
    expect(await chain).toEqual(['done', 'done']);
  });

  it('are not healthy while a stack or a lock is stuck', async () => {
    const { runtime, a, b } = await start({ longLockMs: 200 });
    for (const [held, wanted, problem] of [
      ['coordinator', null, /kept fetches and saves out/],
      ['name', 'name', /"a" is held by "cross"/],
    ] as const) {
      const memory = new SharedArrayBuffer(4);
      const calls = [a.cross(held, null, memory, 3), b.cross('context', wanted, memory, 2)];
      await expect
        .poll(() => runtime.health())
        .toMatchObject({
          status: 'degraded',
          problems: expect.arrayContaining([expect.stringMatching(problem)]),
        });
      Atomics.add(new Int32Array(memory), 0, 1);
      await Promise.all(calls);
      expect(await runtime.health()).toMatchObject({ status: 'ok' });
    }
  });
});
