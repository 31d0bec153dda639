import type { Logger } from 'pino';
import { checkDelegate, type DatabaseContextDelegate } from '../../core/access/delegate.js';
import {
  checkContextOptions,
  type EditingContextOptions,
} from '../../core/control/context/context-options.js';
import type { EditingContext } from '../../core/control/context/editing-context.js';
import type { Unchecked } from '../../core/control/context/model-types.js';
import type { PlainData } from '../../core/control/context/result-types.js';
import { toPlainData } from '../../core/control/objects/plain-data.js';
import { checkKeys, checkType, invalidArgument, isPlainObject, kindOf } from '../../core/input.js';
import type { Model } from '../../core/model/model.js';
import type { Stack } from '../../core/stack.js';
import { checkModel } from '../../core/stack-options.js';
import { type ActionEntry, actionsIn } from './actions.js';

/** Who or what a call is for. It reaches the action, and its log lines as `request`. */
export interface CallMetadata {
  readonly user?: string | number;
  readonly requestId?: string;
  readonly [key: string]: unknown;
}

/** A stack as an app sees it. The runtime opens, configures and closes it. */
export type WorkerStack<M extends Model = Model> = Pick<
  Stack<M>,
  'editingContext' | 'sharedContext' | 'namedLock' | 'notifications' | 'coordinator'
>;

/** The first parameter of every action. */
export interface ActionContext<
  M extends Model = Model,
  State = Record<string, unknown>,
  Metadata = CallMetadata,
> {
  /** The session's editing context, or a fresh one. The action holds its lock. */
  readonly ec: EditingContext<M>;
  /** The session's own state, made when it is first read. Without a session it lasts for this call. */
  readonly state: State;
  /** Null for a call without a session. */
  readonly sessionId: string | null;
  /** What the caller gave to `with({ metadata })`, or else the app's own `metadata`, or an empty object. */
  readonly metadata: Metadata;
  /** Writes through the host's logger, with the worker, session, action and request on each line. */
  readonly logger: Logger;
  /** Aborts when the caller's signal does, or the deadline passes. */
  readonly signal: AbortSignal;
  /** The stack under `ec`: named locks, the shared context, and further contexts. */
  readonly stack: WorkerStack<M>;
  /** The worker's number, from 1. */
  readonly worker: number;
}

/** Actions, and groups of them. */
export interface Actions<Context> {
  readonly [name: string]: ((context: Context, ...args: Unchecked[]) => unknown) | Actions<Context>;
}

/** What {@link defineApp} takes. */
export interface AppDefinition<M extends Model, State, Named, Metadata = CallMetadata> {
  readonly model: M;
  /** Makes a session's state. An empty object by default. */
  readonly state?: () => State;
  /** The metadata of a call that gives none. Its type is what `with` takes, and what actions get. */
  readonly metadata?: Metadata;
  /** What the main thread can call: functions, and groups of them. One that returns an async iterable is a stream. */
  readonly actions: Named;
  /** Options of the actions' editing contexts. */
  readonly context?: EditingContextOptions;
  /** Steers the fetches and saves of every stack. */
  readonly delegate?: DatabaseContextDelegate;
  /** Runs once for each stack, before it serves a call. */
  readonly setup?: (stack: WorkerStack<M>) => unknown;
}

/** A model and the actions on it. Made by {@link defineApp}. */
export class App<M extends Model = Model, Named = Readonly<Record<string, Unchecked>>, Metadata = Unchecked> {
  /** Carries the type of its calls' metadata. Never set. */
  declare readonly types?: { readonly metadata: Metadata };
  readonly model: M;
  readonly actions: Named;
  /** @internal */
  readonly definition: AppDefinition<Model, unknown, unknown>;
  /** @internal */
  readonly actionsByName: ReadonlyMap<string, ActionEntry>;

  /** @internal */
  constructor(definition: AppDefinition<M, unknown, Named, Metadata>) {
    this.model = definition.model;
    this.actions = definition.actions;
    this.actionsByName = actionsIn(definition.actions);
    this.definition = definition as never;
  }
}

/** Metadata crosses threads as arguments do. */
export type Received<Metadata> = Metadata extends PlainData<Metadata> ? Metadata : PlainData<Metadata>;

export function checkMetadata(metadata: unknown): void {
  if (metadata === undefined) return;
  if (!isPlainObject(metadata))
    throw invalidArgument(`metadata must be a plain object, not ${kindOf(metadata)}`);
  checkType(metadata.requestId, 'string', 'metadata.requestId');
}

/** Checks what the type of an action's context comes from. */
export function checkAppBasis({
  model,
  state,
  metadata,
}: {
  model: Model;
  state?: unknown;
  metadata?: unknown;
}): void {
  checkMetadata(metadata);
  toPlainData(metadata);
  checkModel(model);
  checkType(state, 'function', 'state');
}

/** Declares what the workers run. Make it the default export of the module that `createRuntime` is given. */
export function defineApp<
  M extends Model,
  Named extends Actions<ActionContext<M, State, Received<Metadata>>>,
  State = Record<string, unknown>,
  Metadata extends object = CallMetadata,
>(definition: AppDefinition<M, State, Named, Metadata>): App<M, Named, Metadata> {
  checkKeys(
    definition,
    ['model', 'state', 'metadata', 'actions', 'context', 'delegate', 'setup'],
    'defineApp',
  );
  checkAppBasis(definition);
  checkType(definition.setup, 'function', 'setup');
  checkContextOptions(definition.context);
  checkDelegate(definition.delegate);
  return new App(definition);
}
