import { describe, expect, it } from 'vitest';
import { failureOf, ids, refusalsOf, setups, useEstate } from './fixture.js';

const LINKS = 'SELECT listing_id * 10 + feature_id FROM listing_feature ORDER BY 1';

describe.each(setups)('$name', (setup) => {
  const world = useEstate(setup);

  describe('both sides of a relationship', () => {
    it('stay in step whichever is changed, before and after a save', async () => {
      const { ec } = world;
      const [ada, ben] = await ec.findAll('Agent', [1, 2], { prefetch: ['listings'] });
      const [cottage, loft] = ada.listings.get();
      cottage.agent.set(ben);
      ben.listings.add(loft);
      const sides = () => [ids(ada.listings.get()), ids([...ben.listings]), loft.agent.get().id];
      expect(sides()).toEqual([[], [1, 2, 3], 2]);
      await ec.saveChanges();
      expect(sides()).toEqual([[], [1, 2, 3], 2]);
      ben.listings.remove(loft);
      ada.listings.remove(cottage);
      expect([loft.agent.get(), cottage.agent.get().id]).toEqual([null, 2]);
    });

    it('are changed without a load, and show the changes once loaded', async () => {
      const { ec } = world;
      const [ada, [cottage, villa]] = [await ec.find('Agent', 1), await ec.findAll('Listing', [1, 3])];
      const queries = await world.queriesOf(() => {
        ada.listings.add(villa);
        ada.listings.remove(cottage);
      });
      expect([queries, ada.listings.isLoaded]).toEqual([0, false]);
      expect(ids(await ada.listings.load())).toEqual([2, 3]);
    });

    it('of a many-to-many stay in step, and write only the join table', async () => {
      const { ec } = world;
      const [garden, pool] = await ec.findAll('Feature', [1, 3], { prefetch: ['listings.features'] });
      const [cottage] = garden.listings.get();
      cottage.features.add(pool, pool, garden);
      garden.listings.remove(cottage);
      const sides = () => [cottage.features, garden.listings, pool.listings].map((side) => ids(side.get()));
      expect(sides()).toEqual([[2, 3], [3], [1]]);
      await ec.saveChanges();
      expect(sides()).toEqual([[2, 3], [3], [1]]);
      expect(await world.column(LINKS)).toEqual([12, 13, 31]);
    });

    it('of a many-to-many are changed without a load, whether or not the link is there', async () => {
      const { ec } = world;
      const [cottage, loft] = await ec.findAll('Listing', [1, 2]);
      const [garden, garage, pool] = await ec.findAll('Feature', [1, 2, 3]);
      cottage.features.add(garden, pool);
      cottage.features.remove(garage);
      loft.features.remove(pool);
      expect(cottage.features.isLoaded).toBe(false);
      await ec.saveChanges();
      expect(await world.column(LINKS)).toEqual([11, 13, 31]);
      ec.undo();
      await ec.saveChanges();
      expect(await world.column(LINKS)).toEqual([11, 12, 31]);
    });

    it('of new objects are loaded from the start, and get their keys at the save', async () => {
      const { ec } = world;
      const agent = ec.insert('Agent', {
        firstName: 'Di',
        lastName: 'Elm',
        ratings: [ec.insert('Rating', { score: 5 })],
      });
      const address = ec.insert('Address', { street: '5 New Road', city: 'Derby' });
      const features = [await ec.find('Feature', 3), ec.insert('Feature', { name: 'Sauna' })];
      const listing = ec.insert('Listing', {
        title: 'Hut',
        askingPrice: '1',
        bedrooms: 1,
        agent,
        address,
        features,
      });
      const graph = () => [agent.listings.get()[0], address.listing.get(), features[1].listings.get()[0]];
      expect(graph().every((end) => end === listing)).toBe(true);
      await ec.saveChanges();
      expect(graph().every((end) => end === listing)).toBe(true);
      expect(address.listingId).toBe(listing.id);
      const again = await world.context({ timestampLagMs: 0 }).find('Listing', listing.id);
      expect(await again.valueForKeyPath('agent.ratings.score')).toEqual([5]);
      expect(await again.valueForKeyPath('features.@count')).toBe(2);
    });

    it('refuse an object of another context, and name the way out', async () => {
      const [listing, other] = [await world.ec.find('Listing', 4), world.context()];
      const [agent, feature] = [await other.find('Agent', 1), await other.find('Feature', 1)];
      for (const relate of [
        () => listing.agent.set(agent),
        () => agent.listings.add(listing),
        () => listing.features.add(feature),
        () => world.ec.insert('Rating', { agent }),
        () => world.ec.delete(agent),
      ]) {
        const error = await failureOf(relate);
        expect([error.code, error.message]).toEqual([
          'WRONG_CONTEXT',
          expect.stringContaining('localInstance'),
        ]);
      }
      expect([world.ec.hasChanges, other.hasChanges]).toEqual([false, false]);
      listing.agent.set(await world.ec.localInstance(agent));
      expect(listing.agent.get().globalID).toBe(agent.globalID);
      await expect(world.ec.localInstance(other.insert('Agent'))).rejects.toThrow(/it is not saved/);
    });

    it('refuse what is no fit destination, and change nothing', async () => {
      const { ec } = world;
      const listing = await ec.find('Listing', 1, { prefetch: ['features'] });
      const [garage, pool] = await ec.findAll('Feature', [2, 3]);
      const gone = ec.insert('Feature');
      ec.delete(gone);
      expect(() => listing.agent.set(undefined)).toThrow(/object or null/);
      expect(() => listing.agent.set({ id: 1 })).toThrow(/object of a context/);
      expect(() => listing.agent.set(pool)).toThrow(/takes Agent objects/);
      expect(() => listing.features.add(pool, gone)).toThrow(/has been deleted/);
      expect(() => listing.features.set([garage, gone])).toThrow(/has been deleted/);
      expect(() => Object.assign(listing, { agent: null })).toThrow(/through its set/);
      expect(() => listing.address.set(null)).toThrow(/not loaded/);
      expect(ec.hasChanges).toBe(false);
    });
  });

  describe.each([
    ['loaded', true],
    ['not loaded', false],
  ])('where relationships are %s, a delete', (_, loaded) => {
    const find = (entity, id, ...prefetch) => world.ec.find(entity, id, loaded ? { prefetch } : {});

    it('cascades to what is owned, and clears the join table', async () => {
      world.ec.delete(await find('Listing', 1, 'address', 'features'));
      world.ec.delete(await find('Agent', 3, 'ratings', 'listings'));
      expect(world.ec.deletedObjects.length).toBe(loaded ? 4 : 2);
      await world.ec.saveChanges();
      expect(await world.column('SELECT listing_id FROM address ORDER BY 1')).toEqual([2, 3]);
      expect(await world.column('SELECT id FROM rating ORDER BY 1')).toEqual([1, 2, 3]);
      expect(await world.column(LINKS)).toEqual([31]);
      expect(await world.ec.count('Feature')).toBe(3);
    });

    it('is denied while a destination is left, and goes through once it has moved', async () => {
      const { ec } = world;
      ec.delete(await find('Agent', 2, 'ratings', 'listings'));
      expect(await refusalsOf(ec)).toEqual([expect.stringMatching(/^Agent.listings: still has 1 Listing/)]);
      expect(ec.deletedObjects.length).toBe(1);
      (await ec.find('Listing', 3)).agent.set(null);
      await ec.saveChanges();
      expect(await world.column('SELECT id FROM rating ORDER BY 1')).toEqual([1, 2, 4]);
    });

    it('is not denied by destinations that are deleted with it', async () => {
      world.ec.delete(await find('Agent', 2, 'listings'));
      world.ec.delete(await world.ec.find('Listing', 3));
      await world.ec.saveChanges();
      expect(await world.column('SELECT id FROM agent ORDER BY 1')).toEqual([1, 3]);
    });

    it('befalls an owned object that leaves its owner, unless it finds another', async () => {
      const [ada, ben] = [await find('Agent', 1, 'ratings'), await find('Agent', 2, 'ratings')];
      const [dropped, moved] = await world.ec.findAll('Rating', [1, 2]);
      ada.ratings.remove(dropped, moved);
      ben.ratings.add(moved);
      await world.ec.saveChanges();
      expect(await world.column('SELECT id * 10 + agent_id FROM rating ORDER BY 1')).toEqual([22, 32, 43]);
    });
  });

  describe('an object that shares its key with its owner', () => {
    it('can be replaced, and cannot move', async () => {
      const { ec } = world;
      const [cottage, barn] = await ec.findAll('Listing', [1, 4], { prefetch: ['address'] });
      expect(() => barn.address.set(cottage.address.get())).toThrow(/cannot move/);
      const address = ec.insert('Address', { street: '9 Other Way', city: 'Derby' });
      cottage.address.set(address);
      await ec.saveChanges();
      expect(await world.column('SELECT street FROM address WHERE listing_id = 1')).toEqual(['9 Other Way']);
      expect(await ec.find('Address', 1)).toBe(address);
    });

    it('is back alone when a transaction that replaced it is rolled back', async () => {
      const { ec } = world;
      const cottage = await ec.find('Listing', 1, { prefetch: ['address'] });
      const replace = async () => {
        cottage.address.set(ec.insert('Address', { street: 'x', city: 'y' }));
        await ec.saveChanges();
        throw new Error('rolled back');
      };
      await expect(ec.transaction(replace)).rejects.toThrow('rolled back');
      cottage.address.set(null);
      expect(ec.deletedObjects.map(({ street }) => street)).toEqual(['1 Elm Row']);
    });

    it('is the one object for its row again once its replacement is reverted or deleted', async () => {
      const { ec } = world;
      const cottage = await ec.find('Listing', 1, { prefetch: ['address'] });
      const original = cottage.address.get();
      cottage.address.set(ec.insert('Address', { street: 'x', city: 'y' }));
      ec.revert();
      expect(await ec.find('Address', 1)).toBe(original);
      cottage.address.set(ec.insert('Address', { street: 'x', city: 'y' }));
      ec.delete(cottage.address.get());
      expect(await ec.find('Address', 1)).toBeNull();
    });
  });

  describe("the model's constraints", () => {
    it('are all reported in one error, each with its object and key', async () => {
      const { ec } = world;
      const cottage = await ec.find('Listing', 1);
      Object.assign(cottage, { title: 'x'.repeat(121), askingPrice: '1.005', bedrooms: null });
      ec.insert('Rating', { score: 6 });
      ec.insert('Address', { street: '😀'.repeat(120), city: 'Derby' });
      expect((await refusalsOf(ec)).sort()).toEqual([
        'Address.listing: is required',
        'Listing.askingPrice: must have at most 2 decimal places',
        'Listing.bedrooms: is required',
        'Listing.title: must be at most 120 characters long',
        'Rating.agent: is required',
        'Rating.score: must be from 1 to 5',
      ]);
      const { failures } = await failureOf(() => ec.saveChanges());
      expect(failures.find(({ key }) => key === 'title').object).toBe(cottage);
    });

    it('bound the digits before the point', async () => {
      const cottage = await world.ec.find('Listing', 1);
      cottage.askingPrice = '-10000000000';
      expect(await refusalsOf(world.ec)).toEqual([
        'Listing.askingPrice: must have at most 10 digits before the point',
      ]);
      cottage.askingPrice = '-9999999999.99';
      await world.ec.saveChanges();
    });
  });
});
