// The three transactions in each of the ways that the docs give for rows that many callers write.
import { type EditingContext, is, type ObjectOf } from 'eostack';
import { existing, UNTIL_SAVED } from '../contenders/eostack-calls.js';
import type { WholesaleModel } from './eostack-model.js';
import { amountsOf, type CustomerKey, type NewOrder, type Payment, pricedLines, totalOf } from './rows.js';

type Editor = EditingContext<WholesaleModel>;
type Context = { readonly ec: Editor };
type Stock = ObjectOf<WholesaleModel, 'Stock'>;

const districtKey = ({ warehouseId, districtId }: CustomerKey) => ({ warehouseId, id: districtId });
const customerKey = ({ warehouseId, districtId, customerId }: CustomerKey) => ({
  warehouseId,
  districtId,
  id: customerId,
});
const itemsOf = ({ lines }: NewOrder) => lines.map(({ itemId }) => itemId);

const findDistrict = (ec: Editor, key: CustomerKey) => ec.findOrThrow('District', districtKey(key));

async function findStock(ec: Editor, { warehouseId, lines }: NewOrder) {
  const stockKeys = lines.map(({ itemId }) => ({ warehouseId, itemId }));
  return (await ec.findAll('Stock', stockKeys)).map(existing);
}

async function readTerms(ec: Editor, order: NewOrder) {
  const [{ tax }, { discount }, items] = await Promise.all([
    ec.findOrThrow('Warehouse', order.warehouseId),
    ec.findOrThrow('Customer', customerKey(order)),
    ec.findAll('Item', itemsOf(order)),
  ]);
  return { tax, discount, lines: pricedLines(order, (_, index) => existing(items[index]).price) };
}

/** Takes the district's next number, and inserts the order with its lines. */
function place(
  ec: Editor,
  { warehouseId, districtId, customerId }: NewOrder,
  { tax, discount, lines }: Awaited<ReturnType<typeof readTerms>>,
  district: ObjectOf<WholesaleModel, 'District'>,
) {
  const id = district.nextOrderId++;
  const values = { warehouseId, districtId, id, customerId, lineCount: lines.length, placedAt: new Date() };
  const order = ec.insert('Order', values);
  for (const line of lines) ec.insert('Line', { order, ...line });
  return { orderId: id, total: totalOf(amountsOf(lines), tax + district.tax, discount) };
}

function assignStock(stock: readonly Stock[], { lines }: NewOrder): void {
  for (const [index, one] of stock.entries()) {
    one.quantity -= lines[index].quantity;
    one.orders++;
  }
}

function findPayees(ec: Editor, payment: Payment) {
  return Promise.all([
    ec.findOrThrow('Warehouse', payment.warehouseId),
    findDistrict(ec, payment),
    ec.findOrThrow('Customer', customerKey(payment)),
  ]);
}

function assignPayment(ec: Editor, payees: Awaited<ReturnType<typeof findPayees>>, payment: Payment): void {
  for (const payee of payees) payee.total += payment.amount;
  payees[2].payments++;
  ec.insert('History', { ...payment, paidAt: new Date() });
}

const lock = 'wait';

export const actions = {
  newOrderRetrying: ({ ec }: Context, order: NewOrder) =>
    ec.retrying(async () => {
      const [terms, stock] = await Promise.all([readTerms(ec, order), findStock(ec, order)]);
      assignStock(stock, order);
      // The most wanted row is read last, which leaves the least time for a conflict.
      return place(ec, order, terms, await findDistrict(ec, order));
    }, UNTIL_SAVED),

  payRetrying: ({ ec }: Context, payment: Payment) =>
    ec.retrying(async () => assignPayment(ec, await findPayees(ec, payment), payment), UNTIL_SAVED),

  async newOrderLocked({ ec }: Context, order: NewOrder) {
    const terms = await readTerms(ec, order);
    return ec.transaction(async () => {
      const where = { warehouseId: order.warehouseId, itemId: is.in(itemsOf(order)) };
      const [stock, [district]] = await Promise.all([
        ec.fetch('Stock', { where, orderBy: { itemId: 'asc' }, lock }),
        ec.fetch('District', { where: districtKey(order), lock }),
      ]);
      assignStock(stock, order);
      return place(ec, order, terms, district);
    });
  },

  payLocked: ({ ec }: Context, payment: Payment) =>
    ec.transaction(async () => {
      // The district comes first, since a new order holds it while its foreign key locks the customer.
      const [[district], [customer], [warehouse]] = await Promise.all([
        ec.fetch('District', { where: districtKey(payment), lock }),
        ec.fetch('Customer', { where: customerKey(payment), lock }),
        ec.fetch('Warehouse', { where: { id: payment.warehouseId }, lock }),
      ]);
      assignPayment(ec, [warehouse, district, customer], payment);
    }),

  /** The number is part of the order's key, so it must be known before the save, and stays a checked assignment. */
  newOrderIncrementing: ({ ec }: Context, order: NewOrder) =>
    ec.retrying(async () => {
      const [terms, stock] = await Promise.all([readTerms(ec, order), findStock(ec, order)]);
      for (const [index, one] of stock.entries()) {
        ec.increment(one, 'quantity', -order.lines[index].quantity);
        ec.increment(one, 'orders');
      }
      return place(ec, order, terms, await findDistrict(ec, order));
    }, UNTIL_SAVED),

  async payIncrementing({ ec }: Context, payment: Payment) {
    const [warehouse, district, customer] = await findPayees(ec, payment);
    ec.increment(warehouse, 'total', payment.amount);
    ec.increment(district, 'total', payment.amount);
    ec.increment(customer, 'total', payment.amount);
    ec.increment(customer, 'payments');
    ec.insert('History', { ...payment, paidAt: new Date() });
    await ec.saveChanges();
  },

  async status({ ec }: Context, where: CustomerKey) {
    const [order] = await ec.fetch('Order', {
      where,
      orderBy: { id: 'desc' },
      limit: 1,
      prefetch: ['lines'],
    });
    return { orderId: order.id, lineCount: order.lineCount, amounts: amountsOf(order.lines.get()) };
  },
};
