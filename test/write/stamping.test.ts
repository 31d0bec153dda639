import { attr, toMany, toOne } from 'eostack';
import { describe, expect, test } from 'vitest';
import { databases, postgres } from '../support/databases.js';
import { failureOf, range, setUp } from './fixture.js';

const id = attr.int({ primaryKey: true });
const shelves = {
  Box: {
    table: 'box',
    attributes: { id },
    relationships: { items: toMany('Item', { inverse: 'box', deleteRule: 'noAction' }) },
  },
  Item: {
    table: 'item',
    restrictingQualifier: { gone: 0 },
    attributes: {
      ...{
        id,
        n: attr.int({ default: 0 }),
        gone: attr.int(),
        notes: attr.text({ nullable: true, locking: false }),
      },
      boxId: attr.int({ column: 'box_id' }),
    },
    relationships: { box: toOne('Box', { joins: { boxId: 'id' } }) },
  },
};
const schema = `CREATE TABLE box (id int PRIMARY KEY);
  CREATE TABLE item (id int PRIMARY KEY, n int, gone int, notes text, box_id int REFERENCES box ON DELETE CASCADE);
  INSERT INTO box VALUES (1), (2), (3); INSERT INTO item VALUES (1, 0, 0, NULL, 1), (2, 0, 0, NULL, 1);`;

/** The items of each box, as a new context gets them from the cache or else the database. */
async function contents(stack) {
  const ec = stack.editingContext();
  const all = [];
  for (const key of [1, 2, 3])
    all.push((await (await ec.find('Box', key))?.items.load())?.map((item) => item.id));
  return all;
}

describe.each(databases)('what others see of a save on $kind', ({ create }) => {
  test('the saved row is served from the cache, and so are those that it left alone', async () => {
    const { ec, stack, sent } = await setUp(create, shelves, { schema });
    await contents(stack);
    (await ec.find('Item', 1)).n = 5;
    ec.insert('Item', { id: 3, boxId: 3 });
    await ec.saveChanges();
    const other = stack.editingContext();
    const reading = async () => {
      expect((await (await other.find('Box', 1)).items.load()).map(({ n }) => n)).toEqual([5, 0]);
      expect((await other.find('Item', 3)).boxId).toBe(3);
    };
    expect(await sent(reading)).toEqual([]);
  });

  test('memberships follow inserts, moves, deletes and soft deletes', async () => {
    const { ec, stack } = await setUp(create, shelves, { schema });
    const [a, b] = [await ec.find('Item', 1), await ec.find('Item', 2)];
    await contents(stack);
    for (const [edit, expected] of [
      [() => ec.insert('Item', { id: 3, boxId: 3 }), [[1, 2], [], [3]]],
      [() => Object.assign(a, { boxId: 2 }), [[2], [1], [3]]],
      [() => Object.assign(b, { gone: 1 }), [[], [1], [3]]],
      [() => ec.delete(a), [[], [], [3]]],
    ]) {
      edit();
      await ec.saveChanges();
      expect(await contents(stack)).toEqual(expected);
    }
    expect(await stack.editingContext().find('Item', 2)).toBeNull();
  });

  test('two unguarded saves that each change half a foreign key are seen where the row ends up', async () => {
    const loose = attr.int({ locking: false });
    const { ec, stack } = await setUp(create, {
      Cell: { attributes: { x: id, y: id }, relationships: { pieces: toMany('Piece', { inverse: 'cell' }) } },
      Piece: {
        attributes: { id, x: loose, y: loose },
        relationships: { cell: toOne('Cell', { joins: { x: 'x', y: 'y' } }) },
      },
    });
    for (const i of range(4)) ec.insert('Cell', { x: i % 2, y: i >> 1 });
    const piece = ec.insert('Piece', { x: 0, y: 0 });
    await ec.saveChanges();
    const corner = async () => (await stack.editingContext().find('Cell', { x: 1, y: 1 })).pieces.load();
    piece.x = 1;
    const other = stack.editingContext();
    (await other.find('Piece', piece.id)).y = 1;
    await other.saveChanges();
    expect(await corner()).toHaveLength(0);
    await ec.saveChanges();
    expect(await corner()).toHaveLength(1);
  });

  test("a saver does not cache its old value of a column that another's save has changed", async () => {
    const { ec, stack } = await setUp(create, shelves, { schema });
    (await ec.find('Item', 1)).n = 1;
    const other = stack.editingContext();
    (await other.find('Item', 1)).notes = 'theirs';
    await other.saveChanges();
    await ec.saveChanges();
    for (const context of [stack.editingContext(), ec]) {
      const { n, notes } = await context.withLock(() => context.find('Item', 1));
      expect([n, notes]).toEqual([1, 'theirs']);
    }
  });

  test("the database's cascades, views and other entities on the table are not served stale", async () => {
    const entities = {
      ...shelves,
      Total: { table: 'total', view: true, attributes: { id, n: attr.int() } },
      Alias: { table: 'item', attributes: { id, n: attr.int() } },
    };
    const view =
      'CREATE VIEW total AS SELECT box_id AS id, CAST(sum(n) AS int) AS n FROM item GROUP BY box_id';
    const { ec, stack } = await setUp(create, entities, { schema: schema + view });
    const seen = () =>
      Promise.all(
        ['Item', 'Total', 'Alias'].map(async (name) => (await stack.editingContext().find(name, 1))?.n),
      );
    expect(await seen()).toEqual([0, 0, 0]);
    (await ec.find('Item', 1)).n = 4;
    await ec.saveChanges();
    expect(await seen()).toEqual([4, 4, 4]);
    ec.delete(await ec.find('Box', 1));
    await ec.saveChanges();
    expect(await seen()).toEqual([undefined, undefined, undefined]);
  });

  test('a very large save is seen as well', async () => {
    const { ec, stack } = await setUp(create, shelves, { schema });
    await contents(stack);
    (await ec.find('Item', 1)).boxId = 2;
    for (const i of range(3000)) ec.insert('Item', { id: 10 + i, boxId: 3 });
    await ec.saveChanges();
    expect((await contents(stack)).map(({ length }) => length)).toEqual([1, 1, 3000]);
  });

  test('a save in a transaction is seen after the commit, and never after a rollback', async () => {
    const { ec, stack } = await setUp(create, shelves, { schema });
    const before = await contents(stack);
    const move = async () => {
      (await ec.find('Item', 1)).boxId = 2;
      await ec.saveChanges();
      expect(await contents(stack)).toEqual(before);
    };
    await failureOf(ec.transaction(() => move().then(() => Promise.reject(new Error('no')))));
    expect(await contents(stack)).toEqual(before);
    await ec.transaction(move);
    expect(await contents(stack)).toEqual([[2], [1], []]);
  });
});

describe('a connection that is lost during the commit', () => {
  test.each([1, 2])('of %i rows leaves the outcome unknown, and nothing cached', async (count) => {
    const dying = `CREATE FUNCTION die() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_terminate_backend(pg_backend_pid()); PERFORM pg_sleep(5); RETURN NULL; END $$;
      CREATE CONSTRAINT TRIGGER die AFTER UPDATE ON item INITIALLY DEFERRED FOR EACH ROW WHEN (NEW.n = 1) EXECUTE FUNCTION die()`;
    const { ec, stack, database } = await setUp(postgres.create, shelves, { schema });
    await contents(stack);
    // Added behind the catalog's back, so that the save takes its usual path.
    await database.exec(dying);
    for (const key of range(count)) (await ec.find('Item', key + 1)).n = 1;
    await expect(ec.saveChanges()).rejects.toMatchObject({ code: 'COMMIT_UNKNOWN' });
    expect(ec.hasChanges).toBe(true);
    await database.exec('UPDATE item SET n = 9');
    expect((await stack.editingContext().find('Item', 1)).n).toBe(9);
  });
});
