import { sql } from 'eostack';
import pg from 'pg';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { openLedger, seeded } from '../scaling/fixtures.js';
import { postgres, type TestDatabase } from '../support/databases.js';

let database: TestDatabase;
beforeAll(async () => {
  database = await seeded(postgres.create());
});

/** Wraps `Client.query` for eostack's connections until the test ends, as a tracer does. */
function wrapQuery(wrapper) {
  const original = pg.Client.prototype.query;
  onTestFinished(() => {
    pg.Client.prototype.query = original;
  });
  pg.Client.prototype.query = function (query, ...rest) {
    const run = (...args) => original.apply(this, args);
    return query.submit ? wrapper(run, query, ...rest) : run(query, ...rest);
  };
}

const WAYS = {
  'queues a query of its own first': (run, query, callback) => {
    run("SET application_name = 'traced'").catch(() => {});
    return run(query, callback);
  },
  'awaits a query of its own first': async (run, query, callback) => {
    await run('SELECT 41, 42').catch(() => {});
    return run(query, callback);
  },
  'passes a copy on': (run, query, callback) =>
    run({ ...query, text: `${query.text} /* traced */` }, callback),
};

describe.each(Object.entries(WAYS))('under a wrapper of the driver that %s', (_, way) => {
  async function traced(options = {}) {
    const spans = [];
    wrapQuery((run, query, callback) => {
      const span = { text: query.text, ends: [] };
      spans.push(span);
      return way(run, query, (error, result) => {
        span.ends.push(error ? (error.code ?? error.message) : result.rowCount);
        callback(error, result);
      });
    });
    const endsOf = (text) => spans.filter((span) => span.text.includes(text)).flatMap(({ ends }) => ends);
    const unfinished = () => spans.filter(({ ends }) => ends.length !== 1);
    return { ...(await openLedger(database.url, options)), endsOf, unfinished };
  }

  it('reads, streams and shared commits get their own replies, and each is seen to end once', async () => {
    const { stack, balance, deposit, endsOf, unfinished } = await traced();
    const ec = stack.editingContext();
    expect((await ec.query(sql`SELECT generate_series(1, 2) AS n`)).rows).toEqual([{ n: 1 }, { n: 2 }]);
    expect(endsOf('generate_series(1, 2)')).toEqual([2]);
    const before = await Promise.all([1, 2, 3].map(balance));
    await Promise.all([1, 2, 3].map((id) => deposit(id, id)));
    const streamed = [];
    for await (const account of ec.stream('Account', { orderBy: { id: 'asc' } }))
      streamed.push(account.balance - before[account.id - 1]);
    expect(streamed).toEqual([1, 2, 3]);
    expect(unfinished()).toEqual([]);
  });

  it('a refusal, a cancellation and a loss reach both the caller and the wrapper', async () => {
    const { stack, endsOf, unfinished } = await traced();
    const ec = stack.editingContext();
    const saving = ec.transaction(() => void ec.insert('Owner', { id: 1, name: 'twin' }));
    await expect(saving).rejects.toMatchObject({ code: 'UNIQUE_VIOLATION' });
    expect(endsOf('INSERT')).toContain('23505');
    const query = (text) => stack.editingContext().query(text);
    await expect(query(sql`SELECT pg_terminate_backend(pg_backend_pid())`)).rejects.toThrow(/was lost/);
    expect(endsOf('SELECT pg_terminate_backend(pg_backend_pid())')).toEqual(['57P01']);
    // Opening a channel and reading the catalog may take longer.
    await ec.count('Account');
    stack.configure({ channels: { statementTimeoutMs: 300 } });
    await expect(query(sql`SELECT pg_sleep(60)`)).rejects.toMatchObject({ code: 'STATEMENT_TIMEOUT' });
    expect(endsOf('pg_sleep')).toEqual(['57014']);
    expect(unfinished()).toEqual([]);
  });
});

it.each([
  ['calls back', (callback, error) => callback(error)],
  ['rejects', (_, error) => Promise.reject(error)],
  ['passes on the failure of its own query', (_, { message }, run) => run(`SELECT '${message}'::int`)],
  [
    'throws',
    (_, error) => {
      throw error;
    },
  ],
])('a statement fails, and the next works, where a wrapper %s in place of running it', async (_, refuse) => {
  wrapQuery((run, query, callback) =>
    query.text.includes('suspect') ? refuse(callback, new Error('Blocked'), run) : run(query, callback),
  );
  const { stack } = await openLedger(database.url, { invalidations: false });
  await expect(stack.editingContext().query(sql`SELECT 1 AS suspect`)).rejects.toThrow(/Blocked/);
  expect(await stack.editingContext().count('Account')).toBe(3);
});
