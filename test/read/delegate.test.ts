import { isDeepStrictEqual } from 'node:util';
import { attr, is } from 'eostack';
import { beforeAll, describe, expect, it } from 'vitest';
import { databases } from '../support/databases.js';
import { ids, open, queriesIn, reopen } from './fixtures.js';

const ddl =
  'CREATE TABLE note (id int PRIMARY KEY, n int); INSERT INTO note VALUES (1, 10), (2, 20), (3, 30)';
const entities = {
  Note: { table: 'note', attributes: { id: attr.int({ primaryKey: true }), n: attr.int() } },
};
const options = { where: { n: is.gt(10) }, orderBy: { id: 'asc' } };

describe.each(databases)("a database context's delegate on $kind", ({ create, kind }) => {
  let opened = null;

  beforeAll(async () => {
    opened = await open(create, entities, { ddl });
  });

  async function using(delegate) {
    const stack = await reopen(opened, { delegate });
    await stack.editingContext().count('Note');
    return { ec: () => stack.editingContext(), cost: (work) => queriesIn(stack, work) };
  }

  it('answers a fetch with the rows that it kept', async () => {
    const kept = [];
    const { ec, cost } = await using({
      didFetchObjects: ({ specification }, rows) => kept.push({ specification, rows }),
      shouldFetchObjects: ({ specification }) =>
        kept.find((one) => isDeepStrictEqual(one.specification, specification))?.rows,
    });
    const fetch = async () => expect(ids(await ec().fetch('Note', options))).toEqual([2, 3]);
    expect([await cost(fetch), await cost(fetch), await cost(() => ec().fetch('Note'))]).toEqual([1, 0, 1]);
  });

  it('skips a SELECT', async () => {
    const { ec, cost } = await using({ shouldSelectObjects: () => false });
    expect(await cost(async () => expect(await ec().fetch('Note')).toEqual([]))).toBe(0);
  });

  it('replaces a SELECT, whose rows stay out of the cache, and hears of it', async () => {
    const heard = [];
    const { ec } = await using({
      shouldSelectObjects: (_, { text, values }) => ({
        text: `SELECT id, n + 1 FROM (${text}) AS q LIMIT 1`,
        values,
      }),
      didSelectObjects: ({ source }, { values }, rowCount) => heard.push([source, values, rowCount]),
    });
    expect(await ec().fetch('Note', options)).toMatchObject([{ id: 2, n: 21 }]);
    expect(heard).toEqual([['Test', [10], 1]]);
    expect((await ec().find('Note', 2)).n).toBe(20);
  });

  it.each([
    [{ shouldFetchObjects: () => [{ id: 1 }] }, /didFetchObjects was given/],
    [{ shouldSelectObjects: () => 'SELECT 1' }, /boolean or/],
    [{ shouldSelectObjects: () => ({ text: 'SELECT 1', values: [] }) }, /2 columns/],
  ])('is refused an answer of the wrong shape (%#)', async (delegate, message) => {
    await expect((await using(delegate)).ec().fetch('Note')).rejects.toThrow(message);
  });

  it.runIf(kind === 'postgres').each([true, false])('decides that a fetch locks: %s', async (locks) => {
    const context = (await using({ shouldUsePessimisticLock: () => locks })).ec();
    await context.transaction(async () => {
      await context.fetch('Note', { ...options, lock: true });
      expect(await opened.database.query('SELECT id FROM note FOR UPDATE SKIP LOCKED')).toHaveLength(
        locks ? 1 : 3,
      );
    });
  });

  it('turns batching off', async () => {
    const { ec, cost } = await using({ shouldBatchFaults: (entity, by) => `${entity}.${by}` !== 'Note.id' });
    expect(
      await cost(async () => expect(ids(await ec().findAll('Note', [3, 9, 1]))).toEqual([3, null, 1])),
    ).toBe(3);
  });

  it('fails the load of a missing row, and not those that shared its query', async () => {
    const { ec } = await using({
      failedToFetchObject(entity, { id }) {
        throw new Error(`${entity} ${id} is gone`);
      },
    });
    const [found, missing] = await Promise.allSettled([ec().find('Note', 1), ec().find('Note', 9)]);
    expect([found.value.id, missing.reason.message]).toEqual([1, 'Note 9 is gone']);
  });

  it("keeps a cached row against an outside writer's, but never against a save", async () => {
    const heard = [];
    const { ec } = await using({ shouldUpdateSnapshot: (...args) => heard.push(args) < 0 });
    const first = async () => (await ec().fetch('Note', { where: { id: 1 } }))[0].n;
    await first();
    await opened.database.exec('UPDATE note SET n = 5 WHERE id = 1');
    expect(await first()).toBe(10);
    expect(heard).toEqual([['Note', { id: 1, n: 10 }, { id: 1, n: 5 }]]);
    await ec().updateAll('Note', { id: 1 }, { n: 6 });
    expect(await first()).toBe(6);
  });
});
