import { setTimeout as sleep } from 'node:timers/promises';
import { ContextHost } from '../core/control/context/context-host.js';
import type { EditingContextOptions } from '../core/control/context/context-options.js';
import type { EditingContext } from '../core/control/context/editing-context.js';
import { optionalSettings } from '../core/control/settings.js';
import { UsageError } from '../core/errors.js';
import { checkDuration, checkIdentifier, checkKeys } from '../core/input.js';
import type { Model } from '../core/model/model.js';
import {
  CONFIGURE_OPTION_KEYS,
  type ConfigureOptions,
  lockDomainFor,
  type StackSettings,
  withOverrides,
} from '../core/stack-options.js';
import { now } from '../core/time.js';
import type { App } from '../workers/protocol/app.js';
import type { ActionNames } from './action-names.js';
import { CachingStore } from './caching-store.js';
import { Caller, type Served } from './caller.js';
import { prometheusText } from './observability/prometheus.js';
import { RemoteStore } from './remote-store.js';
import {
  healthOf,
  locksOf,
  type RuntimeHealth,
  type RuntimeLockReport,
  type RuntimeStats,
  statsOf,
} from './reports.js';
import type { Router } from './router.js';
import { ownStackOf, Session, type SessionOptions } from './session.js';
import type { SharedResources } from './shared-resources.js';
import { WorkerCaptures } from './worker-captures.js';

type ModelOf<A extends Served> = A extends { readonly model: infer M extends Model } ? M : Extract<A, Model>;

export interface RuntimeParts {
  readonly router: Router;
  readonly shared: SharedResources;
  readonly settings: StackSettings;
  /** The main thread's copy of the model, or why it has none. */
  readonly model: Model | Error;
}

const MAX_SESSION_ID_LENGTH = 256;
const DRAIN_MS = 10_000;
const DRAIN_CHECK_MS = 5;

/** Worker threads that run an app's actions, each over a stack of its own. Made by `createRuntime`. */
export class Runtime<A extends Served = App> extends Caller<A> implements AsyncDisposable {
  readonly #router: Router;
  readonly #shared: SharedResources;
  readonly #model: Model | Error;
  #settings: StackSettings;
  #store: RemoteStore | undefined;
  #cache: CachingStore | undefined;
  #host: ContextHost<ModelOf<A>> | undefined;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor({ router, shared, settings, model }: RuntimeParts) {
    const unset = { signal: undefined, timeoutMs: undefined, metadata: undefined };
    super(router, { session: null, ownStack: null, ...unset });
    this.#router = router;
    this.#shared = shared;
    this.#model = model;
    this.#settings = settings;
  }

  /** @internal */
  get actionNames(): ActionNames {
    return this.#router.parts.actions;
  }

  /** @internal */
  get captures(): WorkerCaptures {
    return new WorkerCaptures(this.#router);
  }

  /** The session with this id: its calls run in order, in one worker, on one editing context. */
  session(id: string, options?: SessionOptions): Session<A> {
    checkIdentifier(id, 'A session id', MAX_SESSION_ID_LENGTH);
    const ownStack = options === undefined ? null : ownStackOf(options, this.#settings);
    return new Session(this.#router, id, ownStack, optionalSettings(options?.settings));
  }

  /** An editing context on this thread. Its SQL, channels and snapshot cache are the workers'. */
  editingContext(options?: EditingContextOptions): EditingContext<ModelOf<A>> {
    this.#router.checkOpen();
    this.#host ??= this.#newHost();
    return this.#host.editingContext(options);
  }

  /** Changes the lag and the channel limits of every stack, and of workers that start later. */
  async configure(tuning: ConfigureOptions): Promise<void> {
    this.#router.checkOpen();
    checkKeys(tuning, CONFIGURE_OPTION_KEYS, 'configure');
    const settings = withOverrides(this.#settings, tuning);
    const { timestampLagMs, channels } = settings;
    const isNewLag = timestampLagMs !== this.#settings.timestampLagMs;
    this.#settings = settings;
    if (this.#store !== undefined) this.#store.timestampLagMs = timestampLagMs;
    this.#shared.options = { ...this.#shared.options, timestampLagMs, channels };
    const running = this.#router.parts.supervisors.filter(({ state }) => state === 'ready');
    // A worker that is lost meanwhile is replaced by one with the new settings.
    await Promise.allSettled(
      running.map(({ thread }) => thread?.ask('configure', { timestampLagMs, channels })),
    );
    if (isNewLag) this.#router.watches.runAll();
  }

  /** Queues, sessions, latencies, channels, caches and locks, for each worker. */
  stats(): Promise<RuntimeStats> {
    return statsOf(this.#router);
  }

  /** The same figures in Prometheus's text format, to be served as `text/plain; version=0.0.4`. */
  async metrics(): Promise<string> {
    return prometheusText(await this.stats());
  }

  /** Asks each worker to reach its databases, and looks for stuck locks. It never rejects, and takes at most two seconds. */
  health(): Promise<RuntimeHealth> {
    return healthOf(this.#router, this.#shared, this.dumpLocks(), this.#settings.longLockMs);
  }

  /** Every lock that has a holder or a waiter, in every thread. */
  dumpLocks(): Promise<RuntimeLockReport[]> {
    return locksOf(this.#router.parts.supervisors, this.#shared, this.#host?.locks.dump() ?? []);
  }

  /** Refuses new calls, gives those in flight `timeoutMs` (10 seconds) to finish, cancels the rest, and stops. */
  async close(options: { readonly timeoutMs?: number } = {}): Promise<void> {
    checkKeys(options, ['timeoutMs'], 'close');
    checkDuration(options.timeoutMs, 'timeoutMs', 0);
    this.#closing ??= this.#close(options.timeoutMs ?? DRAIN_MS);
    await this.#closing;
  }

  /** Closes the runtime, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(timeoutMs: number): Promise<void> {
    const { supervisors, sessions } = this.#router.parts;
    this.#router.isClosed = true;
    this.#router.watches.endAll();
    // Polled, so that the path of every reply stays free of it.
    const isBusy = (): boolean => this.#store?.hasLeases || supervisors.some(({ link }) => link.load > 0);
    for (const until = now() + timeoutMs; isBusy() && now() < until; ) await sleep(DRAIN_CHECK_MS);
    for (const { link } of supervisors) link.cancelAll();
    await Promise.all(supervisors.map((supervisor) => supervisor.stop()));
    sessions.stop();
    this.#cache?.clear();
    this.#host?.locks.close();
    await this.#shared.close();
  }

  /** Not before it is needed, since tracking who holds a lock taxes every promise of the thread. */
  #newHost(): ContextHost<ModelOf<A>> {
    const model = this.#model;
    if (model instanceof Error) {
      const message = `A main-thread context needs the model. Pass it to createRuntime as model. ${model.message}`;
      throw new UsageError('UNSUPPORTED', message, { cause: model });
    }
    const { logger, stamps } = this.#shared;
    const locks = lockDomainFor(this.#settings, logger);
    this.#store = new RemoteStore(this.#router, stamps, this.#settings.timestampLagMs, locks, logger);
    this.#cache = new CachingStore(this.#store, model, this.#settings.cacheSize);
    return new ContextHost({
      model: model as ModelOf<A>,
      store:
        this.#router.parts.tracing?.traceStore(this.#cache, {
          model,
          connections: this.#settings.connections,
        }) ?? this.#cache,
      locks,
      strictLocking: this.#settings.strictLocking,
      logger,
    });
  }
}
