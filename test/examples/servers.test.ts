import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import * as eostack from 'eostack';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { failureOf } from '../../examples/real-estate/failures.js';
import { type LaunchedServer, launch } from '../../examples/real-estate/launch.js';
import { postgres, sqlite, type TestDatabase } from '../support/databases.js';

const frameworks = ['fastify', 'express'];

async function send(server, method, path, { body, cookie, window, signal } = {}) {
  const headers = {
    ...(body && { 'content-type': 'application/json' }),
    ...(cookie && { cookie }),
    ...(window && { 'x-window': window }),
  };
  const text = typeof body === 'object' ? JSON.stringify(body) : body;
  const response = await fetch(server.url + path, { method, headers, body: text, signal });
  return {
    status: response.status,
    body: await response.json(),
    setCookie: response.headers.get('set-cookie'),
  };
}

describe.each([
  { framework: 'fastify', ...sqlite },
  { framework: 'fastify', ...postgres },
  { framework: 'express', ...sqlite },
])('$framework on $kind', ({ framework, create }) => {
  let database: TestDatabase;
  let server: LaunchedServer;
  const get = async (path, options) => (await send(server, 'GET', path, options)).body;
  const newSession = async () => (await send(server, 'GET', '/draft/listings/1')).setCookie.split(';')[0];
  beforeAll(async () => {
    database = await create();
    server = await launch(framework, { DATABASE_URL: database.url });
  }, 120_000);
  afterAll(() => server?.stop());

  it('answers every request that it prints', async () => {
    const lines = server
      .output()
      .split('\n')
      .filter((line) => line.startsWith('  curl'));
    expect(lines).toHaveLength(10);
    const cookie = await newSession();
    for (const line of lines) {
      const body = /-d '(.*)'/.exec(line)?.[1];
      const method = /-X (\w+)/.exec(line)?.[1] ?? (body ? 'POST' : 'GET');
      const headers = { cookie, ...(body && { 'content-type': 'application/json' }) };
      const response = await fetch(/http:[^\s']+/.exec(line)[0], { method, body, headers });
      expect(response.status, `${line}: ${await response.text()}`).toBe(200);
    }
    expect(await get('/listings/1')).toMatchObject({ askingPrice: '315000.00' });
    expect(await get('/listings/2')).toMatchObject({
      status: 'sold',
      title: expect.stringContaining('bedroom'),
    });
  });

  it('searches as plain SQL does', async () => {
    const rows = await database.query(
      `SELECT id, street FROM listing JOIN address ON listing_id = id
         WHERE status = 'available' AND city = 'Dunmore' AND bedrooms >= 2 ORDER BY CAST(asking_price AS numeric), id LIMIT 5`,
    );
    expect(rows).toHaveLength(5);
    expect(await get('/listings?city=Dunmore&bedrooms=2&limit=5')).toMatchObject(
      rows.map(({ id, street }) => ({ id: Number(id), street })),
    );
  });

  it("keeps a session's edits to itself until it saves", async () => {
    const [cookie, other] = [await newSession(), await newSession()];
    await send(server, 'PATCH', '/draft/listings/3', { cookie, body: { title: 'Mine' } });
    expect((await get('/draft/listings/3', { cookie })).title).toBe('Mine');
    expect((await get('/draft/listings/3', { cookie: other })).title).not.toBe('Mine');
    expect((await send(server, 'POST', '/draft/save', { cookie })).body).toEqual({ saved: 1 });
    expect((await get('/draft/listings/3', { cookie: other })).title).toBe('Mine');
  });

  it("takes a window's id only together with its cookie", async () => {
    const [cookie, other] = [await newSession(), await newSession()];
    const window = crypto.randomUUID();
    await send(server, 'PATCH', '/draft/listings/7', { cookie, window, body: { title: 'Mine' } });
    expect(await get('/draft/listings/7', { cookie, window })).toMatchObject({ changed: ['title'] });
    for (const stranger of [{ cookie }, { cookie, window: crypto.randomUUID() }, { cookie: other, window }])
      expect(await get('/draft/listings/7', stranger)).toMatchObject({ changed: [] });
    expect((await get('/draft/listings/7', { cookie, window: 'one' })).message).toContain('x-window');
  });

  it('ends an event stream with the reason why its watch failed', async () => {
    const response = await fetch(`${server.url}/events?listing=99999`);
    expect(await response.text()).toMatch(/event: failure\ndata: .*no listing 99999.*\n\n$/);
  });

  it('takes no session id that it did not sign', async () => {
    const { setCookie } = await send(server, 'PATCH', '/draft/listings/4', { body: { title: 'Secret' } });
    expect(setCookie).toMatch(/HttpOnly/);
    expect(setCookie).toMatch(/SameSite=Strict/);
    const cookie = setCookie.split(';')[0];
    const unsigned = cookie.slice(0, cookie.lastIndexOf('.'));
    expect(unsigned).toMatch(/[\w-]{32}$/);
    for (const forged of [
      unsigned,
      `${unsigned}.${'A'.repeat(43)}`,
      `session=${unsigned.slice(-32)}`,
      'session=%',
    ]) {
      const answer = await send(server, 'GET', '/draft/listings/4', { cookie: forged });
      expect(answer.body.title).toContain('bedroom');
      expect(answer.setCookie).not.toContain(unsigned);
    }
    expect((await get('/draft/listings/4', { cookie })).title).toBe('Secret');
  });

  it.each([
    ['PATCH', '/listings/5', { askingPrice: 'a lot' }, 400, 'askingPrice'],
    ['PATCH', '/listings/5', { title: 'x'.repeat(121) }, 400, 'title'],
    ['PATCH', '/listings/5', { title: 'a\0' }, 400, 'NUL'],
    ['PATCH', '/listings/5', { bedrooms: 2 ** 60 }, 400, 'bedrooms'],
    ['PATCH', '/listings/5', { agentId: 1 }, 400, 'agentId'],
    ['PATCH', '/listings/5', { title: 'x', version: 'made up' }, 409, 'changed'],
    ['PATCH', '/listings/5', '{"title":', 400, 'JSON'],
    ['POST', '/agents/1/ratings', { score: 6 }, 400, 'from 1 to 5'],
    ['GET', '/listings?limit=101', undefined, 400, 'limit'],
    ['GET', '/listings?city=%00', undefined, 400, 'NUL'],
    ['GET', '/events?bedrooms=many', undefined, 400, 'bedrooms'],
    ['POST', '/draft/resolve', { resolution: 'ignore' }, 400, 'resolution'],
    ['GET', '/listings/five', undefined, 400, 'id'],
    ['GET', '/listings/99999999999', undefined, 404, 'no listing'],
  ])('answers %s %s %j with %d', async (method, path, body, status, cause) => {
    expect(await send(server, method, path, { body })).toMatchObject({
      status,
      body: { message: expect.stringContaining(cause) },
    });
  });

  it('answers a stale version, and a stale session, with 409', async () => {
    const { version } = await get('/listings/6');
    const cookie = await newSession();
    await send(server, 'PATCH', '/draft/listings/6', { cookie, body: { title: 'Draft' } });
    const update = (title) => send(server, 'PATCH', '/listings/6', { body: { title, version } });
    expect((await update('First')).status).toBe(200);
    expect(await update('Second')).toMatchObject({ status: 409, body: { code: 'OPTIMISTIC_LOCK' } });
    expect((await send(server, 'POST', '/draft/save', { cookie })).status).toBe(409);
    expect((await send(server, 'DELETE', '/draft', { cookie })).body).toEqual({ discarded: 1 });
    expect((await get('/draft/listings/6', { cookie })).title).toBe('First');
  });
});

// Another connection holds a row, so that a request stays in flight for as long as the test likes.
describe.each(frameworks)('%s with a request in flight', (framework) => {
  async function blocked(environment = {}) {
    const database = await postgres.create();
    const server = await launch(framework, {
      DATABASE_URL: database.url,
      TIMEOUT_MS: '120000',
      ...environment,
    });
    onTestFinished(() => server.stop());
    await database.exec('BEGIN; SELECT 1 FROM listing WHERE id = 1 FOR UPDATE');
    const waiters = async () =>
      (
        await database.query(
          'SELECT 1 FROM pg_locks WHERE NOT granted AND pg_backend_pid() = ANY (pg_blocking_pids(pid))',
        )
      ).length;
    const title = async () => (await database.query('SELECT title FROM listing WHERE id = 1'))[0].title;
    const update = (title, signal) => send(server, 'PATCH', '/listings/1', { body: { title }, signal });
    return { database, server, waiters, title, update };
  }

  it('answers 503 when it takes too long', async () => {
    const { update } = await blocked({ TIMEOUT_MS: '200' });
    expect(await update('Late')).toMatchObject({ status: 503, body: { code: 'DEADLINE_EXCEEDED' } });
  }, 120_000);

  it('cancels it when its client goes away, but finishes it on SIGTERM', async () => {
    const { database, server, waiters, title, update } = await blocked();
    const client = new AbortController();
    const abandoned = update('Abandoned', client.signal).catch((error) => error.name);
    await expect.poll(waiters).toBe(1);
    client.abort();
    expect(await abandoned).toBe('AbortError');
    await expect.poll(waiters).toBe(0);

    const answer = update('Late');
    await expect.poll(waiters).toBe(1);
    const exit = server.stop();
    await expect
      .poll(() =>
        fetch(`${server.url}/health`).then(
          () => 'open',
          (error) => error.cause?.code,
        ),
      )
      .toBe('ECONNREFUSED');
    await database.exec('COMMIT');
    expect((await answer).status).toBe(200);
    expect(await exit).toBe(0);
    expect(await title()).toBe('Late');
  }, 120_000);
});

it.each([
  [new eostack.OverloadError('QUEUE_FULL', 'secret'), 503],
  [new eostack.WorkerLostError('secret'), 503],
  [new eostack.ClosedError('secret'), 503],
  [new eostack.DatabaseError('CONNECTION_FAILED', 'secret'), 503],
  [new eostack.DatabaseError('DATABASE_ERROR', 'secret'), 500],
  [new TypeError('secret'), 500],
])('keeps the details of %o from the client', (error, status) => {
  expect(failureOf(error)).toMatchObject({
    status,
    body: { message: expect.not.stringContaining('secret') },
  });
});

it('is driven by the benchmark without errors', async () => {
  const args = ['--import', 'tsx', 'bench/example.ts', '--seconds', '1', '--connections', '8'];
  const { stdout } = await promisify(execFile)(process.execPath, args, {
    env: { ...process.env, DATABASE_URL: '' },
  });
  expect(stdout).toMatch(/requests\/s +[1-9]\d*\np50 +[\d.]+ ms\np99 +[\d.]+ ms\nerrors +0\n/);
}, 120_000);
