import { is, qualifier } from 'eostack';
import { describe, expect, it } from 'vitest';
import { ids, setups, useEstate } from './fixture.js';

describe.each(setups)('$name', (setup) => {
  const world = useEstate(setup);

  describe('a fetch', () => {
    it.each([
      [qualifier('agent.lastName = %s', 'Birch'), [1, 2]],
      [qualifier('bedrooms >= %d', 3), [1, 3, 4]],
      [qualifier('agent.lastName caseInsensitiveLike %@', 'c*'), [3]],
      [qualifier('bathrooms <= %f AND bedrooms = %d', 2.5, 4), [1]],
      [{ and: [qualifier('agent.lastName like %s', 'B*'), qualifier('%K = %@', 'status', 'sold')] }, [2]],
      [{ 'features.name': is.like('Gar*'), not: { 'address.city': 'Corby' } }, [1]],
    ])('and a filter in memory give the same objects, case %#', async (where, expected) => {
      const other = world.context();
      expect(ids(await world.ec.fetch('Listing', { where }))).toEqual(expected);
      expect(ids(await other.filter(await other.fetch('Listing'), { where }))).toEqual(expected);
    });

    it('can be sorted in memory, by unsaved values', async () => {
      const listings = await world.ec.fetch('Listing', { orderBy: { id: 'asc' } });
      listings[2].askingPrice = '5';
      const sorted = await world.ec.filter(listings, { orderBy: { askingPrice: 'asc' } });
      expect(sorted.map(({ id }) => id)).toEqual([3, 4, 2, 1]);
    });

    it('gives one object for each row, however it is reached', async () => {
      const [cottage, loft] = await world.ec.fetch('Listing', { orderBy: { id: 'asc' }, limit: 2 });
      const [ada] = await world.ec.fetch('Agent', { where: { firstName: 'Ada' } });
      const reached = [await cottage.agent.load(), await loft.agent.load(), await world.ec.find('Agent', 1)];
      expect(new Set([ada, ...reached]).size).toBe(1);
    });

    it('gives raw rows with their keys, which can become objects', async () => {
      const [row] = await world.ec.fetchRows('Listing', { where: { title: 'Villa' } });
      expect(row).toMatchObject({ id: 3, agentId: 2, askingPrice: '900000.00' });
      expect(await world.ec.objectForRow('Listing', row)).toBe(await world.ec.find('Listing', 3));
    });

    it('can be named in the model, and drops the clauses that have no binding', async () => {
      const search = async (bindings) =>
        (await world.ec.fetchNamed('Listing', 'search', bindings)).map(({ id }) => id);
      expect(await search({ bedrooms: 2 })).toEqual([3, 1, 4]);
      expect(await search({ bedrooms: 2, city: 'Ashby' })).toEqual([1]);
      await expect(search({ bedroom: 2 })).rejects.toThrow(/Did you mean "bedrooms"/);
    });

    it('takes unsaved changes into account when asked, along key paths too', async () => {
      const { ec } = world;
      const [cottage, loft, villa] = await ec.findAll('Listing', [1, 2, 3]);
      const hut = ec.insert('Listing', { title: 'Hut', bedrooms: 5 });
      [cottage.bedrooms, loft.bedrooms] = [0, 9];
      ec.delete(villa);
      const titles = async (options) => (await ec.fetch('Listing', options)).map(({ title }) => title);
      const large = { where: { bedrooms: is.gte(3) }, orderBy: { bedrooms: 'desc' } };
      expect(await titles(large)).toEqual(['Cottage', 'Barn']);
      expect(await titles({ ...large, includeChanges: true })).toEqual(['Loft', 'Hut', 'Barn']);
      expect(await titles({ ...large, includeChanges: true, offset: 1, limit: 1 })).toEqual(['Hut']);
      hut.features.add(await ec.find('Feature', 3));
      (await ec.find('Feature', 2)).name = 'Pool house';
      const pools = { where: { 'features.name': is.like('Pool*') }, includeChanges: true };
      expect([await titles(pools), await ec.count('Listing', pools)]).toEqual([['Cottage', 'Hut'], 2]);
    });
  });

  describe('faults', () => {
    async function manyListings() {
      await world.elsewhere((ec) => {
        for (let i = 0; i < 600; i++) {
          const agent = ec.insert('Agent', { firstName: 'N', lastName: `${i}` });
          ec.insert('Listing', { title: `${i}`, askingPrice: '1', bedrooms: 0, agent });
        }
      });
      await world.ec.invalidate();
      return world.ec.fetch('Listing', { where: { bedrooms: 0 } });
    }

    it('fire only when asked, and refuse to be read before', async () => {
      const listing = await world.ec.find('Listing', 1);
      expect([listing.agent.isLoaded, listing.features.isLoaded]).toEqual([false, false]);
      expect(() => listing.agent.get()).toThrow(/Listing.agent is not loaded/);
      expect(() => [...listing.features]).toThrow(/Listing.features is not loaded/);
      expect(await world.queriesOf(() => listing.agent.load())).toBe(1);
      expect(await world.queriesOf(() => listing.agent.load())).toBe(0);
    });

    it('fire in batches in a plain loop', async () => {
      const listings = await manyListings();
      const queries = await world.queriesOf(async () => {
        for (const listing of listings) expect((await listing.agent.load()).lastName).toBe(listing.title);
      });
      expect(queries).toBe(3);
    });

    it('that are all fired at once under the lock share two queries', async () => {
      const listings = await manyListings();
      const queries = await world.queriesOf(async () => {
        const agents = await world.ec.withLock(() => Promise.all(listings.map(({ agent }) => agent.load())));
        expect(agents.map(({ lastName }) => lastName)).toEqual(listings.map(({ title }) => title));
      });
      expect(queries).toBe(2);
    });

    it('are resolved by a prefetch, for only the objects within the limit', async () => {
      const options = { orderBy: { id: 'asc' }, limit: 2, prefetch: ['agent.ratings', 'address'] };
      const [cottage] = await world.ec.fetch('Listing', options);
      expect([ids(cottage.agent.get().ratings.get()), cottage.address.get().city]).toEqual([[1, 2], 'Ashby']);
      expect((await world.ec.find('Listing', 3)).agent.isLoaded).toBe(false);
    });

    it('can be fired for chosen objects', async () => {
      const listings = await world.ec.fetch('Listing', { orderBy: { id: 'asc' } });
      expect(await world.queriesOf(() => world.ec.prefetch(listings.slice(1, 3), ['address']))).toBe(1);
      expect(listings.map(({ address }) => address.isLoaded)).toEqual([false, true, true, false]);
    });
  });
});
