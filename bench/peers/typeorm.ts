import { DataSource, EntitySchema, type EntitySchemaColumnOptions, LessThanOrEqual } from 'typeorm';
import { BATCH, inBatches, type ObjectLayer, poolOptions } from '../contenders/contender.js';
import { plainLinks, sumGraphs, sumOrder, sumOrders } from '../shop/checksums.js';
import type { Database } from '../shop/database.js';
import type * as rows from '../shop/rows.js';

type Line = rows.Line & { order: Order; product: rows.Product };
type Order = rows.Order & { customer: rows.Customer; lines: Line[] };

const ORDER_FIELDS = ['id', 'customerId', 'status', 'total', 'revision', 'paid', 'note', 'createdAt'];

function entitiesFor({ kind }: Database) {
  const [text, int, float, boolean] = (['text', 'integer', 'double precision', 'boolean'] as const).map(
    (type) => ({ type }),
  );
  const shared = {
    id: { ...int, primary: true, generated: true },
    note: { ...text, nullable: true },
    createdAt: { type: kind === 'sqlite' ? 'datetime' : 'timestamptz', name: 'created_at' },
  } satisfies Record<string, EntitySchemaColumnOptions>;
  const toOne = (target: string, name: string) =>
    ({ type: 'many-to-one', target, joinColumn: { name } }) as const;
  return {
    Customer: new EntitySchema<rows.Customer>({
      name: 'Customer',
      tableName: 'customers',
      columns: { ...shared, name: text, email: text, city: text, credit: float, active: boolean },
    }),
    Product: new EntitySchema<rows.Product>({
      name: 'Product',
      tableName: 'products',
      columns: { ...shared, name: text, sku: text, price: float, stock: int, active: boolean },
    }),
    Order: new EntitySchema<Order>({
      name: 'Order',
      tableName: 'orders',
      columns: {
        ...shared,
        customerId: { ...int, name: 'customer_id' },
        status: text,
        total: float,
        revision: int,
        paid: boolean,
      },
      relations: {
        customer: toOne('Customer', 'customer_id'),
        lines: { type: 'one-to-many', target: 'Line', inverseSide: 'order' },
      },
    }),
    Line: new EntitySchema<Line>({
      name: 'Line',
      tableName: 'lines',
      columns: { ...shared, quantity: int, price: float, shipped: boolean },
      relations: { order: toOne('Order', 'order_id'), product: toOne('Product', 'product_id') },
    }),
  };
}

export async function objectLayer(database: Database): Promise<ObjectLayer> {
  const schemas = entitiesFor(database);
  const entities = Object.values(schemas);
  const source = new DataSource(
    database.kind === 'postgres'
      ? { type: 'postgres', entities, extra: poolOptions(database) }
      : {
          type: 'better-sqlite3',
          entities,
          database: database.location,
          prepareDatabase: (connection) => void connection.pragma(`synchronous = ${database.synchronous}`),
        },
  );
  await source.initialize();
  const repository = source.getRepository(schemas.Order);
  const load = (count: number) => repository.findBy({ id: LessThanOrEqual(count) });
  return {
    async fetchOrders(count) {
      const orders = await load(count);
      return { sum: sumOrders(orders), held: orders };
    },
    async findOrder(id) {
      const order = await repository.findOneByOrFail({ id });
      return sumOrder(order, order.customerId);
    },
    async fetchGraphs(count) {
      const orders = await repository.find({
        where: { id: LessThanOrEqual(count) },
        relations: { customer: true, lines: { product: true } },
        relationLoadStrategy: 'join',
      });
      return sumGraphs(orders, plainLinks);
    },
    insertProducts: (products) =>
      source.transaction(async (manager) => {
        for (const batch of inBatches(products)) {
          await manager
            .createQueryBuilder()
            .insert()
            .into(schemas.Product)
            .values(batch)
            .updateEntity(false)
            .execute();
        }
      }),
    async raiseTotals(count) {
      const orders = await load(count);
      for (const order of orders) order.total++;
      // The one way to write many different rows in a statement. Both save and update send one for each row.
      await source.transaction(async (manager) => {
        for (const batch of inBatches(orders)) {
          const insert = manager
            .createQueryBuilder()
            .insert()
            .into(schemas.Order, ORDER_FIELDS)
            .values(batch);
          await insert.orUpdate(['total'], ['id']).updateEntity(false).execute();
        }
      });
    },
    async holdOrders(count) {
      const orders = (await load(count)).sort((a, b) => a.id - b.id);
      return async (id) => {
        orders[id - 1].total++;
        await repository.save(orders, { reload: false, chunk: BATCH });
      };
    },
    close: () => source.destroy(),
  };
}
