import type { Runtime } from 'eostack';
import { z } from 'zod';
import type app from './app.js';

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
const search = z.strictObject({ city: z.string(), bedrooms: whole, limit: whole.max(100) }).partial();
const changes = z
  .strictObject({
    title: z.string(),
    askingPrice: z.string(),
    status: z.enum(['available', 'underOffer', 'sold']),
    bedrooms: z.number(),
  })
  .partial();
const versioned = changes.extend({ version: z.string().optional() });
const rating = z.strictObject({ score: z.number() });

export const routes: readonly Route[] = [
  { method: 'get', path: '/listings', handle: ({ call, query }) => call.search(search.parse(query)) },
  { method: 'get', path: '/listings/:id', handle: ({ call, params }) => call.listing(key.parse(params).id) },
  {
    method: 'patch',
    path: '/listings/:id',
    handle({ call, params, body }) {
      const { version, ...values } = versioned.parse(body);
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
    handle: ({ call, params }) => call.listing(key.parse(params).id),
  },
  {
    method: 'patch',
    path: '/draft/listings/:id',
    session: true,
    handle: ({ call, params, body }) => call.edit(key.parse(params).id, changes.parse(body)),
  },
  { method: 'post', path: '/draft/undo', session: true, handle: ({ call }) => call.undo() },
  { method: 'post', path: '/draft/save', session: true, handle: ({ call }) => call.save() },
  { method: 'delete', path: '/draft', session: true, handle: ({ call }) => call.discard() },
];
