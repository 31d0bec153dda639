import { defineModel, openStack } from 'eostack';
import { afterAll, onTestFinished, TestRunner } from 'vitest';

const stacks = [];

afterAll(() => Promise.all(stacks.splice(0).map((stack) => stack.close())));

/** A stack on a new database. The schema is `ddl`, or else is created from the entities. */
export async function open(create, entities, { ddl = undefined, ...options } = {}) {
  const database = await create();
  if (ddl) await database.exec(ddl);
  const model = defineModel({ name: 'Test', entities });
  const stack = await reopen({ model, database }, { createSchema: !ddl, ...options });
  return { database, model, stack, ec: () => stack.editingContext() };
}

/** Another stack on the same database. It hears nothing of the first one's saves. */
export async function reopen({ model, database }, options = {}) {
  const settings = { timestampLagMs: 600_000, invalidations: false, ...options };
  const stack = await openStack({ model, database: database.url, ...settings });
  if (TestRunner.getCurrentTest()) onTestFinished(() => stack.close());
  else stacks.push(stack);
  return stack;
}

/** Saves new objects, given by entity name. */
export async function seed(stack, rows) {
  const ec = stack.editingContext();
  for (const [entity, list] of Object.entries(rows)) for (const values of list) ec.insert(entity, values);
  await ec.saveChanges();
}

/** How many statements the stack sends during `work`. */
export async function queriesIn(stack, work) {
  const before = stack.stats().queries;
  await work();
  return stack.stats().queries - before;
}

export const ids = (objects) => objects.map((object) => object?.id ?? null);
export const range = (count) => Array.from({ length: count }, (_, i) => i + 1);

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

/** SQL for a table `n` whose column `i` counts from 1, on either database. */
export const series = (count) =>
  `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${count})`;
