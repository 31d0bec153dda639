import { attr, is, QueryError, toMany, toOne } from 'eostack';
import { beforeAll, describe, expect, it } from 'vitest';
import { databases } from '../support/databases.js';
import { hasSamples, loadSample } from '../support/samples.js';
import { collect, open, reopen } from './fixtures.js';

const KEY = 2n ** 53n + 1n;
const LONG = '123456789012345678901234567.891';
const entities = {
  Account: {
    attributes: {
      id: attr.bigint({ primaryKey: true }),
      name: attr.text(),
      limit: attr.decimal({ precision: 30, scale: 3 }),
    },
    relationships: { entries: toMany('Entry', { inverse: 'account' }) },
  },
  Entry: {
    attributes: {
      id: attr.bigint({ primaryKey: true }),
      amount: attr.decimal({ precision: 30, scale: 3, nullable: true }),
      items: attr.int(),
      note: attr.json({ nullable: true }),
    },
    relationships: { account: toOne('Account', { nullable: true }) },
  },
};

describe.each(databases)('on $kind', ({ create, kind }) => {
  let ec = null;

  beforeAll(async () => {
    ({ ec } = await open(create, entities, { cacheSize: 0 }));
    const context = ec();
    const near = context.insert('Account', { id: KEY - 1n, name: 'near', limit: '1' });
    const big = context.insert('Account', { id: KEY, name: 'big', limit: LONG });
    const rows = [
      [KEY, LONG, big],
      [1n, '0.1', near],
      [2n, '0.2', near],
      [3n, null, near],
      [4n, '9', null],
    ];
    for (const [i, [id, amount, account]] of rows.entries())
      context.insert('Entry', { id, amount, account, items: i });
    await context.saveChanges();
  });

  describe('a key above 2^53 and a 30-digit decimal', () => {
    const where = { id: KEY };
    const entry = (options) => ec().find('Entry', KEY, options);
    const paths = {
      fetch: async () => (await ec().fetch('Account', { where }))[0],
      'a filter on the decimal': async () =>
        (await ec().fetch('Account', { where: { limit: is.in([LONG, `${LONG}1`]) } }))[0],
      find: () => ec().find('Account', KEY),
      'a batch of finds': async () => (await ec().findAll('Account', [KEY - 1n, KEY]))[1],
      'a fault': async () => (await entry()).account.load(),
      'a prefetch': async () => (await entry({ prefetch: ['account'] })).account.get(),
      'a raw row': async () => (await ec().fetchRows('Account', { where }))[0],
      'a distinct row': async () => (await ec().fetchRows('Account', { where, distinct: true }))[0],
      'an object for a raw row': async () =>
        ec().objectForRow('Account', (await ec().fetchRows('Account', { where }))[0]),
      'a stream': async () => (await collect(ec().stream('Account', { where })))[0],
      'a stream of rows': async () => (await collect(ec().streamRows('Account', { where })))[0],
      'a group': async () =>
        (await ec().aggregate('Account', { groupBy: ['id', 'limit'], compute: { n: { count: true } } }))[1],
      'a maximum': async () =>
        (await ec().aggregate('Account', { compute: { id: { max: 'id' }, limit: { max: 'limit' } } }))[0],
      'a page': async () => {
        const options = { orderBy: { limit: 'asc' }, limit: 1 };
        const { next } = await ec().fetchPage('Account', options);
        return (await ec().fetchPage('Account', { ...options, after: next })).objects[0];
      },
    };

    it.each(Object.keys(paths))('are exact through %s', async (path) => {
      const { id, limit } = await paths[path]();
      expect([id, limit]).toEqual([KEY, LONG]);
    });

    it('are exact through a batch of to-many faults', async () => {
      const accounts = await ec().fetch('Account', { orderBy: { id: 'asc' } });
      expect(await accounts[1].entries.load()).toMatchObject([{ id: KEY, amount: LONG }]);
      expect(accounts[0].entries.get().map(({ id }) => id)).toEqual([1n, 2n, 3n]);
    });
  });

  describe('raw rows', () => {
    it('follow key paths, with null past a missing object', async () => {
      const options = { select: ['items', 'account.name'], orderBy: { items: 'desc' }, limit: 2 };
      expect(await ec().fetchRows('Entry', options)).toEqual([
        { items: 4, 'account.name': null },
        { items: 3, 'account.name': 'near' },
      ]);
    });

    it('are made distinct before they are ordered and counted off', async () => {
      const options = {
        select: ['account.name'],
        distinct: true,
        orderBy: { 'account.name': 'descIgnoreCase' },
      };
      const names = async (more) =>
        (await ec().fetchRows('Entry', { ...options, ...more })).map((row) => row['account.name']);
      expect(await names()).toEqual([null, 'near', 'big']);
      expect(await names({ offset: 2 })).toEqual(['big']);
      await expect(names({ orderBy: { items: 'asc' } })).rejects.toThrow(/items must be selected/);
    });

    it("lead to the context's own object", async () => {
      const context = ec();
      const [row] = await context.fetchRows('Entry', { where: { items: 1 }, select: ['id'] });
      expect(await context.objectForRow('Entry', row)).toBe(await context.find('Entry', 1n));
      await expect(context.objectForRow('Entry', { items: 1 })).rejects.toThrow(/Entry.id/);
    });
  });

  describe('aggregates', () => {
    const compute = {
      rows: { count: true },
      amounts: { count: 'amount' },
      sum: { sum: 'amount' },
      mean: { avg: 'amount' },
      items: { avg: 'items' },
    };

    it('are exact on decimals, by group', async () => {
      expect(await ec().aggregate('Entry', { groupBy: ['account.name'], compute })).toEqual([
        { 'account.name': 'big', rows: 1, amounts: 1, sum: LONG, mean: LONG, items: 0 },
        { 'account.name': 'near', rows: 3, amounts: 2, sum: '0.300', mean: '0.150', items: 2 },
        { 'account.name': null, rows: 1, amounts: 1, sum: '9.000', mean: '9.000', items: 4 },
      ]);
      const totals = {
        amount: { sum: 'amount' },
        keys: { sum: 'id' },
        names: { countDistinct: 'account.name' },
      };
      expect(await ec().aggregate('Entry', { compute: totals })).toEqual([
        { amount: '123456789012345678901234577.191', keys: KEY + 10n, names: 2 },
      ]);
    });

    it('are zero or null over no rows', async () => {
      const where = { items: -1 };
      expect(await ec().aggregate('Entry', { where, compute })).toEqual([
        { rows: 0, amounts: 0, sum: null, mean: null, items: null },
      ]);
      expect(
        await ec()
          .aggregate('Entry', { where, compute, groupBy: ['items'] })
          .catch((error) => error),
      ).toBeInstanceOf(QueryError);
      expect(await ec().aggregate('Entry', { where, compute, groupBy: ['amount'] })).toEqual([]);
    });

    it.each([
      { min: 'note' },
      { sum: 'account.name' },
      { sum: 'account.entries.items' },
      { median: 'items' },
    ])('refuse %j', (x) =>
      expect(ec().aggregate('Entry', { compute: { x } })).rejects.toBeInstanceOf(QueryError),
    );
  });

  it.skipIf(!hasSamples)("Chinook's known answers come out", async () => {
    const named = (name) => (kind === 'sqlite' ? name : name.replace(/(?<!^)[A-Z]/g, '_$&').toLowerCase());
    const entity = (name, attributes, relationships = {}) => ({
      table: named(name),
      attributes: { id: attr.int({ primaryKey: true, column: named(`${name}Id`) }), ...attributes },
      relationships,
    });
    const through = {
      table: named('PlaylistTrack'),
      sourceColumn: named('TrackId'),
      destinationColumn: named('PlaylistId'),
    };
    const opened = await open(
      create,
      {
        Artist: entity('Artist', { name: attr.text({ column: named('Name') }) }),
        Album: entity('Album', {}, { artist: toOne('Artist', { column: named('ArtistId') }) }),
        Track: entity(
          'Track',
          { length: attr.int({ column: named('Milliseconds') }) },
          { album: toOne('Album', { column: named('AlbumId') }), playlists: toMany('Playlist', { through }) },
        ),
        Playlist: entity('Playlist', {}),
        Invoice: entity('Invoice', { total: attr.decimal({ column: named('Total'), scale: 2 }) }),
      },
      { ddl: 'SELECT 1' },
    );
    await loadSample(opened.database, `chinook/${kind}`);
    const context = (await reopen(opened)).editingContext();
    expect(
      await context.aggregate('Track', { compute: { n: { count: true }, length: { sum: 'length' } } }),
    ).toEqual([{ n: 3503, length: 1_378_778_040 }]);
    expect(await context.aggregate('Invoice', { compute: { total: { sum: 'total' } } })).toEqual([
      { total: '2328.60' },
    ]);
    expect(await context.count('Track', { where: { 'album.artist.name': 'Iron Maiden' } })).toBe(213);
    expect(await context.count('Artist', { where: { name: is.ilike('b*') } })).toBe(22);
    expect(await context.count('Track', { where: { 'playlists.id': 1 } })).toBe(3290);
  });
});
