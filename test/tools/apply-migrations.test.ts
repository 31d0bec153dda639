import { readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { applyMigrations, migrationStatus } from 'eostack';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { withChannel } from '../../src/core/adaptors/with-channel.js';
import { schemaDialectFor } from '../../src/core/schema/schema-dialect-for.js';
import { UnclosedText } from '../../src/core/schema/sql-tokens.js';
import { splitStatements } from '../../src/tools/migrations/statements.js';
import { openLedger, seeded } from '../scaling/fixtures.js';
import { databases, postgres } from '../support/databases.js';
import { hasPgBouncer, startPgBouncer } from '../support/pgbouncer.js';
import { folderWith, root } from './scratch.js';

const FIRST = "-- Café\nCREATE TABLE note (body text);\nINSERT INTO note VALUES ('déjà vu 😀\nagain');\n";
const utf16 = (text) => Buffer.from(text, 'utf16le');

describe.each(databases)('applying migrations to $kind', ({ create, kind }) => {
  async function start(files) {
    const [database, folder] = [await create(), folderWith(files)];
    const options = { database: database.url, folder };
    return {
      database,
      folder,
      apply: (more = {}) => applyMigrations({ ...options, ...more }),
      states: async () => (await migrationStatus(options)).map(({ name, state }) => `${name} ${state}`),
      write: (name, content) => writeFileSync(join(folder, name), content),
      notes: async () => (await database.query('SELECT body FROM note')).map(({ body }) => body),
    };
  }

  it('applies files once, in the order of their numbers', async () => {
    const { apply, states, notes } = await start({
      '9_first.sql': FIRST,
      '10_second.sql': "UPDATE note SET body = 'b'",
      'README.md': '',
    });
    expect(await states()).toEqual(['9_first pending', '10_second pending']);
    expect([await apply(), await apply()]).toEqual([['9_first', '10_second'], []]);
    expect([await states(), await notes()]).toEqual([['9_first applied', '10_second applied'], ['b']]);
  });

  it('lets only one of several that start at once apply each file', async () => {
    const { apply, notes } = await start({ '1.sql': FIRST, '2.sql': "INSERT INTO note VALUES ('b')" });
    expect((await Promise.all([apply(), apply(), apply(), apply()])).flat().sort()).toEqual(['1', '2']);
    expect(await notes()).toHaveLength(2);
  });

  it('rolls back the whole of a file that fails, names its line, and keeps those before it', async () => {
    const { apply, states, notes } = await start({
      '1.sql': FIRST,
      '2.sql': 'DELETE FROM note;\n\nSELECT nonsense;',
    });
    await expect(apply()).rejects.toMatchObject({
      code: 'INVALID_MIGRATION',
      message: expect.stringMatching(/2\.sql:3 failed.*nonsense/),
    });
    expect([await states(), (await notes()).length]).toEqual([['1 applied', '2 pending'], 1]);
  });

  it('points out a no-break space that made a statement fail', async () => {
    const { apply } = await start({ '1.sql': 'CREATE\u00a0TABLE a (b int)' });
    await expect(apply()).rejects.toThrow('U+00A0');
  });

  it('refuses to go on once an applied file is edited or gone, or a new one comes before it', async () => {
    const { apply, states, write, folder } = await start({ '2_a.sql': FIRST });
    await apply();
    write('3_b.sql', '');
    write('2_a.sql', FIRST.replace('vu', 'lu'));
    await expect(apply()).rejects.toThrow('2_a.sql has been edited');
    expect(await states()).toEqual(['2_a edited', '3_b pending']);
    rmSync(join(folder, '2_a.sql'));
    await expect(apply()).rejects.toThrow('2_a.sql has been applied, but is not in the folder');
    expect(await states()).toEqual(['3_b pending', '2_a missing']);
    write('2_a.sql', FIRST);
    write('1_late.sql', '');
    await expect(apply()).rejects.toThrow('1_late.sql is pending, but 2_a is applied');
  });

  it('records a baseline without running it', async () => {
    const { apply, states, notes } = await start({ '1.sql': FIRST });
    await apply({ baseline: true });
    expect(await states()).toEqual(['1 applied']);
    await expect(notes()).rejects.toThrow(/note/);
  });

  it('reads a byte-order mark, UTF-16, CRLF and accents like a clean file', async () => {
    const crlf = FIRST.replaceAll('\n', '\r\n');
    const { apply, states, write, notes, folder } = await start({ '1_café.sql': utf16(`\uFEFF${crlf}`) });
    await apply();
    expect(await notes()).toEqual(['déjà vu 😀\nagain']);
    rmSync(join(folder, '1_café.sql'));
    const spellings = [
      FIRST,
      `\uFEFF${FIRST}`,
      crlf,
      FIRST.replaceAll('\n', '\r'),
      FIRST.trimEnd(),
      utf16(FIRST),
      utf16(FIRST).swap16(),
      utf16(`\uFEFF${FIRST}`).swap16(),
    ];
    for (const content of spellings) {
      write('1_café.sql'.normalize('NFD'), content);
      expect(await states()).toEqual(['1_café applied']);
    }
  });

  it('names the cause, and runs nothing, where a file cannot be used', async () => {
    const { apply, write, folder, states } = await start({ '1.sql': FIRST });
    const other = kind === 'sqlite' ? 'postgres' : 'sqlite';
    for (const [name, content, cause] of [
      ['2.sql', Buffer.from("\nSELECT 'é'", 'latin1'), 'is not valid UTF-8 at line 2'],
      ['2.sql', 'SELECT 1;\n\0', 'holds a NUL character at line 2'],
      ['2.sql', "SELECT 1;\nSELECT 'a", ':2 opens a quote'],
      ['2.sql', 'SELECT 1;\ncommit;', ':2 begins or ends a transaction'],
      ['2.sql', `-- eostack migration, format 2, for ${kind}`, 'needs a newer eostack'],
      ['2.sql', `-- eostack migration, format 1, for ${other}`, `was generated for ${other}`],
      ['01_twin.sql', '', 'has the same number'],
      ['later.sql', '', 'has no number'],
      ['2.sql', null, 'is larger than 64 MiB'],
    ]) {
      write(name, content ?? '');
      if (content === null) truncateSync(join(folder, name), 64 * 2 ** 20 + 1);
      await expect(apply()).rejects.toMatchObject({
        code: 'INVALID_MIGRATION',
        message: expect.stringContaining(cause),
      });
      rmSync(join(folder, name));
    }
    await expect(apply({ folder: join(folder, 'typo') })).rejects.toThrow('typo does not exist');
    expect(await states()).toEqual(['1 pending']);
  });

  it('runs bodies that hold semicolons, and savepoints', async () => {
    const body =
      kind === 'sqlite'
        ? `CREATE TRIGGER t AFTER DELETE ON note BEGIN SELECT CASE WHEN 1 THEN 2 END; INSERT INTO note VALUES ('end;'); END; DELETE FROM note;`
        : `CREATE FUNCTION f() RETURNS text BEGIN ATOMIC SELECT CASE WHEN true THEN 2 END; SELECT 'end;'; END;
           DO $x$ BEGIN UPDATE note SET body = f(); END; $x$;`;
    const { apply, notes } = await start({
      '1.sql': `${FIRST} ${body} SAVEPOINT s; DELETE FROM note; /* ; COMMIT; */ ROLLBACK TO s;; -- done`,
    });
    await apply();
    expect(await notes()).toEqual(['end;']);
  });

  it('refuses a file that leaves a foreign key dangling', async () => {
    const { apply, database } = await start({
      '1.sql': `CREATE TABLE a (id int PRIMARY KEY); CREATE TABLE b (a int REFERENCES a DEFERRABLE INITIALLY DEFERRED);
                INSERT INTO a VALUES (1); INSERT INTO b VALUES (1)`,
      '2.sql': 'DELETE FROM a',
    });
    await expect(apply()).rejects.toThrow(/2\.sql .*foreign key/);
    expect(await database.query('SELECT * FROM a')).toEqual([{ id: 1 }]);
  });

  it.runIf(kind === 'sqlite')('does not blame a file for rows that dangled before it', async () => {
    const { apply, database } = await start({ '1.sql': 'ALTER TABLE b RENAME TO c' });
    await database.exec(
      'PRAGMA foreign_keys = OFF; CREATE TABLE a (id int PRIMARY KEY); CREATE TABLE b (a REFERENCES a); INSERT INTO b VALUES (1)',
    );
    expect(await apply()).toEqual(['1']);
  });

  // The fixtures are what the first release wrote. They must never be regenerated.
  it('opens the table and the files of format 1', async () => {
    const fixture = join(root, 'test/tools/fixtures/format-1', kind);
    const database = await create();
    await database.exec(readFileSync(`${fixture}.sql`, 'utf8'));
    const options = { database: database.url, folder: fixture };
    expect(await migrationStatus(options)).toEqual([
      { name: '0001_create_notes', state: 'applied', appliedAt: expect.stringMatching(/^\d{4}-.*Z$/) },
      { name: '0002_rename_body', state: 'pending', appliedAt: null },
    ]);
    expect(await applyMigrations(options)).toEqual(['0002_rename_body']);
    expect(await database.query('SELECT * FROM note')).toEqual([{ id: 1, text: 'café' }]);
  });

  it('splits any text into pieces of it, or says that a quote is open', () => {
    const parts = fc.constantFrom(
      ...`' " $$ $a$ E' \\ ; ( ) -- /* */ [ ] \` CREATE TRIGGER BEGIN ATOMIC END x é \n`.split(' '),
    );
    const splits = (words) => {
      const sql = words.join(' ');
      try {
        return splitStatements(sql, schemaDialectFor({ kind })).every(
          ({ text, offset }) => text.trim() !== '' && sql.startsWith(text, offset),
        );
      } catch (error) {
        return error instanceof UnclosedText && error.offset < sql.length;
      }
    };
    fc.assert(fc.property(fc.array(parts, { maxLength: 30 }), splits), { seed: 3, numRuns: 2000 });
    expect(splitStatements(`SELECT ${'('.repeat(100_000)};`, schemaDialectFor({ kind }))).toHaveLength(1);
  });
});

it('tells running stacks on PostgreSQL of what it has written', async () => {
  const { url } = await seeded(postgres.create());
  const { balance } = await openLedger(url);
  expect(await balance(1)).toBe(100);
  await applyMigrations({ database: url, folder: folderWith({ '1.sql': 'UPDATE account SET balance = 7' }) });
  await expect.poll(() => balance(1)).toBe(7);
});

it.skipIf(!hasPgBouncer)("leaves nothing that a file sets to a pooler's other clients", async () => {
  const database = await startPgBouncer((await postgres.create()).url, { poolSize: 1 });
  await applyMigrations({ database, folder: folderWith({ '1.sql': "SET app.tenant = 'acme'" }) });
  const text = "SELECT coalesce(current_setting('app.tenant', true), '')";
  expect((await withChannel(database, (channel) => channel.run({ text }))).rows).toEqual([['']]);
});
