import { attr, defineModelGroup, openStack, toOne } from 'eostack';
import { describe, expect, it } from 'vitest';
import { postgres, sqlite } from '../support/databases.js';
import { ids } from './fixtures.js';

const id = attr.int({ primaryKey: true });

describe('a relationship into another data source', () => {
  it('can be compared with an object, but not followed by a key path', async () => {
    const model = defineModelGroup([
      { name: 'Sales', entities: { Sale: { attributes: { id }, relationships: { buyer: toOne('Buyer') } } } },
      { name: 'People', entities: { Buyer: { attributes: { id, name: attr.text() } } } },
    ]);
    const databases = { Sales: (await sqlite.create()).url, People: (await postgres.create()).url };
    await using stack = await openStack({ model, databases, createSchema: true });
    const ec = stack.editingContext();
    const buyers = ['Ann', 'Bob'].map((name) => ec.insert('Buyer', { name }));
    const sales = buyers.map((buyer) => ec.insert('Sale', { buyer }));
    await ec.saveChanges();
    expect(ids(await ec.fetch('Sale', { where: { buyer: buyers[1] } }))).toEqual([sales[1].id]);
    await expect(ec.fetch('Sale', { where: { 'buyer.name': 'Bob' } })).rejects.toThrow(
      /Buyer is in another data source/,
    );
  });
});
