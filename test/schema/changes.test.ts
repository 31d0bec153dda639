import { readdirSync } from 'node:fs';
import { attr, checkSchema, defineModel, generateMigration, toMany, toOne } from 'eostack';
import { describe, expect, it } from 'vitest';
import { databases } from '../support/databases.js';
import { folderWith, migrate, mismatchesOf, modelOf, stackOn } from '../tools/scratch.js';

const id = attr.int({ primaryKey: true });
const optional = attr.text({ nullable: true });
const item = (attributes, more = {}) => ({
  Item: { table: 'item', attributes: { id, ...attributes }, ...more },
});

describe.each(databases)('changing a schema on $kind', ({ create, kind }) => {
  const onPostgres = it.runIf(kind === 'postgres');

  async function start(entities, script = '') {
    const [database, folder] = [await create(), folderWith()];
    const to = async (next, options = {}, more = {}) => {
      const model = defineModel({ name: 'Test', entities: next, ...more });
      const generated = await migrate(model, database, folder, options);
      expect((await mismatchesOf(model, database)).filter((line) => line.startsWith('error'))).toEqual([]);
      return generated;
    };
    if (entities) await to(entities);
    await database.exec(script);
    const column = async (name, table = 'item') =>
      (await database.query(`SELECT ${name} AS v FROM ${table} ORDER BY id`)).map(({ v }) => v);
    const read = async (next) =>
      (
        await (
          await stackOn(modelOf(next), database)
        )
          .editingContext()
          .fetch('Item', { orderBy: { id: 'asc' } })
      ).map(({ v }) => v);
    return { database, folder, to, column, read };
  }

  it('sees through rewritten SQL, and still sees a real difference', async () => {
    const attributes = { n: attr.decimal(), name: attr.text({ maxLength: 9 }) };
    const sized = (limit, order = 'DESC') =>
      item(attributes, {
        checks: { sized: `{n} between 0 and ${limit} and {name} in ('a', 'b') -- why` },
        indexes: [{ on: ['LOWER({name})', `n ${order}`], where: `{name} != 'x' and {n} < ${limit}` }],
      });
    const { database, to } = await start(sized(5));
    expect(await mismatchesOf(modelOf(sized(5)), database)).toEqual([]);
    expect(await mismatchesOf(modelOf(sized(5, 'ASC')), database)).toHaveLength(2);
    expect(await mismatchesOf(modelOf(sized(6)), database)).toContainEqual(
      expect.stringMatching(/^error.*check sized differs/),
    );
    expect((await to(sized(6))).warnings).toEqual([
      expect.stringMatching(/^Drops the partial index/),
      expect.stringMatching(/^Replaces the check sized/),
    ]);
    expect(await mismatchesOf(modelOf(sized(6)), database)).toEqual([]);
  });

  it('drops what a model never named only when it is told to', async () => {
    const { database, to } = await start(
      null,
      `CREATE TABLE item (id int PRIMARY KEY, n int CONSTRAINT positive CHECK (n > 0), up int REFERENCES item ON UPDATE CASCADE);
       CREATE UNIQUE INDEX few ON item (n) WHERE n < 9; INSERT INTO item VALUES (1, 1, 1)`,
    );
    const old = (onDelete?) =>
      item(
        { id: id.with({ generated: false }), n: attr.int({ nullable: true }) },
        { relationships: { parent: toOne('Item', { column: 'up', nullable: true, onDelete }) } },
      );
    expect(await to(old())).toEqual({ path: null, sql: null, warnings: [] });
    expect(await mismatchesOf(modelOf(old()), database)).toEqual([]);
    const next = { Item: { ...old('cascade').Item, checks: { small: '{n} < 99' } } };
    expect((await to(next)).warnings).toEqual([
      expect.stringContaining('Replaces the foreign key (up)'),
      expect.stringContaining('stay: item.few, item.positive'),
    ]);
    await database.exec('UPDATE item SET id = 2');
    await expect(database.exec('INSERT INTO item VALUES (3, 1, NULL)')).rejects.toThrow(/unique/i);
    await to(next, { drop: ['item.few'] });
    await database.exec('INSERT INTO item VALUES (3, 1, NULL)');
    await expect(database.exec('UPDATE item SET n = 0')).rejects.toThrow(/check/i);
    expect((await to(next, {}, { exhaustive: true })).sql).toContain('WARNING: Drops the check positive');
    await database.exec('UPDATE item SET n = 0');
    await expect(database.exec('UPDATE item SET id = 7 WHERE id = 2')).rejects.toThrow(/foreign key/i);
  });

  it('warns of the indexes and checks that go with a column', async () => {
    const { to } = await start(
      null,
      `CREATE TABLE item (id int PRIMARY KEY, v text, old text, CHECK (old <> v), CHECK (old IN ('a', 'b'))); CREATE INDEX odd ON item (v) WHERE old > ''`,
    );
    const { warnings } = await to(item({ id: id.with({ generated: false }), v: optional }), {
      allowDataLoss: true,
    });
    expect(warnings.join('\n')).toMatch(/drops item.old.*\n.*index odd.*\n.*check item_check/);
  });

  it('clears only the nullable columns of a compound key, and contexts show it', async () => {
    const office = (column, more = {}) => ({
      Desk: { table: 'desk', attributes: { tenant: id, id, ...more } },
      Clerk: {
        table: 'clerk',
        attributes: {
          id,
          tenant: attr.int(),
          deskId: attr.int({ nullable: true, column, renamedFrom: 'desk_id' }),
        },
        relationships: {
          desk: toOne('Desk', {
            joins: { tenant: 'tenant', deskId: 'id' },
            nullable: true,
            onDelete: 'setNull',
          }),
        },
      },
    });
    const { database, to } = await start(
      office('desk_id'),
      'INSERT INTO desk VALUES (1, 1), (1, 2), (1, 3); INSERT INTO clerk VALUES (1, 1, 1), (2, 1, 2)',
    );
    const next = office('seat', { at: attr.timestamp({ defaultSql: 'CURRENT_TIMESTAMP' }) });
    await to(next);
    const stack = await stackOn(modelOf(next), database);
    const ec = stack.editingContext();
    const clerk = await ec.find('Clerk', 1);
    ec.delete(await clerk.desk.load());
    await ec.saveChanges();
    expect([clerk.tenant, clerk.deskId, await clerk.desk.load()]).toEqual([1, null, null]);
    expect((await stack.editingContext().find('Clerk', 1)).deskId).toBeNull();

    const paired = {
      ...next,
      Desk: { ...next.Desk, relationships: { clerks: toMany('Clerk', { inverse: 'desk' }) } },
    };
    const other = (await stackOn(modelOf(paired), database)).editingContext();
    other.delete(await other.find('Desk', { tenant: 1, id: 2 }));
    await other.saveChanges();
    expect(await database.query('SELECT tenant, seat FROM clerk WHERE id = 2')).toEqual([
      { tenant: 1, seat: null },
    ]);
    await to({ Desk: next.Desk }, { drop: ['clerk'], allowDataLoss: true });
    await database.exec('DELETE FROM desk');
  });

  it('shows what ON UPDATE has done, in the saving context and in others', async () => {
    const link = (onUpdate) =>
      toOne('Item', { column: onUpdate, references: 'code', nullable: true, onUpdate });
    const entities = {
      ...item({ code: attr.text({ unique: true }) }),
      Part: {
        table: 'part',
        attributes: { id, cascade: optional, setNull: optional },
        relationships: { a: link('cascade'), b: link('setNull') },
      },
    };
    const { database } = await start(
      entities,
      `INSERT INTO item VALUES (1, 'x'); INSERT INTO part VALUES (1, 'x', 'x')`,
    );
    const stack = await stackOn(modelOf(entities), database);
    const ec = stack.editingContext();
    const part = await ec.find('Part', 1);
    const owner = await part.a.load();
    owner.code = 'y';
    await ec.saveChanges();
    expect([part.cascade, part.setNull, await part.a.load(), await part.b.load()]).toEqual([
      'y',
      null,
      owner,
      null,
    ]);
    await ec.updateAll('Item', {}, { code: 'z' });
    expect([part.cascade, (await stack.editingContext().find('Part', 1)).cascade]).toEqual(['z', 'z']);
  });

  describe.each([
    ['a check', (values, more) => attr.enum(values, more), (value) => value],
    ['a type', (values, more) => attr.enum(values, { columnType: 'mood', ...more }), (value) => value],
    ['an array', (values, more) => attr.array(attr.enum(values), more), (value) => [value]],
    [
      'an array of a type',
      (values, more) => attr.array(attr.enum(values), { columnType: 'mood[]', ...more }),
      (value) => [value],
    ],
  ])('an enum that is %s', (_, define, wrap) => {
    it('gains, renames, merges and loses values, with its default', async () => {
      const mood = (values, usual, renamedValues?) =>
        item({ v: define(values, { default: wrap(usual), renamedValues }) });
      const insert = (n) => `INSERT INTO item (id) VALUES (${n})`;
      const { database, folder, to, read } = await start(
        mood(['a', 'b'], 'a'),
        `${insert(1)}; CREATE VIEW seen AS SELECT id, v FROM item`,
      );
      await to(mood(['new', 'a', 'b'], 'new'));
      await database.exec(insert(2));
      await to(mood(['new', "o'k", 'b'], 'b', { "o'k": 'a' }));
      await database.exec(insert(3));
      const last = mood(['new', "o'k"], "o'k", { new: 'b' });
      await to(last);
      await database.exec(insert(4));
      expect(await read(last)).toEqual(["o'k", 'new', 'new', "o'k"].map(wrap));
      expect(await database.query('SELECT id FROM seen')).toHaveLength(4);
      const { warnings } = await generateMigration({
        model: modelOf(mood(['new'], 'new')),
        database: database.url,
        folder,
        dryRun: true,
      });
      expect(warnings).toContainEqual(expect.stringContaining(`Item.v lacks "o'k"`));
    });
  });

  onPostgres('writes two files where a new value is used at once', async () => {
    const mood = (values, more = {}) => item({ v: attr.enum(values, { columnType: 'mood' }) }, more);
    const { to, folder } = await start(mood(['a']));
    expect((await to(mood(['a', 'b']))).preliminary).toBeUndefined();
    const { preliminary } = await to(
      mood(['a', 'b', 'late'], { indexes: [{ on: ['id'], where: "{v} = 'late'" }] }),
      { name: 'late' },
    );
    expect(preliminary.sql).toContain('ADD VALUE');
    expect(readdirSync(folder).slice(2)).toEqual(['0003_prepare_late.sql', '0004_late.sql']);
  });

  onPostgres('renames, moves and replaces an enum type under all that uses it', async () => {
    const mood = (columnType, values) =>
      item({ v: attr.enum(values, { columnType }) }, { checks: { calm: "{v} <> 'b' OR {id} > 0" } });
    const { database, to, column } = await start(
      mood('mood', ['a', 'b', 'c']),
      `INSERT INTO item VALUES (1, 'a'); CREATE INDEX theirs ON item (id) WHERE v = 'a'; CREATE VIEW seen AS SELECT * FROM item WHERE v = 'a'`,
    );
    expect((await to(mood('kinds.temper', ['a', 'b']))).sql).toContain('SET SCHEMA');
    await database.exec(
      `CREATE TABLE other (id int, vs kinds.temper[] DEFAULT '{b}'); INSERT INTO other VALUES (1)`,
    );
    await to(mood('kinds.temper', ['b', 'a']), {}, { exhaustive: true });
    expect(await column('vs::text', 'other')).toEqual(['{b}']);
    expect(await column('enum_range(v)::text', 'seen')).toEqual(['{b,a}']);
    await database.exec('DROP VIEW seen');
    await to(item({ v: attr.text() }), {}, { exhaustive: true });
    await to(
      item({ v: attr.text(), w: attr.enum(['b', 'z'], { columnType: 'kinds.temper', default: 'z' }) }),
    );
    expect(await column('v || w::text')).toEqual(['az']);
  });

  onPostgres('leaves the values of a column that quits an enum type while they are renamed', async () => {
    const mood = (value, more = {}) => attr.enum([value], { columnType: 'mood', ...more });
    const { to, column } = await start(
      item({ v: mood('a'), w: mood('a') }),
      `INSERT INTO item VALUES (1, 'a', 'a')`,
    );
    await to(item({ v: mood('b', { renamedValues: { b: 'a' } }), w: attr.text() }));
    expect([await column('v'), await column('w')]).toEqual([['b'], ['a']]);
  });

  const list = (element) => attr.array(element, { nullable: true });
  const json = attr.json({ nullable: true });

  it('converts between text, JSON and arrays', async () => {
    const conversions = [
      [
        json,
        list(attr.text()),
        [['a', 1, null, true], 'b', { k: 1 }.k, []],
        [['a', '1', null, 'true'], ['b'], ['1'], []],
      ],
      [json, list(attr.int()), [[1, '2']], [[1, 2]]],
      [json, list(attr.json()), [[{ a: 1 }, 'b']], [[{ a: 1 }, 'b']]],
      [json, optional, ['a "b"', 5], ['a "b"', '5']],
      [json, attr.int({ nullable: true }), [5, '6'], [5, 6]],
      [optional, json, ['{"a":[1]}', 'plain "text"', ''], [{ a: [1] }, 'plain "text"', '']],
      [optional, list(attr.text()), ['a,b', '["c","d"]', '[e', ''], [['a,b'], ['c', 'd'], ['[e'], ['']]],
      [attr.enum(['a'], { nullable: true }), list(attr.enum(['a'])), ['a'], [['a']]],
      [list(attr.text()), json, [['a', '"']], [['a', '"']]],
      [list(attr.json()), json, [[{ a: 1 }]], [[{ a: 1 }]]],
      [list(attr.text()), optional, [['a', 'b']], ['["a","b"]']],
      [list(attr.int()), list(attr.text()), [[1, 2]], [['1', '2']]],
      [list(attr.text()), list(attr.boolean()), [['true', 'false']], [[true, false]]],
      [attr.int({ nullable: true }), list(attr.int()), [7], [[7]]],
      [list(attr.int()), attr.int({ nullable: true }), [[7]], [7]],
      [attr.boolean({ nullable: true }), json, [true], [true]],
    ];
    // The column is called like one of json_each's.
    const entities = (side) =>
      Object.fromEntries(conversions.map((one, i) => [`T${i}`, { attributes: { id, value: one[side] } }]));
    const { database, to } = await start(entities(0));
    const before = (await stackOn(modelOf(entities(0)), database)).editingContext();
    for (const [i, [, , values]] of conversions.entries())
      for (const [n, value] of [...values, null].entries()) before.insert(`T${i}`, { id: n, value });
    await before.saveChanges();
    await to(entities(1), { allowDataLoss: true });
    const after = (await stackOn(modelOf(entities(1)), database)).editingContext();
    for (const [i, [, , , values]] of conversions.entries())
      expect(
        (await after.fetch(`T${i}`, { orderBy: { id: 'asc' } })).map(({ value }) => value),
        `T${i}`,
      ).toEqual([...values, null]);
  });

  it('rolls back where an element does not convert', async () => {
    const { to, column } = await start(item({ v: optional }), `INSERT INTO item VALUES (1, '["x"]')`);
    await expect(to(item({ v: list(attr.int()) }), { allowDataLoss: true })).rejects.toThrow('rolled back');
    expect(await column('v')).toEqual(['["x"]']);
  });

  it('keeps a generated column and a collation in step with the model', async () => {
    const collation = kind === 'sqlite' ? 'NOCASE' : 'C';
    const sized = (n, factor, more = {}) =>
      item({
        n,
        name: optional.with(more),
        v: attr.bigint({ readOnly: true, computedSql: `{n} * ${factor}`, unique: true }),
      });
    const { to, read, database } = await start(
      sized(attr.int(), 2),
      'INSERT INTO item (id, n) VALUES (1, 5)',
    );
    await to(sized(attr.bigint(), 2, { collation }));
    const last = sized(attr.bigint(), 3, { maxLength: 9 });
    await to(last, { allowDataLoss: true });
    expect(await read(last)).toEqual([15n]);
    expect(
      await mismatchesOf(modelOf(sized(attr.bigint(), 3, { maxLength: 9, collation })), database),
    ).toEqual([]);
  });

  onPostgres('retypes a column under views, triggers and policies', async () => {
    const { database, to, column } = await start(
      item({ v: attr.int() }),
      `INSERT INTO item VALUES (1, 5); CREATE VIEW near WITH (security_barrier) AS SELECT id, v FROM item; COMMENT ON COLUMN near.v IS 'it''s';
       GRANT SELECT ON near TO PUBLIC; CREATE MATERIALIZED VIEW far AS SELECT id, v + 1 AS v FROM near; CREATE UNIQUE INDEX far_id ON far (id);
       CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN new.v := 9; RETURN new; END';
       CREATE TRIGGER t BEFORE UPDATE OF v ON item FOR EACH ROW EXECUTE FUNCTION f(); CREATE POLICY p ON item FOR SELECT USING (v > 0)`,
    );
    const facts = () =>
      database.query(`SELECT reloptions, has_table_privilege('public', oid, 'SELECT'), col_description(oid, 2),
        (SELECT array_agg(policyname || cmd) FROM pg_policies) AS policies FROM pg_class WHERE relname = 'near'`);
    const before = await facts();
    expect((await to(item({ v: attr.bigint() }))).warnings).toHaveLength(4);
    expect(await facts()).toEqual(before);
    await database.exec('UPDATE item SET v = 1; REFRESH MATERIALIZED VIEW CONCURRENTLY far');
    expect(await column('v', 'far')).toEqual(['10']);
  });

  it('renames indexes, constraints, foreign-key columns and join tables', async () => {
    const named = (a, b, column, table, renamed = false) => ({
      ...item(
        { v: optional },
        {
          indexes: [
            { on: ['v'], name: a },
            { on: ['v DESC'], name: b },
          ],
          checks: { [`${a}_check`]: "{v} <> 'x'" },
          relationships: {
            parent: toOne('Item', {
              column,
              constraintName: `${a}_fk`,
              renamedFrom: renamed ? 'up' : undefined,
            }),
            pals: toMany('Item', {
              through: {
                table,
                sourceColumn: column,
                destinationColumn: 'id',
                ...(renamed && { renamedFrom: 'pals', sourceKey: { renamedFrom: 'up' } }),
              },
            }),
          },
        },
      ),
    });
    const { database, to, column } = await start(
      named('a', 'b', 'up', 'pals'),
      `INSERT INTO item VALUES (1, 'v', 1); INSERT INTO pals VALUES (1, 1)`,
    );
    const next = named('b', 'a', 'boss', 'friends', true);
    expect(await mismatchesOf(modelOf(next), database)).toContain(
      'warning: item: a_check is not yet renamed to b_check',
    );
    expect((await to(next)).warnings).toEqual([]);
    expect(await mismatchesOf(modelOf(next), database)).toEqual([]);
    expect([await column('boss'), await column('boss', 'friends')]).toEqual([[1], [1]]);
    await expect(database.exec(`UPDATE item SET v = 'x'`)).rejects.toThrow('b_check');
  });

  it('moves a table between schemas, and uses its names again', async () => {
    const lead = (more) => ({ attributes: { id, code: attr.text({ unique: true }) }, ...more });
    const { to, column, database } = await start(
      { A: lead({ table: 'lead' }) },
      `INSERT INTO lead VALUES (1, 'a')`,
    );
    const A = lead({ table: 'first', schema: 'sales', renamedFrom: 'lead' });
    await to({ A });
    await to({ A, B: lead({ table: 'lead' }) });
    await database.exec(`INSERT INTO lead VALUES (1, 'b')`);
    const B = lead({ table: 'second', schema: 'sales', renamedFrom: 'public.lead' });
    await to({ A, B });
    await to({ A: lead({ table: 'home', renamedFrom: 'sales.first' }), B });
    expect([
      await column('code', 'home'),
      await column('code', kind === 'sqlite' ? 'second' : 'sales.second'),
    ]).toEqual([['a'], ['b']]);
  });

  onPostgres('tells of a sequence that is behind its table', async () => {
    const entities = item({ v: attr.text({ unique: true }) });
    const { database } = await start(
      entities,
      `INSERT INTO item VALUES (1, 'a'), (2, 'b'), (3, 'c'), (4, 'd')`,
    );
    const check = () => checkSchema({ model: modelOf(entities), database: database.url });
    const { ok, laggingSequences } = await check();
    expect([ok, laggingSequences]).toEqual([
      true,
      [expect.stringMatching(/item_id_seq is behind.* 1 next.* 4/)],
    ]);
    const ec = (await stackOn(modelOf(entities), database)).editingContext();
    await expect(ec.upsert('Item', { v: 'e' }, { on: ['v'] })).rejects.toThrow(/sequence.*setval/);
    ec.insert('Item', { v: 'e' });
    await expect(ec.saveChanges()).rejects.toMatchObject({
      code: 'UNIQUE_VIOLATION',
      message: expect.stringMatching(/sequence.*setval/),
    });
    await database.exec(laggingSequences[0].split('Run: ')[1]);
    expect(await check()).toEqual({ ok: true, mismatches: [] });
    await ec.saveChanges();
    ec.insert('Item', { id: 1, v: 'f' });
    await expect(ec.saveChanges()).rejects.not.toThrow(/sequence/);
  });

  it.each([
    ['lower({code}) DESC', undefined],
    [kind === 'sqlite' ? 'code COLLATE NOCASE' : 'upper({code})', `{state} = 'open'`],
  ])('upserts on a unique index over %s', async (key, where) => {
    const entities = item(
      {
        code: attr.text({ column: 'Code' }),
        shop: attr.int(),
        state: attr.text({ default: 'open' }),
        v: optional,
      },
      { indexes: [{ on: ['shop', key], unique: true, where }] },
    );
    const { database, column } = await start(
      entities,
      `INSERT INTO item ("Code", shop) VALUES ('Ab', 1), ('Ab', 2)`,
    );
    const ec = (await stackOn(modelOf(entities), database)).editingContext();
    const on = ['code', 'shop'];
    const rows = ['AB', 'c', 'C'].map((code) => ({ code, shop: 1, v: code }));
    const objects = await ec.upsertAll('Item', rows, { on, update: ['v'], returning: true });
    expect(objects.map(({ code }) => code)).toEqual(['Ab', 'c', 'c']);
    expect(await column('v')).toEqual(['AB', null, 'C']);
    expect(await ec.upsertAll('Item', rows, { on })).toBe(2);
    expect(await ec.upsert('Item', { code: 'aB', shop: 2 }, { on, update: [] })).toMatchObject({ id: 2 });
  });

  onPostgres('removes a value from an enum type that functions and policies use', async () => {
    const roles = (...values) => item({ v: attr.enum(values, { columnType: 'rank' }) });
    const { database, to, column } = await start(
      roles('low', 'gone', 'high'),
      `INSERT INTO item (v) VALUES ('high');
       CREATE FUNCTION holds(wanted rank) RETURNS bool LANGUAGE sql AS 'SELECT EXISTS (SELECT FROM item WHERE v = wanted)';
       REVOKE ALL ON FUNCTION holds FROM PUBLIC; GRANT EXECUTE ON FUNCTION holds TO pg_monitor;
       CREATE TABLE secret (id int, name text CHECK (name::rank <> 'low')); CREATE POLICY guard ON secret USING (holds('high'));
       CREATE VIEW ranks AS SELECT unnest(enum_range(NULL::rank))::text AS id`,
    );
    const guards = () =>
      database.query(
        `SELECT proacl::text FROM pg_proc WHERE proname = 'holds' UNION ALL SELECT qual FROM pg_policies`,
      );
    const before = await guards();
    expect((await to(roles('low', 'high'))).warnings).toContainEqual(
      expect.stringContaining('function holds(rank)'),
    );
    expect(await guards()).toEqual(before);
    expect([await column('holds(v)'), await column('id', 'ranks')]).toEqual([[true], ['high', 'low']]);
  });

  onPostgres('merges and removes values of an enum type under domains, composites and defaults', async () => {
    const toned = (values, renamedValues?) =>
      item({
        v: attr.enum(values, { columnType: 'pitch', default: 'high', renamedValues }),
        loud: attr.boolean({ nullable: true, readOnly: true, computedSql: `{v}::tone = 'high'` }),
      });
    const { database, to, column } = await start(
      null,
      `CREATE TYPE tone AS ENUM ('low', 'mid', 'gone', 'high'); CREATE DOMAIN pitch AS tone NOT NULL DEFAULT 'high';
       CREATE DOMAIN soft AS pitch CONSTRAINT quiet CHECK (VALUE::tone <> 'high'); CREATE DOMAIN tune AS tone[]; COMMENT ON DOMAIN soft IS 'hush';
       CREATE FUNCTION usual() RETURNS tone RETURN 'low'::tone;
       CREATE TABLE item (id int PRIMARY KEY, v pitch, loud bool GENERATED ALWAYS AS (v::tone = 'high') STORED);
       CREATE TABLE other (id int, s soft DEFAULT usual(), ps pitch[], t tune, word text DEFAULT usual()::text);
       CREATE FUNCTION highs() RETURNS bigint RETURN (SELECT count(v) FROM item); CREATE VIEW seen AS SELECT id, v FROM item;
       INSERT INTO item VALUES (1, 'mid'), (2, 'high'); INSERT INTO other VALUES (1, 'mid', '{mid,high}', '{mid}')`,
    );
    await to(toned(['low', 'gone', 'high'], { low: 'mid' }));
    await database.exec(
      `CREATE TYPE chord AS (root pitch, n int); ALTER TABLE other ADD c chord DEFAULT '(low,3)'; INSERT INTO other (id) VALUES (2)`,
    );
    expect((await to(toned(['low', 'high']))).warnings).toContainEqual(expect.stringContaining('type chord'));
    await database.exec('INSERT INTO item (id) VALUES (3); INSERT INTO other (id) VALUES (3)');
    expect([await column('v', 'seen'), await column('loud'), await column('highs()::int')]).toEqual([
      ['low', 'high', 'high'],
      [false, true, true],
      [3, 3, 3],
    ]);
    expect(await column('other::text', 'other')).toEqual([
      '(1,low,"{low,high}",{low},low,"(low,3)")',
      '(2,low,,,low,"(low,3)")',
      '(3,low,,,low,"(low,3)")',
    ]);
    await expect(database.exec(`UPDATE other SET s = 'high'`)).rejects.toThrow('quiet');
    expect(
      await database.query(
        `SELECT obj_description('soft'::regtype) AS note, count(*)::int AS left FROM pg_type WHERE typname LIKE '%old'`,
      ),
    ).toEqual([{ note: 'hush', left: 0 }]);
  });

  onPostgres('names what keeps a value in an enum type, or makes its removal fail', async () => {
    const toned = (...values) => item({ v: attr.enum(values, { columnType: 'tone' }) });
    const { database, folder } = await start(toned('low', 'gone'));
    const leftUndone = [
      ['CREATE TYPE span AS RANGE (subtype = tone)', 'DROP TYPE span', 'type span'],
      [
        `CREATE DOMAIN word AS text CONSTRAINT toned CHECK (VALUE::tone IS NOT NULL)`,
        'DROP DOMAIN word',
        'constraint toned',
      ],
      [
        `CREATE TABLE t (v tone, low bool GENERATED ALWAYS AS (v = 'low') STORED)`,
        'DROP TABLE t',
        'generated column t.low',
      ],
    ];
    const failing = [
      [`CREATE DOMAIN pitch AS tone DEFAULT 'gone'`, 'DROP DOMAIN pitch', 'names it: CREATE DOMAIN pitch'],
      [`CREATE TABLE t (vs tone[] DEFAULT '{low,gone}')`, 'DROP TABLE t', 'names it: ALTER TABLE "t"'],
      ['CREATE TABLE t (v tone) PARTITION BY LIST (v)', 'DROP TABLE t', 'column v of table t'],
      ['CREATE TABLE t (was item)', 'DROP TABLE t', 'column was of table t'],
      [
        `CREATE RULE r AS ON DELETE TO item WHERE old.v = 'low' DO INSTEAD NOTHING`,
        'DROP RULE r ON item',
        'rule r',
      ],
    ];
    for (const one of [...leftUndone, ...failing]) {
      const [make, drop, named] = one;
      await database.exec(make);
      const { sql, warnings } = await generateMigration({
        model: modelOf(toned('low')),
        database: database.url,
        folder,
        dryRun: true,
      });
      expect(warnings).toContainEqual(expect.stringContaining(named));
      expect(sql === null, make).toBe(leftUndone.includes(one));
      await database.exec(drop);
    }
  });

  it('upholds a key that is not declared with a unique index', async () => {
    const { database } = await start(
      item({}, { primaryKeyIndex: { constraint: false } }),
      'INSERT INTO item VALUES (1)',
    );
    await expect(database.exec('INSERT INTO item VALUES (1)')).rejects.toThrow(/unique/i);
  });

  onPostgres("gives an enum type's name to a table", async () => {
    const { to, column } = await start(
      item({ v: attr.enum(['a'], { columnType: '"Rank"', default: 'a' }) }),
      'INSERT INTO item DEFAULT VALUES',
    );
    await to({ ...item({ v: attr.text() }), Rank: { attributes: { id } } });
    expect(await column('v')).toEqual(['a']);
  });

  it.runIf(kind === 'sqlite').each([
    [attr.boolean({ storedAs: 't/f', nullable: true }), "'t'", attr.json({ nullable: true }), true],
    [attr.boolean({ storedAs: 'Y/N' }), "'N'", attr.int(), 0],
    [attr.timestamp({ storedAs: 'unixMilliseconds' }), 1_709_209_845_678, attr.date(), '2024-02-29'],
    [
      attr.timestamp({ storedAs: 'unixSeconds' }),
      1_709_209_845,
      attr.array(attr.timestamp()),
      [new Date(1_709_209_845_000)],
    ],
    [
      attr.uuid({ storedAs: 'bytes' }),
      `x'${'ab'.repeat(16)}'`,
      attr.json(),
      'abababab-abab-abab-abab-abababababab',
    ],
  ])('retypes the value of a spelt column, and not its spelling (%#)', async (from, held, v, expected) => {
    const { to, read } = await start(item({ v: from }), `INSERT INTO item (v) VALUES (${held})`);
    await to(item({ v }), { allowDataLoss: true });
    expect(await read(item({ v }))).toEqual([expected]);
  });

  it.runIf(kind === 'sqlite')('warns that a change of spelling leaves the rows as they are', async () => {
    const { database, folder } = await start(
      item({ v: attr.timestamp({ storedAs: 'unixSeconds' }) }),
      'INSERT INTO item (v) VALUES (1709209845)',
    );
    const { warnings } = await migrate(modelOf(item({ v: attr.timestamp() })), database, folder);
    expect(warnings).toEqual([expect.stringMatching(/stored as 'unixSeconds'.*UPDATE/)]);
  });

  it('upserts on partial unique indexes', async () => {
    const live = (state) => ({ on: ['code'], unique: true, where: `{state} = '${state}'` });
    const entities = item(
      { code: attr.text(), state: attr.text(), v: optional },
      { indexes: [live('open'), live('held')] },
    );
    const { database, column } = await start(
      entities,
      `INSERT INTO item (code, state, v) VALUES ('a', 'open', '1'), ('a', 'held', '2'), ('a', 'shut', '3')`,
    );
    const ec = (await stackOn(modelOf(entities), database)).editingContext();
    const on = ['code'];
    const rows = (...states) => states.map((state, i) => ({ code: 'a', state, v: `${state}${i}` }));
    const objects = await ec.upsertAll('Item', rows('held', 'shut', 'shut', 'open', 'held'), {
      on,
      returning: true,
    });
    expect(objects.map(({ v }) => v)).toEqual(['held4', 'shut1', 'shut2', 'open3', 'held4']);
    expect(await column('v')).toEqual(['open3', 'held4', '3', 'shut1', 'shut2']);
    expect(await ec.upsertAll('Item', rows('open', 'open'), { on })).toBe(1);
    await database.exec(`DELETE FROM item WHERE state = 'held'`);
    expect(await ec.upsert('Item', rows('open')[0], { on, update: [] })).toMatchObject({ id: 1, v: 'open1' });
  });
});

it('refuses indexes and checks that make no sense', async () => {
  const wrong = (more) => () => modelOf(item({ v: optional }, more));
  expect(wrong({ checks: { c: '{w} > 0' } })).toThrow('the check "c": Item has no attribute "w"');
  expect(wrong({ indexes: [{ on: ['lower({w})'] }] })).toThrow('no attribute "w"');
  expect(wrong({ indexes: [{ on: ['v'], nullsNotDistinct: true }] })).toThrow('needs unique');
  expect(wrong({ indexes: [{ on: ['v'], deferrable: true, constraint: false }] })).toThrow(
    'only a constraint',
  );
  expect(wrong({ indexes: [{ on: ['v'], parameters: { 'a) --': 1 } }] })).toThrow('storage parameter');
  const model = wrong({ checks: { c: '{v} > 0) OR (true' } })();
  await expect(checkSchema({ model, database: 'sqlite::memory:' })).rejects.toThrow('unpaired');
});
