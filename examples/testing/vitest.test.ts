// vitest.test.ts
import { assertQueries, createFactory, createTestDatabase } from 'eostack/testing';
import { afterAll, afterEach, expect, test } from 'vitest';
import app, { model, SoldOut } from './app.js';

const db = await createTestDatabase({ model, server: process.env.TEST_DATABASE_URL });
afterEach(() => db.reset());
afterAll(() => db.drop());

const [startsAt, barcode] = [new Date('2030-05-01T19:30Z'), Buffer.from('A7')];

test('books the last seat in two queries', async () => {
  const runtime = await db.createRuntime({ app });
  const show = await createFactory(runtime.editingContext()).create('Show', { seats: 1, startsAt });

  const ticket = await assertQueries(runtime, 2, () => runtime.call.book(show.id, barcode));
  expect(ticket).toStrictEqual({ id: 1, barcode, startsAt });
  await expect(runtime.call.book(show.id, barcode)).rejects.toBeInstanceOf(SoldOut);
});

test('does the same in a worker thread', async () => {
  const runtime = await db.createRuntime<typeof app>({ app: new URL('./app.js', import.meta.url) });
  const show = await createFactory(runtime.editingContext()).create('Show', { seats: 1, startsAt });

  expect(await runtime.call.book(show.id, barcode)).toStrictEqual({ id: 1, barcode, startsAt });
  await expect(runtime.call.book(show.id, barcode)).rejects.toBeInstanceOf(SoldOut);
});
