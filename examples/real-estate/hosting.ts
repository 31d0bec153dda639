// What the Fastify and the Express server have in common.
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { IncomingHttpHeaders, Server, ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { createRuntime } from 'eostack';
import { pino } from 'pino';
import { z } from 'zod';
import type app from './app.js';
import { closeEventStreams } from './event-stream.js';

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

/** A browser's windows share its cookie, so each adds an id of its own. That id is useless without the cookie. */
export function sessionIdOf(cookie: string, headers: IncomingHttpHeaders): string {
  return `${cookie}/${z.uuid('x-window must be a UUID').default('').parse(headers['x-window'])}`;
}

/** The page's files, as they are written. The policy lets it load nothing from another host, and run no inline script. */
export const pageFiles = Object.entries({
  'index.html': 'text/html',
  'style.css': 'text/css',
  'icon.svg': 'image/svg+xml',
  'main.js': 'text/javascript',
  'editor.js': 'text/javascript',
  'text.js': 'text/javascript',
}).map(([name, type]) => ({
  path: name === 'index.html' ? '/' : `/${name}`,
  headers: { 'content-type': `${type}; charset=utf-8`, 'content-security-policy': "default-src 'self'" },
  body: readFileSync(new URL(`./page/${name}`, import.meta.url)),
}));

export function logFailure(error: unknown): void {
  logger.error({ err: error }, 'A request failed');
}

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
    // Event streams and kept-alive connections would otherwise hold the server open.
    setInterval(() => {
      closeEventStreams();
      server.closeIdleConnections();
    }, 50).unref();
    await stop();
  };
  for (const signal of signals) process.on(signal, onSignal);
}

export function printRequests(server: Server): void {
  const url = `http://${address.host}:${(server.address() as AddressInfo).port}`;
  const json = `-H 'content-type: application/json' -d`;
  const jar = '-b cookies.txt -c cookies.txt';
  console.log(`Serving listings from two workers on ${DATABASE_URL?.startsWith('postgres') ? 'PostgreSQL' : 'SQLite'} at ${url}

Open that address in two windows, and edit a listing in each.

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
