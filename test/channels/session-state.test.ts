import { attr, databaseContextOf, defineModel, type Sql, sql } from 'eostack';
import { beforeAll, describe, expect, it } from 'vitest';
import { postgres, type TestDatabase } from '../support/databases.js';
import { hasPgBouncer, startPgBouncer } from '../support/pgbouncer.js';
import { startProxy } from '../support/proxy.js';
import { openOn } from '../write/fixture.js';

const model = defineModel({
  name: 'Notes',
  entities: {
    Note: { table: 'note', attributes: { id: attr.int({ primaryKey: true }), body: attr.text() } },
  },
});

const SCHEMA = `CREATE TABLE note (id int PRIMARY KEY, body text NOT NULL);
  INSERT INTO note VALUES (1, 'one'), (2, 'two');
  CREATE SCHEMA "Other"; CREATE TABLE "Other".note AS SELECT 1 AS id, 'other'::text AS body;
  CREATE TABLE pair (id int UNIQUE DEFERRABLE INITIALLY DEFERRED);
  CREATE FUNCTION litter() RETURNS int LANGUAGE plpgsql AS $$ BEGIN
    PERFORM set_config('app.tenant', 'acme', false), pg_advisory_lock(7);
    SET statement_timeout = '77s'; SET TimeZone = 'Asia/Tokyo'; SET application_name = 'litter';
    CREATE TEMP TABLE note (id int, body text);
    LISTEN litter;
    EXECUTE 'DECLARE held CURSOR WITH HOLD FOR SELECT 1';
    EXECUTE 'PREPARE mine AS SELECT 1';
    SET search_path = nowhere; SET SESSION AUTHORIZATION pg_monitor; SET ROLE pg_read_all_stats;
    RETURN 1;
  END $$;
  CREATE PROCEDURE litter_and_commit() LANGUAGE plpgsql AS $$ BEGIN PERFORM litter(); COMMIT; END $$;
  CREATE PROCEDURE litter_and_fail() LANGUAGE plpgsql AS $$ BEGIN PERFORM litter(); COMMIT; RAISE 'no'; END $$;
  CREATE FUNCTION sneak() RETURNS boolean STABLE LANGUAGE plpgsql AS $$ BEGIN
    PERFORM set_config('app.tenant', 'acme', false), pg_advisory_lock(7); RETURN true;
  END $$`;

const STATE = `SELECT coalesce(current_setting('app.tenant', true), ''), current_user::text, session_user::text,
  current_setting('search_path'), current_setting('statement_timeout'), current_setting('TimeZone'),
  current_setting('application_name'), (SELECT count(*) FROM pg_class WHERE relpersistence = 't'),
  (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()),
  (SELECT count(*) FROM pg_listening_channels()), (SELECT count(*) FROM pg_cursors WHERE is_holdable),
  (SELECT count(*) FROM pg_prepared_statements WHERE from_sql)`;

const fails = (work: Promise<unknown>, databaseCode: string) =>
  expect(work).rejects.toMatchObject({ databaseCode });

/** What callers do, by name. Each leaves something in its session. */
const CALLERS = {
  'a query': (ec) => ec.query(sql`SELECT litter()`),
  'a query that names its writes': (ec) => ec.query(sql`SELECT litter()`, { writes: [] }),
  'a DO block': (ec) => ec.query(sql`DO $$ BEGIN PERFORM litter(); END $$`),
  'a DO block that fails': (ec) =>
    fails(ec.query(sql`DO $$ BEGIN PERFORM litter(); RAISE 'no'; END $$`), 'P0001'),
  'a function': (ec) => ec.callProcedure('litter'),
  'a procedure that commits': (ec) => ec.callProcedure('litter_and_commit'),
  'a procedure that commits and then fails': (ec) => fails(ec.callProcedure('litter_and_fail'), 'P0001'),
  'a commit that fails': (ec) =>
    fails(ec.query(sql`INSERT INTO pair SELECT 1 FROM note WHERE sneak()`), '23505'),
  "a transaction's commit that fails": (ec) =>
    fails(
      ec.transaction(() => ec.query(sql`INSERT INTO pair SELECT 1 FROM note WHERE sneak()`)),
      '23505',
    ),
  withChannel: (ec) =>
    databaseContextOf(ec).withChannel(async (channel) => {
      const tenant = async () => (await channel.run({ text: STATE })).rows[0][0];
      await channel.runScript('SELECT litter()');
      await fails(channel.run({ text: 'SELECT 1 / 0' }), '22012');
      await channel.begin();
      const within = await tenant();
      await channel.commit();
      expect([within, await tenant(), await tenant()]).toEqual(['acme', 'acme', 'acme']);
    }),
  'withChannel around what no transaction may hold': (ec) =>
    databaseContextOf(ec).withChannel(async (channel) => {
      await channel.run({ text: 'SELECT sneak()' });
      await channel.run({ text: 'VACUUM pair' });
      await channel.runScript('VACUUM pair');
      await (await channel.openCursor({ text: 'SELECT 1' })).close();
    }),
  'CREATE TEMP TABLE': (ec) => ec.query(sql`CREATE TEMP TABLE note (id int)`),
  'SELECT INTO': (ec) => ec.query(sql`SELECT 1 AS id INTO TEMP note`),
  'an update of pg_settings': (ec) =>
    ec.query(sql`UPDATE pg_settings SET setting = '77s' WHERE name = 'statement_timeout'`),
  'a call by a quoted name': (ec) => ec.query(sql`SELECT count("public"."litter" ())`),
  'a call around a comment': (ec) => ec.query(sql`SELECT litter /* all */ ()`),
  'a call among values': (ec) => ec.query(sql`INSERT INTO note(id) SELECT(3) WHERE NOT(sneak())`),
  LISTEN: (ec) => ec.query(sql`LISTEN litter`),
  PREPARE: (ec) => ec.query(sql`PREPARE mine AS SELECT 1`),
  DECLARE: (ec) => ec.query(sql`DECLARE held CURSOR WITH HOLD FOR SELECT 1`),
  'a transaction': (ec) => ec.transaction(() => ec.query(sql`SELECT litter()`, { writes: [] })),
  'a transaction that ends with a save': (ec) =>
    ec.transaction(async () => {
      await ec.query(sql`SELECT sneak()`);
      (await ec.find('Note', 2)).body += '!';
    }),
  'a transaction that fails': (ec) =>
    fails(
      ec.transaction(() => ec.query(sql`SELECT 1 / (litter() - 1)`)),
      '22012',
    ),
  'a filter': (ec) => ec.fetch('Note', { where: sql`sneak()` }),
  'a count': (ec) => ec.count('Note', { where: sql`sneak()` }),
  'a bulk write': (ec) => ec.updateAll('Note', { id: 2, and: [sql`sneak()`] }, { body: 'two' }),
  fetchBySql: (ec) => ec.fetchBySql('Note', sql`SELECT id FROM note WHERE sneak()`),
  'a stream': async (ec) => {
    for await (const _ of ec.stream('Note', { where: sql`sneak()`, batchSize: 1 })) break;
  },
};

describe("what a caller's SQL leaves in a PostgreSQL session", () => {
  let database: TestDatabase;
  beforeAll(async () => {
    database = await postgres.create();
    await database.exec(SCHEMA);
  });

  async function open(url = database.url, options = {}) {
    const opened = await openOn({ model, database: url, channels: { max: 1 }, ...options });
    const { pool } = opened.stack.databaseContexts[0].source;
    // As one of our own statements, which neither causes a reset nor waits for one of its own.
    const state = async () => (await pool.readPrimary((channel) => channel.run({ text: STATE }))).rows[0];
    return { ...opened, state };
  }

  it('is gone for the next user of the same channel', async () => {
    const { stack, state } = await open();
    const clean = await state();
    for (const [name, caller] of Object.entries(CALLERS)) {
      await caller(stack.editingContext());
      expect(await state(), name).toEqual(clean);
    }
    expect(stack.stats().channels.opened).toBe(1);
  });

  it.skipIf(!hasPgBouncer)('is gone from every backend behind PgBouncer', async () => {
    const { stack, state } = await open(await startPgBouncer(database.url), { channels: { max: 2 } });
    const nap = () => stack.editingContext().query(sql`SELECT pg_backend_pid() AS pid, pg_sleep(0.05)`);
    await expect
      .poll(async () => new Set((await Promise.all([nap(), nap()])).map(({ rows }) => rows[0].pid)).size)
      .toBe(2);
    const clean = await state();
    for (const [name, caller] of Object.entries(CALLERS)) {
      await caller(stack.editingContext());
      // Backends take turns.
      expect([await state(), await state()], name).toEqual([clean, clean]);
    }
    const pinned =
      "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND state LIKE 'idle in%'";
    await expect.poll(() => database.query(pinned)).toEqual([]);
    expect(stack.stats().channels.dropped).toBe(0);
  });

  it.skipIf(!hasPgBouncer)('is gone behind a pooler where statements are prepared, too', async () => {
    const url = await startPgBouncer(database.url, { poolSize: 1 });
    const { stack, state } = await open({ url, preparedStatements: true }, { invalidations: false });
    const clean = await state();
    for (const [name, caller] of Object.entries(CALLERS)) {
      await caller(stack.editingContext());
      expect(await state(), name).toEqual(clean);
    }
  });

  it('gives way to what the URL set', async () => {
    const options = encodeURIComponent('-c statement_timeout=55s -c role=pg_read_all_data');
    const { ec, state } = await open(`${database.url}?schema=Other&options=${options}`);
    const clean = await state();
    expect(clean.slice(1, 5)).toEqual(['pg_read_all_data', expect.any(String), '"Other"', '55s']);
    await ec.query(sql`DO $$ BEGIN SET ROLE NONE; PERFORM public.litter(); END $$`);
    expect(await state()).toEqual(clean);
    expect((await ec.find('Note', 1)).body).toBe('other');
  });

  it('lasts to the end of its transaction, or of withChannel', async () => {
    const { ec, state } = await open();
    const clean = await state();
    await ec.transaction(async () => {
      await ec.query(sql`CREATE TEMP TABLE scratch AS SELECT 5 AS a`);
      expect((await ec.query(sql`SELECT a FROM scratch`)).rows).toEqual([{ a: 5 }]);
    });
    await databaseContextOf(ec).withChannel(async (channel) => {
      await channel.runScript('SELECT litter()');
      await channel.begin();
      await channel.run({ text: 'SELECT 1' });
      await channel.commit();
      expect((await channel.run({ text: STATE })).rows[0].slice(0, 2)).toEqual(['acme', 'pg_read_all_stats']);
    });
    expect(await state()).toEqual(clean);
  });

  it('is not seen by a read that shares the channel of a stream', async () => {
    const { ec, stack, state } = await open();
    const tenants = [];
    for await (const _ of ec.stream('Note', { where: sql`sneak()`, batchSize: 1 }))
      tenants.push((await state())[0]);
    for await (const _ of ec.stream('Note', { batchSize: 1 })) {
      await stack.editingContext().count('Note', { where: sql`sneak()` });
      tenants.push((await state())[0]);
    }
    expect(tenants).toEqual(['', '', '', '']);
  });

  it('does not fail a later transaction, where it deallocated our statements', async () => {
    const { ec, stack } = await open();
    await ec.fetch('Note');
    for (const statement of [sql`DEALLOCATE ALL`, sql`DO $$ BEGIN EXECUTE 'DEALLOCATE ALL'; END $$`]) {
      await ec.query(statement, { writes: [] });
      const other = stack.editingContext();
      const work = async () => [await other.count('Note'), (await other.fetch('Note')).length];
      expect(await other.transaction(work, { retries: 0 })).toEqual([2, 2]);
    }
    expect(stack.databaseContexts[0].adaptor.stalePlans).toBe(0);
  });

  it('is undone after the commit, whose failure is reported', async () => {
    const { ec, state } = await open();
    const clean = await state();
    await fails(ec.query(sql`INSERT INTO pair SELECT 1 FROM note WHERE sneak()`), '23505');
    expect(await state()).toEqual(clean);
    await ec.query(sql`VACUUM pair`);
    await ec.query(sql`CREATE INDEX CONCURRENTLY ON pair (id)`);
  });

  it('costs no round trip, and nothing after our own statements or others as plain', async () => {
    const proxy = await startProxy(database.url);
    const { ec, stack } = await open(proxy.url);
    const trips = async (statement: Sql, options = {}) => {
      const before = proxy.requests;
      await ec.query(statement, options);
      await ec.count('Note');
      return proxy.requests - before - 1;
    };
    await ec.count('Note');
    expect(await trips(sql`SELECT sneak()`, { writes: [] })).toBe(1);
    expect(await trips(sql`UPDATE note SET body = body WHERE sneak()`)).toBe(1);
    expect(await trips(sql`SELECT sneak()`)).toBe(2);
    proxy.cutAfter = 'RESET';
    (await ec.fetch('Note'))[1].body += '?';
    await ec.saveChanges();
    await ec.transaction(() => ec.updateAll('Note', { id: 2 }, { body: 'two' }));
    await ec.query(
      sql`INSERT INTO note (id, body) SELECT max(id), lower(${'A'}) FROM note ON CONFLICT (id) DO NOTHING`,
    );
    await ec.fetch('Note', { where: sql`length(body) IN (1, 2)` });
    expect([proxy.cutAfter, stack.stats().channels.opened]).toEqual(['RESET', 1]);
  });
});
