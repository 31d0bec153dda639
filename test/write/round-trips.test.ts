import { AsyncResource } from 'node:async_hooks';
import { sql } from 'eostack';
import { pino } from 'pino';
import { describe, expect, test } from 'vitest';
import { postgres } from '../support/databases.js';
import { openLedger, outcomeOf } from './ledger.js';

const lock = 'wait';

describe('round trips on PostgreSQL', () => {
  test('a save of several tables takes one, and a conflict leaves nothing of it', async () => {
    const { ec, tripsOf, database, column } = await openLedger(postgres);
    const [a, b] = await ec.findAll('Account', [1, 2]);
    const transfer = (text) => {
      [a.total, b.total] = [a.total - 1, b.total + 1];
      ec.insert('Entry', { account: a, text });
      return ec.saveChanges();
    };
    expect(await tripsOf(() => transfer('first'))).toBe(1);
    await database.exec('UPDATE account SET total = 0 WHERE id = 2');
    await expect(transfer('second')).rejects.toMatchObject({
      conflicts: [{ id: { id: 2 }, current: { total: 0 } }],
    });
    expect(await column('SELECT total FROM account WHERE id <= 2 ORDER BY id')).toEqual([9, 0]);
    expect(await column('SELECT text FROM entry')).toEqual(['first']);
  });

  test('finds of several entities that are ready together take one, and fail apart', async () => {
    const { stack, tripsOf, database } = await openLedger(postgres, { timestampLagMs: 0 });
    const findBoth = () =>
      Promise.all(
        ['Account', 'Counter'].map((entity) =>
          stack
            .editingContext()
            .find(entity, 1)
            .then(
              (object) => object.id,
              (error) => error.code,
            ),
        ),
      );
    expect(await tripsOf(async () => expect(await findBoth()).toEqual([1, 1]))).toBe(1);
    await database.exec('DROP TABLE counter');
    expect(await findBoth()).toEqual([1, 'DATABASE_ERROR']);
  });

  test("a find gets past the lock of another find's table, and is in no deadlock over it", async () => {
    const { stack, ec } = await openLedger(postgres, { timestampLagMs: 0 });
    const find = (entity) => stack.editingContext().find(entity, 1);
    const outside = AsyncResource.bind(find);
    const blocked: Promise<unknown>[] = [];
    await ec.transaction(async () => {
      await ec.query(sql`LOCK TABLE counter`, { writes: [] });
      for (const findAccount of [outside, find]) {
        blocked.push(outside('Counter'));
        expect((await findAccount('Account')).name).toBe('a');
      }
    });
    expect(await Promise.all(blocked)).toMatchObject([{ id: 1 }, { id: 1 }]);
  });

  test('a row that a trigger unknown to the stack skips fails the whole save', async () => {
    const { ec, database, column } = await openLedger(postgres);
    const account = await ec.find('Account', 1);
    await database.exec(`CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
      CREATE TRIGGER skip BEFORE INSERT ON entry FOR EACH ROW EXECUTE FUNCTION skip()`);
    account.total = 0;
    ec.insert('Entry', { account, text: 'lost' });
    await expect(ec.saveChanges()).rejects.toThrow(/did not insert/);
    expect(await column('SELECT total FROM account WHERE id = 1')).toEqual([10]);
  });

  test('a transaction takes one for the reads that are ready together, and one for its save and commit', async () => {
    const { ec, tripsOf, sent, stack } = await openLedger(postgres);
    const work = () =>
      ec.transaction(async () => {
        const [[a], [b], [counter]] = await Promise.all([
          ec.fetch('Account', { where: { id: 1 }, lock }),
          ec.fetch('Account', { where: { id: 2 }, lock }),
          ec.fetch('Counter', { lock }),
        ]);
        [a.total, b.total, counter.n] = [0, 20, '1'];
      });
    const statements = await sent(async () => expect(await tripsOf(work)).toBe(2));
    expect(statements.filter((text) => /FOR (NO KEY )?UPDATE/.test(text))).toHaveLength(3);
    expect((await stack.editingContext().find('Account', 2)).total).toBe(20);
  });

  test('a transaction locks its rows again only where a rollback has given their locks up', async () => {
    const { ec, sent } = await openLedger(postgres);
    const [a, b, c, d] = await ec.findAll('Account', [1, 2, 3, 4]);
    const locksIn = async (...accounts) => {
      for (const account of accounts) account.total++;
      return (await sent(() => ec.saveChanges())).filter((text) => text.includes('FOR NO KEY UPDATE')).length;
    };
    const rolledBack = (work) =>
      expect(ec.transaction(() => work().then(() => Promise.reject(new Error('Undone'))))).rejects.toThrow(
        'Undone',
      );
    await ec.transaction(async () => {
      const added = ['x', 'y'].map((name) => ec.insert('Account', { name, total: 0, visits: 0 }));
      expect([await locksIn(a, b), await locksIn(a, b, ...added)]).toEqual([1, 0]);
      await rolledBack(() => locksIn(c, d));
      expect(await locksIn(a, b)).toBe(0);
      expect(await ec.transaction(() => locksIn(c, d))).toBe(1);
      expect(await locksIn(c, d)).toBe(0);
    });
  });

  test('a slow one is logged as its first statement and the others, and not as its BEGIN', async () => {
    const lines = [];
    const logger = pino({ level: 'warn' }, { write: (line) => lines.push(JSON.parse(line)) });
    const more = 'ALTER TABLE entry ADD CHECK (pg_sleep(0.3) IS NOT NULL)';
    const { ec } = await openLedger(postgres, { more, logger, slowQueryMs: 250 });
    const account = await ec.find('Account', 1);
    account.total++;
    ec.insert('Entry', { account, text: 'slow' });
    lines.length = 0;
    await ec.saveChanges();
    expect(lines[0]).toMatchObject({
      sql: expect.stringContaining('INSERT INTO "entry"'),
      sentWith: expect.stringMatching(/^BEGIN; UPDATE "account".*; COMMIT$/),
    });
  });

  test('a save in the middle of a transaction takes one, and can fail without spoiling it', async () => {
    const { ec, tripsOf, column } = await openLedger(postgres);
    await ec.transaction(async () => {
      const account = await ec.find('Account', 1);
      account.total = 1;
      expect(await tripsOf(() => ec.saveChanges())).toBe(1);
      account.name = 'b';
      expect(await outcomeOf(ec.saveChanges())).toBe('UNIQUE_VIOLATION');
      ec.revert();
    });
    expect(await column('SELECT name || total FROM account WHERE id = 1')).toEqual(['a1']);
  });

  test.each([
    ['a statement', 'CHECK_VIOLATION', (_, account) => Object.assign(account, { total: -1 })],
    [
      'the commit',
      'UNIQUE_VIOLATION',
      (ec, account) => [ec.insert('Entry', { account, text: 'x' }), account.total++],
    ],
  ])('a transaction is rolled back whole where %s of its last round trip fails', async (_, code, edit) => {
    const { ec, column, stack } = await openLedger(postgres);
    const ending = ec.transaction(async () => {
      await ec.query(sql`INSERT INTO entry (text, account_id) VALUES ('x', 1)`);
      edit(ec, await ec.find('Account', 1));
    });
    expect(await outcomeOf(ending)).toBe(code);
    expect(await column('SELECT text FROM entry')).toEqual([]);
    expect(await column('SELECT total FROM account WHERE id = 1')).toEqual([10]);
    expect(stack.stats().channels.busy).toBe(0);
  });

  test('a transaction whose last round trip is cut leaves no stale row', async () => {
    const { ec, proxy, stack } = await openLedger(postgres);
    const ending = ec.transaction(async () => {
      const [a, b] = await ec.findAll('Account', [1, 2]);
      a.total = 1;
      await ec.saveChanges();
      b.total = 2;
      proxy.cutAfter = 'COMMIT';
    });
    expect(await outcomeOf(ending)).toBe('COMMIT_UNKNOWN');
    expect((await stack.editingContext().findAll('Account', [1, 2])).map(({ total }) => total)).toEqual([
      1, 2,
    ]);
  });
});
