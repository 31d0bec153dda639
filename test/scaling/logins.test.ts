import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { createRuntime, introspect, sql } from 'eostack';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, vi } from 'vitest';
import { Network } from '../../drill/network.js';
import { backends, killBackends, SLEEPING } from '../adaptors/fixtures.js';
import { createPostgresOn, type TestDatabase } from '../support/databases.js';
import { type PostgresServer, startPostgres } from '../support/postgres-server.js';
import { openLedger, seeded, startLedger } from './fixtures.js';
import rotatingLedger from './rotating-ledger.js';

const app = new URL('./rotating-ledger.js', import.meta.url);
const folder = mkdtempSync(join(tmpdir(), 'eostack-logins-'));
const passwordFile = join(folder, 'password');
let server: PostgresServer;
let database: TestDatabase;
let url: string;
let current = '';

async function rotate() {
  current = `hunter2-${crypto.randomUUID()}`;
  writeFileSync(passwordFile, current);
  await database.exec(`ALTER USER ann PASSWORD '${current}'; ALTER USER bob PASSWORD 'bob-${current}'`);
}

async function rotateAndDisconnect() {
  await rotate();
  for (const name of ['eostack', 'eostack listener']) await killBackends(database, name);
}

const settled = (attempt) => expect.poll(() => attempt().catch((error) => error.message));
const locksAreFree = () =>
  settled(() => database.query('SELECT id FROM account WHERE id = 1 FOR UPDATE NOWAIT')).toEqual([{ id: 1 }]);

beforeAll(async () => {
  const rules = 'host all postgres all trust\nhost all all all scram-sha-256';
  server = await startPostgres({ maxConnections: 30, files: { 'pg_hba.conf': rules } });
  database = await seeded(createPostgresOn(server.url));
  await database.exec('CREATE USER ann; CREATE USER bob; GRANT ALL ON account, owner TO ann, bob');
  url = Object.assign(new URL(database.url), { username: 'ann' }).href;
}, 120_000);
beforeEach(async () => {
  await database.exec('ALTER USER ann CONNECTION LIMIT -1');
  await rotate();
});
afterEach(() => vi.unstubAllEnvs());
afterAll(async () => {
  await server?.stop();
  rmSync(folder, { recursive: true, force: true });
});

describe('a password that changes', () => {
  const passwordFileFor = () => {
    writeFileSync(join(folder, 'pgpass'), `*:*:*:ann:${current}`, { mode: 0o600 });
    vi.stubEnv('PGPASSFILE', join(folder, 'pgpass'));
  };

  it.each([
    ['a function', () => current, () => {}],
    ['PGPASSWORD', undefined, () => vi.stubEnv('PGPASSWORD', current)],
    ['the password file', undefined, passwordFileFor],
  ])("reaches a stack's channels and listener from %s", async (_, password, publish) => {
    vi.stubEnv('PGPASSWORD', undefined);
    publish();
    const { stack, lines } = await openLedger({ url, password });
    await rotateAndDisconnect();
    publish();
    await settled(() => stack.editingContext().count('Account')).toBe(3);
    await expect.poll(() => lines.map(({ msg }) => msg)).toContain('The listener is back');
  });

  it('is said to be missing where nothing gives one', async () => {
    vi.stubEnv('PGPASSWORD', undefined);
    vi.stubEnv('PGPASSFILE', join(folder, 'none'));
    await expect(openLedger(url)).rejects.toThrow(
      /asks for a password, but none is given, and .*none does not exist/,
    );
  });

  it('is asked for by the tools, which say whose it is', async () => {
    const password = vi.fn(async () => current);
    await introspect({ url, password });
    expect(password).toHaveBeenCalledWith({
      ...{ host: '127.0.0.1', port: server.port, user: 'ann' },
      database: new URL(url).pathname.slice(1),
    });
  });

  it.each([
    ['a function of the main thread', () => ({ app, database: { url, password: async () => current } })],
    ['the model', () => ({ app, database: url })],
    ['the model, with no worker', () => ({ app: rotatingLedger, workers: 0, database: url })],
  ])("reaches a runtime's workers and listener from %s", async (source, options) => {
    if (source.includes('model')) vi.stubEnv('LEDGER_PASSWORD_FILE', passwordFile);
    const { runtime, lines } = await startLedger(undefined, options());
    await rotateAndDisconnect();
    await settled(() => runtime.call.whoAmI()).toBe('ann');
    await expect.poll(() => lines.map(({ msg }) => msg)).toContain('The listener is back');
    expect(JSON.stringify(lines)).not.toContain('hunter2');
  });

  it("reaches a runtime's workers from the main thread's PGPASSWORD", async () => {
    vi.stubEnv('PGPASSWORD', current);
    const { runtime } = await startLedger(url, { invalidations: false });
    await rotateAndDisconnect();
    vi.stubEnv('PGPASSWORD', current);
    await settled(() => runtime.call.balance(1)).toBe(100);
  });

  it("reaches a session from its latest handle, and ends that session's backend when its worker dies", async () => {
    const { runtime } = await startLedger({ url, password: () => current }, { app, invalidations: false });
    const bob = (token = `bob-${current}`) =>
      runtime.session('bob', { database: { user: 'bob', password: () => token } }).call;
    expect(await bob().whoAmI()).toBe('bob');
    await rotateAndDisconnect();
    await settled(() => bob().whoAmI()).toBe('bob');
    const holding = bob()
      .holdLocks()
      .catch((error) => error.code);
    await expect.poll(() => backends(database, SLEEPING)).toHaveLength(1);
    await runtime.call.exit().catch(() => {});
    expect(await holding).toBe('WORKER_LOST');
    await locksAreFree();
    await settled(() => runtime.call.whoAmI()).toBe('ann');
  });
});

describe('a password function that is of no use', () => {
  const sealed = Object.assign(new Error('The vault is sealed'), { request: { token: 'hunter2' } });
  const failures = [
    ['rejects', () => Promise.reject(sealed), /password function failed: The vault is sealed/],
    ['cannot parse', () => JSON.parse('hunter2'), /password function failed: SyntaxError/],
    [
      'gives an object',
      () => ({ password: 'hunter2' }),
      /password function must return a string, not an object/,
    ],
    ['gives a NUL', () => 'hunter2\0', /password function returned text that must not hold a NUL/],
    ['hangs', () => new Promise(() => {}), /password function gave no answer within 200 ms/],
  ] as const;

  describe.each([
    ['a stack', (given) => openLedger(given)],
    ['a runtime', (given) => createRuntime({ app: rotatingLedger, workers: 0, database: given })],
  ])('to %s', (_, open) => {
    it.each(failures)('is named as the cause where it %s, with no secret', async (_, password, message) => {
      const error = await open({ url, password, connectTimeoutMs: 200 }).catch((thrown) => thrown);
      expect(error).toMatchObject({ code: 'CONNECTION_FAILED', message: expect.stringMatching(message) });
      expect(inspect(error, { depth: 9, showHidden: true })).not.toContain('hunter2');
    });
  });
});

describe('at the connection limit', () => {
  it.each([
    ['beside a listener', true, 2],
    ['with no other connection', false, 1],
  ])("a dead worker's busy backend is ended %s", async (_, invalidations, limit) => {
    await expect.poll(() => backends(database)).toEqual([]);
    await database.exec(`ALTER USER ann CONNECTION LIMIT ${limit}`);
    const { runtime } = await startLedger({ url, password: current }, { app, invalidations });
    const holding = runtime.call.holdLocks().catch(() => {});
    await expect.poll(() => backends(database, SLEEPING)).toHaveLength(1);
    await Promise.all([runtime.call.exit().catch(() => {}), holding]);
    await locksAreFree();
    await settled(() => runtime.call.whoAmI()).toBe('ann');
  });

  it.each([
    ['the listener', { invalidations: true }],
    ['another channel', { invalidations: false, channels: { min: 2, max: 2 } }],
  ])('an idle one that never hears of its loss is ended over %s', async (_, options) => {
    const network = await Network.before(url);
    const { stack } = await openLedger({ url: network.url, password: current }, options);
    await expect.poll(() => stack.stats().channels.open).toBe(options.channels?.min ?? 1);
    await database.exec('ALTER USER ann CONNECTION LIMIT 0');
    const ec = stack.editingContext();
    const working = ec.transaction(async () => {
      await ec.fetch('Account', { lock: 'wait' });
      const caught = network.catch('unheard', 50_000);
      const asking = ec.query(sql`SELECT 1 AS unheard`);
      network.forsake(await caught);
      await asking;
    });
    await expect(working).rejects.toMatchObject({ code: 'CONNECTION_LOST' });
    await locksAreFree();
    await stack.close();
    network.close();
  });
});
