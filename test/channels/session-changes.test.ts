import { attr, databaseContextOf, defineModel, sql } from 'eostack';
import { beforeAll, describe, expect, it } from 'vitest';
import { LASTING_WORDS } from '../../src/core/adaptors/postgres/session-changes.js';
import { postgres, type TestDatabase } from '../support/databases.js';
import { startProxy } from '../support/proxy.js';
import { openOn } from '../write/fixture.js';

const attributes = { id: attr.int({ primaryKey: true }), body: attr.text() };
const model = defineModel({
  name: 'Notes',
  entities: {
    Note: { table: 'note', attributes },
    Folder: { table: 'folder', attributes },
    Late: { table: 'late', attributes },
    Shown: { table: 'shown', attributes },
    Guarded: { table: 'guarded', attributes },
    Tidy: { table: 'tidy', attributes },
    Called: {
      table: 'called',
      attributes,
      procedures: { insert: { name: 'add_called', arguments: ['id', 'body'] } },
    },
  },
});

const SCHEMA = `CREATE TABLE folder (id int PRIMARY KEY, body text NOT NULL);
  CREATE TABLE note (LIKE folder INCLUDING ALL, folder int REFERENCES folder ON DELETE CASCADE);
  CREATE TABLE late (LIKE folder INCLUDING ALL); CREATE TABLE guarded (LIKE folder INCLUDING ALL);
  CREATE TABLE tidy (LIKE folder INCLUDING ALL); CREATE TABLE called (LIKE folder INCLUDING ALL);
  INSERT INTO folder VALUES (1, 'a'); INSERT INTO guarded VALUES (1, 'a'); INSERT INTO note VALUES (1, 'a', 1);
  CREATE FUNCTION mark() RETURNS boolean STABLE LANGUAGE plpgsql AS $$ BEGIN
    PERFORM set_config('app.tenant', 'acme', false), pg_advisory_lock(7); RETURN true;
  END $$;
  CREATE FUNCTION marking() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    PERFORM mark(); IF new.body = 'bad' THEN RAISE 'no'; END IF; RETURN NULL;
  END $$;
  CREATE FUNCTION tidying() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    PERFORM set_config('app.tenant', 'acme', true); RETURN NULL;
  END $$;
  CREATE PROCEDURE add_called(a int, b text) LANGUAGE plpgsql AS $$ BEGIN
    SET app.tenant = 'acme'; INSERT INTO called VALUES (a, b);
  END $$;
  CREATE TRIGGER t AFTER INSERT OR UPDATE OR DELETE ON note FOR EACH ROW EXECUTE FUNCTION marking();
  CREATE CONSTRAINT TRIGGER t AFTER INSERT ON late INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION marking();
  CREATE TRIGGER t AFTER INSERT ON tidy FOR EACH ROW EXECUTE FUNCTION tidying();
  CREATE VIEW shown AS SELECT 1 AS id, set_config('app.tenant', 'acme', false) AS body;
  ALTER TABLE guarded ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON guarded USING (mark())`;

const STATE = `SELECT coalesce(current_setting('app.tenant', true), ''),
  (SELECT count(*)::int FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid())`;

const SET = "set_config('app.tenant', 'acme', false)";

const add = (ec, entity: string, id: number, body = 'new') => {
  ec.insert(entity, { id, body });
  return ec.saveChanges();
};

const CALLERS = {
  'a raw write, before anything else has read the catalog': (ec) =>
    databaseContextOf(ec).withChannel((channel) => channel.run({ text: 'UPDATE note SET body = body' })),
  'a trigger': (ec) => add(ec, 'Note', 2),
  'a trigger that fails': (ec) =>
    expect(add(ec, 'Note', 3, 'bad')).rejects.toMatchObject({ databaseCode: 'P0001' }),
  'a trigger in a transaction': (ec) => ec.transaction(() => add(ec, 'Note', 4)),
  'a deferred trigger': (ec) => add(ec, 'Late', 1),
  'a bulk write': (ec) => ec.updateAll('Note', { id: 1 }, { body: 'b' }),
  'plain raw SQL': (ec) => ec.query(sql`UPDATE note SET body = 'c'`),
  'a cascade': (ec) => ec.deleteAll('Folder', { id: 1 }),
  'a write procedure': (ec) => add(ec, 'Called', 1),
  'a view': (ec) => ec.find('Shown', 1),
  'a stream of a view': async (ec) => {
    for await (const _ of ec.stream('Shown')) break;
  },
  'a policy': (ec) => {
    ec.settings = { role: 'pg_read_all_data' };
    return ec.fetch('Guarded');
  },
};

describe("what the database's own code leaves in a PostgreSQL session", () => {
  let database: TestDatabase;
  /** With no other code that would cause a reset. */
  let bare: TestDatabase;
  beforeAll(async () => {
    bare = await postgres.create();
    database = await postgres.create();
    await database.exec(SCHEMA);
  });

  it('is gone for the next user of the same channel', async () => {
    const { stack } = await openOn({ model, database: database.url, channels: { max: 1 } });
    const { pool } = stack.databaseContexts[0].source;
    for (const [name, caller] of Object.entries(CALLERS)) {
      await caller(stack.editingContext());
      expect((await pool.readPrimary((channel) => channel.run({ text: STATE }))).rows, name).toEqual([
        ['', 0],
      ]);
    }
    expect(stack.stats().channels.opened).toBe(1);
  });

  it.each([
    ['a default', `ALTER TABLE note ALTER extra SET DEFAULT ${SET}`],
    ['a check', `ALTER TABLE note ADD CHECK (${SET} <> '')`],
    [
      "a policy's WITH CHECK",
      `ALTER TABLE note ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON note USING (true) WITH CHECK (${SET} <> '')`,
    ],
    ["a domain's check", `CREATE DOMAIN d AS text CHECK (${SET} <> ''); ALTER TABLE note ADD other d`],
    ["a domain's default", `CREATE DOMAIN d AS text DEFAULT ${SET}; ALTER TABLE note ADD other d`],
    [
      "a trigger's WHEN",
      `CREATE TRIGGER t BEFORE INSERT ON note FOR EACH ROW WHEN (${SET} = '') EXECUTE FUNCTION suppress_redundant_updates_trigger()`,
    ],
    [
      "an argument's default",
      `CREATE FUNCTION f(a text DEFAULT ${SET}) RETURNS text LANGUAGE plpgsql AS 'BEGIN RETURN a; END'; ALTER TABLE note ALTER extra SET DEFAULT f()`,
    ],
    [
      'SQL that is put together',
      `CREATE FUNCTION f() RETURNS text LANGUAGE plpgsql AS $$ BEGIN EXECUTE 'SE' || 'T app.tenant = acme'; RETURN ''; END $$; ALTER TABLE note ALTER extra SET DEFAULT f()`,
    ],
    ['a derived attribute', '', { tenant: attr.text({ derived: SET }) }],
    ['a writeFormat', '', { body: attr.text({ writeFormat: `%V || ${SET}` }) }],
  ])('is gone where it comes from %s alone', async (_, ddl, more = {}) => {
    await bare.exec(`DROP SCHEMA public CASCADE; CREATE SCHEMA public; GRANT USAGE ON SCHEMA public TO PUBLIC;
      CREATE TABLE note (id int PRIMARY KEY, body text NOT NULL, extra text); GRANT ALL ON note TO PUBLIC; ${ddl}`);
    const Note = { table: 'note', attributes: { ...attributes, ...more } };
    const { stack } = await openOn({
      ...{ model: defineModel({ name: 'Bare', entities: { Note } }), database: bare.url },
      ...{ channels: { max: 1 }, invalidations: false },
    });
    const ec = stack.editingContext({ settings: { role: 'pg_read_all_data' } });
    await add(ec, 'Note', 1);
    await ec.fetch('Note');
    const { pool } = stack.databaseContexts[0].source;
    const text = "SELECT current_setting('app.tenant')";
    expect((await pool.readPrimary((channel) => channel.run({ text }))).rows).toEqual([['']]);
  });

  it('costs nothing for statements that reach none of it', async () => {
    const proxy = await startProxy(database.url);
    const { ec, stack } = await openOn({ model, database: proxy.url, channels: { max: 1 } });
    await ec.count('Note');
    proxy.cutAfter = 'RESET';
    await ec.fetch('Note');
    await add(ec, 'Tidy', 1);
    expect([proxy.cutAfter, stack.stats().channels.opened]).toEqual(['RESET', 1]);
  });

  it.each([
    ["BEGIN SET app.a = '1'; END", true],
    ['BEGIN x := 1; -- why\n /* so */ SET ROLE a; END', true],
    ["BEGIN EXECUTE format('SET search_path TO %I', a); END", true],
    ["SELECT set_config('a.b', current_setting('a.c', true), false)", true],
    ['BEGIN CREATE TEMP TABLE IF NOT EXISTS a (); END', true],
    ['SELECT pg_try_advisory_lock(1)', true],
    ['BEGIN\n -- set the time\n UPDATE a SET b = now(); END', false],
    ["BEGIN SET LOCAL app.a = '1'; SET CONSTRAINTS ALL IMMEDIATE; END", false],
    ["SELECT set_config('a.b', lower(c), true), pg_advisory_xact_lock(1)", false],
  ])('is told from the words of a routine: %s', (body, lasts) => {
    expect(LASTING_WORDS.test(body)).toBe(lasts);
  });
});
