import { attr, QueryError, toOne } from 'eostack';
import { beforeAll, describe, expect, it } from 'vitest';
import { databases } from '../support/databases.js';
import { ids, open, range } from './fixtures.js';

const nullable = true;
const entities = {
  Venue: { attributes: { id: attr.int({ primaryKey: true }), name: attr.text() } },
  Event: {
    attributes: {
      id: attr.int({ primaryKey: true }),
      rank: attr.int(),
      at: attr.timestamptz({ nullable }),
      fee: attr.decimal({ nullable }),
      open: attr.boolean({ nullable }),
    },
    relationships: { venue: toOne('Venue', { nullable }) },
  },
};
const ORDERS = [
  {},
  { rank: 'asc' },
  { at: 'asc' },
  { at: 'desc' },
  { fee: 'desc', at: 'asc' },
  { open: 'asc', 'venue.name': 'desc', id: 'desc' },
];

describe.each(databases)('paging on $kind', ({ create }) => {
  let ec = null;

  beforeAll(async () => {
    ({ ec } = await open(create, entities));
    const context = ec();
    const venues = ['b', 'a'].map((name) => context.insert('Venue', { name }));
    for (const id of range(40)) {
      context.insert('Event', {
        id,
        rank: id % 3,
        at: id % 4 === 0 ? null : `2024-01-01T00:00:00.00000${id % 7}Z`,
        fee: [null, '9', '10', '10.0', '-1'][id % 5],
        open: [null, true, false][id % 3],
        venue: venues[id % 4] ?? null,
      });
    }
    await context.saveChanges();
  });

  async function walk(options, between = async () => {}) {
    const seen = [];
    for (let after = null, more = true; more && seen.length < 100; more = after !== null) {
      const page = await ec().fetchPage('Event', { ...options, after });
      seen.push(...ids(page.objects));
      after = page.next;
      await between(page);
    }
    return seen;
  }

  it.each(ORDERS)('visits each row once by %j, through ties, nulls and microseconds', async (orderBy) => {
    const whole = ids(await ec().fetch('Event', { orderBy, limit: 100 }));
    expect(whole.toSorted((a, b) => a - b)).toEqual(range(40));
    expect(await walk({ orderBy, limit: 3 })).toEqual(whole);
    const byOffset = await Promise.all(
      range(6).map((n) => ec().fetch('Event', { orderBy, limit: 7, offset: 7 * (n - 1) })),
    );
    expect(ids(byOffset.flat())).toEqual(whole);
  });

  it('refuses the token of another ordering, and a made-up one', async () => {
    const { next } = await ec().fetchPage('Event', { orderBy: { rank: 'asc' }, limit: 1 });
    for (const after of [next, 'nonsense', 5])
      await expect(
        ec().fetchPage('Event', { orderBy: { at: 'asc' }, limit: 1, after }),
      ).rejects.toBeInstanceOf(QueryError);
  });

  it('skips nothing when the rows already seen are deleted', async () => {
    const options = { where: { rank: 1 }, orderBy: { at: 'desc' } };
    const whole = ids(await ec().fetch('Event', options));
    const seen = await walk({ ...options, limit: 4 }, async ({ objects }) => {
      const context = ec();
      for (const object of await context.findAll('Event', ids(objects))) context.delete(object);
      await context.saveChanges();
    });
    expect(seen).toEqual(whole);
  });
});
