import { describe, expect, it } from 'vitest';
import { ids, setups, useEstate } from './fixture.js';

describe.each(setups)('$name', (setup) => {
  const world = useEstate(setup);
  const title = async () => (await world.column('SELECT title FROM listing WHERE id = 1'))[0];

  describe('a context', () => {
    it('lists its inserted, updated and deleted objects, and the changes of each', async () => {
      const { ec } = world;
      const [cottage, rating] = [await ec.find('Listing', 1), await ec.find('Rating', 4)];
      expect(ec.hasChanges).toBe(false);
      const sauna = ec.insert('Feature', { name: 'Sauna' });
      cottage.bathrooms = 2.5;
      cottage.agent.set(null);
      cottage.features.add(sauna);
      ec.delete(rating);
      ec.delete(ec.insert('Feature'));
      const lists = () =>
        [ec.insertedObjects, ec.updatedObjects, ec.deletedObjects].map((list) =>
          list.map((o) => o.entityName),
        );
      expect(lists()).toEqual([['Feature'], ['Listing'], ['Rating']]);
      expect(ec.changesOf(cottage)).toEqual({
        bathrooms: { from: 2, to: 2.5 },
        agentId: { from: 1, to: null },
      });
      await ec.saveChanges();
      expect([ec.hasChanges, lists(), ec.changesOf(cottage)]).toEqual([false, [[], [], []], {}]);
      expect(() => rating.setValueForKey('score', 1)).toThrow(/has been deleted/);
    });

    it('refuses bad options', () => {
      expect(() => world.context({ undoLevel: 1 })).toThrow(/Did you mean "undoLevels"/);
      expect(() => world.context({ undoLevels: -1 })).toThrow(/undoLevels/);
      expect(() => world.context({ delegate: { willSave() {} } })).toThrow(/no option "willSave"/);
      expect(() => world.ec.child(null)).toThrow(/plain object/);
    });
  });

  describe('undo', () => {
    it('goes by group, and each hold of the lock is one', async () => {
      const { ec } = world;
      const cottage = await ec.find('Listing', 1);
      await ec.withLock(() => Object.assign(cottage, { title: 'A', bedrooms: 1 }));
      await ec.withLock(() => Object.assign(cottage, { title: 'B', bedrooms: 2 }));
      const state = (step) => [ec[step](), cottage.title, cottage.bedrooms];
      expect(state('undo')).toEqual([true, 'A', 1]);
      expect(state('undo')).toEqual([true, 'Cottage', 4]);
      expect([ec.undo(), ec.hasChanges]).toEqual([false, false]);
      expect(state('redo')).toEqual([true, 'A', 1]);
      cottage.title = 'C';
      expect(state('redo')).toEqual([false, 'C', 1]);
    });

    it('takes back relationships, inserts and cascaded deletes', async () => {
      const { ec } = world;
      const ada = await ec.find('Agent', 1, {
        prefetch: ['listings.features', 'listings.address', 'ratings'],
      });
      const [cottage, loft] = ada.listings.get();
      const state = () => [ids(ada.listings.get()), ada.ratings.get().length, ec.deletedObjects.length];
      ec.insert('Rating', { score: 1, agent: ada });
      loft.agent.set(null);
      ec.delete(cottage);
      expect(state()).toEqual([[], 3, 2]);
      ec.undo();
      expect([state(), ec.hasChanges]).toEqual([[[1, 2], 2, 0], false]);
      expect([cottage.address.get().city, ids(cottage.features.get())]).toEqual(['Ashby', [1, 2]]);
      ec.redo();
      expect(state()).toEqual([[], 3, 2]);
    });

    it('reaches back across a save, and leaves changes for the next', async () => {
      const { ec } = world;
      const cottage = await ec.find('Listing', 1);
      cottage.title = 'Cabin';
      const sauna = ec.insert('Feature', { name: 'Sauna' });
      await ec.saveChanges();
      ec.undo();
      expect([cottage.title, await title(), ec.deletedObjects[0] === sauna]).toEqual([
        'Cottage',
        'Cabin',
        true,
      ]);
      await ec.saveChanges();
      expect([await title(), await ec.count('Feature')]).toEqual(['Cottage', 3]);
      ec.redo();
      await ec.saveChanges();
      expect(await world.column(`SELECT name FROM feature WHERE id = ${sauna.id}`)).toEqual(['Sauna']);
    });

    it('restores a saved delete with its exact values, and all that went with it', async () => {
      const { ec } = world;
      ec.delete(await ec.find('Listing', 1));
      await ec.saveChanges();
      ec.undo();
      await ec.saveChanges();
      const cottage = await world.context({ timestampLagMs: 0 }).find('Listing', 1);
      expect(await cottage.valueForKeyPath('address.city')).toBe('Ashby');
      expect(ids(await cottage.features.load())).toEqual([1, 2]);
      expect(await world.column('SELECT CAST(listed_at AS text) FROM listing WHERE id = 1')).toEqual([
        expect.stringContaining('.123456'),
      ]);
    });

    it('leaves to the rules of a saved delete what it leads back there', async () => {
      const { ec } = world;
      const ratings = () => world.column('SELECT id FROM rating WHERE agent_id = 3 OR id = 4');
      ec.delete(await ec.find('Agent', 3));
      ec.endUndoGroup();
      (await ec.find('Rating', 4)).agent.set(await ec.find('Agent', 1));
      await ec.saveChanges();
      for (const expected of [[], [4]]) {
        ec.undo();
        await ec.saveChanges();
        expect(await ratings()).toEqual(expected);
      }
    });

    it('unsets what a saved object was given after its insert', async () => {
      const { ec } = world;
      const hut = ec.insert('Listing', { title: 'Hut', askingPrice: '1', bedrooms: 1 });
      ec.endUndoGroup();
      hut.agent.set(await ec.find('Agent', 1));
      hut.yearBuilt = 1990;
      await ec.saveChanges();
      ec.undo();
      expect([hut.agent.get(), hut.yearBuilt]).toEqual([null, null]);
    });

    it('has a depth limit, and can be cleared or turned off', async () => {
      const ec = world.context({ undoLevels: 2 });
      const cottage = await ec.find('Listing', 1);
      for (const bedrooms of [10, 11, 12]) await ec.withLock(() => Object.assign(cottage, { bedrooms }));
      while (ec.undo());
      expect([cottage.bedrooms, ec.canUndo, ec.canRedo]).toEqual([10, false, true]);
      ec.clearUndo();
      expect(ec.canRedo).toBe(false);
      ec.undoLevels = 0;
      cottage.bedrooms = 13;
      expect([ec.undo(), cottage.bedrooms, world.ec.undoLevels]).toEqual([false, 13, 100]);
    });
  });

  describe('discarding', () => {
    const outsider = () => world.db.query("UPDATE listing SET title = 'Outside' WHERE id = 1");

    it('revert drops every change, and the undo groups', async () => {
      const { ec } = world;
      const ada = await ec.find('Agent', 1, { prefetch: ['listings', 'ratings'] });
      ada.lastName = 'Oak';
      ec.delete(ada.listings.get()[0]);
      ec.insert('Rating', { agent: ada });
      ec.revert();
      expect([ada.lastName, ids(ada.listings.get()), ids(ada.ratings.get())]).toEqual([
        'Birch',
        [1, 2],
        [1, 2],
      ]);
      expect([ec.hasChanges, ec.canUndo]).toEqual([false, false]);
    });

    it('reset forgets every object', async () => {
      const cottage = await world.ec.find('Listing', 1);
      cottage.title = 'Cabin';
      world.ec.reset();
      expect(await world.ec.find('Listing', 1)).not.toBe(cottage);
      expect(() => cottage.setValueForKey('title', 'x')).toThrow(/was reset/);
      expect([cottage.title, world.ec.hasChanges]).toEqual(['Cottage', false]);
    });

    it("refault drops one object's changes and loaded relationships, or all objects'", async () => {
      const { ec } = world;
      const [cottage, loft] = await ec.findAll('Listing', [1, 2], { prefetch: ['features'] });
      cottage.title = loft.title = 'Same';
      await ec.refault(cottage);
      expect([cottage.title, cottage.features.isLoaded, loft.title]).toEqual(['Cottage', false, 'Same']);
      await ec.refault();
      expect(ec.hasChanges).toBe(false);
    });

    it("refault drops the object's changes to a many-to-many too", async () => {
      const { ec } = world;
      const [cottage, [garden, pool]] = [await ec.find('Listing', 1), await ec.findAll('Feature', [1, 3])];
      cottage.features.add(pool);
      cottage.features.remove(garden);
      await ec.refault(cottage);
      expect([ec.hasChanges, ids(await cottage.features.load())]).toEqual([false, [1, 2]]);
    });

    it('refresh reads the database, and keeps changes on top', async () => {
      const { ec } = world;
      const cottage = await ec.find('Listing', 1, { prefetch: ['features'] });
      cottage.bedrooms = 5;
      await outsider();
      await world.db.query('DELETE FROM listing_feature WHERE feature_id = 2');
      await ec.refresh(cottage);
      expect([cottage.title, cottage.bedrooms, ids(cottage.features.get())]).toEqual(['Outside', 5, [1]]);
      await ec.saveChanges();
      expect(await title()).toBe('Outside');
    });

    it('a fetch refreshes changed objects only when asked, with what it prefetches', async () => {
      const { ec } = world;
      const cottage = await ec.find('Listing', 1, { prefetch: ['agent'] });
      cottage.bedrooms = 5;
      await outsider();
      await world.db.query("UPDATE agent SET last_name = 'Oak'");
      const state = () => [cottage.title, cottage.bedrooms, cottage.agent.get().lastName];
      await ec.fetch('Listing', { prefetch: ['agent'] });
      expect(state()).toEqual(['Cottage', 5, 'Birch']);
      await ec.fetch('Listing', { refresh: true, prefetch: ['agent'] });
      expect(state()).toEqual(['Outside', 5, 'Oak']);
    });

    it.each(['one object', 'all'])('invalidating %s reaches the cache and other contexts', async (what) => {
      const [peer, cottage] = [world.context(), await world.ec.find('Listing', 1)];
      const theirs = await peer.find('Listing', 1);
      cottage.bedrooms = 5;
      await outsider();
      await world.ec.invalidate(what === 'all' ? undefined : cottage);
      expect([cottage.title, cottage.bedrooms]).toEqual(['Outside', 4]);
      expect(await peer.withLock(() => theirs.title)).toBe('Outside');
    });
  });
});
