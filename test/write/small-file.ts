// Saves three notes together, in a process that may not write much. The second is too long.
import { attr, defineModel, openStack } from 'eostack';

const attributes = { id: attr.int({ primaryKey: true }), text: attr.text() };
const model = defineModel({ name: 'Notes', entities: { Note: { attributes } } });
const stack = await openStack({ model, database: process.argv[2], createSchema: true });
const saves = [1, 5_000_000, 1].map((length) => {
  const ec = stack.editingContext();
  ec.insert('Note', { text: 'x'.repeat(length) });
  return ec.saveChanges();
});
process.stdout.write((await Promise.allSettled(saves)).map(({ status }) => status).join());
await stack.close();
