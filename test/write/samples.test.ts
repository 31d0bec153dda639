import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { introspect } from 'eostack';
import { describe, expect, onTestFinished, test } from 'vitest';
import { postgres, sqlite } from '../support/databases.js';
import { hasSamples, loadSample } from '../support/samples.js';
import { openOn } from './fixture.js';

const INSERTER = fileURLToPath(new URL('./inserter.ts', import.meta.url));

async function sample(name) {
  const database = await (name.endsWith('sqlite') ? sqlite : postgres).create();
  await loadSample(database, name);
  return database;
}

function startInserter(options) {
  const child = spawn(process.execPath, ['--import', 'tsx', INSERTER, JSON.stringify(options)], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  onTestFinished(() => void child.kill());
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return { go: () => child.stdin.end('go\n'), nextLine: async () => (await lines.next()).value };
}

describe.skipIf(!hasSamples)('saving into public sample databases', () => {
  test.each([
    ['chinook/postgres', 'artist', 'artist_id', 'name'],
    ['chinook/postgres-identity', 'artist', 'artist_id', 'name'],
    ['chinook/postgres-serial', 'artist', 'artist_id', 'name'],
    ['chinook/sqlite', 'Artist', 'ArtistId', 'Name'],
    ['northwind/postgres', 'orders', 'order_id', 'ship_name'],
    ['northwind/sqlite', 'Orders', 'OrderID', 'ShipName'],
  ])('two processes insert into %s at once, with no clash of keys', async (name, table, key, column) => {
    const database = await sample(name);
    const [{ highest }] = await database.query(`SELECT max("${key}") AS highest FROM "${table}"`);
    const inserters = ['a', 'b'].map((label) =>
      startInserter({ url: database.url, table, key, column, label }),
    );
    for (const { nextLine } of inserters) expect(await nextLine()).toBe('ready');
    for (const { go } of inserters) go();
    const made = (await Promise.all(inserters.map(({ nextLine }) => nextLine()))).flatMap((line) =>
      JSON.parse(line),
    );
    expect(made).toHaveLength(200);
    const added = `SELECT "${key}" AS id, "${column}" AS name FROM "${table}" WHERE "${key}" > ? ORDER BY 1`;
    expect(await database.query(added, [highest])).toEqual(made.sort((a, b) => a.id - b.id));
  });

  test.each([
    [
      'northwind/postgres',
      'order_details',
      'quantity',
      'order_id, product_id, unit_price::text, discount::text',
    ],
    [
      'northwind/sqlite',
      'Order Details',
      'Quantity',
      'OrderID, ProductID, quote(UnitPrice), quote(Discount)',
    ],
  ])(
    'every order line of %s is changed with no false conflict, and keeps its other columns',
    async (name, table, column, others) => {
      const database = await sample(name);
      const { model } = await introspect(database.url);
      const entity = Object.values(model.entities).find(({ tables }) => tables[0].name === table);
      const quantity = entity.attributes.find((attribute) => attribute.column === column).name;
      expect(entity.lockingAttributes).toHaveLength(3);
      const storedForms = () => database.query(`SELECT ${others} FROM "${table}" ORDER BY 1, 2`);
      const total = async () =>
        Number((await database.query(`SELECT sum("${column}") AS n FROM "${table}"`))[0].n);
      const [before, sum] = [await storedForms(), await total()];

      const { ec, sent } = await openOn({ model, database: database.url });
      const lines = await ec.fetch(entity.name);
      expect(lines).toHaveLength(2155);
      for (const round of [1, 2]) {
        for (const line of lines) line[quantity]++;
        expect(await sent(() => ec.saveChanges())).not.toContain('ROLLBACK');
        expect(await total()).toBe(sum + 2155 * round);
      }
      expect(await storedForms()).toEqual(before);
    },
  );
});
