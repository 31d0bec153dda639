import { describe, expect, it } from 'vitest';
import { ids, refusalsOf, setups, useOffice } from './fixture.js';

describe.each(setups)('$name', (setup) => {
  const world = useOffice(setup);
  const teams = () => world.column('SELECT team_id FROM person ORDER BY id');
  const remaining = (table) => world.column(`SELECT id FROM ${table} ORDER BY id`);

  describe.each([
    ['loaded', true],
    ['not loaded', false],
  ])('where relationships are %s', (_, loaded) => {
    const find = (entity, id, ...prefetch) => world.ec.find(entity, id, loaded ? { prefetch } : {});

    it('nullify clears the keys, no action leaves them, and undo brings all back', async () => {
      const { ec } = world;
      ec.delete(await find('Team', 1, 'members', 'notes'));
      await ec.saveChanges();
      expect(await teams()).toEqual([null, null, 2, null]);
      await expect((await world.context().find('Note', 1)).team.load()).rejects.toMatchObject({
        code: 'OBJECT_NOT_FOUND',
      });
      ec.undo();
      await ec.saveChanges();
      expect(await teams()).toEqual([1, 1, 2, null]);
    });

    it('refaulting a deleted object takes back what its delete nullified', async () => {
      const sales = await find('Team', 1, 'members');
      world.ec.delete(sales);
      await world.ec.refault(sales);
      expect([world.ec.hasChanges, ids(await sales.members.load())]).toEqual([false, [1, 2]]);
    });

    it('a cascade goes all the way down, takes what is owned, and is undone as one', async () => {
      const { ec } = world;
      ec.delete(await find('Person', 1, 'reports.reports.reports', 'desk', 'reports.desk'));
      await ec.saveChanges();
      expect([await remaining('person'), await remaining('desk')]).toEqual([[4], []]);
      ec.undo();
      await ec.saveChanges();
      expect(await world.column('SELECT boss_id FROM person ORDER BY id')).toEqual([null, 1, 2, null]);
      expect(await remaining('desk')).toEqual([1, 2]);
      ec.redo();
      await ec.saveChanges();
      expect(await remaining('person')).toEqual([4]);
    });

    it('a cascade ends at a cycle', async () => {
      const top = await find('Person', 1, 'reports.reports.reports');
      top.boss.set(await world.ec.find('Person', 3));
      await world.ec.saveChanges();
      world.ec.delete(top);
      await world.ec.saveChanges();
      expect(await remaining('person')).toEqual([4]);
    });

    it('an owning to-one deletes the destination that it lets go, unless another takes it', async () => {
      const [top, middle] = [await find('Person', 1, 'desk'), await find('Person', 2, 'desk')];
      top.desk.set(null);
      middle.desk.set(await world.ec.find('Desk', 1));
      await world.ec.saveChanges();
      expect(await remaining('desk')).toEqual([1]);
    });

    it('an owned destination that is handed on outlives its former owner', async () => {
      const [middle, apart] = [await find('Person', 2, 'desk'), await find('Person', 4, 'desk')];
      apart.desk.set(await world.ec.find('Desk', 2));
      middle.desk.set(null);
      await world.ec.saveChanges();
      expect(await world.column('SELECT desk_id FROM person ORDER BY id')).toEqual([1, null, null, 2]);
    });

    it('a required to-many refuses to lose its last member', async () => {
      const { ec } = world;
      if (loaded) await find('Order', 1, 'lines');
      for (const line of await ec.fetch('Line')) ec.delete(line);
      expect(await refusalsOf(ec)).toEqual(['Order.lines: is required']);
      ec.delete(await ec.find('Order', 1));
      await ec.saveChanges();
      expect(await remaining('orders')).toEqual([]);
    });
  });

  it('propagates a generated key into a compound one', async () => {
    const { ec } = world;
    const order = ec.insert('Order');
    expect(await refusalsOf(ec)).toEqual(['Order.lines: is required']);
    const line = ec.insert('Line', { code: 'a/b' });
    order.lines.add(line, ec.insert('Line', { code: '#1' }));
    await ec.saveChanges();
    expect(await ec.find('Line', { orderId: order.id, code: 'a/b' })).toBe(line);
    for (const { globalID, code } of order.lines)
      expect((await world.context().objectForGlobalID(globalID)).code).toBe(code);
    order.lines.remove(line);
    await ec.saveChanges();
    expect(await world.column(`SELECT code FROM line WHERE order_id = ${order.id}`)).toEqual(['#1']);
  });

  it('lets foreign keys follow the key that a new object is given', async () => {
    const { ec } = world;
    const order = ec.insert('Order', { lines: [ec.insert('Line', { code: 'x' })] });
    order.id = 50;
    expect(order.lines.get().map(({ orderId }) => orderId)).toEqual([50]);
    await ec.saveChanges();
    expect(await world.column("SELECT order_id FROM line WHERE code = 'x'")).toEqual([50]);
  });

  it('reads a flattened relationship, which follows those under it', async () => {
    const sales = await world.ec.find('Team', 1);
    expect(ids(await sales.desks.load())).toEqual([1, 2]);
    sales.members.remove(await world.ec.find('Person', 2));
    expect(ids(sales.desks.get())).toEqual([1]);
    expect(() => sales.desks.add(world.ec.insert('Desk'))).toThrow(/not many-to-many/);
  });
});
