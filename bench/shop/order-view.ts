import type { Customer, Line, Order, Product } from './rows.js';

type OrderPart = Pick<Order, 'id' | 'revision' | 'status' | 'total' | 'createdAt'>;
type LinePart = Pick<Line, 'id' | 'quantity' | 'price'>;
type ProductPart = Pick<Product, 'id' | 'name' | 'sku'>;

export function lineView({ id, quantity, price }: LinePart, product: ProductPart) {
  return { id, quantity, price, product: { id: product.id, name: product.name, sku: product.sku } };
}

/** What every server answers. The revision comes first, since it alone changes and the rest is compared as text. */
export function orderView(
  order: OrderPart,
  customer: Pick<Customer, 'id' | 'name' | 'email'>,
  lines: ReturnType<typeof lineView>[],
) {
  return {
    revision: order.revision,
    id: order.id,
    status: order.status,
    total: order.total,
    createdAt: order.createdAt.toISOString(),
    customer: { id: customer.id, name: customer.name, email: customer.email },
    lines: lines.sort((a, b) => a.id - b.id),
  };
}

/** The answer for an order whose relationships are plain properties. */
export function orderJson(
  order: OrderPart & {
    customer: Parameters<typeof orderView>[1];
    lines: readonly (LinePart & { product: ProductPart })[];
  },
): string {
  const lines = order.lines.map((line) => lineView(line, line.product));
  return JSON.stringify(orderView(order, order.customer, lines));
}
