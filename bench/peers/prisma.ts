import { PrismaBetterSqlite3 } from '@prisma/adapter-better-sqlite3';
import { PrismaPg } from '@prisma/adapter-pg';
import { inBatches, type ObjectLayer, poolOptions } from '../contenders/contender.js';
import { plainLinks, sumGraphs, sumOrder, sumOrders } from '../shop/checksums.js';
import type { Database } from '../shop/database.js';
import type { Order } from '../shop/rows.js';
import { PrismaClient as PostgresClient } from './generated/postgresql/client.js';
import { PrismaClient as SqliteClient } from './generated/sqlite/client.js';

const PATIENT = { timeout: 60_000 };

async function connect(database: Database): Promise<SqliteClient> {
  if (database.kind === 'postgres') {
    const names = new Map<string, string>();
    // Names make the statements prepared ones.
    const statementNameGenerator = ({ sql }: { sql: string }) =>
      names.get(sql) ?? (names.set(sql, `s${names.size}`).get(sql) as string);
    const adapter = new PrismaPg(poolOptions(database), { statementNameGenerator });
    // The two clients are generated from the same models.
    return new PostgresClient({ adapter }) as unknown as SqliteClient;
  }
  const client = new SqliteClient({ adapter: new PrismaBetterSqlite3({ url: `file:${database.location}` }) });
  await client.$executeRawUnsafe(`PRAGMA synchronous = ${database.synchronous}`);
  return client;
}

export async function objectLayer(database: Database): Promise<ObjectLayer> {
  const prisma = await connect(database);
  const first = (count: number) => ({ where: { id: { lte: count } } });
  return {
    async fetchOrders(count) {
      const orders = await prisma.order.findMany(first(count));
      return { sum: sumOrders(orders), held: orders };
    },
    async findOrder(id) {
      // Prisma batches the findUnique calls of one tick.
      const order = await prisma.order.findUnique({ where: { id } });
      return order ? sumOrder(order, order.customerId) : Number.NaN;
    },
    async fetchGraphs(count) {
      const include = { customer: true, lines: { include: { product: true } } };
      return sumGraphs(await prisma.order.findMany({ ...first(count), include }), plainLinks);
    },
    async insertProducts(products) {
      await prisma.$transaction(
        inBatches(products).map((data) => prisma.product.createMany({ data })),
        PATIENT,
      );
    },
    async raiseTotals(count) {
      const orders = await prisma.order.findMany(first(count));
      // Unlike update, updateMany does not read the row back.
      const raise = (model: typeof prisma.order, { id, total }: Order) =>
        model.updateMany({ where: { id }, data: { total: total + 1 } });
      // Each database gets the kind of transaction that is faster on it.
      if (database.kind === 'postgres') {
        await prisma.$transaction(
          orders.map((order) => raise(prisma.order, order)),
          PATIENT,
        );
        return;
      }
      await prisma.$transaction(async (transaction) => {
        for (const order of orders) await raise(transaction.order, order);
      }, PATIENT);
    },
    close: () => prisma.$disconnect(),
  };
}
