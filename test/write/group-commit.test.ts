import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { attr, CancelledError, toOne } from 'eostack';
import { describe, expect, test } from 'vitest';
import { Task } from '../../src/core/locking/task.js';
import { sqlite } from '../support/databases.js';
import { range, setUp } from './fixture.js';

const id = attr.int({ primaryKey: true });
const entities = {
  Note: { table: 'note', attributes: { id, text: attr.text(), other: attr.int({ nullable: true }) } },
  Ring: { table: 'ring', attributes: { id }, relationships: { next: toOne('Ring', { column: 'next_id' }) } },
};
const schema = `CREATE TABLE note (id INTEGER PRIMARY KEY, text TEXT UNIQUE, other INT REFERENCES note DEFERRABLE INITIALLY DEFERRED);
  CREATE TABLE ring (id INTEGER PRIMARY KEY, next_id INT NOT NULL REFERENCES ring);
  CREATE TRIGGER veto BEFORE INSERT ON note WHEN NEW.text = 'veto' BEGIN SELECT RAISE(ROLLBACK, 'vetoed'); END`;

/** Saves one context for each list of notes, all at once, and gives each outcome. */
function saveAll(stack, lists) {
  return Promise.all(
    lists.map((notes) => {
      const ec = stack.editingContext();
      for (const note of notes) ec.insert('Note', typeof note === 'string' ? { text: note } : note);
      return ec.saveChanges().then(
        () => 'saved',
        (error) => error.code,
      );
    }),
  );
}

describe('saves that are ready together on SQLite', () => {
  test('share one commit, and are in the file when they resolve', async () => {
    const { stack, sent, count } = await setUp(sqlite.create, entities, { schema });
    const save = async (i) => {
      await saveAll(stack, [[`n${i}`]]);
      expect(await count(`note WHERE text = 'n${i}'`)).toBe(1);
    };
    const statements = await sent(() => Promise.all(range(50).map(save)));
    expect(statements.filter((sql) => sql === 'COMMIT')).toHaveLength(1);
  });

  test.each([
    ['a violation', ['b', 'a'], 'UNIQUE_VIOLATION'],
    ['a violation that shows only at the commit', ['b', { text: 'x', other: 99 }], 'FOREIGN_KEY_VIOLATION'],
    ['an error that ends the whole transaction', ['b', 'veto'], expect.not.stringMatching('saved')],
  ])('fail alone after %s', async (_, bad, code) => {
    const { stack, column } = await setUp(sqlite.create, entities, { schema });
    expect(await saveAll(stack, [['a'], bad, ['c']])).toEqual(['saved', code, 'saved']);
    expect(await column('SELECT text FROM note ORDER BY 1')).toEqual(['a', 'c']);
  });

  test.skipIf(process.platform === 'win32')('fail alone where the commit finds no room for one', async () => {
    const { url } = await sqlite.create();
    const program = fileURLToPath(new URL('./small-file.ts', import.meta.url));
    const node = [process.execPath, '--import', 'tsx', program, url];
    const { stdout } = await promisify(execFile)('sh', ['-c', 'ulimit -f 4096; exec "$@"', 'sh', ...node]);
    expect(stdout).toBe('fulfilled,rejected,fulfilled');
  });

  test('do not fail because of a row that was never committed', async () => {
    const { stack, column } = await setUp(sqlite.create, entities, { schema });
    expect(await saveAll(stack, [[{ text: 'a', other: 99 }], ['a']])).toEqual([
      expect.stringMatching(/_VIOLATION$/),
      'saved',
    ]);
    expect(await column('SELECT other FROM note')).toEqual([null]);
  });

  test('let one that must defer its foreign keys go by itself', async () => {
    const { stack, ec, count } = await setUp(sqlite.create, entities, { schema });
    const first = ec.insert('Ring');
    first.next.set(ec.insert('Ring', { next: first }));
    const [outcomes] = await Promise.all([saveAll(stack, [['a'], ['b']]), ec.saveChanges()]);
    expect([...outcomes, await count('ring')]).toEqual(['saved', 'saved', 2]);
  });

  test.each([0, 1])('go on when number %i of them is cancelled', async (cancelled) => {
    const { stack, column } = await setUp(sqlite.create, entities, { schema });
    const tasks = range(3).map((i) => new Task(`save ${i}`));
    const saves = tasks.map((task, i) => stack.host.locks.run(task, () => saveAll(stack, [[`n${i}`]])));
    // By then all three have queued, and none has begun.
    await new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)));
    tasks[cancelled].abort(new CancelledError('ABORTED', 'Cancelled'));
    expect((await Promise.all(saves)).flat()).toEqual(
      range(3).map((i) => (i === cancelled ? 'ABORTED' : 'saved')),
    );
    expect(await column('SELECT text FROM note ORDER BY 1')).toEqual([`n${1 - cancelled}`, 'n2']);
  });

  test('wait for an open transaction, and then all go in', async () => {
    const { stack, ec, count } = await setUp(sqlite.create, entities, { schema });
    let [begun, finish] = [];
    const inside = new Promise((resolve) => {
      begun = resolve;
    });
    const transaction = ec.transaction(async () => {
      ec.insert('Note', { text: 'first' });
      await ec.saveChanges();
      await new Promise((resolve) => {
        finish = resolve;
        begun();
      });
    });
    await inside;
    const saves = saveAll(
      stack,
      range(300).map((i) => [`n${i}`]),
    );
    await new Promise(setImmediate);
    finish();
    await transaction;
    expect(new Set(await saves)).toEqual(new Set(['saved']));
    expect(await count('note')).toBe(301);
  });

  test("fail, and do not hang, inside their own caller's transaction", async () => {
    const { stack, ec } = await setUp(sqlite.create, entities, { schema });
    await ec.transaction(async () => {
      ec.insert('Note', { text: 'first' });
      await ec.saveChanges();
      expect(await saveAll(stack, [['a'], ['b']])).toEqual(['DEADLOCK', 'DEADLOCK']);
    });
    expect(await saveAll(stack, [['a'], ['b']])).toEqual(['saved', 'saved']);
  });
});
