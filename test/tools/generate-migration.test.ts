import { readdirSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { applyMigrations, attr, generateMigration, introspect, toMany, toOne } from 'eostack';
import { describe, expect, it } from 'vitest';
import { databases } from '../support/databases.js';
import { folderWith, migrate, mismatchesOf, modelOf } from './scratch.js';

const id = attr.int({ primaryKey: true });
const optional = attr.text({ nullable: true });
const item = (attributes, more = {}) => ({
  Item: { table: 'item', attributes: { id, ...attributes }, ...more },
});

describe.each(databases)('generating migrations for $kind', ({ create, kind }) => {
  async function start(entities, script = '') {
    const [database, folder] = [await create(), folderWith()];
    if (entities) await migrate(modelOf(entities), database, folder);
    await database.exec(script);
    return {
      database,
      folder,
      to: (next, options = {}) => migrate(modelOf(next), database, folder, options),
      rows: (table = 'item') => database.query(`SELECT * FROM ${table} ORDER BY 1`),
    };
  }

  it('numbers its files, which then build the same schema in an empty database', async () => {
    const { to, folder } = await start(item({}));
    const last = {
      ...item(
        { name: optional },
        {
          relationships: {
            box: toOne('Box', { nullable: true }),
            tags: toMany('Box', {
              through: { table: 'item_box', sourceColumn: 'i', destinationColumn: 'b' },
            }),
          },
          indexes: [{ on: ['name'] }],
        },
      ),
      Box: { attributes: { id } },
    };
    expect(basename((await to(last, { name: '../Add boxes!' })).path)).toBe('0002_add_boxes.sql');
    const fresh = await create();
    expect(await applyMigrations({ database: fresh.url, folder })).toEqual([
      '0001_migration',
      '0002_add_boxes',
    ]);
    expect(await mismatchesOf(modelOf(last), fresh)).toEqual([]);
  });

  it('adds and drops indexes, unique keys, foreign keys, defaults and NOT NULL', async () => {
    const Box = { table: 'box', attributes: { id } };
    const plain = { ...item({ name: optional, box_id: attr.int({ nullable: true }) }), Box };
    const { to, database, rows } = await start(
      plain,
      'INSERT INTO box VALUES (1); INSERT INTO item VALUES (1, NULL, 1)',
    );
    const relationships = { box: toOne('Box', { column: 'box_id', onDelete: 'cascade' }) };
    await to({ ...item({ name: attr.text({ default: 'none', unique: true }) }, { relationships }), Box });
    expect(await rows()).toEqual([{ id: 1, name: 'none', box_id: 1 }]);
    await expect(database.exec('INSERT INTO item (id, box_id) VALUES (2, 1)')).rejects.toThrow(/unique/i);
    await expect(database.exec(`INSERT INTO item VALUES (2, 'b', 9)`)).rejects.toThrow(/foreign key/i);
    await to(plain);
    await database.exec(`INSERT INTO item VALUES (2, 'none', 9); INSERT INTO item (id) VALUES (3)`);
    expect((await rows()).map(({ name }) => name)).toEqual(['none', 'none', null]);
  });

  it('drops or narrows a column only when that is allowed, and says so in the file', async () => {
    const { to, rows, folder } = await start(
      item({ name: optional, old: optional.with({ unique: true }) }),
      `INSERT INTO item VALUES (1, 'abc', 'x')`,
    );
    const next = item({ name: optional.with({ maxLength: 5 }) });
    await expect(to(next)).rejects.toMatchObject({
      code: 'DATA_LOSS',
      message: expect.stringMatching(/drops item.old.*changes item.name/),
    });
    expect(readdirSync(folder)).toHaveLength(1);
    expect((await to(next, { allowDataLoss: true })).sql).toContain(
      '-- WARNING: Loses data: drops item.old.',
    );
    expect(await rows()).toEqual([{ id: 1, name: 'abc' }]);
  });

  it('never takes a rename for a drop and an add, even where data loss is allowed', async () => {
    const { to, rows } = await start(item({ name: optional }), `INSERT INTO item VALUES (1, 'kept')`);
    await expect(to(item({ title: optional }), { allowDataLoss: true })).rejects.toThrow(
      'renamedFrom: "name"',
    );
    await to(item({ title: optional.with({ renamedFrom: 'name' }) }));
    expect(await rows()).toEqual([{ id: 1, title: 'kept' }]);
    await to(item({ label: optional }), { allowDataLoss: true, drop: ['item.title'] });
    expect(await rows()).toEqual([{ id: 1, label: null }]);
  });

  it('renames a table that others refer to, and drops a table only by name', async () => {
    const Part = {
      table: 'part',
      attributes: { id },
      relationships: { item: toOne('Item', { onDelete: 'cascade' }) },
    };
    const { to, rows, database, folder } = await start(
      { ...item({ n: attr.int() }), Part },
      'INSERT INTO item VALUES (1, 5); INSERT INTO part VALUES (1, 1)',
    );
    const unsaid = modelOf(item({ n: attr.int() }, { table: 'thing' }));
    await expect(
      generateMigration({ model: unsaid, database: database.url, folder, dryRun: true }),
    ).resolves.toMatchObject({
      path: null,
      warnings: [expect.stringContaining('renamedFrom: "item"')],
    });
    const renamed = item({ m: attr.float({ renamedFrom: 'n' }) }, { table: 'thing', renamedFrom: 'item' });
    await to({ ...renamed, Part });
    expect([await rows('thing'), await rows('part')]).toEqual([[{ id: 1, m: 5 }], [{ id: 1, itemId: 1 }]]);
    expect((await to(renamed, { allowDataLoss: true })).sql).toBeNull();
    await expect(to(renamed, { drop: ['part'] })).rejects.toMatchObject({ code: 'DATA_LOSS' });
    await expect(to(renamed, { drop: ['thing'], allowDataLoss: true })).rejects.toMatchObject({
      code: 'INVALID_ARGUMENT',
    });
    await to(renamed, { drop: ['part'], allowDataLoss: true });
    await expect(rows('part')).rejects.toThrow(/part/);
  });

  it('refuses a rename whose old name is used again at once', async () => {
    const { to } = await start(item({ name: optional }));
    await expect(to(item({ name: optional, title: optional.with({ renamedFrom: 'name' }) }))).rejects.toThrow(
      'Item.title is renamed',
    );
    await expect(
      to({ ...item({ name: optional }), Old: { renamedFrom: 'item', attributes: { id } } }),
    ).rejects.toThrow('Old is renamed');
  });

  it('removes a relationship with its column, and the foreign keys into a dropped table', async () => {
    const boxes = { Box: { table: 'box', attributes: { id } }, Bag: { table: 'bag', attributes: { id } } };
    const relationships = { box: toOne('Box'), bag: toOne('Bag') };
    const { to, rows } = await start(
      { ...item({}, { relationships }), ...boxes },
      'INSERT INTO box VALUES (1); INSERT INTO bag VALUES (2); INSERT INTO item VALUES (1, 1, 2)',
    );
    await to({ ...item({ bagId: attr.int() }), Box: boxes.Box }, { allowDataLoss: true, drop: ['bag'] });
    expect(await rows()).toEqual([{ id: 1, bagId: 2 }]);
  });

  it.runIf(kind === 'postgres')('counts what a columnType cuts off as lost data', async () => {
    const { to } = await start(item({ v: attr.decimal() }));
    await expect(to(item({ v: attr.decimal({ columnType: 'numeric(5,1)' }) }))).rejects.toMatchObject({
      code: 'DATA_LOSS',
    });
  });

  it('keeps the ON UPDATE action of a foreign key whose two ends change type', async () => {
    const { to, database, rows } = await start(
      null,
      `CREATE TABLE item (id int PRIMARY KEY, up int REFERENCES item ON UPDATE CASCADE); INSERT INTO item VALUES (1, NULL), (2, 1)`,
    );
    await to(
      item(
        { id: attr.text({ primaryKey: true }) },
        { relationships: { parent: toOne('Item', { column: 'up', nullable: true }) } },
      ),
    );
    await database.exec(`UPDATE item SET id = 'a' WHERE id = '1'`);
    expect((await rows()).map(({ up }) => up)).toEqual(['a', null]);
  });

  it('keeps what the model leaves out, when told to', async () => {
    const { to, rows } = await start(item({ theirs: optional }), `INSERT INTO item VALUES (1, 'x')`);
    await to(item({ ours: optional }), { keepUnmapped: true });
    expect(await rows()).toEqual([{ id: 1, theirs: 'x', ours: null }]);
  });

  it('converts values, and rolls back where one does not convert', async () => {
    const { to, rows, database, folder } = await start(
      item({ n: optional }),
      `INSERT INTO item VALUES (1, '12'), (2, 'many')`,
    );
    await expect(to(item({ n: attr.int({ nullable: true }) }), { allowDataLoss: true })).rejects.toThrow(
      /0002_migration.sql:\d+ failed/,
    );
    expect((await rows()).map(({ n }) => n)).toEqual(['12', 'many']);
    await expect(to(item({}))).rejects.toThrow('is pending');
    await database.exec(`UPDATE item SET n = '3' WHERE id = 2`);
    await applyMigrations({ database: database.url, folder });
    expect((await rows()).map(({ n }) => n)).toEqual([12, 3]);
  });

  it.each([
    [
      'a decimal to fewer places',
      attr.decimal({ precision: 6, scale: 3 }),
      '1.256',
      attr.decimal({ precision: 6, scale: 2 }),
      '1.26',
    ],
    ['a float to an integer', attr.float(), '2.6', attr.int(), '3'],
    ['a timestamp to a date', attr.timestamp(), "'2024-01-02 03:04:05'", attr.date(), '2024-01-02'],
    ['an integer to a boolean', attr.int(), '1', attr.boolean(), kind === 'sqlite' ? '1' : 'true'],
  ])('narrows %s only when that is allowed', async (_, before, value, after, expected) => {
    const { to, database } = await start(item({ v: before }), `INSERT INTO item VALUES (1, ${value})`);
    await expect(to(item({ v: after }))).rejects.toMatchObject({ code: 'DATA_LOSS' });
    await to(item({ v: after }), { allowDataLoss: true });
    const [{ v }] = await database.query('SELECT CAST(v AS text) AS v FROM item');
    expect(v).toBe(expected);
  });

  it('widens a key with its foreign keys, and goes on counting where it was', async () => {
    const Part = { table: 'part', attributes: { id }, relationships: { item: toOne('Item') } };
    const { to, database, rows } = await start(
      { ...item({ n: optional }), Part },
      'INSERT INTO item (n) VALUES (NULL), (NULL), (NULL); DELETE FROM item WHERE id = 3; INSERT INTO part VALUES (1, 2)',
    );
    await to({ ...item({ id: attr.bigint({ primaryKey: true }), n: attr.text({ default: '' }) }), Part });
    await database.exec(
      'INSERT INTO item DEFAULT VALUES; INSERT INTO item (id) VALUES (5000000000); INSERT INTO part VALUES (2, 5000000000)',
    );
    expect((await rows()).map((row) => Number(row.id))).toEqual([1, 2, 4, 5e9]);
  });

  it('changes the values of an enum, and a primary key', async () => {
    const { to, database, rows } = await start(
      item({ mood: attr.enum(['calm']) }),
      `INSERT INTO item VALUES (1, 'calm')`,
    );
    await to(item({ mood: attr.enum(['calm', 'wild'], { primaryKey: true }) }));
    await database.exec(`INSERT INTO item VALUES (1, 'wild')`);
    await expect(database.exec(`INSERT INTO item VALUES (1, 'odd')`)).rejects.toThrow(/check/i);
    expect(await rows()).toHaveLength(2);
  });

  it('keeps the checks, special indexes and views that a model cannot say', async () => {
    const { to, database, rows } = await start(
      null,
      `CREATE TABLE item (id int PRIMARY KEY, n int CHECK (n > 0), name text); CREATE UNIQUE INDEX folded ON item (lower(name));
       CREATE VIEW names AS SELECT name FROM item; INSERT INTO item VALUES (1, 1, 'a')`,
    );
    const { entities } = (await introspect(database.url)).model.definitions[0];
    await to({
      ...entities,
      Item: { ...entities.Item, attributes: { ...entities.Item.attributes, n: attr.bigint() } },
    });
    await expect(database.exec(`INSERT INTO item VALUES (2, 0, 'b')`)).rejects.toThrow(/check/i);
    await expect(database.exec(`INSERT INTO item VALUES (2, 1, 'A')`)).rejects.toThrow(/unique/i);
    expect(await rows('names')).toEqual([{ name: 'a' }]);
  });

  it.runIf(kind === 'sqlite')(
    'rebuilds a table with its triggers, collations and computed columns',
    async () => {
      const { to, database, rows } = await start(
        null,
        `CREATE TABLE [item] ( -- a comment, with (marks
         id INTEGER PRIMARY KEY, name TEXT COLLATE NOCASE, up INT REFERENCES item ON DELETE SET NULL, loud TEXT AS (upper(name)));
       CREATE TABLE log (line);
       CREATE TRIGGER logging AFTER INSERT ON item BEGIN INSERT INTO log VALUES (CASE WHEN 1 THEN new.name END); END;
       INSERT INTO item VALUES (1, 'a', NULL), (2, 'b', 1)`,
      );
      const { entities } = (await introspect(database.url)).model.definitions[0];
      const { sql } = await to({
        ...entities,
        Item: { ...entities.Item, attributes: { ...entities.Item.attributes, name: attr.text() } },
      });
      expect(sql).toContain('rebuilt');
      await database.exec(`INSERT INTO item VALUES (3, 'c', NULL)`);
      expect(await database.query(`SELECT loud, up FROM item WHERE name = 'B'`)).toEqual([
        { loud: 'B', up: 1 },
      ]);
      expect((await rows('log')).map(({ line }) => line)).toEqual(['a', 'b', 'c']);
    },
  );

  it.runIf(kind === 'postgres')('adds values to an enum type, for the next file to use', async () => {
    const mood = (...values) => item({ mood: attr.enum(values, { columnType: 'mood' }) });
    const { database, folder, rows } = await start(mood('calm'));
    await generateMigration({ model: modelOf(mood('calm', 'wild')), database: database.url, folder });
    writeFileSync(join(folder, '0003_use.sql'), `INSERT INTO item VALUES (1, 'wild')`);
    await applyMigrations({ database: database.url, folder });
    expect(await rows()).toEqual([{ id: 1, mood: 'wild' }]);
  });

  it('keeps hostile names as text, in statements and in comments', async () => {
    const table = 'x";\nDROP TABLE item; --';
    const odd = (attributes) => ({ ...item({}), Odd: { table, attributes: { id, ...attributes } } });
    const { to, rows } = await start(odd({ a: optional.with({ column: "'\n;COMMIT; /*" }), b: optional }));
    await to(odd({ b: attr.text({ default: 'é;\r\n' }) }), { allowDataLoss: true });
    expect(await rows()).toEqual([]);
  });
});
