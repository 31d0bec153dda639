import { openStack } from 'eostack';
import { describe, expect, test } from 'vitest';
import { databases } from '../support/databases.js';
import { model, open, openBank } from './bank.js';

test.each([
  [undefined, /openStack must be a plain object/],
  [{ database: 'sqlite::memory:' }, /model must be made by defineModel/],
  [{ model }, /"Bank" has no database/],
  [{ model, databse: 'x' }, /Did you mean "database"/],
  [{ model, databases: { Bnak: 'sqlite::memory:' } }, /Did you mean "Bank"/],
  [{ model, database: 'sqlite::memory:', timestampLagMs: -1 }, /timestampLagMs must be a whole number/],
  [{ model, database: 'sqlite::memory:', logGroups: ['sequel'] }, /logGroups must be one of/],
  [{ model, database: 'sqlite::memory:', logger: console }, /pino logger/],
  [{ model, database: 'sqlite::memory:', delegate: { newPrimaryKy() {} } }, /Did you mean "newPrimaryKey"/],
])('refuses wrong options (%#)', async (options, message) => {
  await expect(openStack(options as never)).rejects.toMatchObject({
    code: 'INVALID_ARGUMENT',
    message: expect.stringMatching(message),
  });
});

test('a database in memory lasts as long as its stack', async () => {
  const stack = await open({ model, database: 'sqlite::memory:' });
  const ec = stack.editingContext();
  ec.insert('Customer', { email: 'a@example.com' });
  await ec.saveChanges();
  expect(await stack.editingContext().count('Customer')).toBe(1);
});

describe.each(databases)('$kind', ({ create }) => {
  test('the lag bounds staleness from outside writers, and can be changed while running', async () => {
    const { stack, database } = await openBank(create);
    const balance = async () => (await stack.editingContext().find('Account', 1)).balance;
    expect(await balance()).toBe(100);
    await database.exec('UPDATE account SET balance = 5');
    expect(await balance()).toBe(100);
    stack.configure({ timestampLagMs: 0 });
    expect(await balance()).toBe(5);
    expect(() => stack.configure({ channels: { max: 0 } })).toThrow(/max/);
  });

  test('closing lets a save under way finish, and then refuses work', async () => {
    const { stack, balances } = await openBank(create);
    const ec = stack.editingContext();
    (await ec.find('Account', 1)).balance = 1;
    const saving = ec.saveChanges();
    await stack[Symbol.asyncDispose]();
    await saving;
    expect(await balances()).toEqual([1, 200]);
    await expect(ec.count('Account')).rejects.toMatchObject({ code: 'CLOSED' });
    expect(() => stack.editingContext()).toThrow(/closed/);
    expect(stack.stats().channels.open).toBe(0);
  });
});
