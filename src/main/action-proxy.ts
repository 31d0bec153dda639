import type { Unchecked } from '../core/control/context/model-types.js';
import type { PlainData } from '../core/control/context/result-types.js';
import { fullNameOf } from '../workers/protocol/actions.js';
import type { NameGroup } from './action-names.js';
import type { Router } from './router.js';
import type { Scope } from './scope.js';

/** What an action looks like under each verb of a caller. */
interface Verbs<Args extends unknown[], Result> {
  call: (...args: Args) => Promise<PlainData<Result>>;
  watch: (...args: Args) => AsyncIterableIterator<PlainData<Result>>;
  stream: (...args: Args) => AsyncIterableIterator<PlainData<ItemOf<Result>>>;
}

type Verb = keyof Verbs<[], unknown>;

type ResultOf<Action> = Action extends (...args: never[]) => infer Result ? Awaited<Result> : never;

type ArgumentsOf<Action> = Action extends (context: never, ...args: infer Args) => unknown ? Args : never;

type ItemOf<Result> = Result extends AsyncIterable<infer Item> ? Item : unknown;

/** `boolean` where the result's type is not known, so that either way of calling is allowed. */
type Streams<Result> = unknown extends Result
  ? boolean
  : [Result] extends [never]
    ? false
    : [Result] extends [AsyncIterable<unknown>]
      ? true
      : false;

/** Whether the verb takes this action. Every verb takes a group. */
type Takes<V extends Verb, Member> = Member extends (...args: never[]) => unknown
  ? (V extends 'stream' ? true : false) extends Streams<ResultOf<Member>>
    ? true
    : false
  : true;

/** An app's actions and groups under one verb. Where the app's type is not known, any name may be either. */
export type ActionsUnder<V extends Verb, Named> = {
  readonly [Name in keyof Named as true extends Takes<V, Named[Name]> ? Name : never]: 0 extends 1 &
    Named[Name]
    ? Verbs<Unchecked[], unknown>[V] & { readonly [name: string]: Unchecked }
    : NonNullable<Named[Name]> extends (...args: never[]) => unknown
      ? Verbs<ArgumentsOf<Named[Name]>, ResultOf<Named[Name]>>[V]
      : ActionsUnder<V, Named[Name]>;
};

/** A caller's place among the groups. Private fields, because `console.log` shows a proxy's target, and a scope has a session's id and password. */
export class Target {
  readonly #router: Router;
  readonly #scope: Scope;
  readonly #group: NameGroup;

  constructor(router: Router, scope: Scope, group = router.parts.actions.root) {
    this.#router = router;
    this.#scope = scope;
    this.#group = group;
  }

  get router(): Router {
    return this.#router;
  }

  get scope(): Scope {
    return this.#scope;
  }

  get group(): NameGroup {
    return this.#group;
  }
}

/** Defines a verb. `invoke` gets an action's full name, which may be misspelt. */
export function verb<V extends Verb>(invoke: (target: Target, action: string, args: unknown[]) => unknown) {
  /** A name that is no member still gets a function, for a full name or for an error that suggests the right one. */
  const unlisted = (target: Target, path: readonly string[]): unknown =>
    new Proxy((...args: unknown[]) => invoke(target, fullNameOf(path), args), {
      get: (fn, name) =>
        typeof name !== 'string' || name in fn || name === 'then' || name === 'toJSON'
          ? Reflect.get(fn, name)
          : unlisted(target, [...path, name]),
    });
  const handler: ProxyHandler<Target> = {
    get(target, name) {
      if (typeof name !== 'string') return undefined;
      const member = target.group.members.get(name);
      if (typeof member === 'string') return (...args: unknown[]) => invoke(target, member, args);
      if (member !== undefined) return new Proxy(new Target(target.router, target.scope, member), handler);
      return name === 'then' || name === 'toJSON'
        ? undefined
        : unlisted(target, [...target.group.path, name]);
    },
    has: ({ group }, name) => group.members.has(name as string),
    ownKeys: ({ group }) => [...group.members.keys()],
    getOwnPropertyDescriptor: ({ group }, name) =>
      group.members.has(name as string) ? { enumerable: true, configurable: true } : undefined,
    set: () => false,
  };
  return <Named>(target: Target) => new Proxy<object>(target, handler) as ActionsUnder<V, Named>;
}
