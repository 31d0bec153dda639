import { attr } from 'eostack';
import { describe, expect, it } from 'vitest';
import { MAX_NESTING, MAX_ORDERINGS, MAX_TERMS } from '../../src/core/query/limits.js';
import { databases, postgres } from '../support/databases.js';
import { setUp } from '../write/fixture.js';

const id = attr.int({ primaryKey: true });
const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));

describe.each(databases)('what we allow stays within the limits of $kind', ({ create }) => {
  it('saves, compares and upserts rows of 1,200 columns', async () => {
    const names = times(1200, (i) => `c${i}`);
    const all = (value) => Object.fromEntries(names.map((name) => [name, value]));
    const { ec, column, count } = await setUp(create, {
      Wide: { table: 'wide', attributes: { id, ...all(attr.int()) } },
    });
    const rows = [1, 2].map((key) => ec.insert('Wide', { id: key, ...all(1) }));
    await ec.saveChanges();
    for (const row of rows) Object.assign(row, all(2));
    await ec.saveChanges();
    expect(await column('SELECT c1199 FROM wide')).toEqual([2, 2]);
    for (const row of rows) ec.delete(row);
    await ec.saveChanges();
    await ec.upsertAll(
      'Wide',
      times(60, (i) => ({ id: i, ...all(3) })),
    );
    expect(await count('wide')).toBe(60);
  });

  it('runs a filter that is as deep and as wide as may be', async () => {
    const { ec } = await setUp(create, { Item: { attributes: { id, n: attr.int() } } });
    await ec.upsertAll('Item', [{ id: 1, n: 0 }]);
    const siblings = Math.floor(MAX_TERMS / MAX_NESTING) - 2;
    for (const width of [31, siblings]) {
      let where = { n: 0 };
      for (let level = 0; level < MAX_NESTING; level++)
        where = { [level % 2 ? 'and' : 'or']: [where, ...times(width, () => ({ n: 0 }))] };
      expect(await ec.count('Item', { where })).toBe(1);
    }
  });

  it('pages by as many orderings as may be', async () => {
    const names = times(MAX_ORDERINGS, (i) => `t${i}`);
    const attributes = Object.fromEntries(names.map((name) => [name, attr.timestamptz({ nullable: true })]));
    const { ec } = await setUp(create, { Item: { attributes: { id, ...attributes } } });
    const values = Object.fromEntries(names.map((name) => [name, new Date(0)]));
    await ec.upsertAll('Item', [
      { id: 1, ...values },
      { id: 2, ...values },
    ]);
    const options = { orderBy: names.map((name) => ({ [name]: 'desc' })), limit: 1 };
    const { next } = await ec.fetchPage('Item', options);
    expect((await ec.fetchPage('Item', { ...options, after: next })).objects[0].id).toBe(2);
  });

  it('maps tables and columns whose names are longer than 63 bytes', async () => {
    const column = `${'é'.repeat(40)}_flag`;
    const { ec, stack } = await setUp(create, {
      Item: {
        table: 't'.repeat(70),
        attributes: {
          id: attr.int({ primaryKey: true, column: 'k'.repeat(70) }),
          settings: attr.json({ column, columnType: 'json' }),
        },
      },
    });
    const item = ec.insert('Item', { settings: { b: 1, a: 2 } });
    await ec.saveChanges();
    item.settings = { c: 3 };
    await ec.saveChanges();
    const { catalog, entities } = stack.databaseContexts[0].source;
    expect(catalog.column(entities[0].tables[0], column).declaredType).toMatch(/^json/i);
    expect((await stack.editingContext().fetch('Item'))[0].settings).toEqual({ c: 3 });
  });
});

describe('a save of large values on PostgreSQL', () => {
  it('is refused where one could not be read back', async () => {
    const { ec } = await setUp(postgres.create, { File: { attributes: { id, body: attr.bytes() } } });
    expect(() => ec.insert('File', { body: new Uint8Array(260 * 2 ** 20) })).toThrow(
      /at most 262144000 bytes/,
    );
  });

  it('is sent in several statements, so that none outgrows a string', async () => {
    const { ec, sent, column } = await setUp(postgres.create, {
      File: { table: 'file', attributes: { id, body: attr.bytes() } },
    });
    const body = Buffer.alloc(6 * 2 ** 20, 7);
    for (let i = 0; i < 3; i++) ec.insert('File', { body });
    const inserts = (await sent(() => ec.saveChanges())).filter((text) => text.startsWith('INSERT'));
    expect(inserts).toHaveLength(2);
    expect(await column('SELECT length(body) FROM file')).toEqual(times(3, () => body.length));
  });
});
