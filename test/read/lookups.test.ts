import { attr, toMany, toOne } from 'eostack';
import { beforeAll, describe, expect, it } from 'vitest';
import { databases, postgres } from '../support/databases.js';
import { ids, open, queriesIn, range, reopen, seed, series } from './fixtures.js';

const id = attr.int({ primaryKey: true });

describe.each(databases)('loading by key on $kind', ({ create, kind }) => {
  const loose = kind === 'sqlite' ? 'text COLLATE NOCASE' : 'citext';
  const ddl = `${kind === 'postgres' ? 'CREATE EXTENSION citext;' : ''}
    CREATE TABLE author (id int PRIMARY KEY);
    CREATE TABLE book (id int PRIMARY KEY, author int);
    INSERT INTO author ${series(20)} SELECT i FROM n;
    INSERT INTO book ${series(40)} SELECT 41 - i, 1 + i % 20 FROM n;
    CREATE TABLE member (login ${loose} PRIMARY KEY, age int);
    CREATE TABLE post (id int PRIMARY KEY, login ${loose});
    INSERT INTO member VALUES ('Ann', 1), ('bob', 2);
    INSERT INTO post VALUES (1, 'ANN'), (2, 'ann'), (3, 'Bob')`;
  const entities = {
    Author: {
      table: 'author',
      batchSize: 5,
      attributes: { id },
      relationships: { books: toMany('Book', { inverse: 'author', batchSize: 10 }) },
    },
    Book: {
      table: 'book',
      attributes: { id },
      relationships: { author: toOne('Author', { column: 'author' }) },
    },
    Member: {
      table: 'member',
      attributes: { login: attr.text({ primaryKey: true }), age: attr.int() },
      relationships: { posts: toMany('Post', { inverse: 'member' }) },
    },
    Post: {
      table: 'post',
      attributes: { id },
      relationships: { member: toOne('Member', { column: 'login' }) },
    },
  };
  let opened = null;
  let stack = null;
  let ec = null;

  beforeAll(async () => {
    opened = await open(create, entities, { ddl, cacheSize: 0 });
    ({ stack, ec } = opened);
    await ec().count('Book');
  });

  it('shares one query among the contexts that miss in one turn', async () => {
    const keys = [3, 1, 3, 99, 2];
    const sent = await queriesIn(stack, async () => {
      expect(ids(await Promise.all(keys.map((key) => ec().find('Book', key))))).toEqual([3, 1, 3, null, 2]);
    });
    expect(sent).toBe(1);
  });

  it('takes 70,000 keys in one query, and none in none', async () => {
    const found = async () =>
      expect(ids(await ec().findAll('Book', range(70_000))).filter(Boolean)).toEqual(range(40));
    expect(await queriesIn(stack, found)).toBe(1);
    expect(await queriesIn(stack, () => ec().findAll('Book', []))).toBe(0);
  });

  it("fires faults in batches of the relationship's size, or else the entity's", async () => {
    const authors = await ec().fetch('Author', { orderBy: { id: 'asc' } });
    const loadAll = (faults) => async () => {
      for (const fault of faults) await fault.load();
    };
    expect(await queriesIn(stack, loadAll(authors.map(({ books }) => books)))).toBe(2);
    expect(ids(authors[0].books.get())).toEqual([1, 21]);
    const books = await ec().fetch('Book');
    expect(await queriesIn(stack, loadAll(books.map(({ author }) => author)))).toBe(4);
  });

  it('fetches an explicit batch at once, whatever the batch size', async () => {
    const context = ec();
    const books = await context.fetch('Book');
    expect(await queriesIn(stack, () => context.prefetch(books, ['author.books']))).toBe(2);
    expect(books.every((book) => book.author.get().books.get().includes(book))).toBe(true);
  });

  it.each([false, true])(
    'answers case-insensitive keys in a batch as one by one (cached entity: %s)',
    async (cached) => {
      const other = await open(
        create,
        { ...entities, Member: { ...entities.Member, cached }, Post: { ...entities.Post, cached } },
        { ddl },
      );
      const keys = ['ann', 'BOB', 'Ann', 'nobody', 'ann', 'ANN'];
      const expected = ['Ann', 'bob', 'Ann', undefined, 'Ann', 'Ann'];
      const logins = (members) => members.map((member) => member?.login);
      const together = await other.ec().findAll('Member', keys);
      expect(logins(together)).toEqual(expected);
      expect(together[0]).toBe(together[5]);
      for (const [i, key] of keys.entries())
        expect((await other.ec().find('Member', key))?.login).toBe(expected[i]);
      const members = await other.ec().fetch('Member', { orderBy: { age: 'asc' }, prefetch: ['posts'] });
      expect(members.map(({ posts }) => ids(posts.get()))).toEqual([[1, 2], [3]]);
      const posts = await other.ec().fetch('Post', { orderBy: { id: 'asc' }, prefetch: ['member'] });
      expect(logins(posts.map(({ member }) => member.get()))).toEqual(['Ann', 'Ann', 'bob']);
    },
  );

  it('serves no stale row under another spelling of its key', async () => {
    const caching = await reopen(opened);
    expect((await caching.editingContext().find('Member', 'BOB')).age).toBe(2);
    const context = caching.editingContext();
    (await context.find('Member', 'bob')).age = 3;
    await context.saveChanges();
    expect((await caching.editingContext().find('Member', 'BOB')).age).toBe(3);
  });

  const token = (digit) => `${digit.repeat(8)}-0000-4000-8000-000000000000`;
  const KEYS = {
    text: ['', 'a"\\,{b}', 'NULL'],
    float: [0, 0.1, 1e300],
    decimal: ['1.50', '100000000000000000000.1', '100000000000000000000.2'],
    date: ['2024-01-01', '2024-01-02', '1999-01-01'],
    timestamptz: [new Date(0), '2024-01-01T00:00:00.000001Z', '2024-01-01T00:00:00.000002Z'],
    bytes: [Buffer.alloc(0), Buffer.from([0, 255]), Buffer.from([0])],
    uuid: [token('a'), token('B'), token('1')],
  };

  it('matches keys of every type, alone and in compounds, singly and in batches', async () => {
    const types = Object.keys(KEYS);
    const key = (type) => attr[type]({ primaryKey: true });
    const made = types.flatMap((type) => [
      [`Lone_${type}`, { attributes: { k: key(type), id: attr.int() } }],
      [`Pair_${type}`, { attributes: { k: key(type), n: key('int'), id: attr.int() } }],
    ]);
    const other = await open(create, Object.fromEntries(made), { cacheSize: 0 });
    for (const type of types) {
      const [a, b, absent] = KEYS[type];
      await seed(other.stack, {
        [`Lone_${type}`]: [
          { k: a, id: 1 },
          { k: b, id: 2 },
        ],
        [`Pair_${type}`]: [
          { k: a, n: 0, id: 1 },
          { k: b, n: 0, id: 2 },
          { k: absent, n: 1, id: 3 },
        ],
      });
      const keys = [b, absent, a, b];
      for (const [entity, asked] of [
        [`Lone_${type}`, keys],
        [`Pair_${type}`, keys.map((k) => ({ k, n: 0 }))],
      ]) {
        expect(ids(await other.ec().findAll(entity, asked)), entity).toEqual([2, null, 1, 2]);
        const singly = [];
        for (const one of asked) singly.push(await other.ec().find(entity, one));
        expect(ids(singly), entity).toEqual([2, null, 1, 2]);
      }
    }
  });
});

describe('a key that PostgreSQL cannot read', () => {
  it('fails its own caller and no other', async () => {
    const ddl = "CREATE TABLE host (id inet PRIMARY KEY); INSERT INTO host VALUES ('10.0.0.1')";
    const { ec } = await open(
      postgres.create,
      { Host: { table: 'host', attributes: { id: attr.opaque({ primaryKey: true }) } } },
      { ddl },
    );
    const [good, bad] = await Promise.allSettled(
      ['10.0.0.1', 'nonsense'].map((key) => ec().find('Host', key)),
    );
    expect(good.value.id).toBe('10.0.0.1');
    expect(bad.reason.code).toBe('DATABASE_ERROR');
  });
});
