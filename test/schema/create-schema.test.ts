import { attr, defineModelGroup, toMany, toOne } from 'eostack';
import { describe, expect, it } from 'vitest';
import { model as realEstate } from '../../examples/real-estate/model.js';
import { withChannel } from '../../src/core/adaptors/with-channel.js';
import { createSchema } from '../../src/core/schema/create-schema.js';
import { SchemaChannel } from '../../src/core/schema/schema-channel.js';
import { schemaDialectFor } from '../../src/core/schema/schema-dialect-for.js';
import { databases, postgres } from '../support/databases.js';
import { mismatchesOf, modelOf } from '../tools/scratch.js';

const id = attr.int({ primaryKey: true });
const build = (model, { url }, source = model.name) =>
  withChannel(url, (channel) => createSchema(model, source, channel));

async function tablesIn({ url }) {
  const tables = await withChannel(url, (channel) => {
    const dialect = schemaDialectFor(channel.adaptor);
    return dialect.readSchema(new SchemaChannel(channel, dialect));
  });
  return Object.fromEntries(tables.map((table) => [table.name, table]));
}

const columnsOf = (table) => table.columns.map(({ name, nullable }) => name + (nullable ? '?' : ''));

describe.each(databases)('creating a schema on $kind', ({ create, kind }) => {
  async function created(model) {
    const database = await create();
    await build(model, database);
    expect(await mismatchesOf(model, database)).toEqual([]);
    return database;
  }

  it('makes hidden join tables, keys, indexes and foreign keys', async () => {
    const database = await created(realEstate);
    const { listing, listing_feature: pairs, address } = await tablesIn(database);
    expect(pairs.primaryKey).toEqual(['listing_id', 'feature_id']);
    expect(pairs.references.map(({ target }) => target.name).sort()).toEqual(['feature', 'listing']);
    expect(listing.indexes.map(({ columns }) => columns)).toEqual([['agent_id'], ['asking_price']]);
    expect([listing, address].map(({ columns }) => columns[0].identity)).toEqual([true, false]);
    await database.exec(`INSERT INTO feature (name) VALUES ('pool')`);
    await expect(database.exec(`INSERT INTO feature (name) VALUES ('pool')`)).rejects.toThrow(/unique/i);
    await expect(database.exec('INSERT INTO listing_feature VALUES (9, 1)')).rejects.toThrow(/foreign key/i);
  });

  it('gives every type its default, and refuses what an enum does not list', async () => {
    const awkward = `it's \\ "odd";\r\n-- ?`;
    const attributes = {
      id,
      int: attr.int({ default: -3 }),
      big: attr.bigint({ default: 2n ** 62n }),
      float: attr.float({ default: 1e21 }),
      decimal: attr.decimal({ precision: 32, scale: 2, default: '123456789012345678901234567890.10' }),
      text: attr.text({ default: awkward }),
      flag: attr.boolean({ default: true }),
      day: attr.date({ default: '2024-02-29' }),
      time: attr.time({ default: '17:30:00' }),
      local: attr.timestamp({ default: new Date(0) }),
      instant: attr.timestamptz({ defaultSql: 'CURRENT_TIMESTAMP' }),
      bytes: attr.bytes({ default: Buffer.from([0, 255]), maxLength: 4 }),
      uuid: attr.uuid({ default: '00000000-0000-4000-8000-000000000000' }),
      json: attr.json({ default: { a: [1] } }),
      mood: attr.enum(['calm', "o'clock"], { default: "o'clock" }),
      tags: attr.array(attr.text(), { default: ['a,b', '"'] }),
      version: attr.int({ version: true }),
    };
    const database = await created(modelOf({ Thing: { table: 'thing', attributes } }));
    await database.exec('INSERT INTO thing DEFAULT VALUES');
    expect(await database.query('SELECT * FROM thing')).toMatchObject([
      {
        id: 1,
        int: -3,
        float: 1e21,
        text: awkward,
        mood: "o'clock",
        version: 1,
        decimal: '123456789012345678901234567890.10',
        bytes: Buffer.from([0, 255]),
      },
    ]);
    await expect(database.exec(`UPDATE thing SET mood = 'wild'`)).rejects.toThrow(/check/i);
  });

  it('lays out all three kinds of inheritance', async () => {
    const text = attr.text();
    const tables = await tablesIn(
      await created(
        modelOf({
          Animal: { abstract: true, table: 'animal', attributes: { id, kind: text } },
          Dog: { parent: 'Animal', restrictingQualifier: { kind: 'dog' }, attributes: { bark: text } },
          Cat: { parent: 'Animal', restrictingQualifier: { kind: 'cat' }, attributes: { purr: text } },
          Person: { table: 'person', attributes: { id, name: text } },
          Clerk: {
            parent: 'Person',
            inheritance: 'vertical',
            table: 'clerk',
            keyColumns: ['person_id'],
            attributes: { desk: text },
          },
          Shape: { abstract: true, attributes: { id }, relationships: { owner: toOne('Person') } },
          Disc: { parent: 'Shape', table: 'disc', attributes: { radius: attr.float() } },
          Box: { parent: 'Shape', table: 'box' },
        }),
      ),
    );
    expect(Object.fromEntries(Object.values(tables).map((table) => [table.name, columnsOf(table)]))).toEqual({
      animal: ['id', 'kind', 'bark?', 'purr?'],
      person: ['id', 'name'],
      clerk: ['person_id', 'desk'],
      disc: ['id', 'ownerId', 'radius'],
      box: ['id', 'ownerId'],
    });
    expect(tables.clerk.references).toMatchObject([{ columns: ['person_id'], target: { name: 'person' } }]);
    expect(tables.box.references).toMatchObject([{ columns: ['ownerId'], target: { name: 'person' } }]);
    const identities = ['person', 'clerk', 'disc'].map((name) => tables[name].columns[0].identity);
    expect(identities).toEqual([true, false, false]);
  });

  it('defers a cycle of required foreign keys, so that its first rows can go in', async () => {
    const database = await created(
      modelOf({
        Hen: { table: 'hen', attributes: { id }, relationships: { egg: toOne('Egg') } },
        Egg: { table: 'egg', attributes: { id }, relationships: { hen: toOne('Hen') } },
        Nest: { table: 'nest', attributes: { id }, relationships: { hen: toOne('Hen') } },
      }),
    );
    await database.exec('BEGIN; INSERT INTO hen VALUES (1, 1); INSERT INTO egg VALUES (1, 1); COMMIT');
    const { hen, egg, nest } = await tablesIn(database);
    expect([hen, egg, nest].map(({ references }) => references[0].deferrable)).toEqual([true, true, false]);
  });

  it('keeps hostile and overlong names as names', async () => {
    const table = `x"; DROP TABLE y; --${'é'.repeat(10)}`;
    const long = (end) => attr.int({ column: `${'c'.repeat(55)}${end}`, unique: true });
    const attributes = { id, a: attr.text({ column: "select ? $1 'q'" }), b: long(1), c: long(2) };
    const relationships = {
      others: toMany('Odd', { through: { table: 'order', sourceColumn: 'from', destinationColumn: 'to' } }),
    };
    const tables = await tablesIn(await created(modelOf({ Odd: { table, attributes, relationships } })));
    expect(Object.keys(tables)).toEqual(['order', table]);
    expect(tables[table].indexes).toHaveLength(2);
  });

  it('makes only what is missing when it is called again, and never a view', async () => {
    const One = { table: 'one', attributes: { id } };
    const database = await created(modelOf({ One }));
    await database.exec('INSERT INTO one VALUES (7)');
    const Two = { table: 'two', attributes: { id }, relationships: { one: toOne('One') } };
    await build(modelOf({ One, Two, Seen: { view: true, attributes: { id } } }), database);
    expect(Object.keys(await tablesIn(database))).toEqual(['one', 'two']);
    expect(await database.query('SELECT * FROM one')).toEqual([{ id: 7 }]);
  });

  it('is safe from several connections at once', async () => {
    const database = await create();
    await Promise.all(Array.from({ length: 6 }, () => build(realEstate, database)));
    expect(await mismatchesOf(realEstate, database)).toEqual([]);
  });

  it('leaves nothing behind when it fails', async () => {
    const database = await create();
    const bad = { attributes: { id, n: attr.int({ defaultSql: 'not a value' }) } };
    await expect(build(modelOf({ Good: { attributes: { id } }, Bad: bad }), database)).rejects.toThrow(
      /syntax/,
    );
    expect(await tablesIn(database)).toEqual({});
  });

  it('makes one data source of a group, with no foreign key into another', async () => {
    const group = defineModelGroup([
      { name: 'A', entities: { One: { attributes: { id }, relationships: { two: toOne('Two') } } } },
      { name: 'B', entities: { Two: { attributes: { id } } } },
    ]);
    const database = await create();
    await build(group, database, 'A');
    expect(Object.values(await tablesIn(database))).toMatchObject([{ name: 'One', references: [] }]);
  });

  it.runIf(kind === postgres.kind)('makes schemas, enum types and deferrable unique keys', async () => {
    const attributes = { id, place: attr.int(), mood: attr.enum(['calm', 'wild'], { columnType: 'mood' }) };
    const indexes = [{ on: ['place'], deferrable: true }];
    const { Seat } = await tablesIn(
      await created(modelOf({ Seat: { schema: 'hall', attributes, indexes } })),
    );
    expect(Seat).toMatchObject({ schema: 'hall', indexes: [{ unique: true, deferrable: true }] });
    expect(Seat.columns[2]).toMatchObject({ sqlType: 'mood', shape: { values: ['calm', 'wild'] } });
  });
});
