import { AsyncLocalStorage } from 'node:async_hooks';
import { attr } from 'eostack';
import { describe, expect, test } from 'vitest';
import { databases, postgres } from '../support/databases.js';
import { range, setUp } from './fixture.js';
import { outcomeOf, saveAll } from './ledger.js';

const id = attr.int({ primaryKey: true });

/** The table `tally`, whose one row has 0 in `a` and 10 in `b` unless `more` says otherwise. */
async function openTally({ create }, columns, more = '', attributes = {}) {
  const nullable = { nullable: true };
  const opened = await setUp(
    create,
    { Tally: { table: 'tally', attributes: { id, a: attr.int(nullable), b: attr.int(), ...attributes } } },
    {
      schema: `${columns.includes('even') ? 'CREATE DOMAIN pair AS int CHECK (VALUE % 2 = 0); CREATE DOMAIN even AS pair;' : ''}
        CREATE TABLE tally (id int PRIMARY KEY, ${columns}); INSERT INTO tally (id, a, b) VALUES (1, 0, 10); ${more}`,
    },
  );
  /** A context for each set of amounts, in which they have been added and not saved. */
  const added = (...amounts) =>
    Promise.all(
      amounts.map(async (own) => {
        const ec = opened.stack.editingContext();
        const object = await ec.find('Tally', 1);
        for (const [key, amount] of Object.entries(own)) ec.increment(object, key, amount);
        return { ec, object };
      }),
    );
  return { ...opened, added };
}

const PLAIN = 'a int NOT NULL, b int NOT NULL';

describe('increments that are ready together on PostgreSQL', () => {
  test.each([
    ['a CHECK of single values', `${PLAIN}, CHECK (a % 2 = 0)`, ''],
    ['a CHECK with a gap', `${PLAIN}, CHECK (a < 1 OR a > 1)`, ''],
    ['a CHECK that calls a function', `${PLAIN}, CHECK (abs(a - 1) > 0)`, ''],
    ['a CHECK of two columns', `${PLAIN}, CHECK (b - a >= 10 AND b - a <= 10)`, '', { b: 1 }],
    [
      'a CHECK that null passes',
      'a int, b int',
      'UPDATE tally SET a = NULL; ALTER TABLE tally ADD CHECK (a > 1)',
    ],
    ['a CHECK that is not valid', PLAIN, 'ALTER TABLE tally ADD CHECK (a > 1) NOT VALID'],
    ['a domain', 'a even NOT NULL, b int', ''],
    ['a column outside the model', `${PLAIN}, c int GENERATED ALWAYS AS (a % 2) STORED CHECK (c < 1)`, ''],
    [
      'the NOT NULL of a generated column',
      `${PLAIN}, c int GENERATED ALWAYS AS (nullif(a, 1)) STORED NOT NULL`,
      '',
    ],
    [
      "a child table's CHECK",
      PLAIN,
      'DELETE FROM tally; CREATE TABLE heir (CHECK (a <> 1)) INHERITS (tally); INSERT INTO heir VALUES (1, 0, 10)',
    ],
    [
      'a foreign key',
      PLAIN,
      'CREATE TABLE step (n int PRIMARY KEY); INSERT INTO step VALUES (0), (2); ALTER TABLE tally ADD FOREIGN KEY (a) REFERENCES step',
    ],
    [
      'an index over an expression',
      PLAIN,
      'INSERT INTO tally VALUES (2, -1, 0); CREATE UNIQUE INDEX ON tally (abs(a))',
    ],
    [
      'a partial index',
      PLAIN,
      'INSERT INTO tally VALUES (2, 1, 10); CREATE UNIQUE INDEX ON tally (b) WHERE a = 1',
    ],
    ['an exclusion', `${PLAIN}, EXCLUDE (a WITH =)`, 'INSERT INTO tally VALUES (2, 1, 0)'],
  ])('each meet %s, which their sum would pass', async (_, columns, more, second = { a: 1 }) => {
    const { added } = await openTally(postgres, columns, more);
    expect(await saveAll(await added({ a: 1 }, second))).toEqual(
      range(2).map(() => expect.stringMatching(/_VIOLATION$/)),
    );
  });

  test('are still summed under CHECKs of a range, also one that another column bounds', async () => {
    const checks = "CHECK (a BETWEEN -5 AND 1e3), CHECK (a + 1 <= b), CHECK (id % 2 = 1), CHECK (note <> '')";
    const { added, sent, column } = await openTally(postgres, `${PLAIN}, note text, ${checks}`);
    const saves = await added({ a: 1 }, { a: 2 }, { a: 3 });
    const statements = await sent(() => saveAll(saves));
    expect(statements.filter((sql) => sql.includes('UPDATE "'))).toHaveLength(1);
    expect(await column('SELECT a FROM tally')).toEqual([6]);
  });
});

describe.each(databases)('increments that are ready together on $kind', (kind) => {
  test('leave null in a counter that only the later one adds to', async () => {
    const { added } = await openTally(postgres, 'a int, b int', 'UPDATE tally SET a = NULL');
    const saves = await added({ b: 1 }, { a: 1 });
    expect(await saveAll(saves)).toEqual(['saved', 'saved']);
    const shown = saves.map(({ object: { a, b } }) => `${a} ${b}`).join();
    expect(['null 11,1 11', '1 11,1 10']).toContain(shown);
  });

  test("leave each object with its own onUpdate value, and not a later save's", async () => {
    const user = new AsyncLocalStorage();
    const editor = attr.text({ nullable: true, onUpdate: () => user.getStore() ?? null });
    const { added, column } = await openTally(kind, `${PLAIN}, editor text`, '', { editor });
    const saves = await added({ a: 1 }, { a: 1 }, { a: 1 });
    const save = ({ ec, object }) => ec.withLock(() => ec.saveChanges().then(() => object.editor + object.a));
    expect(await Promise.all(saves.map((one, i) => user.run('xyz'[i], save, one)))).toEqual([
      'x1',
      'y2',
      'z3',
    ]);
    expect(await column('SELECT editor FROM tally')).toEqual(['z']);
  });

  test("leave no stale row where one meets another save's insert of its deleted row", async () => {
    const { added, stack, ec, column } = await openTally(kind, PLAIN);
    const [late] = await added({ a: 1 });
    // The lock keeps it from learning of the delete before it saves.
    const inserter = stack.editingContext();
    await late.ec.withLock(async () => {
      await ec.deleteAll('Tally', { id: 1 });
      inserter.insert('Tally', { id: 1, a: 5, b: 0 });
      await Promise.all([late.ec, inserter].map((one) => outcomeOf(one.saveChanges())));
    });
    for (const reader of [inserter, stack.editingContext()])
      expect([(await reader.find('Tally', 1)).a]).toEqual(await column('SELECT a FROM tally'));
  });
});
