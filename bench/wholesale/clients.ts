import { expectSame } from '../shop/checksums.js';
import { measureTable, type Witness } from '../shop/database.js';
import { keys, scatter } from '../shop/rows.js';
import {
  amountsOf,
  CUSTOMERS,
  type CustomerKey,
  DISTRICTS,
  discountOf,
  districtTaxOf,
  FIRST_LINES,
  FIRST_ORDERS,
  ITEMS,
  pricedLines,
  priceOf,
  STOCK,
  sum,
  totalOf,
  type Wholesaler,
  warehouseTaxOf,
} from './rows.js';

const NEW_ORDER_PERCENT = 45;
const PAYMENT_PERCENT = 43;

/** The rows that only one of two queries gives. */
function differing(kept: string, expected: string): string {
  return `(WITH a AS (${kept}), b AS (${expected})
    (TABLE a EXCEPT TABLE b) UNION ALL (TABLE b EXCEPT TABLE a)) differences`;
}

/** Each finds the rows that break a rule. */
const BROKEN = {
  "warehouses whose total is not their districts' and their history's": `warehouses w
    WHERE total <> (SELECT sum(total) FROM districts WHERE warehouse_id = w.id)
      OR total <> (SELECT coalesce(sum(amount), 0) FROM history WHERE warehouse_id = w.id)`,
  'districts whose next number does not follow their orders': `districts d
    JOIN (SELECT warehouse_id, district_id AS id, max(id) AS last, count(*) FROM orders GROUP BY 1, 2) o
      USING (warehouse_id, id)
    WHERE next_order_id <> last + 1 OR count <> last`,
  "districts whose total is not their history's": differing(
    'SELECT warehouse_id, id, total FROM districts WHERE total <> 0',
    'SELECT warehouse_id, district_id, sum(amount) FROM history GROUP BY 1, 2',
  ),
  'customers who differ from their history': differing(
    'SELECT warehouse_id, district_id, id, total, payments FROM customers WHERE payments + total > 0',
    'SELECT warehouse_id, district_id, customer_id, sum(amount), count(*) FROM history GROUP BY 1, 2, 3',
  ),
  'stock rows that differ from their lines': differing(
    `SELECT warehouse_id, item_id, ${STOCK} - quantity, orders FROM stock WHERE orders > 0 OR quantity <> ${STOCK}`,
    `SELECT warehouse_id, item_id, sum(quantity), count(*) FROM lines WHERE order_id > ${FIRST_ORDERS} GROUP BY 1, 2`,
  ),
};

/** Makes the same transactions for every contender, checks each answer, and keeps its own books to audit theirs by. */
export class Clients {
  readonly #orders: { customer: CustomerKey; orderId: number; amount: number }[];
  readonly #books = { paid: 0, payments: 0, sold: 0, lines: 0 };
  #draws = 0;

  constructor(
    readonly wholesaler: Wholesaler,
    readonly warehouses: number,
  ) {
    const amount = sum(keys(FIRST_LINES).map(priceOf));
    this.#orders = keys(warehouses).flatMap((warehouseId) =>
      keys(DISTRICTS).flatMap((districtId) =>
        keys(FIRST_ORDERS).map((id) => ({
          customer: { warehouseId, districtId, customerId: id },
          orderId: id,
          amount,
        })),
      ),
    );
  }

  transact(): Promise<void> {
    const percent = this.#draw(100);
    if (percent <= NEW_ORDER_PERCENT) return this.#newOrder();
    return percent <= NEW_ORDER_PERCENT + PAYMENT_PERCENT ? this.#pay() : this.#status();
  }

  /** Call it while no transaction is under way. */
  async audit(witness: Witness): Promise<void> {
    for (const [what, rows] of Object.entries(BROKEN))
      expectSame(await measureTable(witness, 'count(*)', rows), 0, `the number of ${what}`);
    const { paid, payments, sold, lines } = this.#books;
    const firstLines = this.warehouses * DISTRICTS * FIRST_ORDERS * FIRST_LINES;
    for (const [table, expected] of Object.entries({
      history: { 'sum(amount)': paid, 'count(*)': payments },
      orders: { 'count(*)': this.#orders.length },
      lines: {
        'count(*)': firstLines + lines,
        'sum(quantity)': firstLines + sold,
        'sum(amount)': sum(this.#orders.map(({ amount }) => amount)),
      },
    })) {
      const sums = Object.keys(expected).map((one) => `coalesce(${one}, 0)`);
      const [{ found }] = await witness.query(`SELECT concat_ws(',', ${sums}) AS found FROM ${table}`);
      expectSame(found, Object.values(expected).join(), `${Object.keys(expected)} of ${table}`);
    }
  }

  /** From 1 to `limit`. */
  #draw(limit: number): number {
    return 1 + scatter(++this.#draws, limit);
  }

  #customer(): CustomerKey {
    return {
      warehouseId: this.#draw(this.warehouses),
      districtId: this.#draw(DISTRICTS),
      customerId: this.#draw(CUSTOMERS),
    };
  }

  async #newOrder(): Promise<void> {
    const customer = this.#customer();
    const items = new Set<number>();
    for (const count = 4 + this.#draw(11); items.size < count; ) items.add(this.#draw(ITEMS));
    const lines = [...items].sort((a, b) => a - b).map((itemId) => ({ itemId, quantity: this.#draw(10) }));
    const order = { ...customer, lines };
    const { orderId, total } = await this.wholesaler.newOrder(order);
    const amounts = amountsOf(pricedLines(order, priceOf));
    const tax = warehouseTaxOf(customer.warehouseId) + districtTaxOf(customer.districtId);
    expectSame(total, totalOf(amounts, tax, discountOf(customer.customerId)), "an order's total");
    this.#orders.push({ customer, orderId, amount: sum(amounts) });
    this.#books.sold += sum(lines.map(({ quantity }) => quantity));
    this.#books.lines += lines.length;
  }

  async #pay(): Promise<void> {
    const amount = this.#draw(500);
    await this.wholesaler.pay({ ...this.#customer(), amount });
    this.#books.paid += amount;
    this.#books.payments++;
  }

  /** Asks after a customer who has ordered, so that there is always something to read. */
  async #status(): Promise<void> {
    const known = this.#orders[this.#draw(this.#orders.length) - 1];
    const { orderId, lineCount, amounts } = await this.wholesaler.status(known.customer);
    expectSame(orderId >= known.orderId, true, 'that the last order is no older than a known one');
    expectSame(amounts.length, lineCount, "the number of the last order's lines");
    if (orderId === known.orderId) expectSame(sum(amounts), known.amount, "the last order's amount");
  }
}
