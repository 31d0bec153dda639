import type { EditingContext } from 'eostack';
import type { model } from './model.js';

export const CITIES = ['Ashford', 'Bayview', 'Cedar Falls', 'Dunmore', 'Elk Ridge', 'Fairhaven', 'Glenwood'];
export const LISTINGS = 1000;
const AGENTS = 20;
const FEATURES = ['Balcony', 'Basement', 'Fireplace', 'Garage', 'Garden', 'Pool', 'Sea view', 'Solar panels'];
const STREETS = ['Birch Lane', 'Canal Street', 'Harbour Road', 'Mill Way', 'Orchard Close', 'Station Road'];
const HOMES = ['apartment', 'bungalow', 'cottage', 'loft', 'townhouse'];
const DAY_MS = 86_400_000;

/** Inserts made-up listings, the same ones every time. */
export function generateListings(ec: EditingContext<typeof model>): void {
  let seed = 1;
  const below = (limit: number): number => {
    seed = (seed * 48_271) % 2_147_483_647;
    return seed % limit;
  };
  const pick = <const T>(choices: readonly T[]): T => choices[below(choices.length)];

  const features = FEATURES.map((name) => ec.insert('Feature', { name }));
  const agents = Array.from({ length: AGENTS }, (_, i) =>
    ec.insert('Agent', {
      firstName: 'Agent',
      lastName: String.fromCharCode(65 + i),
      email: `agent${i + 1}@example.com`,
      ratings: Array.from({ length: 1 + below(5) }, () => ec.insert('Rating', { score: 1 + below(5) })),
    }),
  );
  for (let i = 0; i < LISTINGS; i++) {
    const [bedrooms, city] = [1 + below(5), pick(CITIES)];
    ec.insert('Listing', {
      title: `${bedrooms}-bedroom ${pick(HOMES)} in ${city}`,
      askingPrice: `${90 * bedrooms + below(300)}000.00`,
      status: pick(['available', 'available', 'underOffer', 'sold']),
      bedrooms,
      bathrooms: 1 + below(4) / 2,
      yearBuilt: below(10) === 0 ? null : 1900 + below(125),
      listedAt: new Date(Date.UTC(2025, 0, 1) + below(365) * DAY_MS),
      address: ec.insert('Address', { street: `${1 + below(200)} ${pick(STREETS)}`, city }),
      agent: pick(agents),
      features: features.filter(() => below(3) === 0),
    });
  }
}
