import {
  type ActionContext,
  type App,
  createRuntime,
  defineActions,
  defineApp,
  type Middleware,
  type Runtime,
} from 'eostack';
import { expectTypeOf } from 'vitest';
import { z } from 'zod';
import { model } from '../../examples/real-estate/model.js';

const basis = { model, state: () => ({ seen: 0 }), metadata: { user: null } as { user: number | null } };
const open = defineActions(basis);

const timed: Middleware<Pick<ActionContext, 'logger'>> = (_context, next) => next();
const signedIn = open.use(timed).use(async ({ ec, metadata }, next) => {
  const agent = metadata.user === null ? null : await ec.find('Agent', metadata.user);
  if (!agent) throw new Error('Sign in');
  return next({ agent });
});
// @ts-expect-error a middleware returns what next gives
open.use(async (_context, next) => void (await next()));
// @ts-expect-error it must add what it says
export const lying: Middleware<ActionContext, { agent: string }> = (_context, next) => next();

const retitle = signedIn.action(
  z.object({ id: z.string().transform(Number), title: z.string() }),
  async ({ ec, agent, state }, input) => {
    // @ts-expect-error a misspelt entity
    await ec.find('Listng', input.id);
    expectTypeOf([agent.lastName, input.title]).toEqualTypeOf<string[]>();
    expectTypeOf([state.seen, input.id]).toEqualTypeOf<number[]>();
    return input.id;
  },
);
// @ts-expect-error no middleware has added it
open.action(({ agent }) => agent);

const app = defineApp({
  ...basis,
  actions: {
    listings: {
      retitle,
      page: open.action(z.number().optional(), (_, page) => page ?? 1),
      name: ({ ec }, id: number) => ec.find('Listing', id).then((listing) => listing?.title),
      old: { count: ({ ec }) => ec.count('Listing') },
    },
    mine: signedIn.group({
      name: ({ agent }, loud?: boolean) => (loud ? agent.lastName.toUpperCase() : agent.lastName),
      all: {
        async *titles({ agent }) {
          for (const listing of await agent.listings.load()) yield listing.title;
        },
      },
    }),
  },
});
// @ts-expect-error the app lacks the state and the metadata that the action was written for
defineApp({ model, actions: { retitle } });
// @ts-expect-error neither an action nor a group
defineApp({ model, actions: { listings: { limit: 5 } } });

const runtime = await createRuntime({ app, workers: 0, database: 'sqlite::memory:' });

expectTypeOf(runtime.call.listings.retitle).toEqualTypeOf<
  (input: { id: string; title: string }) => Promise<number>
>();
expectTypeOf(runtime).toEqualTypeOf<Runtime<typeof app>>();
expectTypeOf(runtime.call.listings.page()).toEqualTypeOf<Promise<number>>();
expectTypeOf(runtime.call.listings.name(1)).toEqualTypeOf<Promise<string | undefined>>();
expectTypeOf(runtime.session('u').call.listings.old.count()).toEqualTypeOf<Promise<number>>();
expectTypeOf(runtime.call.mine.name).toEqualTypeOf<(loud?: boolean) => Promise<string>>();
expectTypeOf(runtime.stream.mine.all.titles()).toEqualTypeOf<AsyncIterableIterator<string>>();
// @ts-expect-error a stream is not called
runtime.call.mine.all.titles();
// @ts-expect-error a group is not called
runtime.call.mine();
// @ts-expect-error the schema's input is required
runtime.call.listings.retitle();
// @ts-expect-error only this thread can run the app itself
await createRuntime({ app, workers: 2 });

export const anyApp: App = app;
declare const anyRuntime: Runtime;
expectTypeOf(anyRuntime.call.anything()).toEqualTypeOf<Promise<unknown>>();
await anyRuntime.call.any.group.anything(1);
const byPath = await createRuntime({ app: './app.js', workers: 0 });
await byPath.call.anything();
