import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import cookieParser from 'cookie-parser';
import express, { type NextFunction, type Request, type Response } from 'express';
import { sendEvents } from './event-stream.js';
import { failureOf } from './failures.js';
import {
  address,
  limitsFor,
  logFailure,
  pageFiles,
  printRequests,
  sessionCookie,
  sessionIdOf,
  startRuntime,
  stopOnSignal,
} from './hosting.js';
import { eventsFor, routes } from './routes.js';

const runtime = await startRuntime();
const app = express().use(express.json(), cookieParser(sessionCookie.secret));

function cookieOf(request: Request, response: Response): string {
  const given = request.signedCookies[sessionCookie.name];
  if (typeof given === 'string') return given;
  const id = sessionCookie.newId();
  response.cookie(sessionCookie.name, id, { ...sessionCookie.options, secure: request.secure });
  return id;
}

for (const { method, path, session, handle } of routes) {
  app[method](path, async (request, response) => {
    const caller = session
      ? runtime.session(sessionIdOf(cookieOf(request, response), request.headers))
      : runtime;
    const { call } = caller.with({ ...limitsFor(response), metadata: { requestId: randomUUID() } });
    response.json(await handle({ call, params: request.params, query: request.query, body: request.body }));
  });
}

for (const { path, headers, body } of pageFiles)
  app.get(path, (_request, response) => response.set(headers).send(body));

app.get('/events', (request, response) =>
  sendEvents(response, eventsFor(runtime, request.query), logFailure),
);

app.get('/health', async (_request, response) => {
  const health = await runtime.health();
  response.status(health.status === 'down' ? 503 : 200).json(health);
});

app.get('/metrics', async (_request, response) => {
  response.type('text/plain; version=0.0.4').send(await runtime.metrics());
});

// Express knows an error handler by its four parameters.
app.use((error: unknown, _request: Request, response: Response, _next: NextFunction) => {
  const { status, body } = failureOf(error);
  if (status >= 500 && !response.destroyed) logFailure(error);
  response.status(status).json(body);
});

const server = app.listen(address);
await once(server, 'listening');
stopOnSignal(server, async () => {
  await once(server.close(), 'close');
  await runtime.close();
});
printRequests(server);
