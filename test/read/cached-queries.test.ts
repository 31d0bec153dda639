import { attr, is, sql, toMany, toOne } from 'eostack';
import fc from 'fast-check';
import { beforeAll, describe, expect, test } from 'vitest';
import { databases } from '../support/databases.js';
import { ids, open, queriesIn, range, reopen, seed } from './fixtures.js';

const id = attr.int({ primaryKey: true });
const entities = {
  Author: {
    attributes: { id, name: attr.text() },
    relationships: { posts: toMany('Post', { inverse: 'author' }) },
  },
  Post: {
    attributes: { id, authorId: attr.int(), score: attr.int(), image: attr.bytes({ nullable: true }) },
    relationships: {
      author: toOne('Author', { joins: { authorId: 'id' }, inverse: 'posts' }),
      comments: toMany('Comment', { inverse: 'post' }),
    },
  },
  Comment: {
    attributes: { id, postId: attr.int(), stars: attr.int() },
    relationships: { post: toOne('Post', { joins: { postId: 'id' }, inverse: 'comments' }) },
  },
  Tally: { attributes: { id, total: attr.int() } },
  Quote: {
    timestampLagMs: 0,
    attributes: { id, postId: attr.int() },
    relationships: { post: toOne('Post', { joins: { postId: 'id' } }) },
  },
};

const scores = (posts) => posts.map((post) => [post.id, post.score]);
const byId = { id: 'asc' };

/** Each takes the context, and whether to cache. */
const QUERIES = {
  filter: async (ec, cache) =>
    scores(await ec.fetch('Post', { where: { score: is.gt(2) }, orderBy: byId, cache })),
  membership: async (ec, cache) =>
    scores(await ec.fetch('Post', { where: { authorId: 1 }, orderBy: byId, cache })),
  partOfMembership: async (ec, cache) =>
    scores(await ec.fetch('Post', { where: { authorId: 1, score: is.gt(2) }, orderBy: byId, cache })),
  topOfMembership: async (ec, cache) =>
    scores(await ec.fetch('Post', { where: { authorId: 2 }, orderBy: { score: 'desc' }, limit: 1, cache })),
  byKey: (ec, cache) => ec.count('Post', { where: { id: is.in([1, 2]), score: is.gt(2) }, cache }),
  one: async (ec, cache) => (await ec.fetchOne('Post', { where: { id: 3, score: is.lt(3) }, cache }))?.score,
  keyPath: (ec, cache) => ec.count('Post', { where: { 'author.name': 'n1' }, cache }),
  some: async (ec, cache) =>
    ids(
      await ec.fetch('Author', {
        where: { posts: is.some({ comments: is.some({ stars: 4 }) }) },
        orderBy: byId,
        cache,
      }),
    ),
  ordering: async (ec, cache) =>
    ids(await ec.fetch('Post', { orderBy: [{ 'author.name': 'desc' }, byId], cache })),
  summary: async (ec, cache) =>
    ids(await ec.fetch('Post', { orderBy: [{ 'comments.@sum.stars': 'desc' }, byId], cache })),
  page: async (ec, cache) =>
    ids((await ec.fetchPage('Post', { orderBy: { 'author.name': 'asc' }, limit: 2, cache })).objects),
  rows: (ec, cache) => ec.fetchRows('Comment', { select: ['id', 'post.author.name'], orderBy: byId, cache }),
  groups: (ec, cache) =>
    ec.aggregate('Comment', {
      groupBy: ['post.author.name'],
      compute: { best: { max: 'post.score' } },
      cache,
    }),
  subquery: (ec, cache) =>
    ec.count('Post', { where: sql`${sql.column('score')} > (SELECT total FROM "Tally")`, cache }),
  computed: (ec, cache) =>
    ec.fetchRows('Author', {
      select: ['id'],
      compute: { n: sql`(SELECT max(stars) FROM "Comment")` },
      orderBy: byId,
      cache,
    }),
};

describe.each(databases)('cached queries on $kind', ({ create }) => {
  const world = {} as Awaited<ReturnType<typeof open>>;
  const change = async (entity, key, values) => {
    const ec = world.ec();
    ec.assign(await ec.find(entity, key), values);
    await ec.saveChanges();
  };
  const cost = (work, stack = world.stack) => queriesIn(stack, () => work(stack.editingContext(), true));

  beforeAll(async () => {
    Object.assign(world, await open(create, entities));
    await seed(world.stack, {
      Author: range(3).map((id) => ({ id, name: `n${id}` })),
      Post: range(6).map((id) => ({ id, authorId: (id % 3) + 1, score: id, image: Buffer.from([id]) })),
      Comment: range(8).map((id) => ({ id, postId: (id % 6) + 1, stars: id % 5 })),
      Tally: [{ id: 1, total: 2 }],
    });
  });

  test.each(Object.keys(QUERIES))('%s costs no query the second time, in another context', async (name) => {
    const first = await QUERIES[name](world.ec(), true);
    expect(await cost(async (ec) => expect(await QUERIES[name](ec, true)).toEqual(first))).toBe(0);
    expect(await queriesIn(world.stack, () => QUERIES[name](world.ec(), false))).toBeGreaterThan(0);
  });

  test('a save outside the read set leaves the answer, and one inside it does not', async () => {
    for (const name of ['membership', 'keyPath', 'subquery']) await cost(QUERIES[name]);
    await change('Comment', 1, { stars: 3 });
    for (const name of ['membership', 'keyPath', 'subquery']) expect(await cost(QUERIES[name])).toBe(0);
    await change('Post', 1, { score: 0 });
    expect(await cost(QUERIES.membership)).toBe(0);
    await change('Post', 3, { score: 0 });
    expect(await cost(QUERIES.membership)).toBe(1);
  });

  test('after any saves and bulk writes, each answer is that of the database', async () => {
    const small = fc.integer({ min: 0, max: 4 });
    const key = (max) => fc.integer({ min: 1, max });
    let nextId = 100;
    const write = fc.oneof(
      fc.tuple(key(6), small).map(
        ([k, score]) =>
          () =>
            change('Post', k, { score }),
      ),
      fc.tuple(key(6), key(3)).map(
        ([k, authorId]) =>
          () =>
            change('Post', k, { authorId }),
      ),
      fc.tuple(key(3), key(3)).map(
        ([k, n]) =>
          () =>
            change('Author', k, { name: `n${n}` }),
      ),
      fc.tuple(key(8), small).map(
        ([k, stars]) =>
          () =>
            change('Comment', k, { stars }),
      ),
      fc.tuple(key(8), key(6)).map(
        ([k, postId]) =>
          () =>
            change('Comment', k, { postId }),
      ),
      small.map((total) => () => change('Tally', 1, { total })),
      fc.tuple(key(3), small).map(
        ([authorId, score]) =>
          () =>
            seed(world.stack, { Post: [{ id: nextId++, authorId, score }] }),
      ),
      fc.constant(() => world.ec().deleteAll('Post', { id: is.gte(100) })),
      small.map((score) => () => world.ec().query(sql`UPDATE "Post" SET score = ${score} WHERE id = 3`)),
    );
    for (const next of fc.sample(write, { seed: 19, numRuns: 40 })) {
      await next();
      for (const [name, query] of Object.entries(QUERIES))
        expect(await query(world.ec(), true), name).toEqual(await query(world.ec(), false));
    }
  });

  test('equal queries in flight share one, and unequal ones do not', async () => {
    const count = (score) => world.ec().count('Post', { where: { score: is.lt(score) }, cache: true });
    const before = world.stack.stats().queryCache;
    expect(await queriesIn(world.stack, () => Promise.all([50, 50, 51, 50].map(count)))).toBe(2);
    expect(world.stack.stats().queryCache).toMatchObject({
      hits: before.hits + 2,
      misses: before.misses + 2,
    });
  });

  test('the lag, refresh and a transaction each pass the cache by', async () => {
    const total = async (ec, options = {}) =>
      (await ec.fetchOne('Tally', { where: { id: 1 }, cache: true, ...options })).total;
    const kept = await total(world.ec());
    await world.database.exec('UPDATE "Tally" SET total = 70');
    expect(await total(world.ec())).toBe(kept);
    const ec = world.ec();
    expect(await ec.transaction(() => total(ec))).toBe(70);
    expect(await total(world.stack.editingContext({ timestampLagMs: 0 }))).toBe(70);
    await world.database.exec('UPDATE "Tally" SET total = 71');
    expect(await total(world.ec(), { refresh: true })).toBe(71);
    expect(await total(world.ec())).toBe(71);
    await cost((ec) => ec.count('Quote', { cache: true }));
    expect(await cost((ec) => ec.count('Quote', { cache: true }))).toBe(1);
  });

  test('unsaved changes stay in their context, and a child is served too', async () => {
    const options = { where: { score: 99 }, cache: true };
    const ec = world.ec();
    (await ec.find('Post', 1)).score = 99;
    expect(await ec.count('Post', { ...options, includeChanges: true })).toBe(1);
    expect(ids(await ec.child().fetch('Post', options))).toEqual([1]);
    expect(await world.ec().fetch('Post', options)).toEqual([]);
    expect(await cost((other) => other.child().fetch('Post', options))).toBe(0);
  });

  test('changing a result does not change the next', async () => {
    const options = { where: { id: 2 }, select: ['image'], compute: { raw: sql`image` }, cache: true };
    const [row] = await world.ec().fetchRows('Post', options);
    row.image[0] = 77;
    row.raw[0] = 77;
    expect(await world.ec().fetchRows('Post', options)).toEqual([
      { image: Buffer.from([2]), raw: Buffer.from([2]) },
    ]);
  });

  test('memory stays within queryCacheBytes, and 0 keeps nothing', async () => {
    const stack = await reopen(world, { queryCacheBytes: 20_000 });
    for (const score of range(60))
      await stack.editingContext().count('Post', { where: { score }, cache: true });
    const { bytes, size, evictions } = stack.stats().queryCache;
    expect(bytes).toBeLessThanOrEqual(20_000);
    expect(evictions).toBeGreaterThan(0);
    expect(size + evictions).toBe(60);
    const off = await reopen(world, { queryCacheBytes: 0 });
    await cost(QUERIES.filter, off);
    expect(await cost(QUERIES.filter, off)).toBe(1);
  });

  test('cache must be a boolean', async () => {
    await expect(world.ec().count('Post', { cache: 500 })).rejects.toThrow(/cache must be a boolean/);
  });
});
