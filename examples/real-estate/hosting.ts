// What the Fastify and the Express server have in common.
import { randomBytes } from 'node:crypto';
import type { Server, ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { createRuntime } from 'eostack';
import { pino } from 'pino';
import type app from './app.js';

const { DATABASE_URL, LOG_LEVEL, PORT, TIMEOUT_MS } = process.env;

export const address = { host: '127.0.0.1', port: Number(PORT || 3000) };
export const logger = pino({ level: LOG_LEVEL || 'warn' });

/** Signed, so that a client can neither guess an id nor choose its own. Sessions end with the process, and so can the secret. */
export const sessionCookie = {
  name: 'session',
  secret: randomBytes(32).toString('hex'),
  newId: () => randomBytes(24).toString('base64url'),
  options: { signed: true, httpOnly: true, sameSite: 'strict', path: '/' },
} as const;

export async function startRuntime() {
  const runtime = await createRuntime<typeof app>({
    app: new URL('./app.js', import.meta.url),
    database: DATABASE_URL || 'sqlite:real-estate.db',
    workers: 2,
    createSchema: true,
    logger,
  });
  await runtime.call.seed();
  return runtime;
}

/** A call ends when its client goes away before the answer, or when it has taken too long. */
export function limitsFor(response: ServerResponse): { signal: AbortSignal; timeoutMs: number } {
  const controller = new AbortController();
  if (response.destroyed) controller.abort();
  response.once('close', () => {
    if (!response.writableFinished) controller.abort();
  });
  return { signal: controller.signal, timeoutMs: Number(TIMEOUT_MS || 10_000) };
}

/** `stop` should close the server first, so that the requests in flight still find their workers. A second signal kills. */
export function stopOnSignal(server: Server, stop: () => Promise<void>): void {
  const signals = ['SIGTERM', 'SIGINT'];
  const onSignal = async (): Promise<void> => {
    for (const signal of signals) process.off(signal, onSignal);
    // A kept-alive connection would otherwise hold the server open long after its last answer.
    setInterval(() => server.closeIdleConnections(), 50).unref();
    await stop();
  };
  for (const signal of signals) process.on(signal, onSignal);
}

export function printRequests(server: Server): void {
  const url = `http://${address.host}:${(server.address() as AddressInfo).port}`;
  const json = `-H 'content-type: application/json' -d`;
  const jar = '-b cookies.txt -c cookies.txt';
  console.log(`Serving listings from two workers on ${DATABASE_URL?.startsWith('postgres') ? 'PostgreSQL' : 'SQLite'} at ${url}

Search, read and write:
  curl '${url}/listings?city=Bayview&bedrooms=3&limit=3'
  curl ${url}/listings/1
  curl -X PATCH ${url}/listings/1 ${json} '{"askingPrice":"315000"}'
  curl ${url}/agents/1/ratings ${json} '{"score":5}'

Edit in a session, which nobody else sees until it is saved:
  curl ${jar} -X PATCH ${url}/draft/listings/2 ${json} '{"status":"sold"}'
  curl ${jar} -X PATCH ${url}/draft/listings/2 ${json} '{"title":"A mistake"}'
  curl ${jar} -X POST ${url}/draft/undo
  curl ${jar} -X POST ${url}/draft/save

Watch it:
  curl ${url}/health
  curl ${url}/metrics

Ctrl-C stops it.`);
}
