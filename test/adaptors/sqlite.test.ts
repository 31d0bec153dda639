import { existsSync, symlinkSync } from 'node:fs';
import { setImmediate as turn } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { withChannel } from '../../src/core/adaptors/with-channel.js';
import { CancelledError } from '../../src/core/errors.js';
import { sqlite } from '../support/databases.js';
import { createEnvironment, openPool } from '../support/environment.js';
import { asTask, channelTo, rows } from './fixtures.js';

async function withItems() {
  const database = await sqlite.create();
  await database.exec('CREATE TABLE item (id integer PRIMARY KEY, data)');
  return database;
}

describe('a SQLite channel', () => {
  it('uses WAL, foreign keys and full syncing, unless told otherwise', async () => {
    const { url } = await withItems();
    const settings = 'SELECT * FROM pragma_journal_mode, pragma_foreign_keys, pragma_synchronous';
    expect(await rows((await channelTo(url)).channel, settings)).toEqual([['wal', 1, 2]]);
    expect(await rows((await channelTo({ url, synchronous: 'normal' })).channel, settings)).toEqual([
      ['wal', 1, 1],
    ]);
  });

  it('binds booleans, arrays, dates and objects', async () => {
    const { channel } = await channelTo('sqlite::memory:');
    const values = [true, [1, 2n ** 62n, 'a"', null, [false], Buffer.from([1, 255])], new Date(0), { a: 1 }];
    expect(await rows(channel, 'SELECT ?, ?, ?, ?', ...values)).toEqual([
      [1, '[1,4611686018427387904,"a\\"",null,[false],"01ff"]', '1970-01-01 00:00:00.000+00:00', '{"a":1}'],
    ]);
    await expect(rows(channel, 'SELECT ?', 2n ** 63n)).rejects.toThrow(/64 bits/);
  });

  it('takes as many parameters as its dialect says', async () => {
    const { channel } = await channelTo('sqlite::memory:');
    const values = Array.from({ length: channel.adaptor.dialect.maxParameters }, (_, i) => i);
    expect((await channel.run({ text: `SELECT 7 IN (${values.map(() => '?')})`, values })).rows).toEqual([
      [1],
    ]);
  });

  it('has the functions that filters and aggregates need', async () => {
    const { channel } = await channelTo('sqlite::memory:');
    const text = "SELECT eo_sum(value), eo_fold('É') = eo_fold('é') FROM json_each(?)";
    expect(await rows(channel, text, ['0.1', '0.2'])).toEqual([['0.3', 1]]);
  });

  it("leaves the event loop free while another connection holds the file's write lock", async () => {
    const database = await withItems();
    const { channel, pool } = await channelTo(database.url);
    await database.exec('BEGIN IMMEDIATE');
    let settled = false;
    const write = rows(channel, 'INSERT INTO item (id) VALUES (1)').finally(() => {
      settled = true;
    });
    for (let i = 0; i < 20; i++) await turn();
    expect(await pool.read((reader) => rows(reader, 'SELECT count(*) FROM item'))).toEqual([[0]]);
    expect(settled).toBe(false);
    await database.exec('COMMIT');
    await write;
    expect(await database.query('SELECT id FROM item')).toEqual([{ id: 1 }]);
  });

  it('stops waiting for that lock at its timeout, or when its task is aborted', async () => {
    const database = await withItems();
    const hasty = await channelTo({ url: database.url, busyTimeoutMs: 30 });
    const { channel, environment } = await channelTo(database.url);
    await database.exec('BEGIN IMMEDIATE');
    await expect(hasty.channel.begin()).rejects.toMatchObject({
      code: 'LOCK_NOT_AVAILABLE',
      message: expect.stringMatching(/busyTimeoutMs/),
    });
    const { task, done } = asTask(environment, () => channel.begin());
    task.abort(new CancelledError('ABORTED', 'stop'));
    await expect(done).rejects.toMatchObject({ code: 'ABORTED' });
    expect([...environment.domain.dump(), ...hasty.environment.domain.dump()]).toEqual([]);
  });

  it('queues writers on one named lock, whatever path leads to the file', async () => {
    const { url } = await withItems();
    symlinkSync(url.slice('sqlite:'.length), `${url.slice('sqlite:'.length)}.link`);
    const environment = createEnvironment();
    const first = await openPool(url, {}, {}, environment).acquire();
    const second = await openPool(`${url}.link`, {}, {}, environment).acquire();
    await first.begin();
    const begun = second.begin();
    await turn();
    expect(environment.domain.dump()).toMatchObject([{ holders: [{}], waiters: [{}] }]);
    await first.close();
    await begun;
    await second.commit();
    expect(environment.domain.dump()).toEqual([]);
  });

  it('reports a full disk, and lets no later statement of that transaction commit by itself', async () => {
    const database = await withItems();
    const { channel, pool, environment } = await channelTo(database.url, { max: 1 });
    await rows(channel, 'PRAGMA max_page_count = 20');
    await channel.begin();
    await rows(channel, 'INSERT INTO item (id) VALUES (1)');
    await expect(rows(channel, 'INSERT INTO item VALUES (2, ?)', Buffer.alloc(1e6))).rejects.toMatchObject({
      code: 'DISK_FULL',
    });
    await expect(rows(channel, 'INSERT INTO item (id) VALUES (3)')).rejects.toThrow(/rolled back/);
    expect(environment.domain.dump()).toEqual([]);
    pool.release(channel);
    expect(await pool.read((next) => rows(next, 'SELECT count(*) FROM item'))).toEqual([[0]]);
  });

  it('refuses a transaction begun by raw SQL, which would pass the queue of writers', async () => {
    const { channel } = await channelTo((await withItems()).url);
    await expect(rows(channel, 'BEGIN')).rejects.toMatchObject({ code: 'UNSUPPORTED' });
    await channel.begin();
    await channel.commit();
  });

  it('keeps a database in memory on one channel that is never reaped', async () => {
    const pool = openPool('sqlite::memory:', { max: 4, idleTimeoutMs: 1, maxLifetimeMs: 1 });
    await pool.read((channel) => channel.runScript('CREATE TABLE kept (a)'));
    await new Promise((resolve) => setTimeout(resolve, 50));
    await Promise.all([1, 2, 3].map(() => pool.read((channel) => rows(channel, 'SELECT * FROM kept'))));
    expect(pool.stats()).toMatchObject({ opened: 1, reaped: 0 });
  });

  it('names the file that it cannot open', async () => {
    const { url } = await withItems();
    await expect(openPool(`${url}.missing/app.db`).start()).rejects.toMatchObject({
      code: 'CONNECTION_FAILED',
      message: expect.stringContaining('missing/app.db'),
    });
  });

  it('can look at a file without creating or converting it', async () => {
    const { url } = await withItems();
    const mode = (channel) => rows(channel, 'PRAGMA journal_mode');
    expect(await withChannel(url, mode, { untouched: true })).toEqual([['delete']]);
    await expect(withChannel(`${url}2`, mode, { untouched: true })).rejects.toMatchObject({
      code: 'CONNECTION_FAILED',
    });
    expect(existsSync(`${url.slice('sqlite:'.length)}2`)).toBe(false);
  });
});
