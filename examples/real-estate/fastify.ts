import cookie from '@fastify/cookie';
import Fastify, { type FastifyReply, type FastifyRequest } from 'fastify';
import { sendEvents } from './event-stream.js';
import { failureOf } from './failures.js';
import {
  address,
  limitsFor,
  logFailure,
  logger,
  pageFiles,
  printRequests,
  sessionCookie,
  sessionIdOf,
  startRuntime,
  stopOnSignal,
} from './hosting.js';
import { eventsFor, routes } from './routes.js';

const runtime = await startRuntime();
const server = Fastify({ loggerInstance: logger });
await server.register(cookie, { secret: sessionCookie.secret });

function cookieOf(request: FastifyRequest, reply: FastifyReply): string {
  const given = request.unsignCookie(request.cookies[sessionCookie.name] ?? '');
  if (given.valid) return given.value;
  const id = sessionCookie.newId();
  reply.setCookie(sessionCookie.name, id, { ...sessionCookie.options, secure: request.protocol === 'https' });
  return id;
}

for (const { method, path, session, handle } of routes) {
  server[method](path, async (request, reply) => {
    const caller = session
      ? runtime.session(sessionIdOf(cookieOf(request, reply), request.headers))
      : runtime;
    const { call } = caller.with({ ...limitsFor(reply.raw), metadata: { requestId: request.id } });
    return handle({ call, params: request.params, query: request.query, body: request.body });
  });
}

for (const { path, headers, body } of pageFiles)
  server.get(path, (_request, reply) => reply.headers(headers).send(body));

server.get('/events', (request, reply) => {
  const events = eventsFor(runtime, request.query);
  return sendEvents(reply.hijack().raw, events, logFailure);
});

server.get('/health', async (_request, reply) => {
  const health = await runtime.health();
  return reply.status(health.status === 'down' ? 503 : 200).send(health);
});

server.get('/metrics', async (_request, reply) =>
  reply.type('text/plain; version=0.0.4').send(await runtime.metrics()),
);

server.setErrorHandler((error, request, reply) => {
  const { status, body } = failureOf(error);
  if (status >= 500 && !reply.raw.destroyed) request.log.error({ err: error }, 'A request failed');
  return reply.status(status).send(body);
});

await server.listen(address);
stopOnSignal(server.server, async () => {
  await server.close();
  await runtime.close();
});
printRequests(server.server);
