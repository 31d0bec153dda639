import { AsyncLocalStorage } from 'node:async_hooks';
import { attr, CancelledError } from 'eostack';
import { pino } from 'pino';
import { describe, expect, test } from 'vitest';
import { Task } from '../../src/core/locking/task.js';
import { databases, postgres } from '../support/databases.js';
import { stopTimeouts } from '../support/timers.js';
import { range, setUp } from './fixture.js';
import { add, lockAccount, openLedger, outcomeOf, rename, saveAll, withAccount } from './ledger.js';

const post = (id, text) => withAccount(id, (account, ec) => ec.insert('Entry', { account, text }));
const commitsIn = (statements) => statements.filter((sql) => sql === 'COMMIT').length;

describe.each(databases)('saves that are ready together on $kind', (kind) => {
  test('share one commit, and each object gets its own key', async () => {
    const { edited, sent, database } = await openLedger(kind);
    const saves = await edited(
      range(20).map((i) => (ec) => {
        const account = ec.insert('Account', { name: `n${i}`, total: i, visits: 0 });
        return ec.insert('Entry', { account, text: `n${i}` });
      }),
    );
    expect(commitsIn(await sent(() => saveAll(saves)))).toBe(1);
    const rows = await database.query(
      'SELECT e.id, a.id AS account, a.name FROM entry e JOIN account a ON a.id = account_id ORDER BY total',
    );
    expect(
      saves.map(({ object }) => ({ id: object.id, account: object.account.get().id, name: object.text })),
    ).toEqual(rows);
  });

  test('commit each by itself with sharedCommits: false', async () => {
    const { edited, sent } = await openLedger(kind, { sharedCommits: false });
    const saves = await edited(
      range(4).map((i) => async (ec) => [await add(i + 1, 1)(ec), await post(1, `t${i}`)(ec)]),
    );
    expect(commitsIn(await sent(() => saveAll(saves)))).toBe(4);
  });

  test('fail alone, each with its own error', async () => {
    const { edited, database, column } = await openLedger(kind);
    const saves = await edited([
      add(1, 1),
      rename(2, 'h'),
      post(3, 'x'),
      add(4, -11),
      rename(5, 'late'),
      post(6, 'x'),
      add(1, 2),
    ]);
    await database.exec('UPDATE account SET total = 99 WHERE id = 5');
    const outcomes = await saveAll(saves);
    expect([outcomes[2], outcomes[5]].sort()).toEqual(['UNIQUE_VIOLATION', 'saved']);
    expect([0, 1, 3, 4, 6].map((i) => outcomes[i])).toEqual([
      'saved',
      'UNIQUE_VIOLATION',
      'CHECK_VIOLATION',
      'OPTIMISTIC_LOCK',
      'saved',
    ]);
    expect(await column('SELECT total FROM account WHERE id <= 5 ORDER BY id')).toEqual([13, 10, 10, 10, 99]);
    expect(await column('SELECT text FROM entry')).toEqual(['x']);
  });

  test('let only one of those that assign to a row win', async () => {
    const { edited, column } = await openLedger(kind);
    const saves = await edited(
      range(8).map((total) => withAccount(1, (account) => Object.assign(account, { total }))),
    );
    const outcomes = await saveAll(saves);
    expect(outcomes.filter((outcome) => outcome === 'OPTIMISTIC_LOCK')).toHaveLength(7);
    expect(await column('SELECT total FROM account WHERE id = 1')).toEqual([outcomes.indexOf('saved')]);
  });

  test('each get a sum and a version of their own, and an earlier one is out of date', async () => {
    const { edited, column } = await openLedger(kind);
    const saves = await edited(
      range(4).map(() => async (ec) => {
        const counter = await ec.find('Counter', 1);
        ec.increment(counter, 'n', '1.25');
        return counter;
      }),
    );
    const seen = await Promise.all(
      saves.map(({ ec, object }) =>
        ec.withLock(() => ec.saveChanges().then(() => [Number(object.n), object.version])),
      ),
    );
    expect(seen).toEqual([
      [1.25, 2],
      [2.5, 3],
      [3.75, 4],
      [5, 5],
    ]);
    expect(await column('SELECT version FROM counter')).toEqual([5]);
    saves[0].object.n = '0';
    expect(await saveAll([saves[0]])).toEqual(['OPTIMISTIC_LOCK']);
    expect((await saves[1].ec.find('Counter', 1)).version).toBe(5);
  });

  test('keep to a CHECK that their sum would pass, or would fail', async () => {
    const { edited, column } = await openLedger(kind);
    const outcomes = await saveAll(await edited(range(5).map(() => add(1, -3))));
    expect(outcomes.sort()).toEqual(['CHECK_VIOLATION', 'CHECK_VIOLATION', 'saved', 'saved', 'saved']);
    const mixed = await edited([add(2, -15), add(2, 20)]);
    const [taken] = await saveAll(mixed);
    expect(mixed[0].object.total).toBe(taken === 'saved' ? 15 : -5);
    expect(await column('SELECT total FROM account WHERE id <= 2 ORDER BY id')).toEqual([
      1,
      taken === 'saved' ? 15 : 30,
    ]);
  });

  test("show each other's members of a relationship, and each other's increments", async () => {
    const { edited } = await openLedger(kind);
    const saves = await edited(
      range(3).map((i) =>
        withAccount(1, async (account, ec) => {
          await account.entries.load();
          ec.insert('Entry', { account, text: `t${i}` });
          if (i === 1) account.total = 50;
          else ec.increment(account, 'visits');
        }),
      ),
    );
    expect(await saveAll(saves)).toEqual(['saved', 'saved', 'saved']);
    for (const { ec } of saves) {
      const account = await ec.find('Account', 1, { prefetch: ['entries'] });
      expect([account.total, account.visits, account.entries.get().length]).toEqual([50, 2, 3]);
    }
  });

  test('are each made once, and show, although the logger throws at their commit', async () => {
    const write = (line) => {
      if (JSON.parse(line).sql === 'COMMIT') throw new Error('The log is full');
    };
    const { edited, column, ec } = await openLedger(kind, { logger: pino({ level: 'debug' }, { write }) });
    const outcomes = await saveAll(await edited([add(1, 1), add(1, 1), add(2, 1)]));
    expect(await column('SELECT total FROM account WHERE id <= 2 ORDER BY id')).toEqual([12, 11]);
    expect(outcomes).toEqual(['saved', 'saved', 'saved']);
    expect((await ec.find('Account', 1)).total).toBe(12);
  });

  test("work out onUpdate in their own caller's async context", async () => {
    const user = new AsyncLocalStorage();
    const attributes = {
      id: attr.int({ primaryKey: true }),
      n: attr.int(),
      by: attr.text({ onUpdate: () => user.getStore() ?? '' }),
    };
    const { stack, ec, column } = await setUp(kind.create, { Doc: { table: 'doc', attributes } });
    for (const id of range(3)) ec.insert('Doc', { id, n: 0 });
    await ec.saveChanges();
    const edit = async (id) => {
      const own = stack.editingContext();
      (await own.find('Doc', id)).n++;
      await own.saveChanges();
    };
    await Promise.all(range(3).map((id) => user.run(`u${id}`, edit, id)));
    expect(await column('SELECT "by" FROM doc ORDER BY id')).toEqual(['u0', 'u1', 'u2']);
  });
});

describe('a shared commit on PostgreSQL', () => {
  test('takes one round trip, and writes a row once', async () => {
    const { edited, sent, tripsOf, column } = await openLedger(postgres);
    const saves = await edited(
      range(30).map((i) => async (ec) => [await add(1 + (i % 2), 1)(ec), await post(3, `t${i}`)(ec)]),
    );
    const statements = await sent(async () => expect(await tripsOf(() => saveAll(saves))).toBe(1));
    expect(statements.filter((sql) => /(INSERT INTO|UPDATE) "/.test(sql))).toHaveLength(2);
    expect(await column('SELECT total FROM account WHERE id <= 2')).toEqual([25, 25]);
  });

  test.each([
    ['an int that outgrows a number', attr.int(), 'int8', 2 ** 53 - 4, [2, 2, 2, 2], '9007199254740996'],
    ['a column that rounds', attr.decimal(), 'numeric(9, 2)', 0, ['0.004', '0.004', '0.004'], '0.00'],
    ['a numeric of any scale', attr.decimal(), 'numeric', 0, ['0.25', '0.75'], '1.00'],
    ['a real', attr.float(), 'real', 2 ** 24, [1, 1, 1], '1.6777216e+07'],
    ['a float', attr.float(), 'float8', 0, [0.1, 0.2], '0.30000000000000004'],
  ])('adds to %s what the saves would have added one by one', async (_, n, type, start, amounts, sum) => {
    const schema = `CREATE TABLE tally (id int PRIMARY KEY, n ${type}); INSERT INTO tally VALUES (1, ${start})`;
    const attributes = { id: attr.int({ primaryKey: true }), n };
    const { stack, column } = await setUp(
      postgres.create,
      { Tally: { table: 'tally', attributes } },
      { schema },
    );
    const saves = amounts.map(() => ({ ec: stack.editingContext() }));
    for (const [i, { ec }] of saves.entries()) ec.increment(await ec.find('Tally', 1), 'n', amounts[i]);
    expect(await saveAll(saves)).toEqual(amounts.map(() => 'saved'));
    expect(await column('SELECT n::text FROM tally')).toEqual([sum]);
  });

  test('is made by saves that waited for two others, whichever of those ended first', async () => {
    const { edited, stack, sent } = await openLedger(postgres);
    const both = async (ec) => [await add(1, 1)(ec), await add(2, 1)(ec)];
    const [slow, quick, ...later] = await edited([add(1, 1), add(2, 1), both, both]);
    // A group that had to wait for a channel to open would take in the next saves.
    for (const release of await Promise.all(range(4).map((i) => lockAccount(stack, i + 1)))) await release();
    const unlock = await lockAccount(stack, 1);
    // However long this takes, nobody's patience runs out.
    stopTimeouts();
    const start = async (saves) => {
      const outcomes = saveAll(saves);
      for (const _ of range(3)) await new Promise(setImmediate);
      return { outcomes };
    };
    const unlockSecond = await lockAccount(stack, 2);
    const [first, second] = [await start([slow]), await start([quick])];
    const last = await start(later);
    await unlockSecond();
    await second.outcomes;
    const statements = await sent(async () => {
      await unlock();
      await first.outcomes;
      expect(await last.outcomes).toEqual(['saved', 'saved']);
    });
    expect(statements.filter((sql) => sql.includes('lock_timeout'))).toHaveLength(1);
  });

  test('leaves out a save that reaches a trigger', async () => {
    const more = `CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.text = txid_current(); RETURN NEW; END';
      CREATE TRIGGER stamp BEFORE INSERT ON entry FOR EACH ROW EXECUTE FUNCTION stamp()`;
    const { edited, sent } = await openLedger(postgres, { more });
    const saves = await edited([post(1, 'x'), post(1, 'y'), post(1, 'z')]);
    expect(commitsIn(await sent(() => saveAll(saves)))).toBe(3);
  });

  test.each([
    ['a default', 'ALTER TABLE tally ALTER n SET DEFAULT total()'],
    ['a CHECK', 'ALTER TABLE tally ADD CHECK (total() < 9)'],
    ['a domain', 'CREATE DOMAIN few AS int CHECK (total() < 9); ALTER TABLE tally ALTER n TYPE few'],
  ])('leaves out a save with %s that reads other rows', async (_, change) => {
    const schema = `CREATE TABLE tally (id int PRIMARY KEY, n int);
      CREATE FUNCTION total() RETURNS bigint STABLE LANGUAGE sql AS 'SELECT count(*) FROM tally'; ${change}`;
    const attributes = { id: attr.int({ primaryKey: true }), n: attr.int({ nullable: true }) };
    const { stack, ec, sent } = await setUp(
      postgres.create,
      { Tally: { table: 'tally', attributes } },
      { schema },
    );
    await ec.fetch('Tally');
    const saves = range(3).map(() => ({ ec: stack.editingContext() }));
    for (const [id, { ec }] of saves.entries()) ec.insert('Tally', { id });
    const statements = await sent(() => saveAll(saves));
    expect(statements.filter((sql) => sql.includes('INSERT INTO'))).toHaveLength(3);
  });

  test.each([
    ['one locked row', () => add(1, 1)],
    ['several locked rows', (i) => add(1 + (i % 3), 1)],
    ['the locked row that they refer to', (i) => post(1, `t${i}`)],
  ])('is not held up by more members than channels that wait for %s', async (_, blocked) => {
    const { edited, stack } = await openLedger(postgres, { channels: { max: 5 } });
    const saves = await edited([...range(6).map(blocked), add(4, 1), add(5, 1)]);
    const unlocks = await Promise.all([1, 2, 3].map((id) => lockAccount(stack, id)));
    const waiting = saveAll(saves.slice(0, 6));
    expect(await saveAll(saves.slice(6))).toEqual(['saved', 'saved']);
    await Promise.all(unlocks.map((unlock) => unlock()));
    expect(await waiting).toEqual(range(6).map(() => 'saved'));
  });

  test('tells every member of an unknown outcome, and leaves no stale row', async () => {
    const { edited, proxy, stack } = await openLedger(postgres);
    const saves = await edited([add(1, 1), add(1, 1), add(2, 1)]);
    proxy.cutAfter = 'COMMIT';
    expect(await saveAll(saves)).toEqual(['COMMIT_UNKNOWN', 'COMMIT_UNKNOWN', 'COMMIT_UNKNOWN']);
    expect((await stack.editingContext().find('Account', 1)).total).toBe(12);
  });

  test.each([1, 3])('of %i says so, and is not repeated, where its result cannot be read', async (size) => {
    const attributes = { id: attr.date({ primaryKey: true }), n: attr.int() };
    const schema = "CREATE TABLE day (id text PRIMARY KEY DEFAULT concat('x', random()), n int)";
    const { stack, ec, count } = await setUp(
      postgres.create,
      { Day: { table: 'day', attributes } },
      { schema },
    );
    const countDays = () => ec.count('Day', { cache: true });
    await countDays();
    const saves = range(size).map(() => ({ ec: stack.editingContext() }));
    for (const [n, { ec }] of saves.entries()) ec.insert('Day', { n });
    expect(await saveAll(saves)).toEqual(saves.map(() => 'COMMIT_UNKNOWN'));
    expect([await count('day'), await countDays()]).toEqual([size, size]);
  });

  test('is not held up by a member that waits for a row lock, nor are later ones', async () => {
    const { edited, stack, column, sent } = await openLedger(postgres);
    const unlock = await lockAccount(stack, 1);
    const [blocked, ...others] = await edited([add(1, 1), add(2, 1), add(3, 1)]);
    const waiting = [saveAll([blocked])];
    expect(await saveAll(others)).toEqual(['saved', 'saved']);
    const [alsoBlocked, later] = await edited([add(1, 1), add(2, 1)]);
    waiting.push(saveAll([alsoBlocked]));
    const statements = await sent(async () => expect(await saveAll([later])).toEqual(['saved']));
    expect(statements.filter((sql) => sql.includes('lock_timeout'))).toEqual([]);
    expect(await column('SELECT total FROM account WHERE id <= 3 ORDER BY id')).toEqual([10, 12, 11]);
    await unlock();
    expect((await Promise.all(waiting)).flat()).toEqual(['saved', 'saved']);
    expect(await column('SELECT total FROM account WHERE id = 1')).toEqual([12]);
  });

  test.each([
    ['the first', 'before it is sent', 0],
    ['a later one', 'before it is sent', 1],
    ['the first', 'in flight', 0],
    ['a later one', 'in flight', 1],
  ])('goes on when %s is cancelled %s', async (_, when, cancelled) => {
    const { edited, stack, proxy, column } = await openLedger(postgres);
    const saves = await edited([add(1, 1), add(2, 1), add(3, 1)]);
    const tasks = range(3).map((i) => new Task(`save ${i}`));
    const { requests } = proxy;
    const outcomes = saves.map(({ ec }, i) =>
      stack.host.locks.run(tasks[i], () => outcomeOf(ec.saveChanges())),
    );
    await new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)));
    while (when === 'in flight' && proxy.requests === requests) await new Promise(setImmediate);
    tasks[cancelled].abort(new CancelledError('ABORTED', 'Cancelled'));
    const isLost = (i) => i === cancelled && when !== 'in flight';
    expect(await Promise.all(outcomes)).toEqual(range(3).map((i) => (isLost(i) ? 'ABORTED' : 'saved')));
    expect(await column('SELECT total FROM account WHERE id <= 3 ORDER BY id')).toEqual(
      range(3).map((i) => (isLost(i) ? 10 : 11)),
    );
  });

  test("fails, and does not hang, where its callers' transaction has the only channel", async () => {
    const { edited, ec } = await openLedger(postgres, { channels: { max: 1 } });
    const saves = await edited([add(1, 1), add(2, 1)]);
    await ec.transaction(async () => {
      await ec.count('Account');
      expect(await saveAll(saves)).toEqual(['DEADLOCK', 'DEADLOCK']);
    });
    expect(await saveAll(saves)).toEqual(['saved', 'saved']);
  });
});
