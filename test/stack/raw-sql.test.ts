import { sql } from 'eostack';
import { describe, expect, test } from 'vitest';
import { databases, postgres, sqlite } from '../support/databases.js';
import { openBank } from './bank.js';

async function queriesFor(stack, work) {
  const before = stack.stats().queries;
  await work(stack.editingContext());
  return stack.stats().queries - before;
}

describe.each(databases)('$kind', ({ create }) => {
  test('values are parameters and names are quoted, in fragments too', async () => {
    const { stack } = await openBank(create);
    const ec = stack.editingContext();
    const hostile = `x'; DROP TABLE customer; -- "?" $1`;
    const condition = sql`id IN (${sql.join([1, 99])})`;
    const written = await ec.query(
      sql`UPDATE ${sql.identifier('customer')} SET name = ${hostile} WHERE ${condition}`,
    );
    expect(written).toEqual({ rows: [], count: 1 });
    const either = sql.join([sql`id = ${1}`, sql`id = ${2}`], sql` OR `);
    const { rows } = await ec.query(
      sql`SELECT name AS ${sql.identifier(hostile)} FROM customer WHERE ${either} ORDER BY id`,
    );
    expect(rows).toEqual([{ [hostile]: hostile }, { [hostile]: 'C2' }]);
  });

  test('large integers stay exact, and no column is lost to its name', async () => {
    const { stack } = await openBank(create);
    const big = 2n ** 62n + 1n;
    const statement = sql`SELECT CAST(${big} AS BIGINT) AS n, 1 AS n, 2 AS __proto__`;
    const [row] = (await stack.editingContext().query(statement)).rows;
    expect(Object.entries(row)).toEqual([
      ['n', big],
      ['n:2', 1],
      ['__proto__', 2],
    ]);
  });

  test('a write reaches caches and loaded objects, and a read leaves them alone', async () => {
    const { stack } = await openBank(create);
    const ec = stack.editingContext();
    const account = await ec.find('Account', 1);
    await ec.query(sql`/* totals */ SELECT sum(balance) FROM account`);
    expect(await queriesFor(stack, (other) => other.find('Account', 1))).toBe(0);
    await ec.query(
      sql`WITH one AS (SELECT 1 AS id) UPDATE account SET balance = 7 WHERE id IN (SELECT id FROM one)`,
    );
    expect(account.balance).toBe(7);
    expect((await stack.editingContext().find('Account', 1)).balance).toBe(7);
  });

  test('naming what it writes spares the other entities, but not those that cascades reach', async () => {
    const { stack } = await openBank(create);
    const ec = stack.editingContext();
    await ec.find('Customer', 1);
    await ec.query(sql`UPDATE account SET balance = 7`, { writes: ['Account'] });
    expect(await queriesFor(stack, (other) => other.find('Customer', 1))).toBe(0);
    expect((await stack.editingContext().find('Account', 1)).balance).toBe(7);
    await ec.query(sql`DELETE FROM customer`, { writes: ['Customer'] });
    expect(await stack.editingContext().find('Account', 1)).toBeNull();
  });

  test('refuses text that is not a template, bad values and transaction control', async () => {
    const { stack, balances } = await openBank(create);
    const ec = stack.editingContext();
    await expect(ec.query('SELECT 1' as never)).rejects.toThrow(/made by the sql template/);
    expect(() => sql(['SELECT 1'] as never)).toThrow(/template tag/);
    const account = await ec.find('Account', 1);
    for (const value of [undefined, 'a\0', '\ud800', () => 1, new Date(Number.NaN), account, [[undefined]]])
      expect(() => sql`SELECT ${value}`).toThrow(/SQL parameter 1/);
    expect(() => sql.identifier('')).toThrow(/identifier/);
    expect(() => sql.join([])).toThrow(/one or more/);
    await expect(ec.query(sql` -- now\n BEGIN`)).rejects.toThrow(/Use ec.transaction/);
    await expect(ec.query(sql`DELETE FROM account; BEGIN`)).rejects.toThrow(/multiple|more than one/);
    await expect(ec.query(sql`SELECT 1`, { source: 'Bnak' })).rejects.toThrow(/Did you mean "Bank"/);
    expect(await balances()).toEqual([100, 200]);
  });
});

describe('on PostgreSQL', () => {
  test('times, JSON and decimals come back as the model would give them', async () => {
    const { stack } = await openBank(postgres.create);
    const at = new Date('2020-02-03T04:05:06.789Z');
    const { rows } = await stack.editingContext().query(
      sql`SELECT ${at}::timestamptz AS at, ${{ a: [1] }}::jsonb AS doc, ${[1, 2]}::int[] AS list,
          123456789012345678901234567890.5 AS exact, DATE '2020-02-03' AS day, NULL::json AS nothing`,
    );
    const exact = '123456789012345678901234567890.5';
    expect(rows).toEqual([{ at, doc: { a: [1] }, list: [1, 2], exact, day: '2020-02-03', nothing: null }]);
  });

  test('functions and procedures are called by name, and their writes reach the cache', async () => {
    const { stack, database } = await openBank(postgres.create);
    await database.exec(`
      CREATE SCHEMA ledger;
      CREATE FUNCTION above(least_balance int) RETURNS TABLE (account int) LANGUAGE sql
        AS 'SELECT id FROM account WHERE balance > least_balance';
      CREATE FUNCTION "Zero"(int) RETURNS int LANGUAGE sql AS 'UPDATE account SET balance = 0 WHERE id = $1 RETURNING id';
      CREATE PROCEDURE ledger.credit(which int, OUT after int, amount int) LANGUAGE plpgsql
        AS 'BEGIN UPDATE account SET balance = balance + amount WHERE id = which RETURNING balance INTO after; END'`);
    const ec = stack.editingContext();
    const balance = async () => (await stack.editingContext().find('Account', 1)).balance;
    expect(await balance()).toBe(100);
    expect(await ec.callProcedure('above', [150])).toEqual([{ account: 2 }]);
    expect(await queriesFor(stack, balance)).toBe(0);
    expect(await ec.callProcedure('ledger.credit', [1, 5])).toEqual([{ after: 105 }]);
    expect(await balance()).toBe(105);
    await ec.query(sql`SELECT "Zero"(1)`);
    expect(await balance()).toBe(0);
    await ec.transaction(() => ec.callProcedure('ledger.credit', [1, 9]));
    expect(await balance()).toBe(9);
    await expect(ec.callProcedure('above(1); DROP TABLE account; --')).rejects.toThrow(
      /no function or procedure/,
    );
  });
});

test('SQLite has no stored procedures', async () => {
  const { stack } = await openBank(sqlite.create);
  await expect(stack.editingContext().callProcedure('any')).rejects.toMatchObject({ code: 'UNSUPPORTED' });
});
