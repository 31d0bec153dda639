import { resolve } from 'node:path';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { type PostgresConnection, resolveConnection } from '../../src/core/access/connection.js';

const resolved = (base, overrides?) => resolveConnection(base, overrides) as PostgresConnection;

beforeEach(() => {
  for (const name of Object.keys(process.env)) if (/^PG[A-Z]/.test(name)) vi.stubEnv(name, undefined);
});
afterEach(() => vi.unstubAllEnvs());

describe('resolving a connection', () => {
  it('reads a URL, and keeps its password out of every name', () => {
    const connection = resolved(
      'postgresql://ann:s%40cret@db.example:6000/shop?application_name=till&connect_timeout=3',
    );
    expect(connection.primary).toMatchObject({
      ...{ host: 'db.example', port: 6000, database: 'shop', user: 'ann', password: 's@cret' },
      ...{ applicationName: 'till', connectTimeoutMs: 3000, tls: false },
    });
    expect(connection.name).toBe('postgres://ann@db.example:6000/shop');
    expect(connection.identity + connection.location).not.toContain('cret');
    expect(structuredClone(connection)).toEqual(connection);
  });

  it('reads the paths of SQLite files', () => {
    const files = ['sqlite:a b.db', 'sqlite:/tmp/a.db', 'sqlite:///tmp/a.db', 'sqlite::memory:'];
    expect(files.map((url) => resolveConnection(url))).toMatchObject([
      { file: resolve('a b.db'), synchronous: 'full' },
      { file: '/tmp/a.db' },
      { file: '/tmp/a.db', inMemory: false },
      { inMemory: true },
    ]);
  });

  it('fills the gaps from the PG variables', () => {
    const variables = {
      PGHOST: 'env.example',
      PGPORT: '7',
      PGUSER: 'eve',
      PGPASSWORD: 'p',
      PGDATABASE: 'd',
      PGSSLMODE: 'verify-full',
    };
    for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
    expect(resolved('postgres://').primary).toMatchObject({
      name: 'postgres://eve@env.example:7/d',
      password: 'p',
      tls: { verify: 'host' },
    });
    expect(resolved({ url: 'postgres://ann@/shop?sslmode=disable', port: 8 }).primary).toMatchObject({
      name: 'postgres://ann@env.example:8/shop',
      tls: false,
    });
  });

  it('merges overrides over the base, for replicas too', () => {
    const base = resolved({
      url: 'postgres://app:one@main/shop?sslmode=require',
      replicas: ['postgres://app:one@copy'],
    });
    const audited = resolved(base, { user: 'ann', password: 'two' });
    expect(audited.replicas).toMatchObject([
      { name: 'postgres://ann@copy:5432/shop', password: 'two', tls: { verify: 'host' } },
    ]);
    expect(audited.location).toBe(base.location);
    expect(audited.identity).not.toBe(base.identity);
    expect(resolved(base, { password: 'wrong' }).identity).not.toBe(base.identity);
    expect(resolved(base, {}).identity).toBe(base.identity);
  });

  it("lets a new URL replace the old one's address, password and replicas", () => {
    const base = {
      url: 'postgres://app:one@main/shop',
      host: 'other',
      replicas: ['postgres://copy'],
      applicationName: 'till',
    };
    expect(resolved(base, 'postgres://bob@elsewhere/test')).toMatchObject({
      primary: { name: 'postgres://bob@elsewhere:5432/test', password: undefined, applicationName: 'till' },
      replicas: [],
    });
    expect(resolveConnection(base, 'sqlite::memory:').kind).toBe('sqlite');
  });

  it.each([
    [undefined, /No database was given/],
    [null, /not null/],
    [42, /not a number/],
    ['', /must not be empty/],
    ['music.db', /must begin with/],
    ['mysql://ann:hunter2@h/d', /must begin with/],
    ['sqlite:', /needs a file/],
    ['sqlite:a\0b', /NUL/],
    ['postgres://ann:hunter2@h:port/d', /malformed/],
    ['postgres://ann:hunter2/x@h/d', /malformed/],
    ['postgres://ann:12?hunter2@h/d', /no parameter of that name/],
    ['postgres://h/d?user=a%00b', /NUL/],
    ['postgres://h/d?sslmod=require', /Did you mean "sslmode"/],
    ['postgres://h/d?sslmode=yes', /must be one of/],
    ['postgres://h/d?sslmode=verify-ca', /needs sslrootcert/],
    ['postgres://h/d?sslrootcert=/no/such/file', /Cannot read the TLS file/],
    ['postgres://h/d?port=70000', /from 1 to 65535/],
    [`postgres://h/${'d'.repeat(20_000)}`, /at most 16384/],
    [{ pasword: 'hunter2' }, /Did you mean "password"/],
    [JSON.parse('{"__proto__": {"host": "h"}}'), /no option "__proto__"/],
    [{ password: 'hunter2\ud800' }, /lone surrogate/],
    [{ port: '5432' }, /not a string/],
    [{ ssl: { rejectUnauthorised: false } }, /Did you mean/],
    [{ replicas: 'postgres://h' }, /must be an array/],
    [{ replicas: [undefined] }, /must be a string/],
    [{ url: 'sqlite:a.db', synchronous: 'off; DROP TABLE a' }, /must be one of/],
  ])('refuses bad input %#, without showing a password', (given, message) => {
    const attempt = () => resolveConnection(given);
    expect(attempt).toThrow(message);
    expect(attempt).toThrow(
      expect.objectContaining({ code: 'INVALID_ARGUMENT', message: expect.not.stringContaining('hunter2') }),
    );
  });
});
