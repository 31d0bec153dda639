// The floor's hand-written mapping from array rows to plain objects. SQLite gives booleans as 0 and 1.
import { sumGraphs } from '../shop/checksums.js';
import type { Customer, Line, Order, Product } from '../shop/rows.js';

// biome-ignore lint/suspicious/noExplicitAny: the statement decides the columns
export type Row = any[];

/** As literals, V8 soon makes so many in its old generation, and a large fetch then takes up to twice as long. */
class RawOrder implements Order {
  declare id: number;
  declare customerId: number;
  declare status: string;
  declare total: number;
  declare revision: number;
  declare paid: boolean;
  declare note: string | null;
  declare createdAt: Date;

  constructor(r: Row) {
    this.id = r[0];
    this.customerId = r[1];
    this.status = r[2];
    this.total = r[3];
    this.revision = r[4];
    this.paid = Boolean(r[5]);
    this.note = r[6];
    this.createdAt = new Date(r[7]);
  }
}

export const toOrder = (r: Row): Order => new RawOrder(r);

const toCustomer = (r: Row): Customer => ({
  id: r[0],
  name: r[1],
  email: r[2],
  city: r[3],
  credit: r[4],
  active: Boolean(r[5]),
  note: r[6],
  createdAt: new Date(r[7]),
});

const toProduct = (r: Row): Product => ({
  id: r[0],
  name: r[1],
  sku: r[2],
  price: r[3],
  stock: r[4],
  active: Boolean(r[5]),
  note: r[6],
  createdAt: new Date(r[7]),
});

const toLine = (r: Row): Line => ({
  id: r[0],
  orderId: r[1],
  productId: r[2],
  quantity: r[3],
  price: r[4],
  shipped: Boolean(r[5]),
  note: r[6],
  createdAt: new Date(r[7]),
});

export function distinct(rows: readonly Row[], column: number): number[] {
  return [...new Set(rows.map((row) => row[column]))];
}

export function sumRawGraphs(
  orders: Row[],
  customerRows: Row[],
  lineRows: Row[],
  productRows: Row[],
): number {
  const customers = new Map(customerRows.map((row) => [row[0], toCustomer(row)]));
  const products = new Map(productRows.map((row) => [row[0], toProduct(row)]));
  const lines = new Map(orders.map((row) => [row[0], [] as Line[]]));
  for (const row of lineRows) lines.get(row[1])?.push(toLine(row));
  return sumGraphs(orders.map(toOrder), {
    customer: (order) => customers.get(order.customerId) as Customer,
    lines: (order) => lines.get(order.id) as Line[],
    product: (line) => products.get(line.productId) as Product,
  });
}
