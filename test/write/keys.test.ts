import { attr, ModelError, toMany, toOne } from 'eostack';
import { describe, expect, test } from 'vitest';
import { databases, postgres, sqlite } from '../support/databases.js';
import { autoKey, failureOf, range, setUp } from './fixture.js';

const id = attr.int({ primaryKey: true });
const family = (key) => ({
  Parent: {
    table: 'parent',
    attributes: { id: key, name: attr.text({ unique: true }) },
    relationships: { children: toMany('Child', { inverse: 'parent' }) },
  },
  Child: {
    table: 'child',
    attributes: { id: key, name: attr.text() },
    relationships: { parent: toOne('Parent', { column: 'parent_id' }) },
  },
});
const counted = id.with({ generated: false });
const Thing = { table: 'thing', attributes: { id, name: attr.text() } };
const Seat = {
  table: 'seat',
  attributes: { hall: attr.text({ primaryKey: true }), place: id, name: attr.text() },
};

describe.each(databases)('keys on $kind', ({ kind, create }) => {
  describe.each([
    ['the column', id],
    ['the key table', counted],
    ['UUIDs', attr.uuid({ primaryKey: true })],
    ['binary keys', attr.bytes({ primaryKey: true, maxLength: 24 })],
  ])('from %s', (_, key) => {
    test('reach the objects and the rows that refer to them, in a few statements', async () => {
      const { ec, database, sent } = await setUp(create, family(key));
      await ec.count('Parent');
      const children = range(64).map((i) =>
        ec.insert('Child', { name: `n${i}`, parent: ec.insert('Parent', { name: `n${i}` }) }),
      );
      expect((await sent(() => ec.saveChanges())).length).toBeLessThanOrEqual(12);
      const rows = await database.query(
        'SELECT c.id, c.name, p.id AS pid, p.name AS pname FROM child c JOIN parent p ON p.id = c.parent_id',
      );
      expect(rows).toHaveLength(64);
      for (const child of children)
        expect(rows).toContainEqual({
          id: child.id,
          name: child.name,
          pid: child.parent.get().id,
          pname: child.name,
        });
    });

    test('do not outlive a failed save', async () => {
      const { ec, database, stack } = await setUp(create, family(key));
      ec.insert('Parent', { name: 'taken' });
      await ec.saveChanges();
      const good = ec.insert('Child', { name: 'a', parent: ec.insert('Parent', { name: 'a' }) });
      const bad = ec.insert('Parent', { name: 'taken' });
      expect((await failureOf(ec.saveChanges())).code).toBe('UNIQUE_VIOLATION');
      expect([good.id, good.parent.get().id, bad.id]).toEqual([null, null, null]);

      const other = stack.editingContext();
      other.insert('Child', { name: 'between', parent: other.insert('Parent', { name: 'between' }) });
      await other.saveChanges();
      bad.name = 'mended';
      await ec.saveChanges();
      expect(
        await database.query(
          'SELECT c.name, p.name AS parent FROM child c JOIN parent p ON p.id = c.parent_id ORDER BY 1',
        ),
      ).toEqual([
        { name: 'a', parent: 'a' },
        { name: 'between', parent: 'between' },
      ]);
      expect((await other.find('Parent', bad.id)).name).toBe('mended');
    });
  });

  test('a value that is set wins, even over an identity, and made keys avoid it', async () => {
    const { ec, column } = await setUp(
      create,
      { Thing },
      { schema: `CREATE TABLE thing (id ${autoKey(kind)}, name text)` },
    );
    for (const i of range(10)) ec.insert('Thing', { name: `t${i}` });
    ec.insert('Thing', { id: 500, name: 'set' });
    ec.insert('Thing', { id: 0, name: 'zero' });
    await ec.saveChanges();
    expect(await column("SELECT id FROM thing WHERE name IN ('set', 'zero') ORDER BY 1")).toEqual([0, 500]);
    expect(await column('SELECT DISTINCT id FROM thing')).toHaveLength(12);
  });

  test('the key table starts above the rows that are there, and follows other writers', async () => {
    const schema = "CREATE TABLE thing (id int PRIMARY KEY, name text); INSERT INTO thing VALUES (41, 'old')";
    const { ec, database } = await setUp(create, { Thing }, { schema });
    const add = async (values = {}) => {
      const thing = ec.insert('Thing', { name: 'new', ...values });
      await ec.saveChanges();
      return thing;
    };
    expect((await add()).id).toBe(42);
    await database.exec("INSERT INTO thing VALUES (100, 'outside')");
    expect((await add()).id).toBe(101);
    await database.exec('DELETE FROM thing WHERE id >= 100');
    expect((await add()).id).toBe(102);
    ec.insert('Thing', { id: 103, name: 'set' });
    expect((await add()).id).toBe(104);
    expect(await database.query('SELECT name, CAST(last_key AS int) AS last_key FROM eostack_keys')).toEqual([
      { name: 'thing', last_key: 104 },
    ]);
  });

  test('the key table is exact above 2^53', async () => {
    const schema =
      "CREATE TABLE thing (id bigint PRIMARY KEY, name text); INSERT INTO thing VALUES (9007199254740990, 'old')";
    const entities = {
      Thing: { ...Thing, attributes: { ...Thing.attributes, id: attr.bigint({ primaryKey: true }) } },
    };
    const { ec } = await setUp(create, entities, { schema });
    const things = range(3).map(() => ec.insert('Thing', { name: 'new' }));
    await ec.saveChanges();
    expect(things.map((thing) => thing.id)).toEqual([
      9007199254740991n,
      9007199254740992n,
      9007199254740993n,
    ]);
  });

  test('the key table counts decimal keys as numbers', async () => {
    const { ec } = await setUp(create, {
      Thing: { ...Thing, attributes: { ...Thing.attributes, id: attr.decimal({ primaryKey: true }) } },
    });
    for (const key of ['9', '10']) ec.insert('Thing', { id: key, name: 'set' });
    await ec.saveChanges();
    const thing = ec.insert('Thing', { name: 'made' });
    await ec.saveChanges();
    expect(thing.id).toBe('11');
  });

  test('a modelled key that names two rows fails the save, and changes neither', async () => {
    const schema = "CREATE TABLE thing (id int, name text); INSERT INTO thing VALUES (1, 'a'), (1, 'a')";
    const { ec, column } = await setUp(create, { Thing }, { schema });
    (await ec.find('Thing', 1)).name = 'b';
    await expect(ec.saveChanges()).rejects.toThrow(/exactly one row for each Thing/);
    expect(await column('SELECT name FROM thing')).toEqual(['a', 'a']);
  });

  test('a key table that was made in a rolled-back transaction is made again', async () => {
    const { ec, count } = await setUp(create, family(counted), { channels: { max: 1 } });
    const doomed = ec.transaction(async () => {
      ec.insert('Parent', { name: 'a' });
      await ec.saveChanges();
      throw new Error('no');
    });
    await expect(doomed).rejects.toThrow('no');
    ec.insert('Parent', { name: 'b' });
    await ec.saveChanges();
    expect(await count('parent')).toBe(1);
  });

  test('many saves at once get distinct keys from a key table that does not exist yet', async () => {
    const { stack, count } = await setUp(create, family(counted));
    await Promise.all(
      range(24).map((i) => {
        const ec = stack.editingContext();
        ec.insert('Child', { name: 'c', parent: ec.insert('Parent', { name: `p${i}` }) });
        return ec.saveChanges();
      }),
    );
    expect(await count('child')).toBe(24);
  });

  test("a column's default makes a text key", async () => {
    const made = kind === 'sqlite' ? 'hex(randomblob(8))' : 'md5(random()::text)';
    const schema = `CREATE TABLE parent (id text PRIMARY KEY DEFAULT (${made}), name text);
      CREATE TABLE child (id text PRIMARY KEY DEFAULT (${made}), name text, parent_id text REFERENCES parent)`;
    const { ec, column } = await setUp(create, family(attr.text({ primaryKey: true })), { schema });
    const parent = ec.insert('Parent', { name: 'p', children: [ec.insert('Child', { name: 'c' })] });
    await ec.saveChanges();
    expect(await column('SELECT parent_id FROM child')).toEqual([parent.id]);
  });

  test('a row may hold nothing but its key', async () => {
    const { ec } = await setUp(create, { Ticket: { attributes: { id } } });
    const tickets = range(3).map(() => ec.insert('Ticket'));
    await ec.saveChanges();
    expect(tickets.map((ticket) => ticket.id)).toEqual([1, 2, 3]);
  });

  test('a delegate makes compound keys, and is not asked for those that are set', async () => {
    const asked = [];
    const newPrimaryKey = async (entity, values) => {
      asked.push([entity, values.name]);
      return entity === 'Seat' ? { hall: 'main', place: values.name.length } : null;
    };
    const { ec, database } = await setUp(create, { Seat, Thing }, { delegate: { newPrimaryKey } });
    ec.insert('Seat', { name: 'x' });
    ec.insert('Seat', { name: 'yy', hall: 'side' });
    ec.insert('Seat', { name: 'set', hall: 'top', place: 9 });
    const thing = ec.insert('Thing', { name: 'left' });
    await ec.saveChanges();
    expect(asked).toEqual([
      ['Seat', 'x'],
      ['Seat', 'yy'],
      ['Thing', 'left'],
    ]);
    expect(thing.id).toBe(1);
    expect((await database.query('SELECT hall, place FROM seat ORDER BY place')).map(Object.values)).toEqual([
      ['main', 1],
      ['side', 2],
      ['top', 9],
    ]);
  });

  test.each([
    [{ hall: 'a', plaec: 1 }, /no option "plaec". Did you mean "place"/],
    [{ hall: 'a', place: 'one' }, /place must be a whole number/],
    [7, /must be a plain object/],
  ])('a delegate that answers %j is refused', async (answer, message) => {
    const { ec } = await setUp(create, { Seat }, { delegate: { newPrimaryKey: () => answer } });
    ec.insert('Seat', { name: 'x' });
    await expect(ec.saveChanges()).rejects.toMatchObject({
      code: 'INVALID_ARGUMENT',
      message: expect.stringMatching(message),
    });
    expect(ec.hasChanges).toBe(true);
  });

  test('a key that nothing can make is a clear error', async () => {
    const { ec } = await setUp(create, { Seat });
    ec.insert('Seat', { name: 'x', hall: 'a' });
    const error = await failureOf(ec.saveChanges());
    expect(error).toBeInstanceOf(ModelError);
    expect(error.message).toMatch(/Seat has no value for its key attribute place/);
  });

  test('keys that look alike, or look empty, name one row each', async () => {
    const text = attr.text({ primaryKey: true });
    const keyed = (key) => ({ attributes: { key, n: attr.int() } });
    const entities = {
      Pair: { attributes: { a: text, b: text, n: attr.int() } },
      Day: keyed(attr.timestamp({ primaryKey: true })),
      Blob: keyed(attr.bytes({ primaryKey: true })),
      Whole: keyed(id),
      Word: keyed(text),
    };
    const rows = {
      Pair: [
        { a: 'a', b: 'b,c' },
        { a: 'a,b', b: 'c' },
      ],
      Day: [{ key: '2024-01-01 00:00:00.000001' }, { key: '2024-01-01 00:00:00.000002' }],
      Blob: [{ key: Buffer.from([0, 255]) }, { key: Buffer.alloc(0) }],
      Whole: [{ key: 0 }, { key: -1 }],
      Word: [{ key: '' }, { key: 'NULL' }],
    };
    const { ec, stack } = await setUp(create, entities);
    const made = Object.entries(rows).map(([name, keys]) => [
      name,
      keys.map((key, n) => ec.insert(name, { ...key, n })),
    ]);
    await ec.saveChanges();
    for (const [, objects] of made) for (const object of objects) object.n += 10;
    await ec.saveChanges();
    for (const [, [first]] of made) ec.delete(first);
    await ec.saveChanges();
    for (const [name, [, second]] of made) {
      expect((await ec.fetch(name))[0]).toBe(second);
      expect((await stack.editingContext().fetch(name)).map(({ n }) => n)).toEqual([11]);
    }
  });
});

describe('keys on PostgreSQL alone', () => {
  test('a function makes them, compound ones too, in one call for each entity', async () => {
    const schema = `CREATE SEQUENCE s START 700; CREATE SCHEMA keys;
      CREATE FUNCTION keys."next thing"() RETURNS bigint LANGUAGE sql AS $$ SELECT nextval('s') $$;
      CREATE FUNCTION next_seat(OUT hall text, OUT place bigint) LANGUAGE sql AS $$ SELECT 'h', nextval('s') $$;
      CREATE TABLE thing (id serial PRIMARY KEY, name text); CREATE TABLE seat (hall text, place int, name text, PRIMARY KEY (hall, place))`;
    const entities = {
      Thing: { ...Thing, keyProcedure: 'keys.next thing' },
      Seat: { ...Seat, keyProcedure: 'next_seat' },
    };
    const { ec, sent } = await setUp(postgres.create, entities, { schema });
    const things = range(3).map(() => ec.insert('Thing', { name: 't' }));
    const seats = range(2).map(() => ec.insert('Seat', { name: 's' }));
    const statements = await sent(() => ec.saveChanges());
    expect(things.map((thing) => thing.id)).toEqual([700, 701, 702]);
    expect(seats.map(({ hall, place }) => hall + place)).toEqual(['h703', 'h704']);
    expect(statements.filter((sql) => /next.(thing|seat)/.test(sql))).toHaveLength(2);
  });

  test('a trigger makes them', async () => {
    const schema = `CREATE TABLE thing (id text PRIMARY KEY, name text);
      CREATE FUNCTION keyed() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.id = upper(NEW.name); RETURN NEW; END $$;
      CREATE TRIGGER keyed BEFORE INSERT ON thing FOR EACH ROW EXECUTE FUNCTION keyed()`;
    const entities = {
      Thing: { ...Thing, attributes: { ...Thing.attributes, id: attr.text({ primaryKey: true }) } },
    };
    const { ec } = await setUp(postgres.create, entities, { schema });
    const things = ['a', 'b'].map((name) => ec.insert('Thing', { name }));
    await ec.saveChanges();
    expect(things.map((thing) => thing.id)).toEqual(['A', 'B']);
  });
});

describe('keys on SQLite alone', () => {
  test('AUTOINCREMENT never hands out a key again, in a large save either', async () => {
    const schema =
      "CREATE TABLE thing (id INTEGER PRIMARY KEY AUTOINCREMENT, name text); INSERT INTO thing VALUES (90, 'x'); DELETE FROM thing";
    const { ec } = await setUp(sqlite.create, { Thing }, { schema });
    const things = range(40).map(() => ec.insert('Thing', { name: 't' }));
    await ec.saveChanges();
    expect(things.map((thing) => thing.id)).toEqual(range(40).map((i) => 91 + i));
  });

  test('a new row does not take the rowid of one that the same save deletes', async () => {
    const schema =
      "CREATE TABLE thing (id INTEGER PRIMARY KEY, name text UNIQUE); INSERT INTO thing VALUES (1, 'x')";
    const { ec } = await setUp(sqlite.create, { Thing }, { schema });
    ec.delete(await ec.find('Thing', 1));
    const thing = ec.insert('Thing', { name: 'x' });
    await ec.saveChanges();
    expect(thing.id).toBe(2);
  });

  test("a trigger's own inserts do not clash with a large save", async () => {
    const schema = `CREATE TABLE thing (id INTEGER PRIMARY KEY, name text);
      CREATE TRIGGER echo AFTER INSERT ON thing WHEN NEW.name <> 'echo' BEGIN INSERT INTO thing (name) VALUES ('echo'); END`;
    const { ec } = await setUp(
      sqlite.create,
      { Thing: { ...Thing, keyProcedure: 'only_on_postgres' } },
      { schema },
    );
    const things = range(40).map(() => ec.insert('Thing', { name: 't' }));
    await ec.saveChanges();
    expect(things.map((thing) => thing.id)).toEqual(range(40).map((i) => 1 + 2 * i));
  });
});
