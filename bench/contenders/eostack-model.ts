import { attr, defineModel, type EditingContext, is, type ObjectOf, toMany, toOne } from 'eostack';
import type { Links } from '../shop/checksums.js';

const id = attr.int({ primaryKey: true });
const note = attr.text({ nullable: true });
const createdAt = attr.timestamptz({ column: 'created_at' });

/** `faults` goes to every relationship, and `referenceData` to the two small entities. */
export function shopModel(
  faults: { batchSize?: number } = {},
  referenceData: { cached?: boolean; timestampLagMs?: number } = {},
) {
  return defineModel({
    name: 'Shop',
    entities: {
      Customer: {
        table: 'customers',
        ...referenceData,
        attributes: {
          id,
          name: attr.text(),
          email: attr.text(),
          city: attr.text(),
          credit: attr.float(),
          active: attr.boolean(),
          note,
          createdAt,
        },
      },
      Product: {
        table: 'products',
        ...referenceData,
        attributes: {
          id,
          name: attr.text(),
          sku: attr.text(),
          price: attr.float(),
          stock: attr.int(),
          active: attr.boolean(),
          note,
          createdAt,
        },
      },
      Order: {
        table: 'orders',
        attributes: {
          id,
          customerId: attr.int({ column: 'customer_id' }),
          status: attr.text(),
          total: attr.float(),
          revision: attr.int(),
          paid: attr.boolean(),
          note,
          createdAt,
        },
        relationships: {
          customer: toOne('Customer', { column: 'customer_id', ...faults }),
          lines: toMany('Line', { inverse: 'order', ...faults }),
        },
      },
      Line: {
        table: 'lines',
        attributes: {
          id,
          quantity: attr.int(),
          price: attr.float(),
          shipped: attr.boolean(),
          note,
          createdAt,
        },
        relationships: {
          order: toOne('Order', { column: 'order_id', ...faults }),
          product: toOne('Product', { column: 'product_id', ...faults }),
        },
      },
    },
  });
}

export type ShopModel = ReturnType<typeof shopModel>;
export type ShopContext = EditingContext<ShopModel>;

export const firstOrders = (count: number) => ({ where: { id: is.lte(count) } });

export const WHOLE_ORDER = { prefetch: ['customer', 'lines.product'] } as const;

export const loadedLinks: Links<ObjectOf<ShopModel, 'Order'>, ObjectOf<ShopModel, 'Line'>> = {
  customer: (order) => order.customer.get(),
  lines: (order) => order.lines.get(),
  product: (line) => line.product.get(),
};
