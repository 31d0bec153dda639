import { beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { CancelledError, ConstraintError } from '../../src/core/errors.js';
import { databases } from '../support/databases.js';
import { asTask, channelTo, rows, statement } from './fixtures.js';

describe.each(databases)('a channel to $kind', ({ kind, create }) => {
  let database: Awaited<ReturnType<typeof create>>;
  const ids = async () => (await database.query('SELECT id FROM item ORDER BY id')).map(({ id }) => id);
  const insert = (channel, id) =>
    rows(channel, 'INSERT INTO item (id, name) VALUES (?, ?)', id, `item ${id}`);

  beforeAll(async () => {
    database = await create();
    await database.exec(`
      CREATE TABLE item (id integer PRIMARY KEY, name text NOT NULL, "Odd, ""name" text, big bigint, ratio double precision,
        bytes ${kind === 'sqlite' ? 'blob' : 'bytea'}, size integer CONSTRAINT positive CHECK (size > 0), UNIQUE (name, "Odd, ""name"));
      CREATE TABLE part (item integer REFERENCES item ON DELETE RESTRICT, later integer REFERENCES item DEFERRABLE INITIALLY DEFERRED)`);
  });
  beforeEach(() => database.exec('DELETE FROM part; DELETE FROM item'));

  it('returns exactly the values that were bound, by statement, RETURNING and cursor', async () => {
    const { channel } = await channelTo(database.url);
    const wanted = [
      [1, 'a"\\\'%;--😀', 2n ** 63n - 1n, 0.1 + 0.2, Buffer.from([0, 255, 92])],
      [2, '', -(2n ** 53n), Number.NEGATIVE_INFINITY, Buffer.alloc(0)],
      [3, 'NULL', Number.MAX_SAFE_INTEGER, 1e300, null],
    ];
    const columns = 'id, name, big, ratio, bytes';
    for (const row of wanted) {
      const text = `INSERT INTO item (${columns}) VALUES (?, ?, ?, ?, ?) RETURNING ${columns}`;
      expect(await rows(channel, text, ...row)).toEqual([row]);
    }
    const select = `SELECT ${columns} FROM item ORDER BY id`;
    expect(await rows(channel, select)).toEqual(wanted);
    expect(await rows(channel, select)).toEqual(wanted);
    const cursor = await channel.openCursor({ text: select });
    expect(await cursor.read(10)).toEqual(wanted);
    await cursor.close();
  });

  it('stores a whole number in a text column without a fraction', async () => {
    const { channel } = await channelTo(database.url);
    expect(await rows(channel, 'INSERT INTO item (id, name) VALUES (1, ?) RETURNING name', 5)).toEqual([
      ['5'],
    ]);
  });

  it('counts the rows written or returned, and names the columns', async () => {
    const { channel } = await channelTo(database.url);
    await Promise.all([1, 2, 3].map((id) => insert(channel, id)));
    const results = await channel.runAll([
      statement(channel, 'UPDATE item SET size = 1 WHERE id > ?', 1),
      statement(channel, 'DELETE FROM item WHERE id = ?', 9),
      statement(channel, 'SELECT id AS "Key" FROM item'),
    ]);
    expect(results.map(({ count }) => count)).toEqual([2, 0, 3]);
    expect(results[2].columns.map(({ name }) => name)).toEqual(['Key']);
  });

  it('runs overlapping statements in the order of their calls', async () => {
    const { channel } = await channelTo(database.url);
    const count = () => rows(channel, 'SELECT count(*) FROM item');
    const results = await Promise.all([count(), insert(channel, 1), count(), insert(channel, 2), count()]);
    expect(results).toEqual([[[0]], [], [[1]], [], [[2]]]);
  });

  it('commits, rolls back, and nests savepoints', async () => {
    const { channel } = await channelTo(database.url);
    await channel.begin();
    await insert(channel, 1);
    await channel.rollback();
    await channel.begin();
    await channel.savepoint();
    await insert(channel, 2);
    await channel.savepoint();
    await insert(channel, 3);
    await expect(insert(channel, 2)).rejects.toThrow(ConstraintError);
    await channel.rollbackToSavepoint();
    await channel.releaseSavepoint();
    expect(await ids()).toEqual([]);
    await channel.commit();
    expect(await ids()).toEqual([2]);
    await expect(channel.commit()).rejects.toMatchObject({ code: 'INVALID_STATE' });
  });

  it('stops a list of statements at the first failure, and can run them all afterwards', async () => {
    const { channel } = await channelTo(database.url);
    const list = (second) => [
      statement(channel, "INSERT INTO item (id, name) VALUES (?, 'a')", 1),
      statement(channel, "INSERT INTO item (id, name) VALUES (?, 'b')", second),
      statement(channel, "INSERT INTO item (id, name) VALUES (?, 'c')", 3),
    ];
    await channel.begin();
    await expect(channel.runAll(list(1))).rejects.toMatchObject({ code: 'UNIQUE_VIOLATION' });
    await channel.rollback();
    await channel.runAll(list(2));
    expect(await ids()).toEqual([1, 2, 3]);
  });

  it('refuses to write in a read-only transaction', async () => {
    const { channel } = await channelTo(database.url);
    await channel.begin({ readOnly: true, isolation: 'repeatableRead' });
    await expect(insert(channel, 1)).rejects.toThrow(/read-only/);
    await channel.rollback();
  });

  it.each([
    [
      "INSERT INTO item (id, name) VALUES (1, 'z')",
      { code: 'UNIQUE_VIOLATION', table: 'item', columns: ['id'] },
    ],
    [
      `INSERT INTO item VALUES (2, 'a', 'b', 0, 0, NULL, 1)`,
      { code: 'UNIQUE_VIOLATION', columns: ['name', 'Odd, "name'] },
    ],
    ['INSERT INTO item (id) VALUES (2)', { code: 'NOT_NULL_VIOLATION', table: 'item', columns: ['name'] }],
    ['UPDATE item SET size = 0', { code: 'CHECK_VIOLATION', constraint: 'positive' }],
    ['INSERT INTO part (item) VALUES (9)', { code: 'FOREIGN_KEY_VIOLATION' }],
    ['DELETE FROM item', { code: 'FOREIGN_KEY_VIOLATION' }],
  ])('gives a typed error for %s', async (text, wanted) => {
    await database.exec(
      `INSERT INTO item (id, name, "Odd, ""name") VALUES (1, 'a', 'b'); INSERT INTO part (item) VALUES (1)`,
    );
    const { channel } = await channelTo(database.url);
    const error = await rows(channel, text).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(ConstraintError);
    expect(error).toMatchObject(wanted);
  });

  it('ends the transaction when a deferred constraint fails its commit', async () => {
    const { channel } = await channelTo(database.url);
    await channel.begin();
    await rows(channel, 'INSERT INTO part (later) VALUES (9)');
    await expect(channel.commit()).rejects.toMatchObject({ code: 'FOREIGN_KEY_VIOLATION' });
    expect(channel.inTransaction).toBe(false);
    await insert(channel, 1);
    expect(await ids()).toEqual([1]);
  });

  it('refuses bad text and parameters, and stays usable', async () => {
    const { channel } = await channelTo(database.url);
    for (const value of [undefined, () => 1, Symbol('s'), new Date(Number.NaN), new Map(), [undefined]])
      await expect(rows(channel, 'SELECT ?', value)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    await expect(rows(channel, 'SELECT 1\0 + 1')).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    for (let i = 0; i < 2; i++)
      await expect(rows(channel, 'SELEKT 1')).rejects.toMatchObject({
        code: 'DATABASE_ERROR',
        message: expect.stringMatching(/syntax/),
      });
    expect(await rows(channel, 'SELECT ?', 'ok')).toEqual([['ok']]);
  });

  it('keeps a transaction whole when its first statement is refused before it is sent', async () => {
    const { channel } = await channelTo(database.url);
    await channel.begin();
    await expect(rows(channel, 'SELECT ?', undefined)).rejects.toThrow();
    await insert(channel, 1);
    await channel.rollback();
    expect(await ids()).toEqual([]);
  });

  it('follows a change of schema under a cached statement', async () => {
    const { channel } = await channelTo(database.url);
    await database.exec('CREATE TABLE growing (a integer); INSERT INTO growing VALUES (1)');
    const all = () => channel.run({ text: 'SELECT * FROM growing' });
    await all();
    await database.exec('ALTER TABLE growing ADD b integer DEFAULT 2');
    expect(await all()).toMatchObject({ rows: [[1, 2]], columns: [{ name: 'a' }, { name: 'b' }] });
    await database.exec('ALTER TABLE growing ADD c integer DEFAULT 3');
    await channel.begin();
    expect((await all()).rows).toEqual([[1, 2, 3]]);
    await channel.commit();
  });

  it('serves newer rows beside an open cursor, which keeps its own view and survives their failures', async () => {
    const { channel } = await channelTo(database.url);
    for (const id of [1, 2, 3]) await insert(channel, id);
    const cursor = await channel.openCursor(
      statement(channel, 'SELECT id FROM item WHERE id > ? ORDER BY id', 0),
    );
    expect(await cursor.read(1)).toEqual([[1]]);
    await database.exec("INSERT INTO item (id, name) VALUES (4, 'late')");
    expect(await rows(channel, 'SELECT count(*) FROM item')).toEqual([[4]]);
    await expect(rows(channel, 'SELECT nothing FROM item')).rejects.toThrow(/nothing/);
    expect(await cursor.read(5)).toEqual([[2], [3]]);
    await cursor.close();
    await cursor.close();
    expect(channel).toMatchObject({ streaming: false, inTransaction: false });
  });

  it("keeps a transaction's own writes out of its open cursor", async () => {
    const { channel } = await channelTo(database.url);
    await channel.begin();
    for (const id of [1, 2, 3]) await insert(channel, id);
    const cursor = await channel.openCursor({ text: 'SELECT id FROM item ORDER BY id' });
    expect(await cursor.read(1)).toEqual([[1]]);
    await insert(channel, 4);
    expect(await cursor.read(1)).toEqual([[2]]);
    expect(await cursor.read(5)).toEqual([[3]]);
    await cursor.close();
    await channel.commit();
    expect(await ids()).toEqual([1, 2, 3, 4]);
  });

  it('sends nothing more for an aborted task, but still ends its transaction', async () => {
    const { channel, environment } = await channelTo(database.url);
    const reason = new CancelledError('ABORTED', 'stop');
    await asTask(environment, async () => {
      await channel.begin();
      await insert(channel, 1);
      environment.domain.currentTask?.abort(reason);
      await expect(insert(channel, 2)).rejects.toBe(reason);
      await channel.commit();
    }).done;
    expect(await ids()).toEqual([1]);
  });

  it('has a lock of its own', async () => {
    const { channel, environment } = await channelTo(database.url);
    await channel.withLock(async () => {
      expect(await channel.tryLock()).toBe(true);
      channel.unlock();
      expect(await asTask(environment, () => channel.tryLock()).done).toBe(false);
    });
  });

  it('fails statements and cursors once it is closed', async () => {
    const { channel } = await channelTo(database.url);
    const cursor = await channel.openCursor({ text: 'SELECT 1' });
    await channel.close();
    await expect(rows(channel, 'SELECT 1')).rejects.toMatchObject({ code: 'CONNECTION_LOST' });
    await expect(cursor.read(1)).rejects.toMatchObject({ code: 'CONNECTION_LOST' });
    await cursor.close();
    await channel.rollback();
  });
});
