import { attr, defineModel, openStack, sql } from 'eostack';
import { describe, expect, it, onTestFinished } from 'vitest';
import { MAX_ROWS_AHEAD } from '../../src/core/access/channels/pooled-cursor.js';
import { seeded, startLedger } from '../scaling/fixtures.js';
import { databases, postgres } from '../support/databases.js';

// With no timeout, a wait that could never end would hang the test.
const channels = { max: 1, acquireTimeoutMs: Number.POSITIVE_INFINITY };
const BY_ID = { orderBy: { id: 'asc' }, batchSize: 2 };
const entities = {
  Item: { table: 'item', attributes: { id: attr.int({ primaryKey: true }), n: attr.int() } },
};
const inMemory = { kind: 'sqlite in memory', create: async () => ({ url: 'sqlite::memory:' }) };

async function open(create, rows, model = defineModel({ name: 'Items', entities })) {
  const stack = await openStack({ model, database: (await create()).url, channels, createSchema: true });
  onTestFinished(() => stack.close());
  const ec = stack.editingContext();
  await ec.query(
    sql`WITH RECURSIVE c(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM c WHERE i < ${rows}) INSERT INTO item SELECT i, 0 FROM c`,
  );
  return { stack, ec };
}

describe.each([...databases, inMemory])("a stream on the pool's only channel to $kind", ({ create }) => {
  it('lets its consumer save, and goes on with the rows that it began with', async () => {
    const { stack, ec } = await open(create, 7);
    const seen = [];
    for await (const item of ec.stream('Item', BY_ID)) {
      seen.push(item.id);
      item.n = item.id;
      ec.insert('Item', { id: 100 + item.id, n: -1 });
      await ec.saveChanges();
    }
    expect(seen).toEqual([1, 2, 3, 4, 5, 6, 7]);
    expect(await ec.count('Item', { where: { n: 0 } })).toBe(0);
    expect(await ec.count('Item')).toBe(14);
    expect(stack.stats().channels).toMatchObject({ opened: 1, busy: 0 });
  });

  it('lets its consumer run transactions, bulk writes and further streams', async () => {
    const { stack, ec } = await open(create, 3);
    let pairs = 0;
    for await (const { id } of ec.streamRows('Item', BY_ID)) {
      for await (const _ of ec.streamRows('Item', BY_ID)) pairs++;
      await ec.transaction(() => ec.updateAll('Item', { id }, { n: 1 }));
    }
    expect([pairs, await ec.count('Item', { where: { n: 1 } })]).toEqual([9, 3]);
    expect(stack.stats().channels.busy).toBe(0);
  });

  it('takes turns with other loops that save, whether they finish or break', async () => {
    const { stack, ec } = await open(create, 5);
    const loop = async (_, i) => {
      const own = stack.editingContext();
      for await (const { id } of own.stream('Item', { ...BY_ID, where: { n: 0 } })) {
        own.insert('Item', { id: 1000 + 10 * i + id, n: 1 });
        await own.saveChanges();
        if (i % 2 === 1) break;
      }
    };
    await Promise.all(Array.from({ length: 12 }, loop));
    expect(await ec.count('Item', { where: { n: 1 } })).toBe(6 * 5 + 6);
    expect(stack.stats().channels.busy).toBe(0);
  });
});

describe('a PostgreSQL stream with more rows left than may be read ahead', () => {
  it('refuses the save at once, loses no row, and leaves room for the next stream', async () => {
    const { ec } = await open(postgres.create, MAX_ROWS_AHEAD + 2000);
    let next = 1;
    for await (const { id } of ec.streamRows('Item', { ...BY_ID, batchSize: 1000 })) {
      if (id === next) next++;
      if (id > 1) continue;
      ec.insert('Item', { id: 0, n: 1 });
      await expect(ec.saveChanges()).rejects.toMatchObject({ code: 'DEADLOCK' });
    }
    expect(next).toBe(MAX_ROWS_AHEAD + 2001);
    for await (const _ of ec.streamRows('Item', { ...BY_ID, limit: 5 })) await ec.saveChanges();
    expect(await ec.count('Item', { where: { n: 1 } })).toBe(1);
  });
});

describe('a PostgreSQL stream that fails while it reads ahead', () => {
  it('fails for its own reader, and not for the save', async () => {
    const attributes = { ...entities.Item.attributes, ratio: attr.int({ derived: '1 / (5 - {id})' }) };
    const model = defineModel({ name: 'Items', entities: { Item: { table: 'item', attributes } } });
    const { stack, ec } = await open(postgres.create, 9, model);
    const rows = ec.streamRows('Item', { batchSize: 1 });
    await rows.next();
    expect(await ec.updateAll('Item', { id: 1 }, { n: 1 })).toBe(1);
    await expect(rows.next()).rejects.toThrow(/division by zero/);
    expect(stack.stats().channels.busy).toBe(0);
  });
});

describe.each(databases)('a main-thread stream from $kind', ({ create }) => {
  it('lets its consumer save on the only channel', async () => {
    const { runtime } = await startLedger((await seeded(create())).url, { channels });
    const ec = runtime.editingContext();
    for await (const account of ec.stream('Account', { batchSize: 1 })) {
      account.balance = account.id;
      await ec.saveChanges();
    }
    expect(await runtime.call.balance(3)).toBe(3);
  });
});
