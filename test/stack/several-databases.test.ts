import { attr, databaseContextOf, defineModelGroup, PartialCommitError, sql, toMany, toOne } from 'eostack';
import { expect, test } from 'vitest';
import { postgres, sqlite } from '../support/databases.js';
import { open } from './bank.js';

const id = attr.int({ primaryKey: true });
const catalogue = {
  name: 'Catalogue',
  entities: {
    Product: {
      table: 'product',
      attributes: { id, name: attr.text() },
      relationships: { sales: toMany('Sale', { inverse: 'product' }) },
    },
  },
};
const sale = {
  table: 'sale',
  attributes: { id, units: attr.int() },
  relationships: { product: toOne('Product') },
};
const model = defineModelGroup([catalogue, { name: 'Sales', entities: { Sale: sale } }]);

async function openBoth() {
  const [local, server] = await Promise.all([sqlite.create(), postgres.create()]);
  const stack = await open({ model, databases: { Catalogue: local.url, Sales: server.url } });
  const ec = stack.editingContext();
  ec.insert('Sale', { units: 3, product: ec.insert('Product', { name: 'Lamp' }) });
  await ec.saveChanges();
  return { stack, local, server };
}

test('relationships lead from one database to the other, and back', async () => {
  const { stack } = await openBoth();
  const ec = stack.editingContext({ timestampLagMs: 0 });
  const [found] = await ec.fetch('Sale', { prefetch: ['product.sales'] });
  expect(found.product.get().name).toBe('Lamp');
  expect(found.product.get().sales.get()).toEqual([found]);
  await expect(ec.fetch('Sale', { where: { 'product.name': 'Lamp' } })).rejects.toThrow(/data source/);
});

test('raw SQL and database contexts need the name of their source, and each locks alone', async () => {
  const { stack } = await openBoth();
  const ec = stack.editingContext();
  await expect(ec.query(sql`SELECT 1`)).rejects.toThrow(/name one: Catalogue, Sales/);
  expect((await ec.query(sql`SELECT units FROM sale`, { source: 'Sales' })).rows).toEqual([{ units: 3 }]);
  const release = await databaseContextOf(ec, 'Sales').member.own.write.acquire();
  expect(await ec.count('Product')).toBe(1);
  release();
});

test('a transaction rolls back in both', async () => {
  const { stack } = await openBoth();
  const ec = stack.editingContext();
  const failing = ec.transaction(async () => {
    ec.insert('Sale', { units: 1, product: ec.insert('Product', { name: 'Desk' }) });
    await ec.saveChanges();
    throw new Error('no');
  });
  await expect(failing).rejects.toThrow('no');
  expect([await ec.count('Sale'), await ec.count('Product')]).toEqual([1, 1]);
});

test('a transaction that commits in one only says so, and the context shows what is stored', async () => {
  const { stack, local } = await openBoth();
  await local.exec(
    'CREATE TABLE note (product INTEGER REFERENCES product (id) DEFERRABLE INITIALLY DEFERRED)',
  );
  const ec = stack.editingContext();
  const [found] = await ec.fetch('Sale', { prefetch: ['product'] });
  const error = await ec
    .transaction(async () => {
      found.units = 4;
      found.product.get().name = 'Desk';
      await ec.query(sql`INSERT INTO note VALUES (404)`, { source: 'Catalogue' });
    })
    .catch((thrown) => thrown);
  expect(error).toBeInstanceOf(PartialCommitError);
  expect(error).toMatchObject({
    committed: ['Sales'],
    failed: ['Catalogue'],
    cause: { code: 'FOREIGN_KEY_VIOLATION' },
  });
  expect([found.units, found.product.get().name, ec.hasChanges]).toEqual([4, 'Lamp', false]);
});

test('flattening across sources is refused when the model is defined', () => {
  const attributes = { ...sale.attributes, productName: attr.text({ path: 'product.name' }) };
  expect(() =>
    defineModelGroup([catalogue, { name: 'Sales', entities: { Sale: { ...sale, attributes } } }]),
  ).toThrow(/Sale\.productName.*data source/);
});
