import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pino } from 'pino';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { attr, defineModel, defineModelGroup, openStack, sql } from '../../src/index.js';
import { createFactory, createTestDatabase } from '../../src/testing/index.js';
import { newScratchName } from '../../src/testing/scratch-names.js';
import { databases, postgres, type TestDatabase } from '../support/databases.js';
import app, { model } from './app.js';

const scratch = mkdtempSync(join(tmpdir(), 'eostack-migrations-'));
afterAll(() => rmSync(scratch, { recursive: true }));

function migrationsOf(script: string): string {
  const folder = mkdtempSync(join(scratch, 'm'));
  writeFileSync(join(folder, '0001_first.sql'), script);
  return folder;
}

const TABLES = `CREATE TABLE "Shelf" (id INTEGER PRIMARY KEY, name TEXT NOT NULL);
  CREATE TABLE "Book" (id INTEGER PRIMARY KEY, "shelfId" INTEGER NOT NULL REFERENCES "Shelf" ON DELETE RESTRICT);`;
const SEEDED = `${TABLES} INSERT INTO "Shelf" VALUES (1, 'Seeded');`;

describe.each(databases)('test databases on $kind', ({ kind, create }) => {
  /** Stands for the user's own database, which gives only the way to the server. */
  let own: TestDatabase;
  let server: string;
  beforeAll(async () => {
    own = await create();
    server = own.url;
    await own.exec(SEEDED);
  });

  /** The scratch databases of a process. */
  async function left(pid = process.pid): Promise<string[]> {
    const names: string[] =
      kind === 'sqlite'
        ? readdirSync(tmpdir())
        : (await own.query('SELECT datname FROM pg_database')).map(({ datname }) => datname);
    return names.filter((name) => new RegExp(`^eostack_test_\\w{12}_${pid}_`).test(name));
  }

  it.each([
    ['in this thread', { app }],
    ['in workers', { app: new URL('./app.js', import.meta.url), workers: 2 }],
  ])('carries no rows, keys, caches or sessions over a reset, %s', async (_, options) => {
    await using db = await createTestDatabase({ model, server });
    for (const name of ['first', 'second']) {
      const runtime = await db.createRuntime(options as { app: typeof app });
      expect(await runtime.call.shelf(1)).toBeNull();
      expect(await runtime.session('ann').call.visit()).toBe(1);
      expect(await runtime.call.shelve(name)).toEqual([1, 1]);
      expect(await runtime.call.shelf(1)).toBe(name);
      expect((await createFactory(runtime.editingContext()).create('Shelf')).name).toBe('name 1');
      expect(await runtime.call.count()).toEqual([2, 1]);
      await db.reset();
      await expect(runtime.call.count()).rejects.toMatchObject({ code: 'CLOSED' });
    }
  });

  it('brings back the rows and the schema that migrations made', async () => {
    await using db = await createTestDatabase({ model, server, migrations: migrationsOf(SEEDED) });
    const changes = [
      sql`INSERT INTO "Book" VALUES (1, 1)`,
      sql`UPDATE "Shelf" SET name = 'Changed'`,
      sql`DELETE FROM "Shelf"`,
      sql`DROP TABLE "Book"`,
      sql`ALTER TABLE "Shelf" ADD COLUMN more TEXT`,
      sql`CREATE TABLE other (n INTEGER)`,
      sql`CREATE TABLE other (n INTEGER)`,
    ];
    for (const [i, change] of changes.entries()) {
      await (await db.openStack()).editingContext().query(change);
      await db.reset();
      const ec = (await db.openStack()).editingContext();
      expect([i, (await ec.query(sql`SELECT * FROM "Shelf"`)).rows, await ec.count('Book')]).toEqual([
        i,
        [{ id: 1, name: 'Seeded' }],
        0,
      ]);
    }
    await db.drop();
    expect(await left()).toEqual([]);
  });

  it('resets under a connection that it did not open, and does not let an open transaction through', async () => {
    await using db = await createTestDatabase({ model, server });
    await using outside = await openStack({ model, database: db.url, logger: pino({ level: 'silent' }) });
    const ec = outside.editingContext();
    await createFactory(ec).create('Book');
    await db.reset();
    expect(await ec.count('Book')).toBe(0);
    const spanning = ec.transaction(async () => {
      await createFactory(ec).create('Book');
      await db.reset();
    });
    await expect(spanning).rejects.toThrow(kind === 'sqlite' ? /has a transaction open/ : /connection/i);
    expect(await ec.count('Book')).toBe(0);
  });

  it('keeps databases that are made together apart, and leaves the server’s and the model’s own alone', async () => {
    const connected = defineModel({ ...model.definitions[0], database: server });
    const all = await Promise.all(
      [server, server, undefined].map((at) => createTestDatabase({ model: connected, server: at })),
    );
    const contexts = await Promise.all(all.map(async (db) => (await db.openStack()).editingContext()));
    await Promise.all(contexts.map((ec, i) => createFactory(ec).createMany('Shelf', i + 1)));
    await all[0].reset();
    expect(await Promise.all(contexts.slice(1).map((ec) => ec.count('Shelf')))).toEqual([2, 3]);
    await Promise.all([...all, ...all].map((db) => db.drop()));
    expect(await own.query('SELECT name FROM "Shelf"')).toEqual([{ name: 'Seeded' }]);
    expect(await left()).toEqual([]);
    await expect(all[0].reset()).rejects.toThrow('The test database has been dropped');
  });

  it('makes one for each data source, and leaves none where one fails', async () => {
    const notes = {
      name: 'Notes',
      entities: { Note: { attributes: { id: attr.int({ primaryKey: true }) } } },
    };
    const group = defineModelGroup([model, notes]);
    const broken = { Library: migrationsOf('CREATE NONSENSE') };
    await expect(createTestDatabase({ model: group, server, migrations: broken })).rejects.toThrow(
      /0001_first.sql:1/,
    );
    expect(await left()).toEqual([]);

    await using db = await createTestDatabase({
      model: group,
      server,
      migrations: { Library: migrationsOf(SEEDED) },
    });
    const factory = createFactory((await db.openStack()).editingContext());
    await Promise.all([factory.create('Note'), factory.create('Book')]);
    await db.reset();
    const ec = (await db.openStack()).editingContext();
    expect([await ec.count('Note'), await ec.count('Shelf'), await ec.count('Book')]).toEqual([0, 1, 0]);
    expect(() => db.url).toThrow(/several data sources/);
  });

  it('clears up after a process of this machine that has ended, and after no other', async () => {
    const { pid } = spawnSync('true');
    const dead = newScratchName().replace(`_${process.pid}_`, `_${pid}_`);
    const kept = [newScratchName(), dead.replace(/_\w{12}_/, '_000000000000_'), `${dead}_mine`];
    for (const name of [dead, ...kept]) {
      if (kind === 'sqlite') mkdirSync(join(tmpdir(), name));
      else await own.exec(`CREATE DATABASE ${name}`);
    }
    try {
      await (await createTestDatabase({ model, server })).drop();
      expect([...(await left()), ...(await left(pid))].sort()).toEqual(kept.toSorted());
    } finally {
      for (const name of kept) {
        if (kind === 'sqlite') rmSync(join(tmpdir(), name), { recursive: true, force: true });
        else await own.exec(`DROP DATABASE IF EXISTS ${name}`);
      }
    }
  });
});

describe('test databases on postgres', () => {
  let own: TestDatabase;
  beforeAll(async () => {
    own = await postgres.create();
  });

  async function withRole(rights: string, work: (server: string) => Promise<void>): Promise<void> {
    const username = `tester_${randomBytes(6).toString('hex')}`;
    await own.exec(`CREATE ROLE ${username} LOGIN PASSWORD 'secret' ${rights}`);
    try {
      await work(Object.assign(new URL(own.url), { username, password: 'secret' }).href);
    } finally {
      await own.exec(`DROP ROLE ${username}`);
    }
  }

  /** Whether a reset after some saves emptied the same database, and made no new one. */
  async function resetsInPlace(server: string, script?: string): Promise<boolean> {
    await using db = await createTestDatabase({ model, server, migrations: script && migrationsOf(script) });
    const oids = [];
    for (let round = 0; round < 2; round++) {
      const ec = (await db.openStack()).editingContext();
      expect((await createFactory(ec).create('Book')).id).toBe(1);
      oids.push(await ec.query(sql`SELECT oid::text FROM pg_database WHERE datname = current_database()`));
      await db.reset();
    }
    return oids[0].rows[0].oid === oids[1].rows[0].oid;
  }

  const APPEND_ONLY = `${TABLES} CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
    CREATE TRIGGER keep BEFORE DELETE ON "Book" FOR EACH ROW EXECUTE FUNCTION keep();`;

  it('only deletes rows where that is enough', async () => {
    expect(await resetsInPlace(own.url)).toBe(true);
    expect(await resetsInPlace(own.url, APPEND_ONLY)).toBe(true);
    await withRole('CREATEDB', async (server) => expect(await resetsInPlace(server, TABLES)).toBe(true));
  });

  it('makes it anew where a trigger or a policy would keep rows', async () => {
    const hidden = `${TABLES} ALTER TABLE "Book" ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
      CREATE POLICY reads ON "Book" FOR SELECT USING (true); CREATE POLICY adds ON "Book" FOR INSERT WITH CHECK (true);`;
    await withRole('CREATEDB', async (server) => {
      expect(await resetsInPlace(server, APPEND_ONLY)).toBe(false);
      expect(await resetsInPlace(server, hidden)).toBe(false);
    });
  });

  it('takes back the refresh of a materialized view', async () => {
    const script = `${TABLES} CREATE MATERIALIZED VIEW ids AS SELECT id FROM "Shelf"; CREATE UNIQUE INDEX ON ids (id);`;
    await using db = await createTestDatabase({ model, server: own.url, migrations: migrationsOf(script) });
    const before = (await db.openStack()).editingContext();
    await createFactory(before).create('Shelf');
    await before.query(sql`REFRESH MATERIALIZED VIEW CONCURRENTLY ids`);
    await db.reset();
    expect((await (await db.openStack()).editingContext().query(sql`SELECT id FROM ids`)).rows).toEqual([]);
  });

  it('keeps what migrations set for the database', async () => {
    const script = `${SEEDED} DO 'BEGIN EXECUTE format(''ALTER DATABASE %I SET app.mode = kept'', current_database()); END';`;
    await using db = await createTestDatabase({ model, server: own.url, migrations: migrationsOf(script) });
    await (await db.openStack()).editingContext().deleteAll('Shelf', { id: 1 });
    await db.reset();
    const ec = (await db.openStack()).editingContext();
    expect(await ec.query(sql`SELECT current_setting('app.mode') AS mode`)).toMatchObject({
      rows: [{ mode: 'kept' }],
    });
  });

  it('takes the URL’s schema, but not its dbname or the replicas', async () => {
    const url = `${own.url}?dbname=${new URL(own.url).pathname.slice(1)}&schema=app`;
    await using db = await createTestDatabase({ model, server: { url, replicas: [own.url] } });
    for (const stack of [await db.openStack(), await openStack({ model, database: db.url })]) {
      await createFactory(stack.editingContext()).create('Book');
      expect(
        await stack.editingContext().query(sql`SELECT count(*) > 0 AS any FROM app."Book"`),
      ).toMatchObject({ rows: [{ any: true }] });
      await stack.close();
    }
    expect(await own.query("SELECT nspname FROM pg_namespace WHERE nspname = 'app'")).toEqual([]);
  });

  it('says which right the role lacks', () =>
    withRole('', (server) =>
      expect(createTestDatabase({ model, server })).rejects.toThrow(/needs CREATEDB/),
    ));
});

describe('bad input', () => {
  it('is refused by name', async () => {
    const making = (options: object) => expect(createTestDatabase({ model, ...options })).rejects;
    await making({ database: 'sqlite:app.db' }).toThrow(/has no option "database"/);
    await making({ model: app }).toThrow(/model must be made by defineModel/);
    await making({ server: { user: 'ann' } }).toThrow(/needs a url/);
    await making({ servers: { Librar: undefined } }).toThrow(/Did you mean "Library"/);
    await making({ migrations: join(scratch, 'none') }).toThrow(/does not exist/);
    await using db = await createTestDatabase({ model });
    await expect(db.openStack({ database: 'sqlite::memory:' } as never)).rejects.toThrow(/its own database/);
  });

  it('includes an app with a data source that would not be a test database', async () => {
    const file = join(scratch, 'real.db');
    const entities = { Note: { attributes: { id: attr.int({ primaryKey: true }) } } };
    const wider = defineModelGroup([model, { name: 'Notes', database: `sqlite:${file}`, entities }]);
    await using db = await createTestDatabase({ model });
    await expect(db.createRuntime({ app: wider })).rejects.toThrow(/lacks the app's data source "Notes"/);
    expect(existsSync(file)).toBe(false);
  });
});

it("takes no part of a PostgreSQL server's address from the model", async () => {
  const { hostname, port, username, password, pathname } = new URL((await postgres.create()).url);
  vi.stubEnv('PGHOST', hostname);
  onTestFinished(() => void vi.unstubAllEnvs());
  const entities = { Note: { attributes: { id: attr.int({ primaryKey: true }) } } };
  const elsewhere = defineModel({ name: 'Notes', database: { host: scratch }, entities });
  const server = `postgres://${pathname}?port=${port}&user=${username}&password=${password}`;
  await using db = await createTestDatabase({ model: elsewhere, server });
  expect(await (await db.openStack()).editingContext().count('Note')).toBe(0);
});
