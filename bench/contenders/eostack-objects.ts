import { sumGraphs, sumOrder, sumOrders } from '../shop/checksums.js';
import type { Database } from '../shop/database.js';
import type { ObjectLayer } from './contender.js';
import { firstOrders, loadedLinks, WHOLE_ORDER } from './eostack-model.js';
import { openShop } from './eostack-start.js';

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
