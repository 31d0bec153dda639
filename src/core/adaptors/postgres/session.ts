import { randomUUID } from 'node:crypto';
import type { Socket } from 'node:net';
import type pg from 'pg';
import type { Backend, BackendProcess } from '../../access/backends.js';
import type { PostgresServer } from '../../access/connection-url.js';
import { type Credentials, CredentialsError, currentCredentials } from '../../access/credentials.js';
import { DatabaseError } from '../../errors.js';
import { now } from '../../time.js';
import { guardedNameOf, withoutDoubtfulNames } from './doubtful-names.js';
import { driver, isServerError } from './driver.js';
import { reasonOf } from './errors.js';
import { guardLogin, settleSession } from './login-checks.js';

/** A logged-in connection of the driver. */
export interface Session {
  readonly client: pg.Client;
  /** A pooler stands in between, so each transaction may reach another backend. */
  readonly pooled: boolean;
  readonly backend: Backend;
  /** Its default isolation level is stricter than READ COMMITTED. */
  readonly strict: boolean;
  readonly openedAt: number;
  /** Tells the server from any other, and from itself before a restart. */
  readonly serverStartedAt: string;
  /** Those of the settings that forbid writes which are on, as the server last said. */
  readonly writeBars: Set<string>;
  /** What RESET ALL would not bring back: all that we or a pooler have set, and last the role. */
  readonly loginSettings: readonly (readonly [name: string, value: string])[];
}

interface BackendKey {
  readonly processID: number;
  readonly secretKey: number;
}

/** What the text of values depends on. PgBouncer carries the first four between backends; the rest are defaults. */
export const SETTINGS = `SET TimeZone = 'UTC'; SET DateStyle = 'ISO'; SET client_encoding = 'UTF8';
  SET standard_conforming_strings = on; SET extra_float_digits = 1; SET array_nulls = on`;
/** Those of {@link SETTINGS} whose changes the server reports, and how it spells ours. */
export const REPORTED_SETTINGS: ReadonlyMap<string, RegExp> = new Map([
  ['TimeZone', /^UTC$/],
  ['DateStyle', /^ISO\b/],
  ['client_encoding', /^UTF8$/],
  ['standard_conforming_strings', /^on$/],
]);
/** A server reports their changes, though a pooler may not pass that on. */
const WRITE_BARS = ['default_transaction_read_only', 'in_hot_standby'];
/** Lists those that are on. */
export const WRITE_BARS_NOW = `concat_ws(' ', ${WRITE_BARS.map(
  (name) => `CASE current_setting('${name}', true) WHEN 'on' THEN '${name}' END`,
).join(', ')})`;
const SET_UP = `${SETTINGS}; SELECT pg_backend_pid()::text AS pid, ${WRITE_BARS_NOW} AS bars,
  clock_timestamp()::text AS "aliveAt", pg_postmaster_start_time()::text AS "serverStartedAt",
  current_setting('default_transaction_isolation') AS isolation, current_setting('role') AS role,
  (SELECT json_object_agg(name, current_setting(name))::text FROM pg_settings
    WHERE source = 'session' AND name !~ '^transaction_') AS settings`;
const UNTRUSTED = /CERT|SELF_SIGNED|UNABLE_TO_VERIFY/;
const TRUST_HINT = ". Name the server's authority in sslrootcert, or skip the check with sslmode=no-verify";
const HIDDEN_HINT = ". *** is a name that could hold the URL's password, which belongs in user:password@host";
const FEATURE_NOT_SUPPORTED = '0A000';
const KEEP_ALIVE_MS = 30_000;
const GOODBYE_MS = 1000;

export async function openSession(server: PostgresServer): Promise<Session> {
  try {
    const { password, tls } = await currentCredentials(server);
    return await logIn(server, { password, tls }).catch((error: Error) => {
      if (tls !== false && tls.optional && error.message.includes('does not support SSL'))
        return logIn(server, { password, tls: false });
      throw error;
    });
  } catch (cause) {
    throw loginError(server, cause);
  }
}

function loginError(server: PostgresServer, cause: unknown): DatabaseError {
  const guardedName = guardedNameOf(server);
  const isRefusal = isServerError(cause);
  // The server quotes the names that it was given, and so may a credential's function.
  if (isRefusal || cause instanceof CredentialsError) {
    const texts: Partial<Omit<pg.DatabaseError, 'name'>> = cause;
    for (const field of ['message', 'stack', 'detail', 'hint'] as const)
      texts[field] &&= withoutDoubtfulNames(texts[field], server);
  }
  const isUntrusted = UNTRUSTED.test((cause as NodeJS.ErrnoException).code ?? '');
  const hints = `${isUntrusted ? TRUST_HINT : ''}${server.name === guardedName ? '' : HIDDEN_HINT}`;
  const message = `Cannot connect to ${guardedName}: ${reasonOf(cause)}${hints}`;
  return new DatabaseError('CONNECTION_FAILED', message, {
    cause,
    databaseCode: isRefusal ? cause.code : undefined,
  });
}

async function logIn(server: PostgresServer, { password, tls }: Credentials): Promise<Session> {
  const { host, port, database, user, options, connectTimeoutMs } = server;
  const client = new (driver().Client)({
    ...{ host, port, database, user, password, options },
    application_name: server.applicationName,
    // There is no TLS over a Unix socket.
    ssl: tls && !host.startsWith('/') && tlsOptions(tls),
    enableChannelBinding: server.demands.channelBinding !== 'disable',
    keepAlive: true,
    keepAliveInitialDelayMillis: KEEP_ALIVE_MS,
  } as pg.ClientConfig);
  // With no listener, a broken connection would end the process.
  client.on('error', () => {});
  containParserErrors(client);
  const confirmLogin = guardLogin(client, server);
  const timer = cutAfter(client, connectTimeoutMs);
  try {
    await client.connect();
    confirmLogin();
    const { isolation, bars, role, settings, ...process } = await setUp(client);
    const writeBars = followWriteBars(client, bars);
    const { processID, secretKey } = client as pg.Client & BackendKey;
    // A pooler hands out a key of its own making.
    const pooled = Number(process.pid) !== processID;
    const settled = await settleSession(client, server, pooled);
    const cancelKey = { processID, secretKey, address: socketOf(client).remoteAddress };
    return {
      ...{ client, pooled, writeBars, openedAt: now(), serverStartedAt: process.serverStartedAt },
      backend: { id: randomUUID(), server, cancelKey, process: pooled ? null : process },
      loginSettings: Object.entries<string>({ ...JSON.parse(settings), ...settled, role }),
      strict: !isolation.startsWith('read '),
    };
  } catch (error) {
    socketOf(client).destroy();
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

async function setUp(
  client: pg.Client,
): Promise<BackendProcess & Record<'isolation' | 'bars' | 'role' | 'settings', string>> {
  const results = await client.query(SET_UP).catch(async (error: unknown) => {
    // A standby refuses every query while the default is SERIALIZABLE.
    if (!isServerError(error) || error.code !== FEATURE_NOT_SUPPORTED) throw error;
    await client.query("SET default_transaction_isolation = 'repeatable read'");
    return client.query(SET_UP);
  });
  // Several statements give a result each.
  return [results].flat().at(-1)?.rows[0];
}

function followWriteBars({ connection }: pg.Client, bars: string): Set<string> {
  const on = new Set(bars.match(/\S+/g));
  connection.on('parameterStatus', ({ parameterName, parameterValue }: Record<string, string>) => {
    if (parameterValue === 'on' && WRITE_BARS.includes(parameterName)) on.add(parameterName);
    else on.delete(parameterName);
  });
  return on;
}

/**
 * The driver parses inside the socket's `data` event, where an exception ends the process. It throws for
 * a way of logging in that it does not know, such as Kerberos, and for a value too long for a string.
 */
function containParserErrors({ connection }: pg.Client): void {
  const wire = connection as pg.Connection & { attachListeners(socket: Socket): void };
  const attach = wire.attachListeners.bind(wire);
  wire.attachListeners = (socket) => {
    attach(socket);
    const parse = socket.listeners('data').at(-1) as (chunk: Buffer) => void;
    socket.off('data', parse).on('data', (chunk: Buffer) => {
      try {
        parse(chunk);
      } catch (error) {
        socket.destroy(error as Error);
      }
    });
  };
}

function tlsOptions({ verify, optional: _, ...pem }: Exclude<Credentials['tls'], false>): object {
  const checks = verify === 'authority' ? { checkServerIdentity: () => undefined } : {};
  return { ...pem, ...checks, rejectUnauthorized: verify !== 'nothing' };
}

export function socketOf(client: pg.Client): Socket {
  return client.connection.stream as Socket;
}

/** Breaks the connection, and so fails what waits on it, unless the timer is cleared in time. */
export function cutAfter(
  client: pg.Client,
  ms: number,
  reason = `no answer within ${ms} ms`,
): NodeJS.Timeout {
  return setTimeout(() => socketOf(client).destroy(new Error(reason)), ms);
}

/** Resolves once the server has closed its end, by when it no longer counts the connection. */
export async function endSession(client: pg.Client): Promise<void> {
  const socket = socketOf(client).ref();
  const timer = setTimeout(() => socket.destroy(), GOODBYE_MS);
  await client.end().catch(() => {});
  clearTimeout(timer);
}
