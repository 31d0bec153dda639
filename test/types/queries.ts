import { type EditingContext, is, qualifier } from 'eostack';
import { expectTypeOf } from 'vitest';
import type { model } from '../../examples/real-estate/model.js';

declare const ec: EditingContext<typeof model>;

export async function filtersFollowKeyPaths() {
  const [agent] = await ec.fetch('Agent');
  await ec.fetch('Listing', {
    where: {
      agent,
      status: is.in(['sold', 'available']),
      'address.city': is.ilike('b*'),
      'agent.ratings.score': is.between(3, 5),
      or: [{ yearBuilt: null }, { not: { listedAt: is.lt(new Date()) } }, qualifier('bedrooms > 2')],
    },
    orderBy: [{ 'agent.lastName': 'ascIgnoreCase' }, { askingPrice: 'desc' }],
    prefetch: ['agent.ratings', 'features'],
  });
}

export async function misspellingsDoNotCompile() {
  // @ts-expect-error an entity
  await ec.fetch('Listings');
  // @ts-expect-error an option
  await ec.fetch('Listing', { limt: 1 });
  // @ts-expect-error an attribute
  await ec.fetch('Listing', { where: { bedroom: 1 } });
  // @ts-expect-error the end of a key path
  await ec.fetch('Listing', { where: { 'agent.surname': 'x' } });
  // @ts-expect-error the end of a key path across three relationships
  await ec.fetch('Rating', { where: { 'agent.listings.address.town': 'x' } });
  // @ts-expect-error inside a combination
  await ec.fetch('Listing', { where: { or: [{ bedroom: 1 }] } });
  // @ts-expect-error an ordering's key
  await ec.fetch('Listing', { orderBy: { price: 'asc' } });
  // @ts-expect-error an ordering's direction
  await ec.fetch('Listing', { orderBy: { title: 'up' } });
  // @ts-expect-error a relationship to prefetch
  await ec.fetch('Listing', { prefetch: ['agents'] });
  // @ts-expect-error an attribute is no relationship
  await ec.fetch('Listing', { prefetch: ['title'] });
}

export async function valuesMustFitTheirAttributes() {
  // @ts-expect-error text for a number
  await ec.fetch('Listing', { where: { bedrooms: '2' } });
  // @ts-expect-error a pattern for a number
  await ec.fetch('Listing', { where: { bedrooms: is.like('2*') } });
  // @ts-expect-error outside the enum
  await ec.count('Listing', { where: { status: 'gone' } });
  // @ts-expect-error an operator as plain data
  await ec.count('Listing', { where: { bedrooms: { gt: 2 } } });
}

export async function objectsInMemoryAreCheckedToo() {
  const listings = await ec.fetch('Listing');
  const kept = await ec.filter(listings, { where: { 'agent.lastName': 'x' }, orderBy: { title: 'asc' } });
  expectTypeOf(kept[0].bedrooms).toEqualTypeOf<number>();
  await ec.prefetch(listings, ['agent.ratings']);
  // @ts-expect-error an attribute of another entity
  await ec.filter(listings, { where: { lastName: 'x' } });
  // @ts-expect-error a misspelt relationship
  await ec.prefetch(listings[0], ['agent.rating']);
}

export async function rawRowsHaveTheSelectedKeys() {
  const [row] = await ec.fetchRows('Listing', { select: ['title', 'agent.lastName'] });
  expectTypeOf(row).toEqualTypeOf<{ title: string; 'agent.lastName': string | null }>();
  const [group] = await ec.aggregate('Listing', {
    groupBy: ['status'],
    compute: { listings: { count: true }, total: { sum: 'askingPrice' } },
  });
  expectTypeOf(group.status).toEqualTypeOf<'available' | 'underOffer' | 'sold'>();
  expectTypeOf(group.listings).toEqualTypeOf<number>();
  expectTypeOf(group.total).toEqualTypeOf<string | null>();
}
