// The session workload's data: carts of four items each.
import { type Dataset, withWitness } from '../shop/database.js';
import { keys } from '../shop/rows.js';

export const CARTS = 1000;
export const ITEMS_PER_CART = 4;

export interface CartView {
  readonly revision: number;
  /** Of every other field of the cart and its items. */
  readonly checksum: number;
}

export function checksumOf(
  cart: { id: number; owner: string },
  items: Iterable<{ id: number; name: string; quantity: number }>,
): number {
  let sum = cart.id + cart.owner.length;
  for (const { id, name, quantity } of items) sum += id * quantity + name.length;
  return sum;
}

export function expectedChecksum(id: number): number {
  const items = keys(ITEMS_PER_CART).map((n) => (id - 1) * ITEMS_PER_CART + n);
  return checksumOf(
    { id, owner: `Owner ${id}` },
    items.map((item) => ({ id: item, name: `Item ${item}`, quantity: 1 + (item % 9) })),
  );
}

function dataOf(name: string, carts: number): Dataset {
  return {
    name,
    seed: (database) =>
      withWitness(database, async ({ query }) => {
        await query(`
          CREATE TABLE carts (id integer PRIMARY KEY, owner text NOT NULL, revision integer NOT NULL);
          CREATE TABLE items (
            id integer PRIMARY KEY, cart_id integer NOT NULL REFERENCES carts, name text NOT NULL, quantity integer NOT NULL);
          INSERT INTO carts SELECT n, 'Owner ' || n, 0 FROM generate_series(1, ${carts}) n;
          INSERT INTO items SELECT n, 1 + (n - 1) / ${ITEMS_PER_CART}, 'Item ' || n, 1 + n % 9
            FROM generate_series(1, ${carts * ITEMS_PER_CART}) n;
          CREATE INDEX items_cart_id ON items (cart_id);`);
        await query('VACUUM (FREEZE, ANALYZE)');
      }),
  };
}

export const cartData = dataOf('carts', CARTS);
/** The second thousand are watched, so that the session workload's calls change nothing that is. */
export const watchedCartData = dataOf('watched_carts', 2 * CARTS);
