import { type ActionContext, createRuntime, defineApp, type EditingContext, type Runtime } from 'eostack';
import { expectTypeOf } from 'vitest';
import { model } from '../../examples/real-estate/model.js';

function remember({ state }: ActionContext<typeof model, { seen: number[] }>, id: number): number {
  return state.seen.push(id);
}

const app = defineApp({
  model,
  state: () => ({ seen: [] as number[] }),
  actions: {
    remember,
    async rename({ ec, state, stack }, id: number, title: string, trim?: boolean) {
      expectTypeOf(ec).toEqualTypeOf<EditingContext<typeof model>>();
      expectTypeOf(stack.sharedContext).toEqualTypeOf<EditingContext<typeof model>>();
      expectTypeOf(state.seen).toEqualTypeOf<number[]>();
      // @ts-expect-error a misspelt entity
      await ec.find('Listng', id);
      // @ts-expect-error the runtime closes its stacks
      await stack.close();
      return trim ? title.trim() : title;
    },
    listing: ({ ec }, id: number) => ec.find('Listing', id),
    async nothing() {},
    refuse(): never {
      throw new Error('No');
    },
    async *titles({ ec }, limit: number) {
      for await (const listing of ec.stream('Listing', { limit })) yield listing.title;
    },
    agents: ({ ec }) => ec.stream('Agent'),
  },
});

const runtime = await createRuntime<typeof app>({ app: './app.js', database: 'sqlite:listings.db' });

expectTypeOf(runtime.call.rename).toEqualTypeOf<
  (id: number, title: string, trim?: boolean) => Promise<string>
>();
expectTypeOf(runtime.session('u').with({ timeoutMs: 5 }).call.remember(1)).toEqualTypeOf<Promise<number>>();
expectTypeOf(runtime.call.nothing()).toEqualTypeOf<Promise<void>>();
expectTypeOf(runtime.call.refuse()).toEqualTypeOf<Promise<never>>();
expectTypeOf(runtime.stream.titles(3)).toEqualTypeOf<AsyncIterableIterator<string>>();
expectTypeOf(runtime.editingContext()).toEqualTypeOf<EditingContext<typeof model>>();

const listing = await runtime.call.listing(1);
expectTypeOf(listing?.listedAt).toEqualTypeOf<Date | undefined>();
// @ts-expect-error an object crosses without its relationships
listing?.agent;
for await (const agent of runtime.stream.agents()) expectTypeOf(agent.lastName).toEqualTypeOf<string>();

// @ts-expect-error a misspelt action
runtime.call.renam(1, 'New');
// @ts-expect-error a misspelt action, in a session
runtime.session('u').call.remembr(1);
// @ts-expect-error an argument of the wrong type
runtime.call.rename('1', 'New');
// @ts-expect-error a missing argument
runtime.call.rename(1);
// @ts-expect-error one argument too many
runtime.call.nothing(1);
// @ts-expect-error a stream is not called
runtime.call.titles(3);
// @ts-expect-error a plain action is not streamed
runtime.stream.rename(1, 'New');
// @ts-expect-error a misspelt call option
runtime.with({ timeout: 5 });
// @ts-expect-error a misspelt option
await createRuntime<typeof app>({ app: './app.js', worker: 2 });

declare const bare: Runtime<typeof model>;
expectTypeOf(bare.editingContext()).toEqualTypeOf<EditingContext<typeof model>>();
// @ts-expect-error a model has no actions
bare.call.rename(1, 'New');

// Without its app's type, a runtime allows any call.
declare const untyped: Runtime;
await untyped.call.anything(1, 2);
untyped.stream.anything();
