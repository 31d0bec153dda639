import { attr, OptimisticLockError, toMany, toOne } from 'eostack';
import { describe, expect, test } from 'vitest';
import { databases } from '../support/databases.js';
import { failureOf, range, setUp } from './fixture.js';

function people(inheritance, extra = {}) {
  const sub = (parent, table, more) => ({
    parent,
    inheritance,
    ...(inheritance === 'singleTable' ? { restrictingQualifier: { kind: table } } : { table }),
    ...(inheritance === 'vertical' && { keyColumns: [`${table}_id`] }),
    ...more,
  });
  return {
    Person: {
      ...(inheritance !== 'horizontal' && { table: 'person' }),
      abstract: true,
      attributes: {
        id: attr.int({ primaryKey: true }),
        kind: attr.text({ nullable: true }),
        name: attr.text(),
        ...extra,
      },
      relationships: { notes: toMany('Note', { inverse: 'person', deleteRule: 'cascade' }) },
    },
    Customer: sub('Person', 'customer', { attributes: { credit: attr.int() } }),
    Employee: sub('Person', 'employee', {
      attributes: { salary: attr.int() },
      relationships: { boss: toOne('Boss', { column: 'boss_id', nullable: true }) },
    }),
    Boss: sub('Employee', 'boss', { attributes: { bonus: attr.int() } }),
    Note: {
      table: 'note',
      attributes: { id: attr.int({ primaryKey: true }) },
      relationships: { person: toOne('Person') },
    },
  };
}

describe.each(databases)('inherited objects on $kind', ({ create }) => {
  describe.each([
    ['singleTable', { name: 'person', salary: 'person', bonus: 'person' }],
    ['vertical', { name: 'person', salary: 'employee', bonus: 'boss' }],
    ['horizontal', { name: 'boss', salary: 'boss', bonus: 'boss' }],
  ])('mapped as %s', (inheritance, tableOf) => {
    test('are inserted, changed and deleted, with keys that are unique in the hierarchy', async () => {
      const { ec, stack, count } = await setUp(create, people(inheritance));
      const boss = ec.insert('Boss', { name: 'b', salary: 1, bonus: 2 });
      boss.boss.set(boss);
      const all = [
        boss,
        ...range(10).map((i) => ec.insert('Employee', { name: `e${i}`, salary: i, boss })),
        ...range(2).map((i) => ec.insert('Customer', { name: `c${i}`, credit: i })),
      ];
      for (const person of all) ec.insert('Note', { person });
      const expectStored = async () => {
        await ec.saveChanges();
        const other = stack.editingContext();
        const stored = await other.fetch('Person', { orderBy: { id: 'asc' } });
        expect(stored.map((person) => other.valuesOf(person))).toEqual(
          all.toSorted((a, b) => a.id - b.id).map((person) => ec.valuesOf(person)),
        );
      };
      await expectStored();
      expect(new Set(all.map(({ id }) => id)).size).toBe(13);
      Object.assign(boss, { name: 'B', bonus: 3 });
      for (const person of all.slice(1, 11)) person.salary += 100;
      await expectStored();
      for (const person of all.splice(0)) ec.delete(person);
      await expectStored();
      for (const table of new Set([...Object.values(tableOf), 'note'])) expect(await count(table)).toBe(0);
    });

    test('conflict with a change in any of their tables', async () => {
      const { ec, stack, database } = await setUp(create, people(inheritance));
      const made = ec.insert('Boss', { name: '0', salary: 0, bonus: 0 });
      await ec.saveChanges();
      let value = 0;
      for (const [theirs, table] of Object.entries(tableOf)) {
        for (const edit of [
          (boss) => boss.salary--,
          (boss) => boss.bonus--,
          (boss, context) => context.delete(boss),
        ]) {
          const context = stack.editingContext();
          const [boss] = await context.fetch('Boss', { where: { id: made.id } });
          await database.exec(`UPDATE ${table} SET ${theirs} = ${++value}`);
          edit(boss, context);
          const error = await failureOf(context.saveChanges());
          expect(error).toBeInstanceOf(OptimisticLockError);
          expect(Number(error.conflicts[0].current[theirs])).toBe(value);
        }
      }
    });

    test('raise their version whichever table changes', async () => {
      const { ec, column } = await setUp(
        create,
        people(inheritance, { version: attr.int({ version: true }) }),
      );
      const boss = ec.insert('Boss', { name: 'b', salary: 0, bonus: 0 });
      await ec.saveChanges();
      boss.bonus = 1;
      await ec.saveChanges();
      expect([boss.version, ...(await column(`SELECT version FROM ${tableOf.name}`))]).toEqual([2, 2]);
    });
  });
});
