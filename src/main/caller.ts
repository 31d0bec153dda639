import type { Choose } from '../core/control/context/model-types.js';
import { type ContextSettings, mergeSettings, optionalSettings } from '../core/control/settings.js';
import { checkDuration, checkKeys, checkSignal } from '../core/input.js';
import type { Model } from '../core/model/model.js';
import { type CallMetadata, checkMetadata } from '../workers/protocol/app.js';
import { pack } from '../workers/protocol/packing.js';
import { type ActionsUnder, Target, verb } from './action-proxy.js';
import type { Router } from './router.js';
import { checkInterval } from './runtime-options.js';
import type { Scope } from './scope.js';
import { ActionStream } from './stream.js';

/** What `with` adds to calls. */
export interface CallOptions<Metadata = CallMetadata> {
  /** Rejects the call with a `CancelledError`, and cancels its action. */
  readonly signal?: AbortSignal;
  /** The same, this long after each call is made. It overrides `callTimeoutMs`; Infinity for none. */
  readonly timeoutMs?: number;
  /** Reaches the action, and its log lines as `request`. */
  readonly metadata?: Metadata;
  /** The least time between two results of a watch. It overrides `watches.minIntervalMs`. */
  readonly minIntervalMs?: number;
  /** PostgreSQL settings for all the action's statements. They are laid over those given before, by name. */
  readonly settings?: ContextSettings;
}

/** What a runtime's module exports: an app, or only a model. */
export type Served = { readonly model: Model; readonly actions: object } | Model;

type ActionsOf<A> = A extends { readonly actions: infer Named } ? Named : unknown;

type Declared<A> = A extends { readonly types?: { readonly metadata: infer Metadata } }
  ? Metadata
  : CallMetadata;

type Declares<A> = A extends unknown
  ? [string, CallMetadata] extends [keyof Declared<A>, Declared<A>]
    ? string
    : 'declared'
  : never;

type MetadataOf<A> = Choose<Declares<A>, { declared: Declared<A> }, CallMetadata>;

const calling = verb<'call'>(({ router, scope }, action, args) => {
  try {
    return router.send(scope, action, router.prepare(action, args), false).result;
  } catch (error) {
    return Promise.reject(error);
  }
});

const streaming = verb<'stream'>(({ router, scope }, action, args) => {
  const packed = router.prepare(action, args);
  return new ActionStream(
    () => router.send(scope, action, packed, true),
    router.parts.limits.abandonedAfterMs,
  );
});

const watching = verb<'watch'>(({ router, scope }, action, args) =>
  router.watches.watch(scope, action, router.prepare(action, args)),
);

/** A way to call an app's actions: in a session or not, and with or without options. */
export class Caller<A extends Served> {
  /** Runs an action in a worker, and resolves to its result as plain data. */
  readonly call: ActionsUnder<'call', ActionsOf<A>>;
  readonly #target: Target;

  /** @internal */
  constructor(router: Router, scope: Scope) {
    this.#target = new Target(router, scope);
    this.call = calling(this.#target);
  }

  /** Runs an action that returns an async iterable. It starts at the first read, and waits for a slow reader. */
  get stream(): ActionsUnder<'stream', ActionsOf<A>> {
    return streaming(this.#target);
  }

  /** Yields an action's result, and again whenever a save changes it. The action must only read. */
  get watch(): ActionsUnder<'watch', ActionsOf<A>> {
    return watching(this.#target);
  }

  /** The same calls with a signal, a deadline, metadata or settings. What is given replaces what was given before. */
  with(options: CallOptions<MetadataOf<A>>): Caller<A>;
  with(options: CallOptions): Caller<A> {
    checkKeys(options, ['signal', 'timeoutMs', 'metadata', 'minIntervalMs', 'settings'], 'A call');
    const { router, scope } = this.#target;
    const {
      signal = scope.signal,
      timeoutMs = scope.timeoutMs,
      minIntervalMs = scope.minIntervalMs,
      metadata,
    } = options;
    checkInterval(minIntervalMs, 'minIntervalMs');
    checkSignal(signal);
    checkDuration(timeoutMs, 'timeoutMs', 0);
    checkMetadata(metadata);
    const { session, ownStack } = scope;
    const packed = metadata === undefined ? scope.metadata : pack(metadata);
    const settings = mergeSettings(scope.settings, optionalSettings(options.settings));
    return new Caller(router, {
      session,
      ownStack,
      signal,
      timeoutMs,
      metadata: packed,
      minIntervalMs,
      settings,
    });
  }
}
