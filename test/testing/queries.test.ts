import { afterAll, beforeAll, beforeEach, describe, expect, it } from 'vitest';
import {
  assertQueries,
  createTestDatabase,
  recordQueries,
  type TestDatabase,
} from '../../src/testing/index.js';
import app, { model } from './app.js';
import { servers } from './servers.js';

describe.each(servers)('counting queries on $kind', ({ server }) => {
  let db: TestDatabase<typeof model>;
  beforeAll(async () => {
    db = await createTestDatabase({ model, server });
  });
  beforeEach(() => db.reset());
  afterAll(() => db.drop());

  it('counts a new stack’s queries without its look at the catalog, and no other stack’s', async () => {
    const [stack, other] = [await db.openStack(), await db.openStack()];
    const ec = stack.editingContext();
    const work = async () => (await ec.fetch('Shelf')).length + (await other.editingContext().count('Book'));
    expect(await assertQueries(stack, 1, work)).toBe(0);
    ec.insert('Shelf', { name: 'New' });
    expect(await recordQueries(stack, () => ec.saveChanges())).toEqual([
      expect.stringMatching(/^INSERT INTO "Shelf"/),
    ]);
    await assertQueries(stack, 0, () => stack.editingContext().find('Shelf', 1));
  });

  it('fails with the SQL, for too many or too few', async () => {
    const stack = await db.openStack();
    const two = async () => [
      await stack.editingContext().count('Shelf'),
      await stack.editingContext().count('Book'),
    ];
    await expect(assertQueries(stack, { max: 1 }, two)).rejects.toThrow(
      /^Expected at most 1 query, but 2 ran\n1\. SELECT .*"Shelf".*\n2\. SELECT .*"Book".*$/,
    );
    await expect(assertQueries(stack, 3, two)).rejects.toMatchObject({
      name: 'AssertionError',
      actual: 2,
      expected: 3,
    });
    await assertQueries(stack, { max: 3 }, () => assertQueries(stack, { max: 2 }, two));
  });

  it.each([
    ['in this thread', { app }],
    ['in workers', { app: new URL('./app.js', import.meta.url), workers: 2 }],
  ])('sees actions, sessions with their own stack and main-thread contexts, %s', async (_, options) => {
    const runtime = await db.createRuntime(options as { app: typeof app });
    const queries = await recordQueries(runtime, async () => {
      await Promise.all([runtime.call.shelf(1), runtime.session('ann', { ownStack: true }).call.shelf(2)]);
      await runtime.editingContext().count('Book');
    });
    expect(queries.map((sql) => /FROM "(\w+)"/.exec(sql)?.[1])).toEqual(['Shelf', 'Shelf', 'Book']);
    expect(await assertQueries(runtime, 2, () => runtime.call.count())).toEqual([0, 0]);
    await expect(assertQueries(runtime, 0, () => runtime.close())).rejects.toThrow(/A worker stopped/);
  });

  it('passes the work’s own failure on, and refuses bad input', async () => {
    const stack = await db.openStack();
    await expect(
      assertQueries(stack, 5, () => stack.editingContext().findOrThrow('Shelf', 9)),
    ).rejects.toMatchObject({
      code: 'OBJECT_NOT_FOUND',
    });
    await expect(assertQueries(db as never, 1, () => {})).rejects.toThrow(/on a stack or a runtime/);
    await expect(assertQueries(stack, {} as never, () => {})).rejects.toThrow(/must be a whole number/);
    await expect(assertQueries(stack, 1, Promise.resolve() as never)).rejects.toThrow(/not a promise/);
  });
});
