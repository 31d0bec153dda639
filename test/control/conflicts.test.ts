import { OptimisticLockError } from 'eostack';
import { describe, expect, it } from 'vitest';
import { failureOf, setups, useEstate } from './fixture.js';

describe.each(setups)('$name', (setup) => {
  const world = useEstate(setup);
  const row = async () => (await world.db.query('SELECT bedrooms, bathrooms FROM listing WHERE id = 1'))[0];

  /** Changes the bathrooms, and fails to save because an outsider has run `sql` meanwhile. */
  async function conflict(sql = 'UPDATE listing SET bedrooms = 5') {
    const cottage = await world.ec.find('Listing', 1);
    cottage.bathrooms = 2.5;
    await world.db.exec(sql);
    return { cottage, error: await failureOf(() => world.ec.saveChanges()) };
  }

  const DELETE = 'DELETE FROM listing_feature; DELETE FROM address; DELETE FROM listing';

  describe('a conflict', () => {
    it('gives the object, its operation, our changes and the row as it is now', async () => {
      const { cottage, error } = await conflict();
      expect(error).toBeInstanceOf(OptimisticLockError);
      expect(error.code).toBe('OPTIMISTIC_LOCK');
      expect(error.conflicts).toMatchObject([
        {
          entity: 'Listing',
          id: { id: 1 },
          operation: 'update',
          changes: { bathrooms: 2.5 },
          current: { bedrooms: 5 },
        },
      ]);
      expect(error.conflicts[0].object).toBe(cottage);
      expect([cottage.bathrooms, cottage.bedrooms, world.ec.hasChanges]).toEqual([2.5, 4, true]);
    });

    it('names every loser, and says where a row is gone', async () => {
      const [first, second, third] = await world.ec.findAll('Rating', [1, 2, 3]);
      first.score = third.score = 1;
      world.ec.delete(second);
      await world.db.exec('DELETE FROM rating WHERE id = 1; UPDATE rating SET score = 3 WHERE id = 2');
      const { conflicts } = await failureOf(() => world.ec.saveChanges());
      expect(
        conflicts.map(({ id, operation, current }) => [id.id, operation, current?.score]).sort(),
      ).toEqual([
        [1, 'update', undefined],
        [2, 'delete', 3],
      ]);
    });

    it.each([
      ['refault', { bedrooms: 5, bathrooms: 2 }],
      ['overwrite', { bedrooms: 5, bathrooms: 2.5 }],
      ['merge', { bedrooms: 5, bathrooms: 2.5 }],
    ])('over different attributes is resolved by %s', async (resolution, expected) => {
      const { cottage, error } = await conflict();
      world.ec.resolveConflicts(error, resolution);
      expect(cottage.toJSON()).toMatchObject(expected);
      await world.ec.saveChanges();
      expect(await row()).toEqual(expected);
      expect(() => world.ec.resolveConflicts(error, resolution)).toThrow(/resolved already/);
    });

    it('over one attribute cannot be merged, and the last write can win', async () => {
      const { error } = await conflict('UPDATE listing SET bathrooms = 3');
      expect(() => world.ec.resolveConflicts(error, 'merge')).toThrow(OptimisticLockError);
      expect(() => world.ec.resolveConflicts(error, 'merge')).toThrow(/Both sides changed bathrooms/);
      world.ec.resolveConflicts(error, 'overwrite');
      await world.ec.saveChanges();
      expect(await row()).toEqual({ bedrooms: 4, bathrooms: 2.5 });
    });

    it('with a delete can only be refaulted', async () => {
      const { error } = await conflict(DELETE);
      expect(() => world.ec.resolveConflicts(error, 'overwrite')).toThrow(/was deleted/);
      world.ec.resolveConflicts(error, 'refault');
      expect([world.ec.hasChanges, await world.ec.find('Listing', 1)]).toEqual([false, null]);
    });

    it('over a delete that is refaulted brings back what the delete took with it', async () => {
      const { ec } = world;
      const cottage = await ec.find('Listing', 1, { prefetch: ['address', 'features'] });
      ec.delete(cottage);
      await world.db.query('UPDATE listing SET bedrooms = 5');
      ec.resolveConflicts(await failureOf(() => ec.saveChanges()), 'refault');
      expect([ec.hasChanges, cottage.address.get()?.city, cottage.features.get().length]).toEqual([
        false,
        'Ashby',
        2,
      ]);
    });

    it('cannot be resolved from a copy that left its objects in another thread', async () => {
      const { error } = await conflict();
      const copy = new OptimisticLockError(
        error.conflicts.map(({ entity, id, current }) => ({ entity, id, current })),
      );
      expect(() => world.ec.resolveConflicts(copy, 'merge')).toThrow(/crossed threads/);
    });

    it('is also ended by a revert', async () => {
      const { cottage } = await conflict();
      world.ec.revert();
      expect([cottage.bedrooms, cottage.bathrooms]).toEqual([5, 2]);
    });
  });

  describe('retrying', () => {
    it('makes concurrent increments add up', async () => {
      const increment = (ec) =>
        ec.retrying(
          async () => {
            (await ec.find('Listing', 1)).bedrooms += 1;
            ec.insert('Rating', { score: 1, agent: await ec.find('Agent', 3) });
          },
          { retries: 200 },
        );
      await Promise.all(Array.from({ length: 20 }, () => increment(world.context())));
      expect((await row()).bedrooms).toBe(24);
      expect(await world.ec.count('Rating', { where: { score: 1 } })).toBe(20);
    });

    it("gets past a cached row that an outsider has changed, and gives the work's result", async () => {
      await world.context().find('Listing', 1);
      await world.db.query('UPDATE listing SET bedrooms = 10');
      const work = async () => ++(await world.ec.find('Listing', 1)).bedrooms;
      expect(await world.ec.retrying(work, { retries: 1 })).toBe(11);
    });

    it('gives up after its retries, or at another error, with the work taken back', async () => {
      let runs = 0;
      const losing = async () => {
        (await world.ec.find('Listing', 1)).title = 'Mine';
        await world.db.query(`UPDATE listing SET bedrooms = ${100 + ++runs}`);
      };
      await expect(world.ec.retrying(losing, { retries: 2 })).rejects.toBeInstanceOf(OptimisticLockError);
      await expect(world.ec.retrying(() => world.ec.insert('Feature', { id: ++runs }))).rejects.toThrow(
        /is required/,
      );
      expect([runs, world.ec.hasChanges]).toEqual([4, false]);
    });
  });

  describe('a version token', () => {
    const tokenNow = async () => {
      const ec = world.context({ timestampLagMs: 0 });
      return ec.versionToken(await ec.find('Listing', 1));
    };

    async function submit(token, bathrooms) {
      const ec = world.context();
      const cottage = await ec.find('Listing', 1);
      ec.expectVersion(cottage, token);
      cottage.bathrooms = bathrooms;
      await ec.saveChanges();
      return ec.versionToken(cottage);
    }

    it('lets the first of two forms through, and refuses the second', async () => {
      const token = await tokenNow();
      expect(token).toMatch(/^[\w-]{22}$/);
      const next = await submit(token, 3);
      expect([next === token, next]).toEqual([false, await tokenNow()]);
      await expect(submit(token, 4)).rejects.toMatchObject({ conflicts: [{ current: { bathrooms: 3 } }] });
      await submit(next, 4);
      expect((await row()).bathrooms).toBe(4);
    });

    it.runIf(/sqlite/i.test(setup.name))('covers a value that its type cannot read', async () => {
      await world.db.exec("UPDATE listing SET listed_at = 'soon'");
      const token = await tokenNow();
      await world.db.exec("UPDATE listing SET listed_at = 'later'");
      expect(await tokenNow()).not.toBe(token);
    });

    it('is refused for an unsaved object, and must be a string', async () => {
      const cottage = await world.ec.find('Listing', 1);
      expect(() => world.ec.versionToken(world.ec.insert('Feature'))).toThrow(/not saved/);
      expect(() => world.ec.expectVersion(cottage, undefined)).toThrow(/is a string/);
    });
  });
});
