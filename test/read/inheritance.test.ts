import { attr, is, OptimisticLockError, toMany, toOne } from 'eostack';
import { beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../support/databases.js';
import { collect, ids, open, reopen, seed } from './fixtures.js';

/** Animal is abstract; Dog is concrete and has a sub-entity of its own. */
function hierarchy(inheritance) {
  const mapped = (name) =>
    inheritance === 'singleTable' ? { restrictingQualifier: { kind: name } } : { inheritance, table: name };
  return {
    Keeper: {
      attributes: { id: attr.int({ primaryKey: true }), name: attr.text() },
      relationships: {
        animals: toMany('Animal', { inverse: 'keeper' }),
        favourite: toOne('Animal', { nullable: true }),
        guard: toOne('Dog', { nullable: true }),
      },
    },
    Animal: {
      abstract: true,
      ...(inheritance !== 'horizontal' && { table: 'animal' }),
      attributes: {
        id: attr.int({ primaryKey: true }),
        name: attr.text(),
        shout: attr.text({ derived: 'upper({name})' }),
        ...(inheritance === 'singleTable' && { kind: attr.text() }),
      },
      relationships: { keeper: toOne('Keeper', { nullable: true }) },
    },
    Cat: { parent: 'Animal', ...mapped('cat'), attributes: { lives: attr.int() } },
    Dog: { parent: 'Animal', ...mapped('dog'), attributes: { breed: attr.text() } },
    Puppy: {
      parent: 'Dog',
      ...mapped('puppy'),
      attributes: { weeks: attr.int(), days: attr.int({ derived: '{weeks} * 7' }) },
    },
  };
}

const kinds = (objects) => objects.map((object) => `${object.entityName} ${object.name}`);
const byName = { orderBy: { name: 'asc' } };
const cases = databases.flatMap((database) =>
  ['singleTable', 'vertical', 'horizontal'].map((mapping) => ({ ...database, mapping })),
);

describe.each(cases)('$mapping inheritance on $kind', ({ create, kind, mapping }) => {
  let opened = null;
  let ec = null;

  beforeAll(async () => {
    opened = await open(create, hierarchy(mapping), { cacheSize: 0 });
    ({ ec } = opened);
  });

  beforeEach(async () => {
    const context = ec();
    for (const entity of ['Keeper', 'Animal'])
      for (const object of await context.fetch(entity)) context.delete(object);
    await context.saveChanges();
    const [ann, bob] = ['Ann', 'Bob'].map((name, i) => context.insert('Keeper', { id: i + 1, name }));
    const cat = context.insert('Cat', { id: 101, name: 'Cleo', lives: 9, keeper: ann });
    context.insert('Dog', { id: 102, name: 'Rex', breed: 'collie', keeper: bob });
    const puppy = context.insert('Puppy', { id: 103, name: 'Bit', breed: 'pug', weeks: 8, keeper: ann });
    ann.favourite.set(puppy);
    bob.favourite.set(cat);
    bob.guard.set(puppy);
    await context.saveChanges();
  });

  it('fetches deep, each object as its own entity with all of its values', async () => {
    const animals = await ec().fetch('Animal', byName);
    expect(kinds(animals)).toEqual(['Puppy Bit', 'Cat Cleo', 'Dog Rex']);
    expect(animals[0]).toMatchObject({ id: 103, shout: 'BIT', breed: 'pug', weeks: 8, days: 56 });
    expect([animals[1].lives, animals[2].breed]).toEqual([9, 'collie']);
    expect(kinds(await ec().fetch('Dog', byName))).toEqual(['Puppy Bit', 'Dog Rex']);
  });

  it('fetches shallow', async () => {
    expect(kinds(await ec().fetch('Dog', { deep: false }))).toEqual(['Dog Rex']);
    expect(await ec().fetch('Animal', { deep: false, where: { name: 'Rex' } })).toEqual([]);
    expect(await ec().count('Dog', { deep: false })).toBe(1);
  });

  it('filters, orders and pages across the whole family', async () => {
    const options = {
      where: { shout: is.not('REX') },
      orderBy: [{ 'keeper.name': 'asc' }, { name: 'desc' }],
    };
    expect(ids(await ec().fetch('Animal', options))).toEqual([101, 103]);
    expect(ids(await ec().fetch('Animal', { ...byName, limit: 1, offset: 1 }))).toEqual([101]);
    const first = await ec().fetchPage('Animal', { ...byName, limit: 2 });
    expect(ids((await ec().fetchPage('Animal', { ...byName, limit: 2, after: first.next })).objects)).toEqual(
      [102],
    );
  });

  it('counts, aggregates, and streams', async () => {
    expect(await ec().count('Animal')).toBe(3);
    expect(
      await ec().aggregate('Animal', { groupBy: ['keeper.name'], compute: { n: { count: true } } }),
    ).toEqual([
      { 'keeper.name': 'Ann', n: 2 },
      { 'keeper.name': 'Bob', n: 1 },
    ]);
    expect(await ec().fetchRows('Dog', { ...byName, select: ['breed'] })).toEqual([
      { breed: 'pug' },
      { breed: 'collie' },
    ]);
    expect(kinds(await collect(ec().stream('Animal', byName)))).toEqual(['Puppy Bit', 'Cat Cleo', 'Dog Rex']);
  });

  it('finds one object through each entity that it is a kind of, cached or not', async () => {
    const cached = await reopen(opened);
    for (const context of [ec(), cached.editingContext(), cached.editingContext()]) {
      expect(await context.find('Cat', 103)).toBeNull();
      const puppy = await context.find('Animal', 103);
      expect(puppy.weeks).toBe(8);
      expect(await context.find('Dog', 103)).toBe(puppy);
      expect(ids(await context.findAll('Dog', [101, 102, 103]))).toEqual([null, 102, 103]);
    }
  });

  it('follows polymorphic relationships', async () => {
    const [ann, bob] = await ec().fetch('Keeper', byName);
    expect(kinds(await ann.animals.load())).toEqual(['Cat Cleo', 'Puppy Bit']);
    expect(kinds([await bob.favourite.load(), await bob.guard.load()])).toEqual(['Cat Cleo', 'Puppy Bit']);
  });

  it('filters and orders along polymorphic relationships', async () => {
    expect(ids(await ec().fetch('Keeper', { where: { 'animals.name': 'Bit' } }))).toEqual([1]);
    expect(ids(await ec().fetch('Keeper', { where: { 'guard.breed': 'pug' } }))).toEqual([2]);
    expect(ids(await ec().fetch('Keeper', { where: { 'guard.shout': null } }))).toEqual([1]);
    expect(
      ids(
        await ec().fetch('Keeper', {
          where: { 'favourite.keeper.name': 'Ann' },
          orderBy: { 'favourite.name': 'desc' },
        }),
      ),
    ).toEqual([2, 1]);
  });

  it('saves changes at every level, and deletes from every table', async () => {
    const context = ec();
    const puppy = await context.find('Animal', 103);
    Object.assign(puppy, { name: 'Byte', breed: 'pom', weeks: 9 });
    await context.saveChanges();
    expect(await ec().find('Puppy', 103)).toMatchObject({ shout: 'BYTE', breed: 'pom', days: 63 });
    for (const keeper of await context.fetch('Keeper')) {
      keeper.favourite.set(null);
      keeper.guard.set(null);
    }
    context.delete(puppy);
    await context.saveChanges();
    for (const { name } of opened.model.entities.Puppy.tables)
      expect(await opened.database.query(`SELECT * FROM "${name}" WHERE id = 103`)).toEqual([]);
  });

  it('makes keys that are unique in the whole family', async () => {
    const context = ec();
    const made = [
      context.insert('Cat', { name: 'c', lives: 1 }),
      context.insert('Dog', { name: 'd', breed: 'x' }),
    ];
    await context.saveChanges();
    expect(kinds(await ec().findAll('Animal', ids(made)))).toEqual(['Cat c', 'Dog d']);
  });

  const changes = [{ name: 'x' }, { breed: 'x' }, { weeks: 1 }];

  it.each(changes.flatMap((theirs) => changes.map((ours) => [theirs, ours])))(
    'sees a conflict between %j and %j',
    async (theirs, ours) => {
      const [winner, loser] = [ec(), ec()];
      Object.assign(await loser.find('Puppy', 103), ours);
      Object.assign(await winner.find('Puppy', 103), theirs);
      await winner.saveChanges();
      await expect(loser.saveChanges()).rejects.toBeInstanceOf(OptimisticLockError);
    },
  );

  it('fetches with a lock', async () => {
    const context = ec();
    await context.transaction(async () => {
      const where = { 'keeper.name': is.in(['Ann', 'Bob']) };
      const locked = await context.fetch('Animal', { ...byName, where, limit: 2, lock: true });
      expect(kinds(locked)).toEqual(['Puppy Bit', 'Cat Cleo']);
      if (kind === 'sqlite') return;
      const tryLock = (table, id) =>
        opened.database.query(`SELECT id FROM "${table}" WHERE id = ${id} FOR UPDATE SKIP LOCKED`);
      for (const { name } of opened.model.entities.Puppy.tables) expect(await tryLock(name, 103)).toEqual([]);
      expect(await tryLock(opened.model.entities.Dog.tables[0].name, 102)).toHaveLength(1);
    });
  });

  it.runIf(kind === 'postgres')('skips locked rows and makes up for them, or refuses to wait', async () => {
    const { name } = opened.model.entities.Puppy.tables.at(-1);
    await opened.database.exec(`BEGIN; SELECT id FROM "${name}" WHERE id = 103 FOR UPDATE`);
    try {
      const context = ec();
      const fetch = (entity, lock) =>
        context.transaction(() => context.fetch(entity, { ...byName, limit: 2, lock }));
      expect(kinds(await fetch('Animal', 'skipLocked'))).toEqual(['Cat Cleo', 'Dog Rex']);
      expect(await fetch('Puppy', 'skipLocked')).toEqual([]);
      await expect(fetch('Animal', 'noWait')).rejects.toMatchObject({ code: 'LOCK_NOT_AVAILABLE' });
    } finally {
      await opened.database.exec('ROLLBACK');
    }
  });
});

describe.each(databases)('a hierarchy mapped in several ways at once on $kind', ({ create }) => {
  it('tells a concrete parent from each kind of child', async () => {
    const { ec } = await open(create, {
      Item: { attributes: { id: attr.int({ primaryKey: true }), name: attr.text() } },
      Gift: {
        parent: 'Item',
        restrictingQualifier: { wrap: is.not(null) },
        attributes: { wrap: attr.text({ nullable: true }) },
      },
      Tool: {
        parent: 'Item',
        inheritance: 'vertical',
        table: 'tool',
        keyColumns: ['item'],
        attributes: { size: attr.int() },
      },
      Part: { parent: 'Item', inheritance: 'horizontal', table: 'part', attributes: { spec: attr.json() } },
    });
    const context = ec();
    context.insert('Item', { name: 'a' });
    context.insert('Gift', { name: 'b', wrap: 'red' });
    context.insert('Tool', { name: 'c', size: 3 });
    context.insert('Part', { name: 'd', spec: [1] });
    await context.saveChanges();
    expect(kinds(await ec().fetch('Item', byName))).toEqual(['Item a', 'Gift b', 'Tool c', 'Part d']);
    expect(kinds(await ec().fetch('Item', { deep: false }))).toEqual(['Item a']);
  });

  it('finds and locks by a compound key', async () => {
    const key = { shop: attr.text({ primaryKey: true }), n: attr.int({ primaryKey: true }) };
    const { ec, stack } = await open(
      create,
      {
        Paper: { attributes: { ...key, name: attr.text() } },
        Bill: { parent: 'Paper', inheritance: 'vertical', table: 'bill' },
        Memo: { parent: 'Paper', inheritance: 'horizontal', table: 'memo' },
      },
      { cacheSize: 0 },
    );
    const keys = [
      { shop: 'a', n: 1 },
      { shop: 'a', n: 2 },
      { shop: 'b', n: 1 },
    ];
    const [Paper, Bill, Memo] = keys.map((id, i) => [{ ...id, name: 'xyz'[i] }]);
    await seed(stack, { Paper, Bill, Memo });
    const expected = ['Paper x', 'Bill y', 'Memo z'];
    expect(kinds(await ec().findAll('Paper', keys))).toEqual(expected);
    const context = ec();
    const locked = await context.transaction(() => context.fetch('Paper', { ...byName, lock: true }));
    expect(kinds(locked)).toEqual(expected);
  });
});
