import { attr, defineModel, is, OptimisticLockError } from 'eostack';
import { describe, expect, test } from 'vitest';
import { databases } from '../support/databases.js';
import { open, openBank } from './bank.js';

function vehicles(inheritance) {
  const own = (table) => (inheritance === 'singleTable' ? {} : { table });
  const kind = (name) => (inheritance === 'singleTable' ? { restrictingQualifier: { kind: name } } : {});
  const size = attr.int({ nullable: true });
  return defineModel({
    name: 'Fleet',
    entities: {
      Vehicle: {
        abstract: true,
        ...(inheritance === 'horizontal' ? {} : { table: 'vehicle' }),
        attributes: {
          id: attr.int({ primaryKey: true }),
          kind: attr.text({ nullable: true }),
          colour: attr.text(),
        },
      },
      Car: { parent: 'Vehicle', inheritance, ...own('car'), ...kind('car'), attributes: { seats: size } },
      Van: { parent: 'Vehicle', inheritance, ...own('van'), ...kind('van'), attributes: { load: size } },
    },
  });
}

describe.each(databases)('$kind', ({ create }) => {
  test('an update by qualifier reaches caches and objects, and raises the version', async () => {
    const { stack, balances } = await openBank(create);
    const [ec, editor] = [stack.editingContext(), stack.editingContext()];
    const account = await ec.find('Account', 2);
    (await editor.find('Account', 2)).balance = 5;
    expect(await ec.updateAll('Account', { 'owner.name': 'C2' }, { balance: 0 })).toBe(1);
    expect(await balances()).toEqual([100, 0]);
    expect(account).toMatchObject({ balance: 0, version: 2 });
    expect((await stack.editingContext().find('Account', 2)).balance).toBe(0);
    await expect(editor.saveChanges()).rejects.toBeInstanceOf(OptimisticLockError);
    expect(await ec.updateAll('Account', { balance: is.lt(0) }, { balance: 1 })).toBe(0);
  });

  test('moving rows to another owner changes both cached memberships', async () => {
    const { stack } = await openBank(create);
    const counts = async () => {
      const customers = await stack.editingContext().fetch('Customer', { orderBy: { id: 'asc' } });
      return Promise.all(customers.map(async ({ accounts }) => (await accounts.load()).length));
    };
    expect(await counts()).toEqual([1, 1]);
    const ec = stack.editingContext();
    await ec.updateAll('Account', {}, { owner: await ec.find('Customer', 2) });
    expect(await counts()).toEqual([0, 2]);
  });

  test("a delete reaches what the database's own cascades remove, and needs a filter", async () => {
    const { stack } = await openBank(create);
    const ec = stack.editingContext();
    await stack.editingContext().find('Account', 1);
    await expect(ec.deleteAll('Customer', undefined)).rejects.toThrow(/needs a filter/);
    expect(await ec.deleteAll('Customer', { id: 1 })).toBe(1);
    expect(await stack.editingContext().find('Account', 1)).toBeNull();
    expect(await ec.count('Account')).toBe(1);
  });

  test('of many conditional updates of one row, exactly one wins', async () => {
    const { stack } = await openBank(create);
    const claim = (_, i) =>
      stack.editingContext().updateAll('Account', { id: 1, balance: 100 }, { balance: i });
    const counts = await Promise.all(Array.from({ length: 16 }, claim));
    expect(counts.reduce((a, b) => a + b)).toBe(1);
  });

  test('an upsert inserts with defaults, updates only what is given, and lets the last duplicate win', async () => {
    const { stack } = await openBank(create);
    const ec = stack.editingContext();
    await ec.updateAll('Customer', { id: 1 }, { tier: 'gold' });
    const first = await ec.find('Customer', 1);
    const rows = [
      { email: 'c1@example.com', name: 'early' },
      { email: 'new@example.com', name: 'New' },
      { email: 'c1@example.com', name: 'late' },
    ];
    expect(await ec.upsertAll('Customer', rows, { on: ['email'] })).toBe(2);
    expect(first).toMatchObject({ name: 'late', tier: 'gold' });
    expect(await ec.fetch('Customer', { where: { name: 'New' } })).toMatchObject([{ tier: 'basic' }]);
  });

  test('a large upsert is all or nothing', async () => {
    const { stack } = await openBank(create);
    const ec = stack.editingContext();
    const rows = Array.from({ length: 25_000 }, (_, i) => ({ id: i + 10, email: `${i}@example.com` }));
    const clash = { id: 99_999, email: 'c1@example.com' };
    await expect(ec.upsertAll('Customer', [...rows, clash])).rejects.toMatchObject({
      code: 'UNIQUE_VIOLATION',
    });
    expect(await ec.count('Customer')).toBe(2);
    expect(await ec.upsertAll('Customer', rows)).toBe(25_000);
  });

  test.each(['singleTable', 'vertical', 'horizontal'])('works across %s inheritance', async (inheritance) => {
    const stack = await open({ model: vehicles(inheritance), database: (await create()).url });
    const ec = stack.editingContext();
    const all = async () =>
      (await stack.editingContext().fetch('Vehicle', { orderBy: { id: 'asc' } })).map(
        (one) => `${one.id} ${one.colour} ${one.seats ?? one.load}`,
      );
    const cars = [1, 2].map((id) => ({ id, colour: 'red', seats: id }));
    expect(await ec.upsertAll('Car', cars)).toBe(2);
    expect(await ec.upsertAll('Van', [{ id: 3, colour: 'red', load: 9 }])).toBe(1);
    expect(await ec.upsertAll('Car', [{ id: 2, colour: 'blue', seats: 4 }])).toBe(1);
    expect(await all()).toEqual(['1 red 1', '2 blue 4', '3 red 9']);
    expect(await ec.updateAll('Car', { colour: 'red', seats: 1 }, { colour: 'grey', seats: 7 })).toBe(1);
    expect(await ec.updateAll('Vehicle', { colour: is.in(['red', 'blue']) }, { colour: 'pink' })).toBe(2);
    expect(await all()).toEqual(['1 grey 7', '2 pink 4', '3 pink 9']);
    expect(await ec.deleteAll('Vehicle', { colour: 'pink' })).toBe(2);
    expect(await all()).toEqual(['1 grey 7']);
  });
});
