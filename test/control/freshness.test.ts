import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { ids, setups, useEstate } from './fixture.js';

describe.each(setups)('$name', (setup) => {
  const world = useEstate(setup);
  const change = (id, values) =>
    world.elsewhere(async (ec) => Object.assign(await ec.find('Listing', id), values));
  const outsider = () => world.db.query("UPDATE listing SET title = 'Outside'");

  describe("another context's save", () => {
    it('reaches unchanged objects when the lock is next taken, and not while it is held', async () => {
      const cottage = await world.ec.find('Listing', 1);
      await world.ec.withLock(async () => {
        expect(cottage.title).toBe('Cottage');
        await change(1, { title: 'Cabin' });
        await world.ec.fetch('Listing');
        expect(cottage.title).toBe('Cottage');
      });
      expect(await world.ec.withLock(() => cottage.title)).toBe('Cabin');
    });

    it('costs nothing where it touched none of the objects', async () => {
      await world.ec.find('Listing', 1, { prefetch: ['features', 'agent.ratings'] });
      await change(3, { title: 'Palace' });
      expect(await world.queriesOf(() => world.ec.find('Listing', 1, { prefetch: ['features'] }))).toBe(0);
    });

    it('keeps loaded relationships loaded, with their new members', async () => {
      const { ec } = world;
      const cottage = await ec.find('Listing', 1, { prefetch: ['agent.listings', 'features', 'address'] });
      const ada = cottage.agent.get();
      await world.elsewhere(async (other) => {
        const [theirs, barn] = await other.findAll('Listing', [1, 4], { prefetch: ['features', 'address'] });
        theirs.agent.set(await other.find('Agent', 3));
        theirs.features.set(await other.findAll('Feature', [2, 3]));
        theirs.address.set(null);
        barn.agent.set(await other.find('Agent', 1));
      });
      await ec.withLock(() => {
        expect([cottage.agent.get().id, cottage.address.get()]).toEqual([3, null]);
        expect([ids(ada.listings.get()), ids(cottage.features.get())]).toEqual([
          [2, 4],
          [2, 3],
        ]);
      });
    });

    it('keeps the relationships of an object that was saved here loaded', async () => {
      const agent = world.ec.insert('Agent', { firstName: 'Di', lastName: 'Elm' });
      await world.ec.saveChanges();
      await world.elsewhere(async (ec) =>
        ec.insert('Rating', { score: 3, agent: await ec.localInstance(agent) }),
      );
      expect(await world.ec.withLock(() => [agent.ratings.get().length, agent.listings.get()])).toEqual([
        1,
        [],
      ]);
    });

    it('of a delete takes the object out of the context', async () => {
      const ada = await world.ec.find('Agent', 1, { prefetch: ['ratings'] });
      const [rating] = ada.ratings.get();
      await world.elsewhere(async (ec) => ec.delete(await ec.find('Rating', 1)));
      expect([await world.ec.find('Rating', 1), ids(ada.ratings.get())]).toEqual([null, [2]]);
      expect(() => rating.setValueForKey('score', 1)).toThrow(/has been deleted/);
      expect(world.ec.hasChanges).toBe(false);
    });

    it.each([
      ['undone', (ec) => ec.undo()],
      ['reverted', (ec) => ec.revert()],
      ['set back', (_, cottage) => Object.assign(cottage, { bedrooms: 4 })],
    ])('passes over a changed object, until its change is %s', async (_, takeBack) => {
      const cottage = await world.ec.find('Listing', 1);
      cottage.bedrooms = 5;
      await change(1, { title: 'Cabin' });
      expect(await world.ec.withLock(() => cottage.title)).toBe('Cottage');
      takeBack(world.ec, cottage);
      expect(await world.ec.withLock(() => cottage.title)).toBe('Cabin');
    });

    it('is not taken in with mergeSaves off, so a later edit conflicts', async () => {
      const ec = world.context({ mergeSaves: false });
      const cottage = await ec.find('Listing', 1);
      await change(1, { title: 'Cabin' });
      await ec.fetch('Listing');
      expect(cottage.title).toBe('Cottage');
      cottage.bedrooms = 5;
      await expect(ec.saveChanges()).rejects.toMatchObject({ code: 'OPTIMISTIC_LOCK' });
      ec.revert();
      expect(cottage.title).toBe('Cabin');
    });
  });

  describe("an outside writer's change", () => {
    it('is missed by find within the lag, and seen by a fetch', async () => {
      await world.ec.find('Listing', 1);
      await outsider();
      const cottage = await world.context().find('Listing', 1);
      expect(cottage.title).toBe('Cottage');
      await cottage.editingContext.fetch('Listing');
      expect(cottage.title).toBe('Outside');
    });

    it('is seen at once with no lag', async () => {
      const ec = world.context({ timestampLagMs: 0 });
      const ada = await ec.find('Agent', 1, { prefetch: ['listings'] });
      await outsider();
      expect((await ec.find('Listing', 1)).title).toBe('Outside');
      await world.db.query('UPDATE listing SET agent_id = 1');
      expect(ids(await ada.listings.load())).toEqual([1, 2, 3, 4]);
    });

    it('is seen once the lag has passed', async () => {
      const cottage = await world.ec.find('Listing', 1, { prefetch: ['agent'] });
      await outsider();
      await world.db.query("UPDATE agent SET last_name = 'Oak'");
      world.ec.timestampLagMs = 10;
      await sleep(30);
      expect([(await world.ec.find('Listing', 1)).title, (await cottage.agent.load()).lastName]).toEqual([
        'Outside',
        'Oak',
      ]);
    });
  });
});
