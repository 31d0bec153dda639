import { connect, type Socket } from 'node:net';
import pg from 'pg';
import type { PostgresServer, Tls } from '../../access/connection-url.js';
import { DatabaseError } from '../../errors.js';
import { reasonOf } from './errors.js';

/** A logged-in connection of the driver. */
export interface Session {
  readonly client: pg.Client;
  /** A pooler stands in between, so each transaction may reach another backend. */
  readonly pooled: boolean;
}

interface BackendKey {
  readonly processID: number;
  readonly secretKey: number;
}

// PgBouncer carries the first three from backend to backend. The last is the default since PostgreSQL 12.
const SET_UP = `SET TimeZone = 'UTC'; SET DateStyle = 'ISO'; SET standard_conforming_strings = on;
  SET extra_float_digits = 1; SELECT pg_backend_pid()::text AS pid`;
const KEEP_ALIVE_MS = 30_000;
const GOODBYE_MS = 1000;
const CANCEL_REQUEST_CODE = 80_877_102;

export async function openSession(server: PostgresServer): Promise<Session> {
  try {
    return await logIn(server, server.tls).catch((error: Error) => {
      if (server.tls !== false && server.tls.optional && error.message.includes('does not support SSL'))
        return logIn(server, false);
      throw error;
    });
  } catch (cause) {
    const databaseCode = cause instanceof pg.DatabaseError ? cause.code : undefined;
    const message = `Cannot connect to ${server.name}: ${reasonOf(cause)}`;
    throw new DatabaseError('CONNECTION_FAILED', message, { cause, databaseCode });
  }
}

async function logIn(server: PostgresServer, tls: Tls | false): Promise<Session> {
  const { host, port, database, user, password, options, connectTimeoutMs } = server;
  const client = new pg.Client({
    ...{ host, port, database, user, password, options },
    application_name: server.applicationName,
    // There is no TLS over a Unix socket.
    ssl: tls && !host.startsWith('/') && tlsOptions(tls),
    enableChannelBinding: true,
    keepAlive: true,
    keepAliveInitialDelayMillis: KEEP_ALIVE_MS,
  } as pg.ClientConfig);
  // With no listener, a broken connection would end the process.
  client.on('error', () => {});
  const giveUp = () => socketOf(client).destroy(new Error(`no answer within ${connectTimeoutMs} ms`));
  const timer = setTimeout(giveUp, connectTimeoutMs);
  try {
    await client.connect();
    const results = (await client.query(SET_UP)) as unknown as pg.QueryResult<{ pid: string }>[];
    // A pooler hands out a key of its own making.
    return {
      client,
      pooled: Number(results.at(-1)?.rows[0].pid) !== (client as unknown as BackendKey).processID,
    };
  } catch (error) {
    socketOf(client).destroy();
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

function tlsOptions({ verify, optional: _, ...pem }: Tls): object {
  const checks = verify === 'authority' ? { checkServerIdentity: () => undefined } : {};
  return { ...pem, ...checks, rejectUnauthorized: verify !== 'nothing' };
}

export function socketOf(client: pg.Client): Socket {
  return client.connection.stream as Socket;
}

/** Resolves once the server has closed its end, by when it no longer counts the connection. */
export async function endSession(client: pg.Client): Promise<void> {
  const socket = socketOf(client).ref();
  const timer = setTimeout(() => socket.destroy(), GOODBYE_MS);
  await client.end().catch(() => {});
  clearTimeout(timer);
}

/**
 * Asks the server, on a connection of its own, to cancel what the client is running. Resolves to whether
 * the server has dealt with the request; until then it could still hit a later statement.
 */
export function requestCancel(
  server: PostgresServer,
  client: pg.Client,
  timeoutMs: number,
): Promise<boolean> {
  const { processID, secretKey } = client as unknown as BackendKey;
  const request = Buffer.alloc(16);
  for (const [i, word] of [16, CANCEL_REQUEST_CODE, processID, secretKey].entries())
    request.writeInt32BE(word, i * 4);
  const { host, port } = server;
  // By address, since a host's name may stand for several servers.
  const socket = host.startsWith('/')
    ? connect(`${host}/.s.PGSQL.${port}`)
    : connect(port, socketOf(client).remoteAddress ?? host);
  socket.setTimeout(timeoutMs, () => socket.destroy(new Error('no answer')));
  socket
    .on('error', () => {})
    .resume()
    .write(request);
  return new Promise((resolve) => socket.once('close', (failed) => resolve(!failed)));
}
