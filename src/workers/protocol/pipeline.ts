import type { StandardSchemaV1 } from '@standard-schema/spec';
import { InputError, type InputIssue } from '../../core/errors.js';
import { invalidArgument, isPlainObject, kindOf } from '../../core/input.js';
import type { AnyAction } from './actions.js';

/** The call that a middleware is wrapped around. */
export interface CallInfo {
  /** The action's full name, such as `users.register`. */
  readonly action: string;
  /** As the caller gave them, before any schema has seen them. */
  readonly args: readonly unknown[];
}

export type AnyMiddleware = (
  context: object,
  next: (added?: object) => Promise<unknown>,
  call: CallInfo,
) => unknown;

/** What a call passes through, in order. */
export interface Pipeline {
  readonly middleware: readonly AnyMiddleware[];
  readonly schema: StandardSchemaV1 | undefined;
  readonly handler: AnyAction;
}

const PIPELINE = Symbol('pipeline');

/** Undefined for a plain function. */
export function pipelineOf(action: AnyAction): Pipeline | undefined {
  return (action as { [PIPELINE]?: Pipeline })[PIPELINE];
}

/** Puts middleware and a schema before an action. Other actions can still call the result as a function. */
export function wrapped(
  action: AnyAction,
  outer: readonly AnyMiddleware[],
  schema?: StandardSchemaV1,
): AnyAction {
  if (outer.length === 0 && schema === undefined) return action;
  const inner = pipelineOf(action);
  const pipeline: Pipeline =
    inner === undefined || (schema && inner.schema)
      ? { middleware: outer, schema, handler: action }
      : {
          // An action and its group may have been made from the same middleware.
          middleware: [...outer, ...inner.middleware.filter((step) => !outer.includes(step))],
          schema: schema ?? inner.schema,
          handler: inner.handler,
        };
  const { handler } = pipeline;
  function direct(this: unknown, context: object, ...args: unknown[]): Promise<unknown> {
    const call = { action: handler.name, args };
    return runPipeline(pipeline, context, call, (last, input) => handler.call(this, last, ...input));
  }
  return Object.assign(direct, { [PIPELINE]: pipeline });
}

/** `handle` calls the handler, with the context that the middleware made and the arguments that the schema gave. */
export function runPipeline(
  { middleware, schema }: Pipeline,
  first: object,
  call: CallInfo,
  handle: (context: object, args: readonly unknown[]) => unknown,
): Promise<unknown> {
  const proceed = async (index: number, outer: object, added?: object): Promise<unknown> => {
    const context = added === undefined ? outer : extended(outer, added);
    if (index < middleware.length)
      return await middleware[index](context, (more) => proceed(index + 1, context, more), call);
    return await handle(context, schema ? [await validated(schema, call)] : call.args);
  };
  return proceed(0, first);
}

/** A view, since a copy would run the context's getters, and a change would be seen by the middleware outside. */
function extended(context: object, added: object): object {
  if (!isPlainObject(added))
    throw invalidArgument(`next takes a plain object of values for the context, not ${kindOf(added)}`);
  return new Proxy(context, {
    get: (outer, key) => Reflect.get(Object.hasOwn(added, key) ? added : outer, key),
    has: (outer, key) => Object.hasOwn(added, key) || key in outer,
  });
}

async function validated(schema: StandardSchemaV1, { action, args }: CallInfo): Promise<unknown> {
  const result = await schema['~standard'].validate(args[0]);
  if (result.issues) throw new InputError(action, Array.from(result.issues, plainIssue));
  return result.value;
}

/** A library's own issue may hold the input, functions and symbols. */
function plainIssue({ message, path = [] }: StandardSchemaV1.Issue): InputIssue {
  const keys = Array.from(path, (step) => (typeof step === 'object' && step !== null ? step.key : step));
  return { path: keys.map((key) => (typeof key === 'number' ? key : String(key))), message };
}
