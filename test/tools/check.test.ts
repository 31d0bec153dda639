import { attr, checkSchema, defineModel, defineModelGroup, toOne } from 'eostack';
import { describe, expect, it } from 'vitest';
import { databases } from '../support/databases.js';
import { mismatchesOf, modelOf } from './scratch.js';

const id = attr.int({ primaryKey: true, generated: false });

describe.each(databases)('checking a model against $kind', ({ create }) => {
  it('names each mismatch, and tells errors from warnings', async () => {
    const database = await create();
    await database.exec(`
      CREATE TABLE owner (id int PRIMARY KEY);
      CREATE TABLE stray (id int);
      CREATE TABLE pet (id int PRIMARY KEY, name varchar(10) NOT NULL, age text NOT NULL, chip text, born date, legs int NOT NULL DEFAULT 2,
        mood text NOT NULL CHECK (mood IN ('calm')), spare text, needed text NOT NULL, nick text, owner_id int NOT NULL REFERENCES owner, vet_id int NOT NULL);
      CREATE INDEX by_age ON pet (age);
      CREATE TABLE tag (a int NOT NULL, b int PRIMARY KEY)`);
    const model = modelOf({
      Owner: { table: 'owner', attributes: { id } },
      Pet: {
        table: 'pet',
        attributes: {
          id,
          name: attr.text({ maxLength: 20 }),
          age: attr.int(),
          chip: attr.text({ nullable: true, unique: true }),
          born: attr.date(),
          legs: attr.int({ default: 4 }),
          mood: attr.enum(['calm', 'wild']),
          colour: attr.text(),
          alias: attr.text({ nullable: true, renamedFrom: 'nick' }),
        },
        relationships: {
          owner: toOne('Owner', { column: 'owner_id', onDelete: 'cascade' }),
          vet: toOne('Owner', { column: 'vet_id' }),
        },
      },
      Tag: { table: 'tag', attributes: { a: id, b: attr.int() } },
      Toy: { table: 'toy', attributes: { id } },
    });
    const { ok, mismatches } = await checkSchema({ model, database: database.url });
    expect(ok).toBe(false);
    expect(
      mismatches.map(
        ({ severity, kind, table, columns }) => `${severity} ${kind} ${[table, ...columns].join('.')}`,
      ),
    ).toEqual([
      ...[
        'error table toy',
        'error column pet.nick',
        'error column pet.colour',
        'error type pet.name',
        'error type pet.age',
      ],
      ...[
        'error nullable pet.born',
        'warning default pet.legs',
        'error type pet.mood',
        'warning column pet.spare',
        'error column pet.needed',
      ],
      ...[
        'error index pet.chip',
        'warning index pet.age',
        'error foreignKey pet.owner_id',
        'error foreignKey pet.vet_id',
      ],
      ...['error primaryKey tag.a', 'warning table stray'],
    ]);
    expect(mismatches[5].message).toBe('pet.born: the column allows NULL, but Pet.born does not');
  });

  it('takes other spellings of a type or a default for the same', async () => {
    const database = await create();
    await database.exec(`CREATE TABLE t (id int8 PRIMARY KEY, s character varying(5) NOT NULL DEFAULT ('a'),
      d decimal(4,0) NOT NULL DEFAULT -1, at timestamp NOT NULL DEFAULT current_timestamp)`);
    const attributes = {
      id,
      s: attr.text({ maxLength: 5, default: 'a' }),
      d: attr.decimal({ precision: 4, default: '-1' }),
      at: attr.timestamp({ defaultSql: 'CURRENT_TIMESTAMP' }),
    };
    expect(await mismatchesOf(modelOf({ T: { table: 't', attributes } }), database)).toEqual([]);
  });

  it("uses the model's own database, and asks which data source of several", async () => {
    const { url } = await create();
    const one = defineModel({ name: 'A', database: url, entities: { One: { attributes: { id } } } });
    expect((await checkSchema({ model: one })).mismatches).toMatchObject([{ table: 'One' }]);
    const model = defineModelGroup([
      ...one.definitions,
      { name: 'B', entities: { Two: { attributes: { id } } } },
    ]);
    await expect(checkSchema({ model })).rejects.toThrow('--source: A, B');
    expect((await checkSchema({ model, source: 'B', database: url })).mismatches).toMatchObject([
      { table: 'Two' },
    ]);
    for (const wrong of [{ model: {} }, { model, source: 'C' }, { model: one, databse: url }, undefined])
      await expect(checkSchema(wrong)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  });
});
