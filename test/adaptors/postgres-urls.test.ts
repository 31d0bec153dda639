import { attr, createRuntime, defineModel, openStack } from 'eostack';
import { afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { resolveConnection } from '../../src/core/access/connection.js';
import { postgres } from '../support/databases.js';

const model = defineModel({
  name: 'Notes',
  entities: { Note: { table: 'note', attributes: { id: attr.int({ primaryKey: true }) } } },
});
let url: string;

beforeAll(async () => {
  const database = await postgres.create();
  await database.exec(`CREATE TABLE note (id int PRIMARY KEY); CREATE SCHEMA "My shop";
    CREATE TABLE "My shop".note (id int PRIMARY KEY); INSERT INTO "My shop".note VALUES (1)`);
  url = `${database.url}${database.url.includes('?') ? '&' : '?'}`;
});
afterEach(() => vi.unstubAllEnvs());

describe('a PostgreSQL URL', () => {
  it("follows Prisma's schema and limits", async () => {
    await using stack = await openStack({
      model,
      database: `${url}schema=My%20shop&connection_limit=2&pool_timeout=0`,
    });
    const counts = [1, 2, 3, 4, 5].map((id) => stack.editingContext().count('Note', { where: { id } }));
    expect(await Promise.all(counts)).toEqual([1, 0, 0, 0, 0]);
    expect(stack.stats().channels.opened).toBeLessThanOrEqual(2);
  });

  it.each([
    [
      'sslmode=require&supa=base-pooler.x&pgbouncer=true',
      { preparedStatements: false, tls: { verify: 'host' } },
    ],
    ['sslmode=require&channel_binding=require&options=endpoint%3Dep-1', { options: 'endpoint=ep-1' }],
    ['sslmode=require&sslaccept=accept_invalid_certs&workaround=x', { tls: { verify: 'nothing' } }],
    ['pool=5&reconnect=true&encoding=utf8&statement_cache_size=0', { preparedStatements: false, tls: false }],
  ])('takes %s', (query, primary) => {
    expect(resolveConnection(`postgres://u:p@h/d?${query}`)).toMatchObject({ primary });
  });

  it.each([
    'postgres://u@h/d&password=hunter2',
    'postgres://u@h/d%3Fpassword%3Dhunter2',
    'postgres://u@h/d password=hunter2',
    'postgres://u@h;password=hunter2/d',
    'postgres://u@h/d?sslmode=require?password=hunter2',
    'postgres://u@h/d?options=-c%20a=b;password=hunter2',
    'postgres://u@h/d?password=a&hunter2=b',
    'postgres://u@h/d?passwordhunter2',
    'postgres://u@h/d?sslkey=hunter2',
    'postgres://u%3Ahunter2@h/d',
    'postgres://u%253Ahunter2@h/d',
    'postgres://h/d?host=a,b&password=hunter2',
    'postgres://u@hunter2@h/d',
    'sqlite:postgres://u:hunter2@h/d',
  ])('is refused without its password as %s', (mistyped) => {
    vi.stubEnv('PGPASSWORD', undefined);
    expect(() => resolveConnection(mistyped)).toThrow(
      expect.objectContaining({ code: 'INVALID_ARGUMENT', message: expect.not.stringContaining('hunter2') }),
    );
  });
});

describe("libpq's safety variables", () => {
  it.each([
    ['PGCHANNELBINDING', 'require', /channel binding/],
    ['PGREQUIREAUTH', 'gss', /does not allow/],
    ['PGTARGETSESSIONATTRS', 'standby', /is not standby/],
    ['PGSSLCERTMODE', 'require', /cannot honour/],
  ])('keep out a server that fails %s=%s', async (name, value, message) => {
    vi.stubEnv(name, value);
    await expect(openStack({ model, database: url })).rejects.toThrow(message);
  });

  it('let in a server that meets them, and reach the TLS settings', async () => {
    vi.stubEnv('PGTARGETSESSIONATTRS', 'read-write');
    vi.stubEnv('PGREQUIREAUTH', '!gss');
    await using stack = await openStack({ model, database: url });
    expect(await stack.editingContext().count('Note')).toBe(0);
    vi.stubEnv('PGREQUIRESSL', '1');
    vi.stubEnv('PGSSLMINPROTOCOLVERSION', 'TLSv1.3');
    expect(resolveConnection('postgres://h/d')).toMatchObject({
      primary: { tls: { optional: false, minVersion: 'TLSv1.3' } },
    });
  });
});

it("caps a runtime's workers together at a URL's connection_limit", async () => {
  const app = new URL('./apps/functions-app.ts', import.meta.url);
  await using runtime = await createRuntime({ app, workers: 2, database: `${url}connection_limit=1` });
  const { workers } = await runtime.stats();
  expect(workers.filter(({ stack }) => stack.channels.open > 0).length).toBeLessThanOrEqual(1);
});
