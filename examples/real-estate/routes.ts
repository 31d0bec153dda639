import { setTimeout } from 'node:timers/promises';
import type { Runtime } from 'eostack';
import { z } from 'zod';
import type app from './app.js';
import type { EventSources } from './event-stream.js';

/** What a framework gives a route. */
export interface Request {
  /** A session's calls under `/draft`, and else calls without one. */
  readonly call: Runtime<typeof app>['call'];
  readonly params: unknown;
  readonly query: unknown;
  readonly body: unknown;
}

export interface Route {
  readonly method: 'get' | 'post' | 'patch' | 'delete';
  readonly path: string;
  readonly session?: true;
  handle(request: Request): Promise<unknown>;
}

// These check only the shape of a request, and which attributes it may set. The model checks the values.
const whole = z.coerce.number().int().min(0);
const key = z.object({ id: whole });
const status = z.enum(['available', 'underOffer', 'sold']);
const filters = z.strictObject({ text: z.string(), city: z.string(), bedrooms: whole, status }).partial();
const search = filters.extend({ limit: whole.max(100).optional() });
const view = search.extend({ listing: whole.optional() });
const changes = z
  .strictObject({
    title: z.string(),
    askingPrice: z.string(),
    status,
    bedrooms: z.number(),
    version: z.string(),
  })
  .partial();
const choice = z.strictObject({ resolution: z.enum(['overwrite', 'refault', 'merge']) });
const rating = z.strictObject({ score: z.number() });

export const routes: readonly Route[] = [
  { method: 'get', path: '/cities', handle: ({ call }) => call.cities() },
  { method: 'get', path: '/listings', handle: ({ call, query }) => call.search(search.parse(query)) },
  { method: 'get', path: '/listings/:id', handle: ({ call, params }) => call.listing(key.parse(params).id) },
  {
    method: 'patch',
    path: '/listings/:id',
    handle({ call, params, body }) {
      const { version, ...values } = changes.parse(body);
      return call.update(key.parse(params).id, values, version);
    },
  },
  {
    method: 'post',
    path: '/agents/:id/ratings',
    handle: ({ call, params, body }) => call.rate(key.parse(params).id, rating.parse(body).score),
  },
  {
    method: 'get',
    path: '/draft/listings/:id',
    session: true,
    handle: ({ call, params }) => call.draft(key.parse(params).id),
  },
  {
    method: 'patch',
    path: '/draft/listings/:id',
    session: true,
    handle({ call, params, body }) {
      const { version, ...values } = changes.parse(body);
      return call.edit(key.parse(params).id, values, version);
    },
  },
  { method: 'post', path: '/draft/undo', session: true, handle: ({ call }) => call.undo() },
  { method: 'post', path: '/draft/redo', session: true, handle: ({ call }) => call.redo() },
  { method: 'post', path: '/draft/save', session: true, handle: ({ call }) => call.save() },
  { method: 'get', path: '/draft/conflicts', session: true, handle: ({ call }) => call.conflicts() },
  {
    method: 'post',
    path: '/draft/resolve',
    session: true,
    handle: ({ call, body }) => call.resolve(choice.parse(body).resolution),
  },
  { method: 'delete', path: '/draft', session: true, handle: ({ call }) => call.discard() },
];

/** For `/events`: all that one window shows. It shares a stream, since a browser opens only six connections to a host. */
export function eventsFor(runtime: Runtime<typeof app>, query: unknown): EventSources {
  const { listing, limit, ...filters } = view.parse(query);
  return (signal) => {
    const { watch } = runtime.with({ signal, minIntervalMs: 50 });
    return {
      listings: watch.search({ ...filters, limit }),
      count: watch.count(filters),
      ...(listing !== undefined && { listing: watch.listing(listing) }),
      stats: statsOf(runtime, signal),
    };
  };
}

/** These also serve as the stream's heartbeat. */
async function* statsOf(runtime: Runtime<typeof app>, signal: AbortSignal) {
  while (true) {
    yield await runtime.stats();
    await setTimeout(500, undefined, { signal });
  }
}
