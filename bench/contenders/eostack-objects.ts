import { is, openStack } from 'eostack';
import { sumGraphs, sumOrder, sumOrders } from '../shop/checksums.js';
import type { Database } from '../shop/database.js';
import { type ObjectLayer, POOL_SIZE } from './contender.js';
import { connectionTo, loadedLinks, shopModel, WHOLE_ORDER } from './eostack-model.js';

export const firstOrders = (count: number) => ({ where: { id: is.lte(count) } });

/** Every option but the pool's is the default: undo, validation, optimistic locking and the cache are all on. */
export function openShop(database: Database, model = shopModel()) {
  const channels = { max: POOL_SIZE, idleTimeoutMs: 3_600_000 };
  return openStack({ model, database: connectionTo(database), channels });
}

export async function objectLayer(database: Database): Promise<ObjectLayer> {
  const stack = await openShop(database);
  return {
    async fetchOrders(count) {
      const ec = stack.editingContext();
      const orders = await ec.fetch('Order', firstOrders(count));
      return { sum: sumOrders(orders), held: [ec, orders] };
    },
    async findOrder(id) {
      const order = await stack.editingContext().find('Order', id);
      return order ? sumOrder(order, order.customerId) : Number.NaN;
    },
    async fetchGraphs(count) {
      const orders = await stack.editingContext().fetch('Order', { ...firstOrders(count), ...WHOLE_ORDER });
      return sumGraphs(orders, loadedLinks);
    },
    insertProducts(products) {
      const ec = stack.editingContext();
      for (const product of products) ec.insert('Product', product);
      return ec.saveChanges();
    },
    async raiseTotals(count) {
      const ec = stack.editingContext();
      for (const order of await ec.fetch('Order', firstOrders(count))) order.total++;
      await ec.saveChanges();
    },
    async holdOrders(count) {
      const ec = stack.editingContext();
      const orders = await ec.fetch('Order', { ...firstOrders(count), orderBy: { id: 'asc' } });
      return (id) => {
        orders[id - 1].total++;
        return ec.saveChanges();
      };
    },
    coolDown: () => stack.editingContext().invalidate(),
    close: () => stack.close(),
  };
}
