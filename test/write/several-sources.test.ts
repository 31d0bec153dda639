import { attr, defineModelGroup, PartialCommitError, toMany, toOne } from 'eostack';
import { describe, expect, test } from 'vitest';
import { postgres, sqlite } from '../support/databases.js';
import { autoKey, failureOf, openOn } from './fixture.js';

const id = attr.int({ primaryKey: true });
const common = { id, name: attr.text(), twin: attr.int({ nullable: true }) };
const model = defineModelGroup([
  {
    name: 'Sales',
    entities: {
      Sale: {
        table: 'sale',
        attributes: common,
        relationships: { buyer: toOne('Buyer', { column: 'buyer_id' }) },
      },
    },
  },
  {
    name: 'People',
    entities: {
      Buyer: {
        table: 'buyer',
        attributes: common,
        relationships: { sales: toMany('Sale', { inverse: 'buyer' }) },
      },
    },
  },
]);

describe.each([
  ['SQLite to PostgreSQL', sqlite, postgres],
  ['PostgreSQL to SQLite', postgres, sqlite],
])('a save whose keys go from %s', (_, giver, taker) => {
  async function open() {
    const [people, sales] = [await giver.create(), await taker.create()];
    const table = (kind, name, more) =>
      `CREATE TABLE ${name} (id ${autoKey(kind)}, name text UNIQUE, twin int REFERENCES ${name} DEFERRABLE INITIALLY DEFERRED${more})`;
    await people.exec(table(giver.kind, 'buyer', ''));
    await sales.exec(table(taker.kind, 'sale', ', buyer_id int'));
    const opened = await openOn({ model, databases: { People: people.url, Sales: sales.url } });
    const buyer = opened.ec.insert('Buyer', { name: 'b' });
    const sale = opened.ec.insert('Sale', { name: 's', buyer });
    const stored = async () => [
      (await people.query('SELECT id FROM buyer')).map((row) => row.id),
      (await sales.query('SELECT buyer_id FROM sale')).map((row) => row.buyer_id),
    ];
    return { ...opened, people, buyer, sale, stored };
  }

  test('commits in both', async () => {
    const { ec, stack, buyer, stored } = await open();
    await ec.saveChanges();
    expect(await stored()).toEqual([[buyer.id], [buyer.id]]);
    expect(
      (await (await stack.editingContext().find('Buyer', buyer.id)).sales.load()).map(({ name }) => name),
    ).toEqual(['s']);
  });

  test('commits in neither when a statement, or the first commit, fails', async () => {
    const { ec, buyer, stored } = await open();
    const clash = ec.insert('Sale', { name: 's', buyer });
    await expect(ec.saveChanges()).rejects.toMatchObject({ code: 'UNIQUE_VIOLATION' });
    clash.name = 't';
    buyer.twin = 99;
    await expect(ec.saveChanges()).rejects.toMatchObject({ code: 'FOREIGN_KEY_VIOLATION' });
    expect([buyer.id, ...(await stored())]).toEqual([null, [], []]);
  });

  test('commits in neither after a conflict in one', async () => {
    const { ec, people, buyer, stored } = await open();
    await ec.saveChanges();
    await people.exec("UPDATE buyer SET name = 'theirs'");
    ec.insert('Sale', { name: 't', buyer });
    buyer.name = 'ours';
    expect((await failureOf(ec.saveChanges())).conflicts).toMatchObject([
      { entity: 'Buyer', current: { name: 'theirs' } },
    ]);
    expect((await stored())[1]).toHaveLength(1);
  });

  test('says which committed when the second commit fails, and saves only the rest next time', async () => {
    const { ec, buyer, sale, stored } = await open();
    sale.twin = 99;
    const error = await failureOf(ec.saveChanges());
    expect(error).toBeInstanceOf(PartialCommitError);
    expect(error).toMatchObject({
      committed: ['People'],
      failed: ['Sales'],
      cause: { code: 'FOREIGN_KEY_VIOLATION' },
    });
    expect(await stored()).toEqual([[buyer.id], []]);
    expect([sale.id, ec.insertedObjects.length]).toEqual([null, 1]);
    sale.twin = null;
    await ec.saveChanges();
    expect(await stored()).toEqual([[buyer.id], [buyer.id]]);
  });
});
