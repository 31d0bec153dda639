import { createInterface } from 'node:readline';
import { attr, defineModel, openStack } from '../../src/index.js';

// Run as a process: says that it is ready, waits for a line, inserts rows, and prints their keys.
const { url, table, key, column, label } = JSON.parse(process.argv[2]);
const attributes = { id: attr.int({ column: key, primaryKey: true }), name: attr.text({ column }) };
const stack = await openStack({
  model: defineModel({ name: 'Sample', entities: { Row: { table, attributes } } }),
  database: url,
});
console.log('ready');
for await (const _ of createInterface({ input: process.stdin })) break;
const made = [];
for (let round = 0; round < 20; round++) {
  const ec = stack.editingContext();
  for (let i = 0; i < (round % 2 ? 1 : 9); i++)
    made.push(ec.insert('Row', { name: `${label}${made.length}` }));
  await ec.saveChanges();
}
await stack.close();
console.log(JSON.stringify(made.map(({ id, name }) => ({ id, name }))));
