import { execFileSync, spawnSync } from 'node:child_process';
import { copyFileSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { afterAll, afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { withChannel } from '../../src/core/adaptors/with-channel.js';
import { rows } from '../adaptors/fixtures.js';
import { openPool } from '../support/environment.js';
import { type PostgresServer, startPostgres } from '../support/postgres-server.js';

const hasOpenSsl = spawnSync('openssl', ['version']).status === 0;

describe.skipIf(!hasOpenSsl)('a server with TLS and passwords', () => {
  let folder: string;
  let server: PostgresServer;
  const pem = (name) => readFileSync(join(folder, name), 'utf8');
  const url = (query = '', login = 'ann:s3cret') =>
    `postgres://${login}@127.0.0.1:${server.port}/postgres?${query}`;
  const encrypted = (database) =>
    withChannel(
      database,
      async (channel) =>
        (await rows(channel, 'SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()'))[0][0],
    );

  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), 'eostack-tls-'));
    // The server's certificate is good for the name, and not for the address.
    for (const name of ['localhost', 'bob']) {
      const flags = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=${name}`;
      execFileSync('openssl', `${flags} -keyout ${name}.key -out ${name}.crt`.split(' '), {
        cwd: folder,
        stdio: 'ignore',
      });
    }
    const rules = [
      'host all postgres all trust',
      'hostssl all bob all cert',
      'host all ann all scram-sha-256',
    ];
    server = await startPostgres({
      maxConnections: 20,
      settings: { ssl: 'on', ssl_ca_file: 'clients.crt' },
      files: {
        'server.crt': pem('localhost.crt'),
        'server.key': pem('localhost.key'),
        'clients.crt': pem('bob.crt'),
        'pg_hba.conf': rules.join('\n'),
      },
    });
    await withChannel(server.url, (channel) =>
      channel.runScript("CREATE USER ann PASSWORD 's3cret'; CREATE USER bob"),
    );
  }, 180_000);
  afterEach(() => vi.unstubAllEnvs());
  afterAll(async () => {
    await server?.stop();
    rmSync(folder, { recursive: true, force: true });
  });

  it('is reached as each sslmode says', async () => {
    const root = `sslrootcert=${join(folder, 'localhost.crt')}`;
    expect(await encrypted(url('sslmode=disable'))).toBe(false);
    for (const query of [
      'sslmode=prefer',
      'sslmode=no-verify',
      'sslmode=require&uselibpqcompat=true',
      `sslmode=require&${root}&host=localhost`,
      `sslmode=verify-ca&${root}`,
      `sslmode=verify-full&${root}&host=localhost`,
    ])
      expect(await encrypted(url(query))).toBe(true);
  });

  it('is refused where its certificate cannot be verified', async () => {
    await expect(encrypted(url('sslmode=verify-full'))).rejects.toThrow(/self-signed/);
    await expect(encrypted(url('sslmode=require'))).rejects.toThrow(/self-signed.*sslrootcert/);
    await expect(encrypted({ url: url(), ssl: true })).rejects.toThrow(/self-signed/);
    await expect(encrypted(url(`sslmode=require&sslrootcert=${join(folder, 'bob.crt')}`))).rejects.toThrow(
      /self-signed/,
    );
    await expect(encrypted({ url: url(), ssl: { ca: pem('localhost.crt') } })).rejects.toThrow(
      /does not match/,
    );
  });

  it('takes a client certificate, and a server name, from the dictionary', async () => {
    const ssl = {
      ca: pem('localhost.crt'),
      cert: pem('bob.crt'),
      key: pem('bob.key'),
      servername: 'localhost',
    };
    expect(await encrypted({ url: url('', 'bob'), ssl })).toBe(true);
  });

  it('reads its TLS files, and calls its functions, for each login', async () => {
    const [ca, cert, key] = ['ca', 'cert', 'key'].map((name) => join(folder, `live.${name}`));
    const install = (authority, client) => {
      copyFileSync(join(folder, `${authority}.crt`), ca);
      copyFileSync(join(folder, `${client}.crt`), cert);
      copyFileSync(join(folder, `${client}.key`), key);
    };
    install('bob', 'localhost');
    const ssl = { ca: () => pem('live.ca'), cert: async () => pem('live.cert'), key: () => pem('live.key') };
    const [files, functions] = [
      url(`host=localhost&sslrootcert=${ca}&sslcert=${cert}&sslkey=${key}`, 'bob'),
      { url: url('host=localhost', 'bob'), ssl },
    ].map((database) => openPool(database).adaptor);
    for (const adaptor of [files, functions])
      await expect(adaptor.openChannel()).rejects.toThrow(/self-signed/);
    install('localhost', 'bob');
    for (const adaptor of [files, functions]) await (await adaptor.openChannel()).close();
    rmSync(key);
    await expect(files.openChannel()).rejects.toThrow(/Cannot read the TLS file .* sslkey: ENOENT/);
  });

  it('binds the channel where a URL requires it', async () => {
    expect(await encrypted(url('sslmode=no-verify&channel_binding=require'))).toBe(true);
    expect(await encrypted(url('sslmode=no-verify&channel_binding=disable'))).toBe(true);
    for (const unbound of [
      url('channel_binding=require'),
      url('sslmode=no-verify&channel_binding=require', 'postgres'),
    ])
      await expect(encrypted(unbound)).rejects.toThrow(/requires channel binding/);
  });

  it('binds the channel where PGCHANNELBINDING requires it, and logs in only as require_auth allows', async () => {
    await expect(encrypted(url('require_auth=md5,none'))).rejects.toThrow(/does not allow.*scram/);
    vi.stubEnv('PGCHANNELBINDING', 'require');
    expect(await encrypted(url('sslmode=no-verify&require_auth=scram-sha-256'))).toBe(true);
    await expect(encrypted(url('sslmode=disable'))).rejects.toThrow(/channel binding/);
  });

  it('is reached through the PG variables alone', async () => {
    const variables = {
      ...{
        PGHOST: 'localhost',
        PGPORT: `${server.port}`,
        PGUSER: 'ann',
        PGPASSWORD: 's3cret',
        PGDATABASE: 'postgres',
      },
      ...{
        PGSSLMODE: 'verify-full',
        PGSSLROOTCERT: join(folder, 'localhost.crt'),
        PGOPTIONS: '-c search_path=shop',
      },
    };
    for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
    expect(await encrypted('postgres://')).toBe(true);
    expect(await withChannel({}, (channel) => rows(channel, 'SHOW search_path'))).toEqual([['shop']]);
  });

  it('names the user, and never the password, when it refuses a login', async () => {
    const error = await encrypted(url('', 'ann:hunter2')).catch((thrown) => thrown);
    expect(error).toMatchObject({
      code: 'CONNECTION_FAILED',
      databaseCode: '28P01',
      message: expect.stringContaining('ann'),
    });
    expect(inspect(error, { depth: 9, showHidden: true })).not.toContain('hunter2');
  });

  it('cancels a statement on an encrypted channel', async () => {
    await withChannel(url('sslmode=no-verify'), async (channel) => {
      channel.setStatementTimeout(30);
      await expect(rows(channel, 'SELECT pg_sleep(600)')).rejects.toMatchObject({
        code: 'STATEMENT_TIMEOUT',
      });
      expect(channel.broken).toBe(false);
    });
  });

  it('is reached in the clear, once it has no TLS, only where that is allowed', async () => {
    await server.stop();
    server = await startPostgres({ maxConnections: 20 });
    expect(await encrypted(url('sslmode=prefer', 'postgres'))).toBe(false);
    await expect(encrypted(url('sslmode=require', 'postgres'))).rejects.toThrow(/does not support SSL/);
  }, 120_000);
});
