// node.test.ts
import assert from 'node:assert/strict';
import { after, afterEach, test } from 'node:test';
import { assertQueries, createFactory, createTestDatabase } from 'eostack/testing';
import app, { model, SoldOut } from './app.js';

const db = await createTestDatabase({ model, server: process.env.TEST_DATABASE_URL });
afterEach(() => db.reset());
after(() => db.drop());

const [startsAt, barcode] = [new Date('2030-05-01T19:30Z'), Buffer.from('A7')];

test('books the last seat in two queries', async () => {
  const runtime = await db.createRuntime({ app });
  const show = await createFactory(runtime.editingContext()).create('Show', { seats: 1, startsAt });

  const ticket = await assertQueries(runtime, 2, () => runtime.call.book(show.id, barcode));
  assert.deepEqual(ticket, { id: 1, barcode, startsAt });
  await assert.rejects(runtime.call.book(show.id, barcode), SoldOut);
});

test('does the same in a worker thread', async () => {
  const runtime = await db.createRuntime<typeof app>({ app: new URL('./app.js', import.meta.url) });
  const show = await createFactory(runtime.editingContext()).create('Show', { seats: 1, startsAt });

  assert.deepEqual(await runtime.call.book(show.id, barcode), { id: 1, barcode, startsAt });
  await assert.rejects(runtime.call.book(show.id, barcode), SoldOut);
});
