import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { attr, databaseContextOf, defineModel, openStack, sql } from 'eostack';
import pg from 'pg';
import { pino } from 'pino';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { type PostgresServer, startPostgres } from '../support/postgres-server.js';
import { openOn } from '../write/fixture.js';

const model = defineModel({
  name: 'Diary',
  entities: {
    Entry: {
      table: 'entry',
      attributes: {
        id: attr.int({ primaryKey: true }),
        title: attr.text({ nullable: true }),
        day: attr.date(),
        at: attr.timestamptz(),
        local: attr.timestamp(),
        ratio: attr.float(),
        body: attr.bytes(),
        tags: attr.array(attr.text()),
      },
    },
  },
});
const VALUES = {
  day: '2024-03-04',
  at: new Date('2024-03-04T23:30:00.123Z'),
  local: new Date('1901-03-04T23:30:00Z'),
  ratio: 0.1 + 0.2,
  body: Buffer.from([0, 92, 39, 255]),
  tags: ['NULL', 'a\\b', 'é'],
};
const SETTINGS = {
  ...{ DateStyle: 'SQL, DMY', TimeZone: 'Asia/Kolkata', client_encoding: 'LATIN1', extra_float_digits: -5 },
  ...{ bytea_output: 'escape', array_nulls: 'off', default_transaction_isolation: 'serializable' },
};

describe('a server with unusual settings, reached by an ordinary user through a Unix socket', () => {
  let server: PostgresServer;
  let database: string;
  const open = (options = {}) => openOn({ model, database, channels: { max: 1 }, ...options });

  beforeAll(async () => {
    server = await startPostgres({
      maxConnections: 20,
      settings: { ...SETTINGS, unix_socket_directories: '.' },
    });
    const admin = new pg.Client(server.url);
    await admin.connect();
    await admin.query('CREATE USER clerk');
    await admin.query(
      "CREATE DATABASE diary TEMPLATE template0 ENCODING 'LATIN9' LOCALE_PROVIDER icu ICU_LOCALE 'en-US' LOCALE 'C'",
    );
    await admin.end();
    database = `postgres://clerk@/diary?host=${server.dataDir}&port=${server.port}`;
    await using owner = await openStack({
      model,
      database: { url: database, user: 'postgres' },
      createSchema: true,
    });
    await owner.editingContext().query(sql`GRANT SELECT, INSERT, UPDATE, DELETE ON entry TO clerk`);
  }, 180_000);
  afterAll(() => server?.stop());

  it('stores, pages, compares and deletes values unchanged', async () => {
    const { ec, stack } = await open();
    const entries = ['B', null, 'a', '€'].map((title) => ec.insert('Entry', { ...VALUES, title }));
    await ec.saveChanges();
    const other = stack.editingContext();
    const titles = [];
    for (let after: string | undefined; after !== null; ) {
      const where = { day: VALUES.day, at: VALUES.at, ratio: VALUES.ratio };
      const page = await other.fetchPage('Entry', { where, orderBy: { title: 'asc' }, limit: 1, after });
      expect(other.valuesOf(page.objects[0])).toMatchObject(VALUES);
      titles.push(page.objects[0].title);
      after = page.next;
    }
    expect(titles).toEqual(['€', 'a', 'B', null]);
    for (const entry of entries) entry.ratio = 1;
    await ec.saveChanges();
    for (const entry of entries) ec.delete(entry);
    await ec.saveChanges();
    expect(await ec.count('Entry')).toBe(0);
  });

  it("refuses text that the database's encoding lacks, and keeps the change", async () => {
    const { ec } = await open();
    ec.insert('Entry', { ...VALUES, title: '漢' });
    await expect(ec.saveChanges()).rejects.toMatchObject({ code: 'DATABASE_ERROR', databaseCode: '22P05' });
    expect(ec.hasChanges).toBe(true);
  });

  it('listens, and cancels a statement', async () => {
    const { ec, stack } = await open({ invalidations: true });
    // Reading the catalog may take longer.
    await ec.count('Entry');
    stack.configure({ channels: { statementTimeoutMs: 500 } });
    await expect(ec.query(sql`SELECT pg_sleep(600)`)).rejects.toMatchObject({ code: 'STATEMENT_TIMEOUT' });
    const listening = sql`SELECT 1 FROM pg_stat_activity WHERE application_name = 'eostack listener'`;
    await expect.poll(async () => (await ec.query(listening)).count).toBe(1);
  });

  it('puts back the settings that a statement changed, before the next', async () => {
    const { ec, stack } = await open();
    const read = async () =>
      (await ec.query(sql`SELECT '2024-03-04'::date AS day, ${'€'}::text AS sign`)).rows;
    await ec.query(
      sql`SELECT set_config('DateStyle', 'German', false), set_config('client_encoding', 'LATIN9', false)`,
    );
    expect(await read()).toEqual([{ day: '2024-03-04', sign: '€' }]);
    await databaseContextOf(ec).withChannel((channel) => channel.run({ text: 'RESET ALL' }));
    expect(await read()).toEqual([{ day: '2024-03-04', sign: '€' }]);
    expect(stack.stats().channels.opened).toBe(1);
  });

  it('refuses a SET that would outlast its transaction', async () => {
    const { ec } = await open();
    for (const statement of [
      sql`SET ROLE clerk`,
      sql`/**/ set search_path = a`,
      sql`RESET ALL`,
      sql`DISCARD ALL`,
    ])
      await expect(ec.query(statement)).rejects.toMatchObject({ code: 'UNSUPPORTED' });
    const shown = await ec.transaction(async () => {
      await ec.query(sql`SET LOCAL TimeZone = 'Asia/Tokyo'`);
      return (await ec.query(sql`SHOW TimeZone`)).rows;
    });
    expect(shown).toEqual([{ TimeZone: 'Asia/Tokyo' }]);
  });

  it("keeps its channel where the program has set the driver's own query_timeout", async () => {
    pg.defaults.query_timeout = 2000;
    onTestFinished(() => {
      pg.defaults.query_timeout = false;
    });
    const { ec, stack } = await open();
    await ec.count('Entry');
    await sleep(2100);
    expect(stack.stats().channels).toMatchObject({ open: 1, dropped: 0 });
  });
});

describe('a server that the driver cannot follow', () => {
  const KERBEROS = Buffer.from([82, 0, 0, 0, 8, 0, 0, 0, 7]);

  it.each([
    ['asks for Kerberos', KERBEROS],
    ['speaks HTTP', Buffer.from('HTTP/1.1 400 Bad Request\r\n\r\n')],
  ])('is a failure to connect when it %s, and the process lives', async (_, answer) => {
    const server = createServer((socket) =>
      socket.on('error', () => {}).once('data', () => socket.end(answer)),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    const database = `postgres://ann@127.0.0.1:${server.address().port}/db`;
    await expect(openStack({ model, database, logger: pino({ level: 'silent' }) })).rejects.toMatchObject({
      code: 'CONNECTION_FAILED',
    });
  });
});
