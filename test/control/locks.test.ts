import { setImmediate as nextTask } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { gate, section } from '../locking/fixtures.js';
import { failureOf, setups, stacks, useEstate } from './fixture.js';

describe.each(setups)("$name: a context's lock", (setup) => {
  const world = useEstate(setup);

  it('keeps other tasks out, and lets its holder in again', async () => {
    const { ec } = world;
    const critical = section(() => ec.withLock(() => ec.count('Listing')));
    await Promise.all([1, 2, 3].map(() => ec.withLock(critical.run)));
    expect(critical.most).toBe(1);
  });

  it('is taken for one operation by a caller that does not hold it', async () => {
    const { opened, open } = gate();
    await world.ec.find('Listing', 1);
    const order = [];
    const holding = world.ec.withLock(() => opened.then(() => order.push('holder')));
    const finding = world.ec.find('Listing', 1).then(() => order.push('find'));
    await nextTask();
    open();
    await Promise.all([holding, finding]);
    expect(order).toEqual(['holder', 'find']);
  });

  it('can be tried, timed out and aborted, and only its holder unlocks it', async () => {
    const { ec } = world;
    const { opened, open } = gate();
    const holding = ec.withLock(() => opened);
    expect(await ec.tryLock(5)).toBe(false);
    await expect(ec.lock({ timeoutMs: 5 })).rejects.toMatchObject({ code: 'LOCK_TIMEOUT' });
    await expect(ec.lock({ signal: AbortSignal.timeout(5) })).rejects.toMatchObject({ code: 'ABORTED' });
    expect(await failureOf(() => ec.unlock())).toMatchObject({ code: 'LOCK_NOT_HELD' });
    open();
    await holding;
    await ec.lock();
    expect(await ec.count('Listing')).toBe(4);
    ec.unlock();
    expect(await failureOf(() => ec.unlock())).toMatchObject({ code: 'LOCK_NOT_HELD' });
  });

  it('takes part in the detection of deadlocks', async () => {
    const [a, b] = [world.context(), world.context()];
    const cross = (first, second) => first.withLock(() => nextTask().then(() => second.count('Listing')));
    const outcomes = await Promise.allSettled([cross(a, b), cross(b, a)]);
    expect(outcomes.map(({ value, reason }) => value ?? reason.code)).toEqual([4, 'DEADLOCK']);
  });

  it('writes each change once where saves overlap, and keeps an edit made meanwhile', async () => {
    const { ec } = world;
    await ec.withLock(async () => {
      const sauna = ec.insert('Feature', { name: 'Sauna' });
      const first = ec.saveChanges();
      sauna.name = 'Steam room';
      const hut = ec.insert('Listing', { title: 'Hut', askingPrice: '1', bedrooms: 1, features: [sauna] });
      await Promise.all([first, ec.saveChanges(), ec.saveChanges()]);
      expect(
        await world.column(`SELECT listing_id FROM listing_feature WHERE feature_id = ${sauna.id}`),
      ).toEqual([hut.id]);
    });
    expect(await world.column('SELECT name FROM feature WHERE id > 3')).toEqual(['Steam room']);
  });
});

describe.each(setups)('$name: strict locking', (setup) => {
  const world = useEstate(setup, { strictLocking: true });

  it('refuses every use but a read of an attribute without the lock', async () => {
    const { ec } = world;
    const cottage = await ec.withLock(() => ec.find('Listing', 1, { prefetch: ['agent'] }));
    for (const use of [
      () => ec.find('Listing', 1),
      () => ec.fetch('Listing'),
      () => cottage.agent.load(),
      () => cottage.agent.set(null),
      () => cottage.setValueForKey('title', 'x'),
      () => ec.insert('Feature'),
      () => ec.delete(cottage),
      () => ec.undo(),
      () => ec.revert(),
      () => ec.saveChanges(),
      () => ec.child().count('Listing'),
    ])
      expect(await failureOf(use)).toMatchObject({ code: 'LOCK_NOT_HELD' });
    await ec.retrying(() => Object.assign(cottage, { title: `${cottage.title}!` }));
    expect(await world.column('SELECT title FROM listing WHERE id = 1')).toEqual(['Cottage!']);
  });
});

describe.each(stacks)('$name: the shared context', (setup) => {
  const world = useEstate(setup);

  it('gives everyone the same objects, and refuses every change', async () => {
    const shared = world.owner.sharedContext;
    const [garden] = await shared.fetch('Feature', { orderBy: { id: 'asc' } });
    expect(await world.owner.sharedContext.find('Feature', 1)).toBe(garden);
    const [listing] = await garden.listings.load();
    for (const change of [
      () => garden.setValueForKey('name', 'x'),
      () => garden.listings.remove(listing),
      () => shared.insert('Feature'),
      () => shared.delete(garden),
      () => shared.deleteAll('Feature', {}),
      () => shared.child(),
    ])
      expect(await failureOf(change)).toMatchObject({ code: 'READ_ONLY' });
  });

  it('lends its objects to relationships in other contexts, which get their own instances', async () => {
    const [pool, barn] = [
      await world.owner.sharedContext.find('Feature', 3),
      await world.ec.find('Listing', 4),
    ];
    barn.features.add(pool);
    await world.ec.saveChanges();
    const [local] = await barn.features.load();
    expect([local.editingContext === world.ec, local.globalID]).toEqual([true, pool.globalID]);
  });

  it('lets readers overlap, and takes in a save only once they have left', async () => {
    const shared = world.owner.sharedContext;
    const garden = await shared.find('Feature', 1);
    const [entered, leave] = [gate(), gate()];
    const reader = shared.withLock(async () => {
      entered.open();
      await leave.opened;
      return garden.name;
    });
    await entered.opened;
    expect(await shared.withLock(() => garden.name)).toBe('Garden');
    await world.elsewhere(async (ec) => Object.assign(await ec.find('Feature', 1), { name: 'Yard' }));
    const later = shared.withLock(() => garden.name);
    await nextTask();
    leave.open();
    expect([await reader, await later]).toEqual(['Garden', 'Yard']);
    await shared.lock();
    shared.unlock();
  });
});

describe.each(stacks)('$name: an action', (setup) => {
  const world = useEstate(setup);

  it('that throws is taken back, apart from what it saved, even with undo off', async () => {
    const ec = world.context({ undoLevels: 0 });
    const [cottage, loft] = await ec.findAll('Listing', [1, 2], { prefetch: ['features'] });
    const action = async () => {
      cottage.title = 'Saved';
      await ec.saveChanges();
      cottage.title = 'Lost';
      ec.delete(loft);
      cottage.features.set([ec.insert('Feature')]);
      throw new Error('failed');
    };
    await expect(ec.runAction(action, false)).rejects.toThrow('failed');
    expect([cottage.title, cottage.features.get().length, ec.hasChanges]).toEqual(['Saved', 2, false]);
  });

  it.each(['revert', 'reset', 'undo'])(
    'that throws after a %s leaves earlier changes, and their undo',
    async (step) => {
      const { ec } = world;
      const cottage = await ec.find('Listing', 1);
      await ec.runAction(
        () => Object.assign(cottage, { title: 'Kept', bedrooms: ec.insert('Feature') && 1 }),
        false,
      );
      await expect(ec.runAction(() => Promise.reject(new Error(`${ec[step]()}`)), false)).rejects.toThrow();
      expect([cottage.title, ec.insertedObjects.length]).toEqual(['Kept', 1]);
      expect(await ec.find('Listing', 1)).toBe(cottage);
      expect([ec.undo(), ec.hasChanges]).toEqual([true, false]);
    },
  );
});
