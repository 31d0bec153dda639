import { attr, is, toMany, toOne } from 'eostack';
import { describe, expect, it } from 'vitest';
import { databases, postgres, sqlite } from '../support/databases.js';
import { collect, ids, open, range, reopen, seed, series } from './fixtures.js';

const id = attr.int({ primaryKey: true });
const byId = { orderBy: { id: 'asc' } };

describe.each(databases)('mapping on $kind', ({ create }) => {
  it('hides the rows outside a restricting qualifier on every path', async () => {
    const { ec } = await open(create, {
      Blog: {
        attributes: { id },
        relationships: {
          posts: toMany('Post', { inverse: 'blog' }),
          pinned: toOne('Post', { nullable: true }),
        },
      },
      Post: {
        restrictingQualifier: { deleted: false },
        attributes: { id, title: attr.text(), deleted: attr.boolean() },
        relationships: { blog: toOne('Blog') },
      },
    });
    const context = ec();
    const blog = context.insert('Blog', { id: 1 });
    const [gone] = [1, 2].map((n) => context.insert('Post', { id: n, title: `t${n}`, blog }));
    blog.pinned.set(gone);
    await context.saveChanges();
    expect(ids(await (await ec().find('Blog', 1)).posts.load())).toEqual([1, 2]);
    gone.deleted = true;
    await context.saveChanges();

    expect(await ec().find('Post', 1)).toBeNull();
    expect(ids(await ec().fetch('Post'))).toEqual([2]);
    expect(ids(await (await ec().find('Blog', 1)).posts.load())).toEqual([2]);
    expect(await (await ec().find('Blog', 1)).pinned.load()).toBeNull();
    expect(await ec().count('Blog', { where: { 'posts.title': 't1' } })).toBe(0);
    expect(await ec().fetchRows('Blog', { select: ['pinned.title'] })).toEqual([{ 'pinned.title': null }]);
    expect(await ec().aggregate('Post', { compute: { n: { count: true } } })).toEqual([{ n: 1 }]);
    expect(ids(await collect(ec().stream('Post')))).toEqual([2]);
  });

  it('reads, filters and orders by flattened attributes and relationships', async () => {
    const { ec } = await open(create, {
      Country: {
        attributes: { id, name: attr.text() },
        relationships: {
          cities: toMany('City', { inverse: 'country' }),
          shops: toMany('Shop', { path: 'cities.shops' }),
        },
      },
      City: {
        attributes: { id },
        relationships: { country: toOne('Country'), shops: toMany('Shop', { inverse: 'city' }) },
      },
      Shop: {
        attributes: { id, countryName: attr.text({ path: 'city.country.name', nullable: true }) },
        relationships: {
          city: toOne('City', { nullable: true }),
          country: toOne('Country', { path: 'city.country', nullable: true }),
        },
      },
    });
    const context = ec();
    for (const [i, name] of ['Peru', 'Chad'].entries()) {
      const city = context.insert('City', { country: context.insert('Country', { id: i + 1, name }) });
      context.insert('Shop', { id: i + 1, city });
    }
    context.insert('Shop', { id: 3 });
    await context.saveChanges();

    const shops = await ec().fetch('Shop', { orderBy: { countryName: 'asc' } });
    expect(shops.map((shop) => shop.countryName)).toEqual(['Chad', 'Peru', null]);
    expect((await shops[0].country.load()).name).toBe('Chad');
    expect(ids(await ec().fetch('Shop', { where: { countryName: 'Peru' } }))).toEqual([1]);
    expect(ids(await ec().fetch('Country', { where: { 'shops.id': 2 } }))).toEqual([2]);
    expect(ids(await (await ec().find('Country', 1)).shops.load())).toEqual([1]);
  });

  it('computes derived attributes, and applies formats and converters', async () => {
    const asSet = { decode: (text) => new Set(text.split(',')), encode: (set) => [...set].join(',') };
    const { ec, stack, database } = await open(create, {
      Line: {
        attributes: {
          id,
          cents: attr.int({ readFormat: '%P / 10', writeFormat: '%V * 10' }),
          quantity: attr.int({ nullable: true }),
          units: attr.int({ derived: 'coalesce({quantity}, 1) * 2' }),
          marks: attr.text().convert(asSet),
        },
        relationships: { next: toOne('Line', { nullable: true }) },
      },
    });
    await seed(stack, {
      Line: [
        { id: 1, cents: 5, quantity: 4, marks: new Set(['a', 'b']) },
        { id: 2, cents: 7, quantity: null, marks: new Set(['c']) },
      ],
    });
    expect(await database.query('SELECT cents FROM "Line" ORDER BY id')).toEqual([
      { cents: 50 },
      { cents: 70 },
    ]);
    expect(await ec().fetch('Line', { where: { cents: 5 } })).toMatchObject([
      { cents: 5, units: 8, marks: new Set(['a', 'b']) },
    ]);
    expect(ids(await ec().fetch('Line', { orderBy: { units: 'asc' } }))).toEqual([2, 1]);
    expect(ids(await ec().fetch('Line', { where: { marks: new Set(['c']) } }))).toEqual([2]);
    expect(await ec().count('Line', { where: { 'next.units': null } })).toBe(2);
  });

  it('reads a view, with or without a key, and refuses to change it', async () => {
    const ddl = `CREATE TABLE sale (id int PRIMARY KEY, region text, amount int);
      INSERT INTO sale VALUES (1, 'n', 5), (2, 'n', 6), (3, 's', 1);
      CREATE VIEW totals AS SELECT region, sum(amount) AS total FROM sale GROUP BY region`;
    const view = (region) => ({ table: 'totals', view: true, attributes: { region, total: attr.int() } });
    const { ec } = await open(
      create,
      { Keyed: view(attr.text({ primaryKey: true })), Bare: view(attr.text()) },
      { ddl },
    );
    expect(await ec().fetch('Bare', { orderBy: { total: 'desc' }, limit: 1 })).toMatchObject([
      { region: 'n', total: 11 },
    ]);
    const south = await ec().find('Keyed', 's');
    expect(south.total).toBe(1);
    expect(() => Object.assign(south, { total: 2 })).toThrow(expect.objectContaining({ code: 'READ_ONLY' }));
  });

  it('joins on several columns, on part of a key, and on a unique column', async () => {
    const ddl = `CREATE TABLE shop (id int PRIMARY KEY, code text UNIQUE);
      CREATE TABLE bill (code text, n int, PRIMARY KEY (code, n));
      CREATE TABLE line (id int PRIMARY KEY, code text, n int);
      INSERT INTO shop VALUES (1, 'a'), (2, 'b');
      INSERT INTO bill VALUES ('a', 2), ('a', 1), ('b', 1);
      INSERT INTO line VALUES (1, 'a', 1), (2, 'b', 1), (3, 'a', 1), (4, 'a', NULL)`;
    const entities = {
      Shop: {
        table: 'shop',
        attributes: { id, code: attr.text({ unique: true }) },
        relationships: { bills: toMany('Bill', { inverse: 'shop' }) },
      },
      Bill: {
        table: 'bill',
        attributes: { code: attr.text({ primaryKey: true }), n: id },
        relationships: {
          shop: toOne('Shop', { column: 'code', references: 'code' }),
          lines: toMany('Line', { inverse: 'bill' }),
        },
      },
      Line: {
        table: 'line',
        attributes: { id },
        relationships: { bill: toOne('Bill', { column: ['code', 'n'], nullable: true }) },
      },
    };
    const { ec } = await open(create, entities, { ddl, cacheSize: 0 });
    const shops = await ec().fetch('Shop', { ...byId, prefetch: ['bills.lines'] });
    expect(shops.map((shop) => shop.bills.get().map((bill) => ids(bill.lines.get())))).toEqual([
      [[1, 3], []],
      [[2]],
    ]);
    const lines = await ec().fetch('Line', { ...byId, prefetch: ['bill.shop'] });
    expect(lines.map((line) => line.bill.get()?.shop.get().id)).toEqual([1, 2, 1, undefined]);
    expect(ids(await ec().fetch('Line', { where: { 'bill.shop.id': 2 } }))).toEqual([2]);
    expect(ids(await ec().fetch('Line', { ...byId, where: { bill: lines[0].bill.get() } }))).toEqual([1, 3]);
  });
});

describe("PostgreSQL's own types", () => {
  const ddl = `CREATE SCHEMA "My Schema";
    CREATE TYPE "My Schema"."Size" AS ENUM ('small', 'large');
    CREATE DOMAIN code AS varchar(3) CHECK (VALUE <> '');
    CREATE TABLE "My Schema".thing (id int PRIMARY KEY, size "My Schema"."Size", sizes "My Schema"."Size"[],
      code code, codes code[], host inet, spot point, span int4range, price real, flag int2, doc json, day timestamp)
      PARTITION BY RANGE (id);
    CREATE TABLE low PARTITION OF "My Schema".thing FOR VALUES FROM (0) TO (2);
    CREATE TABLE high PARTITION OF "My Schema".thing DEFAULT;
    INSERT INTO "My Schema".thing VALUES
      (1, 'small', '{small,large}', 'abc', '{a,b}', '10.0.0.1', '(1,2)', '[1,5)', 9.8, 1, '{"a": 1}', '2024-01-01 10:00'),
      (2, 'large', '{}', 'x', NULL, '10.0.0.2', '(3,4)', NULL, 0.1, 0, '{"a":1}', '2024-01-02')`;
  const size = attr.enum(['small', 'large']);
  const entities = {
    Thing: {
      schema: 'My Schema',
      table: 'thing',
      attributes: {
        id,
        size,
        sizes: attr.array(size),
        code: attr.text(),
        codes: attr.array(attr.text(), { nullable: true }),
        host: attr.opaque(),
        spot: attr.opaque(),
        span: attr.opaque({ nullable: true }),
        price: attr.float(),
        flag: attr.boolean(),
        doc: attr.json(),
        day: attr.date(),
      },
    },
  };

  it('are read, filtered, ordered and grouped, in a partitioned table of another schema', async () => {
    const opened = await open(postgres.create, entities, { ddl });
    const { ec } = opened;
    const first = {
      ...{ size: 'small', sizes: ['small', 'large'], code: 'abc', codes: ['a', 'b'], host: '10.0.0.1' },
      ...{ spot: '(1,2)', span: '[1,5)', price: 9.8, flag: true, day: '2024-01-01' },
    };
    expect(await ec().find('Thing', 1)).toMatchObject(first);
    for (const [key, value] of Object.entries(first)) {
      expect(ids(await ec().fetch('Thing', { where: { [key]: value } })), key).toEqual([1]);
      expect(ids(await ec().fetch('Thing', { where: { [key]: is.in([value]) } })), key).toEqual([1]);
      const rows = await ec().fetchRows('Thing', { select: [key], distinct: true, limit: 5 });
      expect(rows).toContainEqual({ [key]: value });
    }
    for (const where of [{ code: 'abcd' }, { code: '' }, { host: 'nonsense' }, { price: is.gt(1e300) }])
      expect(await ec().count('Thing', { where })).toBe(0);
    expect(ids(await ec().fetch('Thing', { orderBy: { size: 'asc' } }))).toEqual([2, 1]);
    expect(ids(await ec().fetch('Thing', { where: { size: is.gt('large'), spot: is.like('(1*') } }))).toEqual(
      [1],
    );
    expect(
      await ec().aggregate('Thing', {
        groupBy: ['doc'],
        compute: { sum: { sum: 'price' }, top: { max: 'host' } },
      }),
    ).toEqual([{ doc: { a: 1 }, sum: 9.8 + 0.1, top: '10.0.0.2' }]);

    const context = ec();
    Object.assign(await context.find('Thing', 2), { spot: '(5,6)', span: '[2,3)', size: 'small' });
    await context.saveChanges();
    const fresh = (await reopen(opened)).editingContext();
    expect(await fresh.find('Thing', 2)).toMatchObject({ spot: '(5,6)', span: '[2,3)', size: 'small' });
  });
});

describe("SQLite's loose storage", () => {
  it('is compared by value, whatever its spelling', async () => {
    const ddl = `CREATE TABLE t (id int PRIMARY KEY, at DATETIME, price NUMERIC, flag BOOLEAN, token text);
      INSERT INTO t VALUES
        (1, '2024-01-01T23:00:00-05:00', 14, 1, 'ABCDEF00-0000-4000-8000-000000000000'),
        (2, '2024-01-02', 9.8, 'true', 'abcdef00-0000-4000-8000-000000000000'),
        (3, '2024-01-02 00:00:00.000', '100.50', 0, NULL),
        (4, 'someday', NULL, 'f', NULL)`;
    const attributes = {
      id,
      at: attr.timestamp(),
      price: attr.decimal({ scale: 2 }),
      flag: attr.boolean(),
      token: attr.uuid(),
    };
    const { ec } = await open(sqlite.create, { T: { table: 't', attributes } }, { ddl });
    const matching = async (where) => ids(await ec().fetch('T', { ...byId, where }));
    expect(await matching({ at: new Date('2024-01-02T00:00:00Z') })).toEqual([2, 3]);
    expect(await matching({ at: is.gt(new Date('2024-01-02T03:00:00Z')) })).toEqual([1]);
    expect(await matching({ price: is.in(['14', '9.8']) })).toEqual([1, 2]);
    expect(await matching({ flag: true })).toEqual([1, 2]);
    expect(await matching({ token: 'abcdef00-0000-4000-8000-000000000000' })).toEqual([1, 2]);
    expect(ids(await ec().fetch('T', { orderBy: { at: 'asc' } }))).toEqual([2, 3, 1, 4]);
    expect(await ec().aggregate('T', { compute: { sum: { sum: 'price' } } })).toEqual([{ sum: '124.30' }]);
  });

  it('gives the first rows by time from an index, whatever their zones', async () => {
    const ddl = `CREATE TABLE t (id INTEGER PRIMARY KEY, at DATETIME);
      CREATE INDEX by_time ON t (at);
      INSERT INTO t ${series(90)} SELECT i, CASE WHEN i % 30 = 0 THEN NULL WHEN i % 31 = 0 THEN '' ELSE
        strftime('%Y-%m-%dT%H:%M:00', '2024-01-01', (i * 5) || ' hours') || iif(i % 2, '+14:00', '-12:00') END FROM n`;
    const statements = [];
    const delegate = { didSelectObjects: (_, statement) => statements.push(statement) };
    const entities = { T: { table: 't', attributes: { id, at: attr.timestamptz({ nullable: true }) } } };
    const { ec, stack } = await open(sqlite.create, entities, { ddl, delegate });
    for (const at of ['asc', 'desc']) {
      const whole = ids(await ec().fetch('T', { orderBy: { at } }));
      for (const offset of range(90).map((n) => n - 1))
        expect(ids(await ec().fetch('T', { orderBy: { at }, limit: 2, offset }))).toEqual(
          whole.slice(offset, offset + 2),
        );
      const { text, values } = statements.at(-1);
      const explain = { text: `EXPLAIN QUERY PLAN ${text}`, values };
      const { rows } = await stack.databaseContexts[0].withChannel((channel) => channel.run(explain), {
        readOnly: true,
      });
      const steps = rows.map((row) => row[3]);
      expect(steps).toContainEqual(expect.stringMatching(/^SEARCH .* by_time/));
      expect(rows.filter(([, parent, , step]) => parent === 0 && step.startsWith('SCAN'))).toEqual([]);
    }
  });

  it('names what it cannot read in a key or a sum', async () => {
    const ddl = "CREATE TABLE t (day text PRIMARY KEY, price text); INSERT INTO t VALUES ('someday', 'free')";
    const attributes = { day: attr.date({ primaryKey: true }), price: attr.decimal() };
    const { ec } = await open(sqlite.create, { T: { table: 't', attributes } }, { ddl });
    const naming = (text) => ({ code: 'DATABASE_ERROR', message: expect.stringContaining(text) });
    await expect(ec().fetch('T')).rejects.toMatchObject(naming('someday'));
    await expect(ec().aggregate('T', { compute: { sum: { sum: 'price' } } })).rejects.toMatchObject(
      naming('free'),
    );
  });
});
