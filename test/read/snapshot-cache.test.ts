import { attr, is, toMany, toOne } from 'eostack';
import { describe, expect, it } from 'vitest';
import { keySlot } from '../../src/core/control/stamps.js';
import { databases } from '../support/databases.js';
import { collect, ids, open, queriesIn, range, series } from './fixtures.js';

const id = attr.int({ primaryKey: true });
const ddl = `CREATE TABLE team (id int PRIMARY KEY);
  CREATE TABLE player (id int PRIMARY KEY, score int, team int);
  INSERT INTO team VALUES (1), (2), (3);
  INSERT INTO player ${series(200)} SELECT i, 0, CASE WHEN i < 3 THEN 1 WHEN i = 3 THEN 2 END FROM n`;
const entities = (player = {}) => ({
  Team: {
    table: 'team',
    attributes: { id },
    relationships: { players: toMany('Player', { inverse: 'team' }) },
  },
  Player: {
    table: 'player',
    attributes: { id, score: attr.int() },
    relationships: { team: toOne('Team', { column: 'team', nullable: true }) },
    ...player,
  },
});

describe.each(databases)('on $kind', ({ create }) => {
  async function league(options = {}, player = {}) {
    const opened = await open(create, entities(player), { ddl, ...options });
    const { ec } = opened;
    await ec().fetch('Team');
    return {
      ...opened,
      cost: (work) => queriesIn(opened.stack, work),
      score: async (key, context = ec()) => (await context.find('Player', key))?.score,
      players: async (key) => ids(await (await ec().find('Team', key)).players.load()),
      async change(work) {
        const context = ec();
        await work(context);
        await context.saveChanges();
      },
    };
  }

  describe('the snapshot cache', () => {
    it('serves finds and faults of other contexts, but never a fetch', async () => {
      const { ec, cost, score, players, stack } = await league();
      expect(await cost(() => score(9))).toBe(1);
      expect(await cost(() => score(9))).toBe(0);
      expect(stack.stats().cache).toMatchObject({ hits: 1, misses: 1 });
      expect(await cost(async () => [await players(1), await players(3)])).toBe(2);
      expect(await cost(async () => [await players(1), await players(3), await score(2)])).toBe(0);
      expect(await cost(() => ec().fetch('Player', { where: { id: 9 } }))).toBe(1);
    });

    it("takes a save's own rows, and keeps the memberships that it did not move", async () => {
      const { cost, score, players, change } = await league();
      await players(1);
      await change(async (ec) => Object.assign(await ec.find('Player', 1), { score: 5 }));
      expect(await cost(async () => expect([await score(1), await players(1)]).toEqual([5, [1, 2]]))).toBe(0);
    });

    it("leaves an outside writer's change unseen until a fetch, or a lag of 0, shows it", async () => {
      const { ec, stack, database, score, players } = await league();
      await players(1);
      await database.exec(
        'UPDATE player SET score = 7, team = 2 WHERE id = 1; DELETE FROM player WHERE id = 2',
      );
      expect([await score(1), await score(2)]).toEqual([0, 0]);
      await ec().fetch('Player', { where: { score: 7 } });
      expect([await score(1), await players(1)]).toEqual([7, []]);
      expect(await score(2, stack.editingContext({ timestampLagMs: 0 }))).toBeUndefined();
      expect(await score(2)).toBeUndefined();
    });

    it.each([false, true])(
      'shows that change once the lag has passed (cached entity: %s)',
      async (cached) => {
        const { database, score } = await league({}, { timestampLagMs: 30, cached });
        await score(1);
        await database.exec('UPDATE player SET score = 7');
        await expect.poll(() => score(1)).toBe(7);
      },
    );

    it('does not remember that a key was missing', async () => {
      const { database, score } = await league();
      expect(await score(500)).toBeUndefined();
      await database.exec('INSERT INTO player VALUES (500, 1, NULL)');
      expect(await score(500)).toBe(1);
    });

    it('stays within its size, and keeps what is in use', async () => {
      const { stack, cost, score } = await league({ cacheSize: 20 });
      await score(1);
      for (const key of range(200).slice(1)) {
        await score(key);
        expect(await cost(() => score(1))).toBe(0);
        expect(stack.stats().cache.size).toBeLessThanOrEqual(20);
      }
      expect(stack.stats().cache.evictions).toBe(203 - 20);
      expect([await cost(() => score(200)), await cost(() => score(2))]).toEqual([0, 1]);
    });

    it('is not flushed by a fetch too large for it, nor left behind by one', async () => {
      const { ec, database, cost, score } = await league({ cacheSize: 20 });
      await score(1);
      await database.exec('UPDATE player SET score = 7');
      await ec().fetch('Player');
      expect(await cost(() => ec().find('Team', 1))).toBe(0);
      expect(await score(1)).toBe(7);
    });

    it('takes nothing from streams or raw rows', async () => {
      const { ec, stack } = await league();
      await collect(ec().stream('Player'));
      await ec().fetchRows('Player');
      expect(stack.stats().cache.size).toBe(3);
    });
  });

  describe.each([false, true])('with cached: %s', (cached) => {
    it('rows and memberships follow inserts, moves and deletes', async () => {
      const { score, players, change } = await league({}, { cached });
      const all = async () => [await players(1), await players(2), await players(3)];
      expect(await all()).toEqual([[1, 2], [3], []]);
      await change(async (ec) => ec.insert('Player', { id: 300, score: 1, team: await ec.find('Team', 3) }));
      expect(await all()).toEqual([[1, 2], [3], [300]]);
      await change(async (ec) => (await ec.find('Player', 1)).team.set(await ec.find('Team', 2)));
      expect(await all()).toEqual([[2], [1, 3], [300]]);
      await change(async (ec) => ec.delete(await ec.find('Player', 3)));
      expect([await all(), await score(3)]).toEqual([[[2], [1], [300]], undefined]);
      await change((ec) => ec.updateAll('Player', { id: 2 }, { score: 8 }));
      expect(await score(2)).toBe(8);
    });

    it('a transaction neither uses the cache nor fills it', async () => {
      const { ec, database, score, players } = await league({}, { cached });
      await score(9);
      await database.exec('UPDATE player SET score = 1 WHERE id = 9');
      const context = ec();
      const work = context.transaction(async () => {
        expect(await score(9, context)).toBe(1);
        await context.updateAll('Player', { id: is.lt(5) }, { score: 99 });
        await context.deleteAll('Player', { id: 2 });
        expect(await context.count('Player', { where: { score: 99 } })).toBe(3);
        await context.fetch('Player', { where: { id: 3 } });
        await context.find('Team', 1, { prefetch: ['players'] });
        await score(4, context);
        throw new Error('roll back');
      });
      await expect(work).rejects.toThrow('roll back');
      expect([await score(1), await score(3), await score(4), await players(1)]).toEqual([0, 0, 0, [1, 2]]);
    });
  });

  describe('a cached entity', () => {
    it('is read once, and then answers in memory', async () => {
      const { ec, cost, score, players } = await league({ cacheSize: 10 }, { cached: true });
      expect(await cost(() => Promise.all([score(1), score(2), ec().fetch('Player')]))).toBe(1);
      const sent = await cost(async () => {
        const options = { where: { id: is.gt(100) }, orderBy: { id: 'desc' }, limit: 2, offset: 1 };
        expect(ids(await ec().fetch('Player', options))).toEqual([199, 198]);
        expect(await ec().count('Player', { where: { team: null } })).toBe(197);
        expect([await score(150), await score(999), await players(1)]).toEqual([0, undefined, [1, 2]]);
      });
      expect(sent).toBe(0);
    });

    it("does not read its objects again for other entities' writes that share their slots", async () => {
      const { stack, ec, cost } = await league({}, { cached: true });
      const context = ec();
      await context.withLock(async () => {
        const { primaryLookup } = stack.host.model.entity('Player');
        await context.fetch('Player');
        const sent = await cost(() =>
          context.transaction(async () => {
            stack.coordinator.stamps.stamp(keySlot(primaryLookup, 1));
            await context.count('Team');
          }),
        );
        expect(sent).toBe(1);
      });
    });

    it('is kept through reads at a lag of 0, until one of them shows a change', async () => {
      const { stack, database, cost, score } = await league({}, { cached: true });
      const direct = () => score(1, stack.editingContext({ timestampLagMs: 0 }));
      await score(1);
      expect([await cost(direct), await cost(() => score(2))]).toEqual([1, 0]);
      await database.exec('UPDATE player SET score = 7');
      expect([await score(2), await direct(), await score(2)]).toEqual([0, 7, 7]);
    });

    it('asks the database for a path into another table, and for a refresh', async () => {
      const { ec, database, cost, score } = await league({}, { cached: true });
      await score(1);
      expect(
        await cost(async () => expect(await ec().count('Player', { where: { 'team.id': 1 } })).toBe(2)),
      ).toBe(1);
      await database.exec('UPDATE player SET score = 7');
      expect(await ec().fetch('Player', { where: { score: 7 }, limit: 1, refresh: true })).toHaveLength(1);
      expect(await score(1)).toBe(7);
    });
  });
});
