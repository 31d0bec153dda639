// Ways to read the same rows through one stack with no workers.
import type { Stack } from 'eostack';
import {
  firstOrders,
  loadedLinks,
  type ShopContext,
  type ShopModel,
  shopModel,
  WHOLE_ORDER,
} from '../contenders/eostack-model.js';
import { openShop } from '../contenders/eostack-start.js';
import { serve } from '../harness/child.js';
import { liveBytes } from '../harness/heap.js';
import {
  expectSame,
  plainLinks,
  sumCustomer,
  sumGraphs,
  sumLine,
  sumOrder,
  sumOrders,
} from '../shop/checksums.js';
import type { Database } from '../shop/database.js';
import { keys, order, orderGraph } from '../shop/rows.js';
import { sumOfFirstOrders, timeTrial } from './object-workloads.js';

interface Way {
  read(ec: ShopContext, size: number): Promise<number>;
  expected(size: number): number;
}

const HOUR_MS = 3_600_000;
const HEAP_READINGS = 4;

const sumOfGraphs = (size: number) => sumGraphs(keys(size).map(orderGraph), plainLinks);
const sumTotals = (rows: { id: number; total: number }[]) =>
  rows.reduce((sum, { id, total }) => sum + id * total, 0);

const WAYS = {
  faults: {
    async read(ec, size) {
      let sum = 0;
      for (const one of await ec.fetch('Order', firstOrders(size))) {
        const customer = await one.customer.load();
        sum += sumOrder(one, customer.id) + sumCustomer(customer);
        for (const line of await one.lines.load()) sum += sumLine(line, one.id, await line.product.load());
      }
      return sum;
    },
    expected: sumOfGraphs,
  },
  prefetch: {
    read: async (ec, size) =>
      sumGraphs(await ec.fetch('Order', { ...firstOrders(size), ...WHOLE_ORDER }), loadedLinks),
    expected: sumOfGraphs,
  },
  objects: {
    read: async (ec, size) => sumOrders(await ec.fetch('Order', firstOrders(size))),
    expected: sumOfFirstOrders,
  },
  rows: {
    read: async (ec, size) => sumOrders(await ec.fetchRows('Order', firstOrders(size))),
    expected: sumOfFirstOrders,
  },
  columns: {
    read: async (ec, size) =>
      sumTotals(await ec.fetchRows('Order', { ...firstOrders(size), select: ['id', 'total'] })),
    expected: (size) => sumTotals(keys(size).map(order)),
  },
  stream: {
    async read(ec, size) {
      let sum = 0;
      for await (const one of ec.stream('Order', firstOrders(size))) sum += sumOrder(one, one.customerId);
      return sum;
    },
    expected: sumOfFirstOrders,
  },
} satisfies Record<string, Way>;

export type WayName = keyof typeof WAYS;

export interface ReadingSettings {
  readonly batchSize?: number;
  /** What each run may take from earlier runs. Nothing by default. */
  readonly keep?: 'cached entities' | 'snapshots';
}

let stack: Stack<ShopModel>;
let isKeeping: boolean;

const api = {
  async open(database: Database, { batchSize, keep }: ReadingSettings) {
    const model = shopModel(
      batchSize ? { batchSize } : {},
      keep === 'cached entities' ? { cached: true, timestampLagMs: HOUR_MS } : {},
    );
    isKeeping = keep !== undefined;
    stack = await openShop(database, { timestampLagMs: keep === 'snapshots' ? HOUR_MS : 0 }, model);
  },

  async time(name: WayName, size: number, durationMs: number) {
    const way: Way = WAYS[name];
    const expected = way.expected(size);
    // What is meant to be cached is, even in a run with no warm-up.
    if (isKeeping) await way.read(stack.editingContext(), size);
    let [before, queries] = [0, 0];
    const ms = await timeTrial(
      {
        before() {
          before = stack.stats().queries;
          return undefined;
        },
        run() {
          const ec = stack.editingContext();
          // One hold of the lock is what an action would be.
          return ec.withLock(() => way.read(ec, size));
        },
        after(sum) {
          expectSame(sum, expected, 'the checksum');
          queries = stack.stats().queries - before;
        },
      },
      durationMs,
    );
    return { ms, queries };
  },

  /** The most live bytes at a few points of a stream of objects. */
  async streamHeap(size: number) {
    const before = await liveBytes();
    let [count, bytes] = [0, 0];
    for await (const _ of stack.editingContext().stream('Order', firstOrders(size))) {
      if (++count % (size / HEAP_READINGS) === 0) bytes = Math.max(bytes, (await liveBytes()) - before);
    }
    expectSame(count, size, 'the number of objects');
    return bytes;
  },
};

export type ReadingApi = typeof api;

serve(api, () => stack?.close());
