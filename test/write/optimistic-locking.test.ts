import { attr, OptimisticLockError, toMany, toOne } from 'eostack';
import { describe, expect, test } from 'vitest';
import { databases, postgres, sqlite } from '../support/databases.js';
import { failureOf, range, setUp } from './fixture.js';

const id = attr.int({ primaryKey: true });
const text = attr.text({ nullable: true });
const Item = {
  table: 'item',
  attributes: { id, name: text, n: attr.int(), notes: text.with({ locking: false }) },
};
const ITEMS = `CREATE TABLE item (id int PRIMARY KEY, name text, n int, notes text);
  INSERT INTO item VALUES (1, 'a', 0, NULL), (2, 'b', 0, NULL), (3, NULL, 0, NULL)`;
const byId = { orderBy: { id: 'asc' } };

/** Changes `n` of one object and then of all, and shows that neither save needed a second attempt. */
async function expectNoFalseConflict({ ec, sent }, objects) {
  for (const some of [objects.slice(0, 1), objects]) {
    for (const object of some) object.n++;
    const updates = (await sent(() => ec.saveChanges())).filter((sql) => /^(UPDATE|ROLLBACK)/.test(sql));
    for (const sql of updates) expect(sql).toMatch(/^UPDATE \S+ (t )?SET "n" = [^,]+ (FROM|WHERE)/);
    expect(new Set(updates).size).toBe(1);
  }
}

describe.each(databases)('optimistic locking on $kind', ({ kind, create }) => {
  test('of two contexts that save one row at once, exactly one wins', async () => {
    const { stack, column } = await setUp(create, { Item }, { schema: ITEMS });
    const contexts = [stack.editingContext(), stack.editingContext()];
    for (const [i, ec] of contexts.entries()) (await ec.find('Item', 1)).n = i + 1;
    const outcomes = await Promise.allSettled(contexts.map((ec) => ec.saveChanges()));
    const winner = outcomes.findIndex(({ status }) => status === 'fulfilled');
    expect(await column('SELECT n FROM item WHERE id = 1')).toEqual([winner + 1]);
    const { reason } = outcomes[1 - winner];
    expect(reason).toBeInstanceOf(OptimisticLockError);
    expect(reason.conflicts).toMatchObject([
      { id: { id: 1 }, changes: { n: 2 - winner }, current: { n: winner + 1 } },
    ]);
  });

  test('a batch names every loser, with its row as it is now, and writes nothing', async () => {
    const { ec, database, column } = await setUp(create, { Item }, { schema: ITEMS });
    const items = await ec.fetch('Item', byId);
    await database.exec("DELETE FROM item WHERE id = 2; UPDATE item SET name = 'c' WHERE id = 3");
    for (const item of items) item.n = 5;
    ec.insert('Item', { id: 4, n: 5 });
    const { conflicts } = await failureOf(ec.saveChanges());
    expect(conflicts).toMatchObject([
      { id: { id: 2 }, operation: 'update', current: null },
      { id: { id: 3 }, operation: 'update', current: { name: 'c', n: 0 } },
    ]);
    expect(await column('SELECT DISTINCT n FROM item')).toEqual([0]);
  });

  test('a lone update or delete is one statement, which holds the check', async () => {
    const { ec, database, sent } = await setUp(create, { Item }, { schema: ITEMS });
    const [a, b, c] = await ec.fetch('Item', byId);
    a.n = 1;
    expect(await sent(() => ec.saveChanges())).toEqual([
      expect.stringMatching(/^UPDATE .* WHERE .*"name" IS/),
    ]);
    ec.delete(b);
    expect(await sent(() => ec.saveChanges())).toEqual([
      expect.stringMatching(/^DELETE .* WHERE .*"name" IS/),
    ]);
    await database.exec('UPDATE item SET n = 9 WHERE id = 3');
    ec.delete(c);
    expect((await failureOf(ec.saveChanges())).conflicts).toMatchObject([
      { operation: 'delete', current: { n: 9 } },
    ]);
  });

  test('a conflict is reported, and not the violation that follows from it', async () => {
    const schema = `${ITEMS}; CREATE UNIQUE INDEX names ON item (name)`;
    const { ec, database } = await setUp(create, { Item }, { schema });
    ec.delete(await ec.find('Item', 1));
    ec.insert('Item', { id: 9, name: 'a', n: 0 });
    await database.exec('UPDATE item SET n = 1');
    await expect(ec.saveChanges()).rejects.toBeInstanceOf(OptimisticLockError);
  });

  test('after a conflict with an outside writer, the cache no longer serves the old row', async () => {
    const { ec, stack, database } = await setUp(create, { Item }, { schema: ITEMS });
    (await ec.find('Item', 1)).n++;
    await database.exec('UPDATE item SET n = 7');
    await failureOf(ec.saveChanges());
    expect((await stack.editingContext().find('Item', 1)).n).toBe(7);
  });

  test('200 increments at once, retried on conflict, add 200', async () => {
    const { stack, column } = await setUp(create, { Item }, { schema: ITEMS });
    const increment = async () => {
      for (;;) {
        const ec = stack.editingContext();
        (await ec.find('Item', 1)).n++;
        try {
          return await ec.saveChanges();
        } catch (error) {
          if (!(error instanceof OptimisticLockError)) throw error;
        }
      }
    };
    await Promise.all(
      range(8).map(async () => {
        for (const _ of range(25)) await increment();
      }),
    );
    expect(await column('SELECT n FROM item WHERE id = 1')).toEqual([200]);
  });

  test('a version is compared alone, and raised by each update', async () => {
    const entities = {
      Item: { ...Item, attributes: { ...Item.attributes, version: attr.int({ version: true }) } },
    };
    const { ec, database, column } = await setUp(create, entities);
    const items = range(2).map(() => ec.insert('Item', { n: 0 }));
    await ec.saveChanges();
    await database.exec("UPDATE item SET name = 'unversioned'");
    for (const item of items) item.n = 1;
    await ec.saveChanges();
    expect(items.map(({ version }) => version)).toEqual([2, 2]);
    expect(await column('SELECT version FROM item')).toEqual([2, 2]);
    await database.exec('UPDATE item SET version = 3');
    items[0].n = 2;
    await expect(ec.saveChanges()).rejects.toBeInstanceOf(OptimisticLockError);
  });

  test('microseconds, floats, JSON and NULLs cause no conflict, and keep their form', async () => {
    const odd = {
      at: attr.timestamp({ nullable: true }),
      price: attr.float({ nullable: true }),
      doc: attr.json({ nullable: true, locking: true }),
      data: attr.bytes({ nullable: true, locking: true }),
    };
    const schema = `CREATE TABLE item (id int PRIMARY KEY, n int, at timestamp, price real, doc json, data ${kind === 'sqlite' ? 'blob' : 'bytea'});
      INSERT INTO item VALUES (1, 0, '2024-02-29 10:00:00.123456', 9.8, '{ "b": 1,  "a": 2 }', 'xyz'), (2, 0, NULL, NULL, NULL, NULL)`;
    const opened = await setUp(
      create,
      { Item: { table: 'item', attributes: { id, n: attr.int(), ...odd } } },
      { schema },
    );
    await expectNoFalseConflict(opened, await opened.ec.fetch('Item', byId));
    expect(
      await opened.database.query(
        'SELECT CAST(at AS text) AS at, CAST(doc AS text) AS doc FROM item WHERE id = 1',
      ),
    ).toEqual([{ at: '2024-02-29 10:00:00.123456', doc: '{ "b": 1,  "a": 2 }' }]);
    await opened.database.exec("UPDATE item SET at = '2024-02-29 10:00:00.123' WHERE id = 1");
    (await opened.ec.find('Item', 1)).n++;
    await expect(opened.ec.saveChanges()).rejects.toBeInstanceOf(OptimisticLockError);
  });

  test('a change of case is a conflict, even where the column ignores case', async () => {
    const loose =
      "CREATE COLLATION nocase (provider = icu, locale = 'und-u-ks-level2', deterministic = false);";
    const schema =
      (kind === 'postgres' ? loose : '') + ITEMS.replace('name text', 'name text COLLATE nocase');
    const { ec, database } = await setUp(create, { Item }, { schema });
    (await ec.find('Item', 1)).name = 'ours';
    await database.exec("UPDATE item SET name = 'A' WHERE id = 1");
    await expect(ec.saveChanges()).rejects.toBeInstanceOf(OptimisticLockError);
  });

  describe('never sets a context against itself', () => {
    const tree = {
      Box: {
        table: 'box',
        attributes: { id, name: text, total: attr.int() },
        relationships: { items: toMany('Item', { inverse: 'box', deleteRule: 'noAction' }) },
      },
      Item: { ...Item, relationships: { box: toOne('Box', { column: 'box_id', nullable: true }) } },
    };
    const boxes = (action) => `CREATE TABLE box (id int PRIMARY KEY, name text UNIQUE, total int);
      CREATE TABLE item (id int PRIMARY KEY, name text, n int, notes text, box_id int REFERENCES box ON DELETE ${action});
      INSERT INTO box VALUES (1, 'box', 0); INSERT INTO item VALUES (1, 'a', 0, NULL, 1), (2, 'b', 0, NULL, 1);`;
    const trigger = (event, body) =>
      kind === 'sqlite'
        ? `CREATE TRIGGER t AFTER ${event} FOR EACH ROW BEGIN ${body}; END`
        : `CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${body}; RETURN NULL; END $$;
           CREATE TRIGGER t AFTER ${event} FOR EACH ROW EXECUTE FUNCTION f()`;

    test("when a delete nulls a child's key, in the same save or the next", async () => {
      const { ec, column } = await setUp(create, tree, { schema: boxes('SET NULL') });
      const [a, b] = await ec.fetch('Item', byId);
      ec.delete(await ec.find('Box', 1));
      // Taking the name puts the delete ahead of the update.
      ec.insert('Box', { id: 2, name: 'box', total: 0 });
      a.n = 1;
      await ec.saveChanges();
      expect([await a.box.load(), await b.box.load()]).toEqual([null, null]);
      a.n = b.n = 2;
      await ec.saveChanges();
      expect(await column('SELECT n FROM item')).toEqual([2, 2]);
    });

    test('when a cascade takes a row that the save also changes or deletes', async () => {
      const unrelated = { Box: { ...tree.Box, relationships: {} }, Item };
      const { ec, stack, count } = await setUp(create, unrelated, { schema: boxes('CASCADE') });
      const [a, b] = await ec.fetch('Item', byId);
      ec.delete(await ec.find('Box', 1));
      a.n = 1;
      ec.delete(b);
      await ec.saveChanges();
      expect(await count('item')).toBe(0);
      expect(ec.hasChanges).toBe(false);
      for (const context of [ec, stack.editingContext()]) expect(await context.find('Item', 1)).toBeNull();
    });

    test('when a trigger rewrites a column of the saved row', async () => {
      const schema =
        boxes('CASCADE') +
        trigger('UPDATE OF n ON item', "UPDATE item SET name = 'n is ' || NEW.n WHERE id = NEW.id");
      const { ec, stack } = await setUp(create, tree, { schema });
      const item = await ec.find('Item', 1);
      for (const n of [1, 2]) {
        item.n = n;
        await ec.saveChanges();
        expect([item.name, (await stack.editingContext().find('Item', 1)).name]).toEqual([
          `n is ${n}`,
          `n is ${n}`,
        ]);
      }
    });

    test('when a trigger changes another row, which is saved in the same save or the next', async () => {
      const schema = boxes('CASCADE') + trigger('INSERT ON item', 'UPDATE box SET total = total + NEW.n');
      const { ec, database } = await setUp(create, tree, { schema });
      const box = await ec.find('Box', 1);
      ec.insert('Item', { id: 3, n: 5, box });
      box.name = 'same save';
      await ec.saveChanges();
      expect(box.total).toBe(5);
      ec.insert('Item', { id: 4, n: 2, box });
      await ec.saveChanges();
      box.name = 'next save';
      await ec.saveChanges();
      expect(await database.query('SELECT name, total FROM box')).toEqual([{ name: 'next save', total: 7 }]);

      await database.exec('UPDATE box SET total = 100');
      ec.insert('Item', { id: 5, n: 1, box });
      box.name = 'late';
      expect((await failureOf(ec.saveChanges())).conflicts).toMatchObject([{ current: { total: 100 } }]);
    });
  });
});

describe('optimistic locking on PostgreSQL alone', () => {
  test('compares types that have no plain equality', async () => {
    const opaque = attr.opaque({ locking: true });
    const attributes = {
      ...{
        id,
        n: attr.int(),
        spot: opaque,
        page: opaque,
        span: opaque,
        code: attr.text(),
        ratio: attr.float(),
      },
      ...{
        mood: attr.enum(['ok', 'sad']),
        moods: attr.array(attr.enum(['ok', 'sad'])),
        words: attr.array(attr.text()),
      },
    };
    const schema = `CREATE TYPE mood AS ENUM ('ok', 'sad'); CREATE DOMAIN feeling AS mood;
      CREATE TABLE item (id int PRIMARY KEY, n int, spot point, page json, span interval, code char(5), ratio float8, mood feeling, moods mood[], words text[]);
      INSERT INTO item SELECT i, 0, '(1.5,2)', '[1, 2]', '1 day 2 hours', 'ab', 'NaN', 'ok', '{ok,sad}', ARRAY['a"b', NULL, 'NULL', 'c\\d', ''] FROM generate_series(1, 2) i`;
    const opened = await setUp(postgres.create, { Item: { table: 'item', attributes } }, { schema });
    const items = await opened.ec.fetch('Item', byId);
    await expectNoFalseConflict(opened, items);
    await opened.database.exec("UPDATE item SET spot = '(0,0)' WHERE id = 2");
    for (const item of items) item.n++;
    expect((await failureOf(opened.ec.saveChanges())).conflicts).toMatchObject([{ id: { id: 2 } }]);
  });
});

describe('optimistic locking on SQLite alone', () => {
  const attributes = {
    id,
    n: attr.int(),
    name: text,
    price: attr.decimal({ scale: 2 }),
    day: attr.date(),
    flag: attr.boolean(),
  };
  const table = 'CREATE TABLE item (id int PRIMARY KEY, n int, name, price NUMERIC, day DATE, flag);';

  test('compares whatever form a value is stored in', async () => {
    const schema = `${table} INSERT INTO item VALUES (1, 0, 7, 14, '2016-07-04', 'Y'), (2, 0, x'41', 9.8, '2016-07-04 10:00:00', 1.0), (3, 0, 1e300, 'n/a', 20160704, 0)`;
    const opened = await setUp(sqlite.create, { Item: { table: 'item', attributes } }, { schema });
    const forms = 'SELECT quote(name) || quote(price) || quote(day) || quote(flag) FROM item';
    const before = await opened.column(forms);
    await expectNoFalseConflict(opened, await opened.ec.fetch('Item', byId));
    expect(await opened.column(forms)).toEqual(before);
  });

  test('text that is not valid UTF-8 causes no conflict, and is left as it is', async () => {
    const schema = `${table} INSERT INTO item VALUES (1, 0, CAST(x'e9ff' AS TEXT), 1, '2016-07-04', 1)`;
    const { ec, column } = await setUp(sqlite.create, { Item: { table: 'item', attributes } }, { schema });
    (await ec.find('Item', 1)).n = 1;
    await ec.saveChanges();
    expect(await column('SELECT n || hex(name) FROM item')).toEqual(['1E9FF']);
  });
});
