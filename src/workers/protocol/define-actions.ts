import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { Unchecked } from '../../core/control/context/model-types.js';
import { checkKeys, checkType, invalidArgument, kindOf } from '../../core/input.js';
import type { Model } from '../../core/model/model.js';
import { type AnyAction, actionsIn } from './actions.js';
import {
  type ActionContext,
  type Actions,
  type AppDefinition,
  type CallMetadata,
  checkAppBasis,
  type Received,
} from './app.js';
import { type AnyMiddleware, type CallInfo, wrapped } from './pipeline.js';

/** The action's result. Its type carries what was added to the context, and no such property exists. */
type Passed<Added> = { readonly '~added': Added };

/** Runs the rest of the call, with these values added to its context. For a stream, it resolves at the stream's end. */
type Next = {
  (): Promise<Passed<unknown>>;
  <Added extends object>(added: Added): Promise<Passed<Added>>;
};

/** Runs around actions. It returns what `next` resolves to, or throws to refuse the call. */
export type Middleware<Context = ActionContext, Added = unknown> = (
  context: Context,
  next: Next,
  call: CallInfo,
) => Promise<Passed<Added>>;

/** It asks only for the app's own context, since it adds the rest itself. */
type Wrapped<Base, Args extends unknown[], Result> = (
  context: Base,
  ...args: Args
) => Result | Promise<Awaited<Result>>;

/** Without `as`, the compiler would infer `Named` backwards from where the group is put, and never finish. */
type WrappedGroup<Base, Named> = {
  readonly [Name in keyof Named as Name]: Named[Name] extends (
    context: never,
    ...args: infer Args
  ) => infer Result
    ? Wrapped<Base, Args, Result>
    : WrappedGroup<Base, Named[Name]>;
};

type InputOf<Input> = undefined extends Input ? [input?: Input] : [input: Input];

/** Makes actions and groups whose context is typed, with the middleware that it has been given. From {@link defineActions}. */
export class ActionBuilder<Base = ActionContext, Context = Base> {
  readonly #middleware: readonly AnyMiddleware[];

  /** @internal */
  constructor(middleware: readonly AnyMiddleware[]) {
    this.#middleware = middleware;
  }

  /** Another builder, with this middleware inside those of this one. */
  use<Added>(middleware: Middleware<Context, Added>): ActionBuilder<Base, Omit<Context, keyof Added> & Added>;
  use(middleware: unknown): unknown {
    checkType(middleware ?? null, 'function', 'A middleware');
    return new ActionBuilder([...this.#middleware, middleware as AnyMiddleware]);
  }

  /** An action with any arguments. */
  action<Args extends unknown[], Result>(
    handler: (context: Context, ...args: Args) => Result,
  ): Wrapped<Base, Args, Result>;
  /** An action with one argument. Callers give the schema's input, and the handler gets its output. */
  action<Schema extends StandardSchemaV1, Result>(
    input: Schema,
    handler: (context: Context, input: StandardSchemaV1.InferOutput<Schema>) => Result,
  ): Wrapped<Base, InputOf<StandardSchemaV1.InferInput<Schema>>, Result>;
  action(...given: Unchecked[]): unknown {
    const hasSchema = given.length > 1 || isSchema(given[0]);
    const [schema, handler] = hasSchema ? given : [undefined, given[0]];
    if (hasSchema && !isSchema(schema))
      throw invalidArgument(`An action's input must be a Standard Schema, not ${kindOf(schema)}`);
    checkType(handler ?? null, 'function', "An action's handler");
    return wrapped(handler, this.#middleware, schema);
  }

  /** A copy of these actions and groups, in which each action has this builder's middleware outside its own. */
  group<Named extends Actions<Context>>(actions: Named): WrappedGroup<Base, Named>;
  group(actions: object): object {
    actionsIn(actions);
    return this.#wrapAll(actions);
  }

  #wrapAll(group: object): object {
    return Object.fromEntries(
      Object.entries<AnyAction | object>({ ...group }).map(([key, member]) => [
        key,
        typeof member === 'function' ? wrapped(member as AnyAction, this.#middleware) : this.#wrapAll(member),
      ]),
    );
  }
}

function isSchema(value: unknown): boolean {
  return typeof Object(value)['~standard']?.validate === 'function';
}

/** A builder of actions for modules of their own. It takes its types from what `defineApp` will be given too. */
export function defineActions<
  M extends Model,
  State = Record<string, unknown>,
  Metadata extends object = CallMetadata,
>(
  basis: Pick<AppDefinition<M, State, unknown, Metadata>, 'model' | 'state' | 'metadata'>,
): ActionBuilder<ActionContext<M, State, Received<Metadata>>> {
  checkKeys(basis, ['model', 'state', 'metadata'], 'defineActions');
  checkAppBasis(basis);
  return new ActionBuilder([]);
}
