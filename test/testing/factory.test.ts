import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { z } from 'zod';
import { attr, defineModel, defineModelGroup, openStack, sql, toMany, toOne } from '../../src/index.js';
import { createFactory, createTestDatabase, type TestDatabase } from '../../src/testing/index.js';
import { servers } from './servers.js';

const id = attr.int({ primaryKey: true });
const tenantId = attr.int({ primaryKey: true });
const url = attr.text().convert({ decode: (text) => new URL(text), encode: (value: URL) => value.href });

const everyType = (unique: boolean) => ({
  id,
  int: attr.int({ unique }),
  small: attr.int({ unique, columnType: 'smallint' }),
  big: attr.bigint({ unique }),
  float: attr.float({ unique }),
  money: attr.decimal({ unique, precision: 3, scale: 2 }),
  share: attr.decimal({ unique, precision: 2, scale: 2 }),
  text: attr.text({ unique }),
  aLongNameInANarrowColumn: attr.text({ unique, maxLength: 8 }),
  letter: attr.text({ unique, maxLength: 1 }),
  padded: attr.text({ unique, columnType: 'char(3)' }),
  day: attr.date({ unique }),
  time: attr.time({ unique }),
  local: attr.timestamp({ unique }),
  instant: attr.timestamptz({ unique }),
  bytes: attr.bytes({ unique, maxLength: 1 }),
  uuid: attr.uuid({ unique }),
  json: attr.json({ unique }),
  tags: attr.array(attr.text(), { unique }),
  page: url.with({ unique }),
  email: attr.text({ unique, validate: z.email() }),
  flag: attr.boolean(),
  size: attr.enum(['small', 'large']),
  note: attr.text({ nullable: true }),
  state: attr.text({ default: 'new' }),
  filled: attr.int({ defaultSql: '7' }),
  version: attr.int({ version: true }),
});

const model = defineModel({
  name: 'Factory',
  entities: {
    Plain: { attributes: everyType(false) },
    Distinct: { attributes: everyType(true) },
    Country: { attributes: { code: attr.text({ primaryKey: true, maxLength: 2 }) } },
    Author: {
      attributes: { id, name: attr.text(), handle: attr.text({ unique: true, nullable: true }) },
      relationships: { country: toOne('Country'), books: toMany('Book', { inverse: 'author' }) },
    },
    Book: {
      attributes: {
        id: attr.uuid({ primaryKey: true }),
        title: attr.text(),
        place: attr.int({ default: 0 }),
        authorName: attr.text({ path: 'author.name' }),
      },
      relationships: {
        author: toOne('Author'),
        editor: toOne('Author', { nullable: true }),
        tags: toMany('Tag', {
          through: { table: 'BookTag', sourceColumn: 'book', destinationColumn: 'tag' },
        }),
      },
      indexes: [{ on: ['author', 'place'], unique: true }],
    },
    Tag: {
      softDelete: 'deletedAt',
      attributes: { id, name: attr.text(), deletedAt: attr.timestamptz({ nullable: true }) },
      indexes: [{ on: ['lower({name})'], unique: true }],
    },
    Mention: {
      attributes: { id },
      relationships: { of: toOne('Author', { column: 'handle', references: 'handle' }) },
    },
    Variant: {
      attributes: { id, size: attr.enum(['s', 'm', 'l']), boxed: attr.boolean() },
      indexes: [{ on: ['size', 'boxed'], unique: true }],
    },
    Stay: {
      attributes: {
        id,
        stars: attr.int(),
        from: attr.date(),
        until: attr.date(),
        score: attr.int({ validate: z.int().max(3) }),
      },
      checks: { stars: '{stars} BETWEEN 1 AND 5', order: '{until} > {from}' },
    },
    Vintage: {
      attributes: {
        id,
        year: attr.int(),
        code: attr.text({ validate: z.string().regex(/^[A-Z]{3}-\d$/, 'is no code') }),
      },
      checks: { year: '{year} > 1900' },
    },
    Tenant: { attributes: { id } },
    Product: {
      attributes: { tenantId, sku: attr.text({ primaryKey: true }) },
      relationships: { tenant: toOne('Tenant', { joins: { tenantId: 'id' } }) },
    },
    Order: {
      attributes: { tenantId, number: attr.int({ primaryKey: true }) },
      relationships: {
        tenant: toOne('Tenant', { joins: { tenantId: 'id' } }),
        lines: toMany('Line', { inverse: 'order', required: true }),
      },
    },
    Line: {
      attributes: { id, tenantId: attr.int(), number: attr.int(), sku: attr.text() },
      relationships: {
        order: toOne('Order', { joins: { tenantId: 'tenantId', number: 'number' } }),
        product: toOne('Product', { joins: { tenantId: 'tenantId', sku: 'sku' } }),
      },
    },
    Account: {
      attributes: { id },
      relationships: {
        profile: toOne('Profile', { joins: { id: 'id' }, propagatesPrimaryKey: true, nullable: false }),
        notes: toMany('Note', { joins: { id: 'accountId' } }),
      },
    },
    Profile: { attributes: { id: id.with({ generated: false }), bio: attr.text() } },
    Note: { attributes: { id, accountId: attr.int() } },
    Party: {
      table: 'Party',
      abstract: true,
      attributes: { id, kind: attr.text(), name: attr.text({ unique: true }) },
    },
    Person: { parent: 'Party', restrictingQualifier: { kind: 'person' } },
    Firm: {
      parent: 'Party',
      table: 'Firm',
      inheritance: 'vertical',
      restrictingQualifier: { kind: 'firm' },
      attributes: { vat: attr.text() },
    },
    Contract: { attributes: { id }, relationships: { party: toOne('Party') } },
    Employee: { attributes: { id, name: attr.text() }, relationships: { boss: toOne('Employee') } },
    Folder: {
      attributes: {
        drive: attr.text({ primaryKey: true }),
        number: attr.int({ primaryKey: true }),
        inside: attr.int(),
      },
      relationships: { parent: toOne('Folder', { joins: { drive: 'drive', inside: 'number' } }) },
    },
    Shop: { attributes: { id }, relationships: { keeper: toOne('Keeper') } },
    Keeper: { attributes: { id }, relationships: { shop: toOne('Shop') } },
    Branch: {
      attributes: { id },
      relationships: {
        parent: toOne('Branch', { nullable: true }),
        twigs: toMany('Branch', { inverse: 'parent', required: true }),
      },
    },
    Unit: { readOnly: true, attributes: { id } },
    Reading: { attributes: { id }, relationships: { unit: toOne('Unit') } },
    Event: { keyless: true, attributes: { what: attr.text() } },
  },
});

describe.each(servers)('factories on $kind', ({ kind, server }) => {
  let db: TestDatabase<typeof model>;
  beforeAll(async () => {
    db = await createTestDatabase({ model, server });
  });
  afterAll(() => db.drop());

  async function start(defaults?: Parameters<typeof createFactory<typeof model>>[1]) {
    await db.reset();
    const stack = await db.openStack();
    const ec = stack.editingContext();
    return { stack, ec, factory: createFactory(ec, defaults) };
  }

  it('fills what is required of every type, and leaves the rest to the model', async () => {
    const { stack, factory } = await start();
    await factory.createMany('Plain', 120);
    const [, second] = await stack.editingContext().fetchRows('Plain', { orderBy: { id: 'asc' } });
    expect(second).toEqual({
      ...{ id: 2, int: 2, small: 2, big: 2n, float: 2, money: '2.00', share: '0.02', text: 'text 2' },
      ...{
        aLongNameInANarrowColumn: 'aLongN 2',
        letter: '2',
        padded: '002',
        day: '2020-01-02',
        time: '00:00:02',
      },
      ...{ local: new Date('2020-01-02Z'), instant: new Date('2020-01-02Z'), bytes: Buffer.from([2]) },
      ...{ uuid: '00000000-0000-4000-8000-000000000002', json: { n: 2 }, tags: ['tags 2'] },
      ...{
        page: new URL('https://example.com/page2'),
        email: 'email2@example.com',
        flag: false,
        size: 'small',
      },
      ...{ note: null, state: 'new', filled: 7, version: 1 },
    });
  });

  it('keeps unique values apart until a column has no more, and says which', async () => {
    const { ec, factory } = await start();
    await factory.createMany('Distinct', 36);
    await expect(factory.create('Distinct')).rejects.toThrow(
      /its letter must be unique, and every value is taken/,
    );
    expect(await ec.count('Distinct')).toBe(36);
  });

  it('finds every combination of a compound unique index', async () => {
    const { factory } = await start();
    await factory.create('Variant', { size: 'm', boxed: true });
    await factory.createMany('Variant', 5);
    await expect(factory.create('Variant')).rejects.toThrow(/size and boxed must be unique/);
  });

  it('passes over the values of stored, deleted and unsaved rows, and those of other factories', async () => {
    const { stack, ec, factory } = await start();
    const other = createFactory(stack.editingContext());
    const gone = await other.create('Tag');
    other.ec.delete(gone);
    await other.create('Tag', { name: 'NAME 2' });
    ec.insert('Tag', { name: 'name 3' });
    expect((await factory.create('Tag')).name).toBe('name 4');
  });

  it('moves a constant default on where a unique index needs that', async () => {
    const { factory } = await start();
    const author = await factory.create('Author');
    const books = await factory.createMany('Book', 3, { author });
    expect(books.map(({ place }) => place)).toEqual([0, 1, 2]);
    await expect(factory.create('Book', { author, place: 1 })).rejects.toMatchObject({
      code: 'UNIQUE_VIOLATION',
    });
  });

  it('makes a chain of required to-ones for each object, and no optional one', async () => {
    const { ec, factory } = await start();
    const [book] = await factory.createMany('Book', 2);
    expect(book.author.get().country.get().code).toBe('01');
    expect(book.editor.get()).toBeNull();
    expect([await ec.count('Author'), await ec.count('Country')]).toEqual([2, 2]);
  });

  it('gives an optional attribute a value when a to-one refers to it', async () => {
    const { factory } = await start();
    expect((await factory.create('Mention')).of.get().handle).toBe('handle 1');
  });

  it('makes related objects from nested values, beside those that exist', async () => {
    const { stack, factory } = await start();
    const tag = await factory.create('Tag');
    await factory.create('Author', {
      country: { code: 'NZ' },
      books: [
        { title: 'Bliss', tags: [tag, { name: 'short' }], editor: { name: 'Murry' } },
        { authorName: 'Kass' },
      ],
    });
    const ec = stack.editingContext();
    const books = await ec.fetch('Book', { orderBy: { place: 'asc' } });
    expect(
      await ec.project(books, {
        title: true,
        authorName: true,
        tags: 'tags.name',
        by: 'editor.name',
        in: 'author.country.code',
      }),
    ).toEqual([
      {
        title: 'Bliss',
        authorName: 'Kass',
        tags: expect.arrayContaining(['name 1', 'short']),
        by: 'Murry',
        in: 'NZ',
      },
      { title: 'title 2', authorName: 'Kass', tags: [], by: null, in: 'NZ' },
    ]);
    expect(await ec.count('Author')).toBe(2);
  });

  it('puts values over defaults, and those of a sub-entity over its parent’s', async () => {
    const { ec, factory } = await start({
      Party: (n) => ({ name: `party ${n}` }),
      Firm: { vat: 'none' },
      Book: { title: 'Untitled', author: { name: 'Anon' } },
    });
    const parties = [
      await factory.create('Person'),
      ...(await factory.createMany('Firm', 2, (i) => (i ? { vat: 'GB1' } : {}))),
    ];
    expect(parties.map((party) => party.toJSON())).toMatchObject([
      { name: 'party 1', kind: 'person' },
      { name: 'party 2', vat: 'none' },
      { name: 'party 3', vat: 'GB1' },
    ]);
    expect((await factory.create('Book', { title: undefined })).toJSON()).toMatchObject({
      title: 'Untitled',
      authorName: 'Anon',
    });
    await factory.create('Author', { books: [{}] });
    expect(await ec.count('Author')).toBe(2);
  });

  it('takes a sub-entity for an abstract one, and keeps a parent’s unique attribute apart', async () => {
    const { factory } = await start();
    await createFactory(factory.ec).create('Firm');
    const party = (await factory.create('Contract')).party.get();
    expect([party.entityName, party.name]).toEqual(['Person', 'name 2']);
  });

  it('gives keys that share a column one value for it', async () => {
    const { ec, factory } = await start();
    const line = await factory.create('Line');
    expect([await ec.count('Tenant'), await ec.count('Line')]).toEqual([1, 1]);
    await factory.create('Line', { product: line.product.get() });
    await factory.create('Line', { tenantId: line.tenantId });
    expect([await ec.count('Tenant'), await ec.count('Order'), await ec.count('Product')]).toEqual([1, 3, 2]);
  });

  it('fills required relationships whose keys other rows hold', async () => {
    const { ec, factory } = await start();
    const order = await factory.create('Order');
    expect(await order.lines.count()).toBe(1);
    expect(await ec.count('Tenant')).toBe(1);
    const account = await factory.create('Account');
    expect(await ec.fetchRows('Profile')).toEqual([{ id: account.id, bio: 'bio 1' }]);
  });

  it('makes the other end of a key that has no to-one', async () => {
    const { ec, factory } = await start();
    const [note, profile] = [await factory.create('Note'), await factory.create('Profile')];
    expect(await ec.fetchRows('Account', { orderBy: { id: 'asc' } })).toEqual([
      { id: note.accountId },
      { id: profile.id },
    ]);
    expect(await ec.count('Profile')).toBe(2);
  });

  it('closes cycles of required to-ones', async () => {
    const { factory } = await start();
    const clerk = await factory.create('Employee', { boss: { name: 'Chief' } });
    expect(clerk.boss.get().boss.get().name).toBe('Chief');
    const shop = await factory.create('Shop');
    expect(await shop.keeper.get().shop.load()).toBe(shop);
    const folder = await factory.create('Folder');
    expect(await folder.parent.load()).toBe(folder);
  });

  it('names what could never end', async () => {
    const { factory } = await start({ Employee: { boss: {} } });
    await expect(factory.create('Branch')).rejects.toThrow(/each needs another through twigs/);
    await expect(factory.create('Employee')).rejects.toThrow(
      /defaults of Employee ask for related objects without end/,
    );
    expect(factory.ec.hasChanges).toBe(false);
  });

  it('uses a stored row of a read-only destination, and says when there is none', async () => {
    const { ec, factory } = await start();
    await expect(factory.create('Reading')).rejects.toThrow(/needs a Unit, which is read-only/);
    await ec.query(sql`INSERT INTO "Unit" (id) VALUES (5)`);
    expect((await factory.create('Reading')).unit.get().id).toBe(5);
    await expect(factory.create('Unit')).rejects.toThrow('Unit is read-only');
  });

  it('meets common checks and validators, and names the value where it cannot', async () => {
    const { ec, factory } = await start();
    expect(await factory.createMany('Stay', 8)).toHaveLength(8);
    await expect(factory.create('Vintage')).rejects.toThrow(/Vintage.code accepts \(is no code\)/);
    await expect(factory.create('Vintage', { code: 'ABC-1' })).rejects.toMatchObject({
      code: 'CHECK_VIOLATION',
      message: expect.stringContaining('The factory made up Vintage.year.'),
    });
    await factory.create('Vintage', { code: 'ABC-1', year: 1990 });
    expect(await ec.count('Vintage')).toBe(1);
  });

  it('builds without saving, inserts keyless rows, and serves calls that overlap', async () => {
    const { stack, ec, factory } = await start();
    await factory.build('Book');
    expect(ec.insertedObjects.map(({ entityName }) => entityName).sort()).toEqual([
      'Author',
      'Book',
      'Country',
    ]);
    expect(stack.stats().saves).toBe(0);
    await Promise.all([factory.create('Event'), factory.create('Book'), factory.create('Book')]);
    expect([await ec.count('Event'), await ec.count('Book')]).toEqual([1, 3]);
  });

  it('refuses bad input by name', async () => {
    const { stack, ec, factory } = await start();
    expect(() => createFactory(stack as never)).toThrow(/takes an editing context/);
    expect(() => createFactory(ec, { Bok: {} } as never)).toThrow(/Did you mean "Book"/);
    await expect(factory.create('Book', { titel: 'x' } as never)).rejects.toThrow(/Did you mean "title"/);
    await expect(factory.create('Book', { title: 1 } as never)).rejects.toThrow(/title: must be a string/);
    await expect(factory.create('Book', { author: null } as never)).rejects.toThrow(/author: is required/);
    await expect(factory.create('Author', { books: 3 } as never)).rejects.toThrow(/books takes an array/);
    await expect(factory.createMany('Book', -1)).rejects.toThrow(/count must be a whole number/);
    expect(ec.hasChanges).toBe(false);
  });

  it('relates across data sources', async () => {
    const group = defineModelGroup([
      { name: 'Catalogue', entities: { Item: { attributes: { id, name: attr.text() } } } },
      { name: 'Sales', entities: { Sale: { attributes: { id }, relationships: { item: toOne('Item') } } } },
    ]);
    await using both = await createTestDatabase({ model: group, servers: { Sales: server } });
    await createFactory((await both.openStack()).editingContext()).create('Sale');
    await using stack = await openStack({ model: group, databases: both.databases });
    const [sale] = await stack.editingContext().fetch('Sale', { prefetch: ['item'] });
    expect(sale.item.get().name).toBe('name 1');
  });

  it.runIf(kind === 'postgres')('fails clearly on a cycle that the schema lets no save through', async () => {
    const to = (name: string) => ({
      attributes: { id },
      relationships: { other: toOne(name, { deferrable: false }) },
    });
    const rigid = defineModel({
      name: 'Rigid',
      exhaustive: true,
      entities: { Hen: to('Egg'), Egg: to('Hen') },
    });
    await using own = await createTestDatabase({ model: rigid, server });
    const factory = createFactory((await own.openStack()).editingContext());
    await expect(factory.create('Hen')).rejects.toThrow(/cycle|circle/);
    expect(factory.ec.hasChanges).toBe(false);
  });

  it.runIf(kind === 'postgres')('serves the types and indexes that only PostgreSQL has', async () => {
    const types =
      `inet cidr macaddr interval money xml tsvector point line lseg box path polygon circle int4range
      numrange daterange tstzrange int4multirange timetz bit(3) varbit(5) oid pg_lsn inet[]`.split(/\s+/);
    const attributes = Object.fromEntries(
      types.map((columnType, i) => [`c${i}`, attr.opaque({ columnType })]),
    );
    const odd = defineModel({
      name: 'Odd',
      entities: {
        Odd: {
          attributes: { id, ...attributes, code: attr.text({ nullable: true }) },
          indexes: [{ on: ['code'], unique: true, nullsNotDistinct: true }],
        },
      },
    });
    await using own = await createTestDatabase({ model: odd, server });
    const ec = (await own.openStack()).editingContext();
    await createFactory(ec).createMany('Odd', 12);
    expect(await ec.count('Odd')).toBe(12);
  });
});
