import pg from 'pg';
import { beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { CancelledError } from '../../src/core/errors.js';
import { postgres, type TestDatabase } from '../support/databases.js';
import { startProxy } from '../support/proxy.js';
import { asTask, backends, channelTo, rows, SLEEPING, statement } from './fixtures.js';

let database: TestDatabase;
const ids = async () => (await database.query('SELECT id FROM item ORDER BY id')).map(({ id }) => id);

beforeAll(async () => {
  database = await postgres.create();
  const name = new URL(database.url).pathname.slice(1);
  await database.exec(`
    CREATE TABLE item (id integer PRIMARY KEY);
    CREATE TYPE mood AS ENUM ('sad', 'so so'); CREATE DOMAIN amount AS bigint;
    ALTER DATABASE ${name} SET TimeZone = 'Asia/Kathmandu'; ALTER DATABASE ${name} SET DateStyle = 'German';
    ALTER DATABASE ${name} SET extra_float_digits = -3; ALTER DATABASE ${name} SET bytea_output = 'escape'`);
});
beforeEach(() => database.exec('DELETE FROM item'));

describe('values on PostgreSQL', () => {
  it("are exact whatever the database's own settings", async () => {
    const { channel } = await channelTo(database.url);
    const [row] = await rows(
      channel,
      `SELECT '2024-03-01 12:00:00.123456+01'::timestamptz, '2024-03-01'::date, 9.8::real, 0.1::float8 + 0.2::float8,
        123456789012345678901234567890.10::numeric, '{"b": 1, "a": 9007199254740993}'::json, '\\x005cff41'::bytea, true, ?::float8`,
      -0,
    );
    expect(row).toEqual([
      ...['2024-03-01 11:00:00.123456+00', '2024-03-01', 9.8, 0.1 + 0.2, '123456789012345678901234567890.10'],
      ...['{"b": 1, "a": 9007199254740993}', Buffer.from([0, 92, 255, 65]), true, -0],
    ]);
  });

  it("leave the driver's global parsers alone", async () => {
    await channelTo(database.url);
    expect(pg.types.getTypeParser(20)('1')).toBe('1');
  });

  it.each([
    ['text[]', ['', 'NULL', null, 'a,b', '{"\\}', ' x ']],
    [
      'int8[]',
      [
        [1, null],
        [2n ** 62n, -3],
      ],
    ],
    ['bytea[]', [Buffer.from([0, 34, 92]), null]],
    ['bool[]', [true, false]],
    ['mood[]', ['so so', 'sad']],
    ['amount[]', [1, 2n ** 62n]],
    ['numeric[]', []],
  ])('survive in an array of %s', async (type, value) => {
    const { channel } = await channelTo(database.url);
    for (let i = 0; i < 2; i++) expect(await rows(channel, `SELECT ?::${type}`, value)).toEqual([[value]]);
  });

  it('stay text where the type is unknown, or the statement asks for it', async () => {
    const { channel } = await channelTo(database.url);
    const result = await channel.run({
      text: "SELECT point(1, 2), ARRAY[1], 'sad'::mood, 7",
      textColumns: [1],
    });
    expect(result.rows).toEqual([['(1,2)', '{1}', 'sad', 7]]);
    expect(result.columns.map(({ type }) => type)).toEqual(['point', '_int4', 'mood', 'int4']);
  });

  it('can be as many as the protocol allows, and no more', async () => {
    const { channel } = await channelTo(database.url);
    const among = (count) => {
      const values = Array.from({ length: count }, (_, i) => i);
      return channel.run({ text: `SELECT 7 IN (${values.map((i) => `$${i + 1}`)})`, values, prepare: false });
    };
    expect((await among(65_535)).rows).toEqual([[true]]);
    await expect(among(65_536)).rejects.toThrow(/at most 65535 parameters/);
  });
});

describe('prepared statements', () => {
  const prepared = async (channel) =>
    (await channel.run({ text: 'SELECT count(*) FROM pg_prepared_statements', prepare: false })).rows[0][0];

  it('are kept once each, and in bounded number', async () => {
    const { channel } = await channelTo(database.url);
    await channel.runAll([1, 2, 3].map((n) => statement(channel, 'SELECT ?::int', n)));
    expect(await prepared(channel)).toBe(1);
    const many = Array.from({ length: 600 }, (_, n) => ({ text: `SELECT ${n % 300}` }));
    expect((await channel.runAll(many)).map((result) => result.rows[0][0])).toEqual(
      many.map((_, n) => n % 300),
    );
    expect(await prepared(channel)).toBe(250);
  });

  it('can be switched off', async () => {
    const { channel } = await channelTo({ url: database.url, preparedStatements: false });
    await rows(channel, 'SELECT ?::int', 1);
    expect(await prepared(channel)).toBe(0);
  });

  it('are prepared again when the server has forgotten them, or a parameter needs another type', async () => {
    const { channel } = await channelTo(database.url);
    await database.exec('CREATE TABLE retyped (a integer); INSERT INTO retyped VALUES (1)');
    const count = () => rows(channel, 'SELECT count(*) FROM retyped WHERE a = ?', 1);
    await count();
    await channel.run({ text: 'DEALLOCATE ALL', prepare: false });
    expect(await count()).toEqual([[1]]);
    await database.exec('ALTER TABLE retyped ALTER a TYPE text');
    expect(await count()).toEqual([[1]]);
  });

  it('fail a transaction under way as one that can be run again', async () => {
    const { channel } = await channelTo(database.url);
    await database.exec('CREATE TABLE widened (a integer)');
    const work = async () => {
      await channel.begin();
      await rows(channel, 'SELECT 1');
      await rows(channel, 'SELECT a FROM widened').finally(() => channel.rollback());
    };
    await work();
    await database.exec('ALTER TABLE widened ALTER a TYPE bigint');
    await expect(work()).rejects.toMatchObject({ code: 'SERIALIZATION_FAILURE' });
    await work();
  });
});

describe('a PostgreSQL transaction', () => {
  it('does not report as committed what the server rolled back', async () => {
    const { channel } = await channelTo(database.url);
    await channel.begin();
    await rows(channel, 'INSERT INTO item VALUES (1)');
    await expect(rows(channel, 'SELECT 1 / 0')).rejects.toThrow(/zero/);
    await expect(channel.commit()).rejects.toThrow(/rolled back/);
    expect(await ids()).toEqual([]);
  });

  it('that raw SQL began does not reach the next user of the channel', async () => {
    const { channel, pool } = await channelTo(database.url, { max: 1 });
    await rows(channel, 'BEGIN');
    await rows(channel, 'INSERT INTO item VALUES (1)');
    pool.release(channel);
    expect(await pool.read((next) => rows(next, 'SELECT count(*) FROM item'))).toEqual([[0]]);
  });

  it('gives typed errors for a row lock and for a serialization failure', async () => {
    const { channel, pool } = await channelTo(database.url);
    const other = await pool.acquire();
    await rows(other, 'INSERT INTO item VALUES (1)');
    await channel.begin({ isolation: 'repeatableRead' });
    await rows(channel, 'SELECT 1 FROM item');
    await other.begin();
    await rows(other, 'DELETE FROM item');
    await expect(
      pool.read((third) => rows(third, 'SELECT 1 FROM item FOR UPDATE NOWAIT')),
    ).rejects.toMatchObject({
      code: 'LOCK_NOT_AVAILABLE',
    });
    await other.commit();
    await expect(rows(channel, 'DELETE FROM item')).rejects.toMatchObject({ code: 'SERIALIZATION_FAILURE' });
  });

  it('of one statement has an unknown outcome when its answer is lost', async () => {
    const proxy = await startProxy(database.url);
    const { channel } = await channelTo(proxy.url);
    proxy.cutAfter = 'INSERT';
    await expect(channel.run({ text: 'INSERT INTO item VALUES (1)' })).rejects.toMatchObject({
      code: 'COMMIT_UNKNOWN',
    });
    expect(await ids()).toEqual([1]);
  });

  it("that only holds a cursor shows other reads the latest commits, whatever the server's default", async () => {
    const options = encodeURIComponent('-c default_transaction_isolation=serializable');
    const { channel } = await channelTo(`${database.url}?options=${options}`);
    const cursor = await channel.openCursor({ text: 'SELECT id FROM item' });
    await database.exec('INSERT INTO item VALUES (1)');
    expect(await rows(channel, 'SELECT id FROM item')).toEqual([[1]]);
    expect(await cursor.read(1)).toEqual([]);
  });

  it('refuses COPY FROM STDIN without hanging', async () => {
    const { channel } = await channelTo(database.url);
    await expect(rows(channel, 'COPY item FROM STDIN')).rejects.toThrow(/COPY/);
    await expect(channel.runScript('COPY item FROM STDIN')).rejects.toThrow(/COPY/);
    expect(await rows(channel, 'SELECT 1')).toEqual([[1]]);
  });
});

describe('cancelling', () => {
  const reason = new CancelledError('DEADLINE_EXCEEDED', 'too late');

  it('stops the statement on the server when its task is aborted, and keeps the channel', async () => {
    const { channel, environment } = await channelTo(database.url);
    const { task, done } = asTask(environment, () => rows(channel, 'SELECT pg_sleep(600)'));
    await expect.poll(() => backends(database, SLEEPING)).toHaveLength(1);
    task.abort(reason);
    await expect(done).rejects.toBe(reason);
    expect(await backends(database, SLEEPING)).toEqual([]);
    expect(await rows(channel, 'SELECT 1')).toEqual([[1]]);
  });

  it('never hits the statement that follows', async () => {
    const { channel, environment } = await channelTo(database.url);
    for (let round = 0; round < 25; round++) {
      const { task, done } = asTask(environment, () => rows(channel, 'SELECT 1'));
      task.abort(reason);
      await done.catch((error) => expect(error).toBe(reason));
      await rows(channel, 'SELECT pg_sleep(0.01)');
    }
    expect(channel.broken).toBe(false);
  });

  it('applies the statement timeout, which can change while running', async () => {
    const { channel, pool } = await channelTo(database.url, { statementTimeoutMs: 30 });
    await expect(rows(channel, 'SELECT pg_sleep(600)')).rejects.toMatchObject({ code: 'STATEMENT_TIMEOUT' });
    pool.configure({ statementTimeoutMs: 0 });
    expect(await rows(channel, 'SELECT 1 FROM pg_sleep(0.1)')).toEqual([[1]]);
  });

  it('stops the statement on the server when the channel is closed', async () => {
    const { channel } = await channelTo(database.url);
    const sleeping = rows(channel, 'SELECT pg_sleep(600)').catch((error) => error.code);
    await expect.poll(() => backends(database, SLEEPING)).toHaveLength(1);
    await channel.close();
    expect(await sleeping).toBe('CONNECTION_LOST');
    await expect.poll(() => backends(database, SLEEPING)).toEqual([]);
  });

  it('gives up on a stalled network, and calls a stalled commit unknown', async () => {
    const proxy = await startProxy(database.url);
    const { channel, pool, environment } = await channelTo(proxy.url);
    const writer = await pool.acquire();
    await writer.begin();
    await rows(writer, 'INSERT INTO item VALUES (1)');
    proxy.stalled = true;
    const { task, done } = asTask(environment, () =>
      Promise.allSettled([rows(channel, 'SELECT 1'), writer.commit()]),
    );
    task.abort(reason);
    expect((await done).map((outcome) => outcome.reason.code)).toEqual([
      'DEADLINE_EXCEEDED',
      'COMMIT_UNKNOWN',
    ]);
    expect([channel.broken, writer.broken]).toEqual([true, true]);
  });
});
