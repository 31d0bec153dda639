import { attr, is, toOne } from 'eostack';
import { beforeAll, describe, expect, it } from 'vitest';
import { databases } from '../support/databases.js';
import { collect, ids, open, range, reopen, series } from './fixtures.js';

const MILLION = 1_000_000;
const ddl = `CREATE TABLE owner (id int PRIMARY KEY, name text);
  INSERT INTO owner VALUES (0, 'even'), (1, 'odd');
  CREATE VIEW reading AS ${series(MILLION)} SELECT i AS id, 'reading number ' || i AS label, i % 2 AS owner FROM n;
  CREATE TABLE sample (id int PRIMARY KEY, label text, owner int);
  INSERT INTO sample SELECT * FROM reading LIMIT 50`;
const shape = {
  attributes: { id: attr.int({ primaryKey: true }), label: attr.text() },
  relationships: { owner: toOne('Owner', { column: 'owner' }) },
};
const entities = {
  Owner: { table: 'owner', attributes: { id: attr.int({ primaryKey: true }), name: attr.text() } },
  Reading: { table: 'reading', view: true, ...shape },
  Sample: { table: 'sample', ...shape },
};
const byId = { orderBy: { id: 'asc' } };

describe.each(databases)('streaming on $kind', ({ create }) => {
  let opened = null;
  let ec = null;
  const busy = () => opened.stack.stats().channels.busy;

  beforeAll(async () => {
    opened = await open(create, entities, { ddl });
    ({ ec } = opened);
  });

  it.each([1, 7, 10, 1000])('gives the rows of the fetch in batches of %d', async (batchSize) => {
    const options = { where: { id: is.gt(10) }, orderBy: { id: 'desc' }, limit: 30, offset: 2 };
    expect(ids(await collect(ec().stream('Sample', { ...options, batchSize })))).toEqual(
      ids(await ec().fetch('Sample', options)),
    );
    expect(busy()).toBe(0);
  });

  it('frees its channel when the loop breaks or throws', async () => {
    for await (const _ of ec().stream('Reading')) {
      expect(busy()).toBe(1);
      break;
    }
    expect(busy()).toBe(0);
    const failing = async () => {
      for await (const _ of ec().streamRows('Reading')) throw new Error('enough');
    };
    await expect(failing()).rejects.toThrow('enough');
    expect(busy()).toBe(0);
  });

  it('reads no further than its consumer has come', async () => {
    const context = ec();
    const stream = context.stream('Sample', { ...byId, batchSize: 5 });
    const awake = [];
    const Sample = (await context.find('Sample', 50)).constructor;
    Sample.prototype.awakeFromFetch = function () {
      awake.push(this.id);
    };
    try {
      for (const _ of range(6)) await stream.next();
      expect(awake).toEqual(range(10));
    } finally {
      delete Sample.prototype.awakeFromFetch;
      await stream.return();
    }
  });

  it('lets its consumer fire faults, even with one channel', async () => {
    const single = await reopen(opened, { channels: { max: 1 }, cacheSize: 0 });
    const names = [];
    for await (const sample of single.editingContext().stream('Sample', { ...byId, limit: 4, batchSize: 1 }))
      names.push((await sample.owner.load()).name);
    expect(names).toEqual(['odd', 'even', 'odd', 'even']);
  });

  it("sees its transaction's writes, with prefetching", async () => {
    const context = ec();
    const work = context.transaction(async () => {
      context.insert('Sample', { id: 51, label: 'new', owner: await context.find('Owner', 1) });
      await context.saveChanges();
      const streamed = await collect(
        context.stream('Sample', { ...byId, offset: 48, batchSize: 2, prefetch: ['owner'] }),
      );
      throw new Error(streamed.map((sample) => `${sample.id} ${sample.owner.get().name}`).join());
    });
    await expect(work).rejects.toThrow('49 odd,50 even,51 odd');
  });

  it.each(['stream', 'streamRows'])(
    'keeps a million rows from %s under 100 MB of heap',
    { timeout: 300_000 },
    async (method) => {
      let count = 0;
      let sum = 0;
      let peak = 0;
      for await (const { id } of ec()[method]('Reading')) {
        sum += id;
        if (++count % 100_000 > 0) continue;
        globalThis.gc();
        peak = Math.max(peak, process.memoryUsage().heapUsed);
      }
      expect(sum).toBe((MILLION * (MILLION + 1)) / 2);
      expect(peak).toBeLessThan(100e6);
    },
  );
});
