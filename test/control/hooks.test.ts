import { setImmediate as nextTask } from 'node:timers/promises';
import { pino } from 'pino';
import { describe, expect, it } from 'vitest';
import { refusalsOf, setups, useEstate } from './fixture.js';

describe.each(setups)('$name', (setup) => {
  const lines = [];
  const world = useEstate(setup, { logger: pino({ level: 'error' }, { write: (line) => lines.push(line) }) });

  /** Collects notifications, with each object as its global ID. */
  function listen(name, ec = world.ec) {
    const heard = [];
    const stop = ec.notifications.on(name, ({ context, ...lists }) => {
      const named = Object.entries(lists).filter(([, objects]) => objects.length > 0);
      heard.push(Object.fromEntries(named.map(([key, objects]) => [key, objects.map((o) => o.globalID)])));
    });
    return { heard, stop };
  }

  describe('notifications', () => {
    it('tell of edits once for each run, of undo, and of saves', async () => {
      const { ec } = world;
      const [cottage, rating] = [await ec.find('Listing', 1), await ec.find('Rating', 1)];
      const [changed, saved] = [listen('objectsChanged'), listen('didSave')];
      Object.assign(cottage, { title: 'Cabin', bedrooms: 2 });
      ec.insert('Feature', { id: 9, name: 'Sauna' });
      ec.delete(rating);
      await ec.saveChanges();
      const all = { inserted: ['Feature/9'], updated: ['Listing/1'], deleted: ['Rating/1'] };
      expect([changed.heard, saved.heard]).toEqual([[all], [all]]);
      ec.undo();
      await nextTask();
      expect(changed.heard[1]).toEqual({ ...all, inserted: all.deleted, deleted: all.inserted });
      saved.stop();
      await ec.saveChanges();
      expect(saved.heard).toHaveLength(1);
    });

    it('tell of what changed in the store, and of what was invalidated', async () => {
      const { ec } = world;
      const [first] = await ec.findAll('Rating', [1, 2, 3]);
      const [inStore, invalidated] = [listen('changedInStore'), listen('invalidated')];
      await world.elsewhere(async (other) => {
        (await other.find('Rating', 1)).score = 1;
        other.delete(await other.find('Rating', 2));
      });
      await ec.withLock(() =>
        expect(inStore.heard).toEqual([{ updated: ['Rating/1'], deleted: ['Rating/2'] }]),
      );
      await ec.invalidate(first);
      expect(invalidated.heard).toEqual([{ objects: ['Rating/1'] }]);
    });

    it('log what a listener throws, and stop no save', async () => {
      world.ec.notifications.on('didSave', () => Promise.reject(new Error('a broken listener')));
      const { heard } = listen('didSave');
      world.ec.insert('Feature', { name: 'Sauna' });
      await world.ec.saveChanges();
      expect(heard).toHaveLength(1);
      await expect.poll(() => lines.join()).toContain('a broken listener');
      expect(() => world.ec.notifications.on('saved', () => {})).toThrow(/must be one of/);
    });
  });

  describe("a context's delegate", () => {
    it('can change objects before a save, which validates them, or stop it', async () => {
      let score = 9;
      const ec = world.context({
        delegate: {
          async willSaveChanges(context) {
            if (score === 0) throw new Error('closed for the day');
            (await context.find('Rating', 1)).score = score;
          },
        },
      });
      expect(await refusalsOf(ec)).toEqual(['Rating.score: must be from 1 to 5']);
      score = 0;
      await expect(ec.saveChanges()).rejects.toThrow('closed for the day');
      score = 1;
      await ec.saveChanges();
      expect(await world.column('SELECT score FROM rating WHERE id = 1')).toEqual([1]);
    });

    it('can skip validation, but not the delete rules', async () => {
      const ec = world.context({ delegate: { shouldValidateChanges: () => false } });
      (await ec.find('Rating', 1)).score = 9;
      await ec.saveChanges();
      expect(await world.column('SELECT score FROM rating WHERE id = 1')).toEqual([9]);
      ec.delete(await ec.find('Agent', 1));
      expect(await refusalsOf(ec)).toEqual([expect.stringContaining('delete rule is deny')]);
    });

    it('is refused a save from within the save', async () => {
      const ec = world.context({ delegate: { willSaveChanges: (context) => context.saveChanges() } });
      await expect(ec.saveChanges()).rejects.toThrow(/cannot be called from a hook/);
    });
  });
});
