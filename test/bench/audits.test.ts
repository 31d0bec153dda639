// The contended and the session workloads, against contenders with planted faults.
import { describe, expect, it, onTestFinished } from 'vitest';
import { cartData, expectedChecksum } from '../../bench/carts/rows.js';
import { Shoppers } from '../../bench/carts/shoppers.js';
import { openWitness } from '../../bench/shop/database.js';
import { Clients } from '../../bench/wholesale/clients.js';
import { wholesaler } from '../../bench/wholesale/raw.js';
import { wholesaleData } from '../../bench/wholesale/seed.js';
import { postgres } from '../support/databases.js';

async function filledWith(dataset) {
  const database = { kind: 'postgres', location: (await postgres.create()).url };
  await dataset.seed(database);
  const witness = await openWitness(database);
  onTestFinished(() => witness.close());
  return { database, witness };
}

async function repeat(count, work) {
  for (let done = 0; done < count; done++) await work();
}

describe('the contended workload on postgres', () => {
  it('passes hand-written pg, and sees a broken book or a wrong answer', async () => {
    const { database, witness } = await filledWith(wholesaleData(1));
    const raw = await wholesaler(database, {});
    onTestFinished(() => raw.close());
    const clients = new Clients(raw, 1);
    await Promise.all([1, 2, 3, 4].map(() => repeat(10, () => clients.transact())));
    await clients.audit(witness);

    for (const damage of [
      'UPDATE warehouses SET total = total + 1',
      'UPDATE districts SET total = total + 1 WHERE id = 1',
      'UPDATE districts SET next_order_id = next_order_id + 1 WHERE id = 1',
      'UPDATE customers SET payments = payments + 1 WHERE id = 1',
      'UPDATE stock SET quantity = quantity - 1 WHERE item_id = 1',
      // These leave every sum right, and the amounts on the wrong rows.
      'UPDATE districts SET total = total + 2 * id - 3 WHERE id IN (1, 2)',
      'UPDATE history SET customer_id = customer_id % 600 + 1 WHERE id = 1',
      'UPDATE stock SET quantity = quantity + 2 * item_id - 3 WHERE item_id IN (1, 2)',
      'DELETE FROM history WHERE id = 1',
      'DELETE FROM lines WHERE order_id > 30 AND number = 5',
    ]) {
      await witness.query(`BEGIN; ${damage}`);
      await expect(clients.audit(witness), damage).rejects.toThrow('Wrong result');
      await witness.query('ROLLBACK');
    }

    for (const fault of [
      { newOrder: (order) => raw.newOrder({ ...order, lines: order.lines.slice(1) }) },
      { status: async (customer) => ({ ...(await raw.status(customer)), amounts: [] }) },
    ]) {
      const faulty = new Clients({ ...raw, ...fault }, 1);
      await expect(repeat(100, () => faulty.transact())).rejects.toThrow('Wrong result');
    }
  });
});

describe('the session workload on postgres', () => {
  it('passes right calls, and sees a wrong answer, a stale read and a lost update', async () => {
    const { witness } = await filledWith(cartData);
    const revisions = new Map();
    const right = {
      read: async (id) => ({ revision: revisions.get(id) ?? 0, checksum: expectedChecksum(id) }),
      async revise(id) {
        const text = 'UPDATE carts SET revision = revision + 1 WHERE id = $1 RETURNING revision';
        const [{ revision }] = await witness.query(text, [id]);
        revisions.set(id, revision);
        return revision;
      },
    };
    const shoppers = new Shoppers();
    const visit = (count, faults) => repeat(count, () => shoppers.visit({ ...right, ...faults }));
    await visit(500, {});
    await shoppers.audit(witness);

    await expect(visit(100, { read: (id) => right.read(id + 1) })).rejects.toThrow('the checksum');
    const stale = async (id) => ({ ...(await right.read(id)), revision: 0 });
    await expect(visit(500, { read: stale })).rejects.toThrow('every acknowledged save');
    await visit(100, { revise: async () => 0 });
    await expect(shoppers.audit(witness)).rejects.toThrow('the weight of the updates');
  });
});
