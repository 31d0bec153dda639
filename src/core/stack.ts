import type { Logger } from 'pino';
import { type BackendWatch, firstAnswer, type OpenConnectionRunner } from './access/backends.js';
import { ChannelPool, type ChannelStats } from './access/channels/channel-pool.js';
import type { ConnectionCap } from './access/channels/connection-cap.js';
import { QueryCaptures } from './access/channels/query-captures.js';
import { SqlLog } from './access/channels/sql-log.js';
import { DatabaseContext } from './access/database-context.js';
import type { DatabaseContextDelegate } from './access/delegate.js';
import { jointWork } from './access/joint-work.js';
import { OpenWork } from './access/open-work.js';
import { QueryCache, type QueryCacheStats } from './access/read/query-cache.js';
import { Reader } from './access/read/reader.js';
import { type Source, schemaSlotsOf } from './access/source.js';
import { StackPartitions } from './access/stack-partitions.js';
import type { TerminationGuard } from './access/termination-guard.js';
import { withCatalog } from './access/with-catalog.js';
import { Saver } from './access/write/saver.js';
import { stampSlots } from './access/write-set.js';
import { adaptorFor } from './adaptors/adaptor-for.js';
import { ContextHost } from './control/context/context-host.js';
import type { EditingContextOptions } from './control/context/context-options.js';
import type { EditingContext } from './control/context/editing-context.js';
import type { NotificationCenter } from './control/context/notifications.js';
import { Coordinator } from './control/coordinator.js';
import type { ObjectStore } from './control/object-store.js';
import type { Stamps } from './control/stamps.js';
import { ClosedError } from './errors.js';
import { checkKeys } from './input.js';
import type { HoldableLock } from './locking/lock.js';
import type { LockDomain } from './locking/lock-domain.js';
import { LockFamily } from './locking/lock-family.js';
import type { NamedLocks } from './locking/named-locks.js';
import type { Model } from './model/model.js';
import { createSchema } from './schema/create-schema.js';
import {
  CONFIGURE_OPTION_KEYS,
  type ConfigureOptions,
  channelsFor,
  type StackSettings,
  withOverrides,
} from './stack-options.js';

const DRAIN_MS = 10_000;

/** What a stack shares with the others of its thread or runtime. Whoever builds the stack owns these. */
export interface Surroundings {
  readonly stamps: Stamps;
  readonly domain: LockDomain;
  readonly namedLocks: NamedLocks;
  readonly logger: Logger;
  readonly cap?: ConnectionCap;
  readonly terminationGuard?: TerminationGuard;
  readonly backends: BackendWatch;
  readonly captures?: QueryCaptures;
  readonly delegate?: DatabaseContextDelegate;
  announce(source: string, slots: Iterable<number>): void;
  /** Stands between the editing contexts and the coordinator. */
  wrapStore?(store: ObjectStore, connections: StackSettings['connections']): ObjectStore;
  /** Called last when the stack closes. */
  release?(): Promise<void>;
}

/** A stack's counters since it opened, summed over its data sources. */
export interface StackStats {
  /** Statements sent. */
  readonly queries: number;
  readonly saves: number;
  /** Saves refused by optimistic locking, and runs of `retrying` that were overtaken before they could save. */
  readonly conflicts: number;
  readonly cache: {
    readonly hits: number;
    readonly misses: number;
    readonly evictions: number;
    readonly size: number;
  };
  readonly queryCache: QueryCacheStats;
  readonly channels: ChannelStats;
  readonly locks: { readonly waits: number; readonly waitMs: number };
}

/** A coordinator with its database contexts, snapshots and channels, on which editing contexts work. */
export class Stack<M extends Model = Model> {
  readonly coordinator: Coordinator;
  /** @internal */
  readonly host: ContextHost<M>;
  /** @internal */
  readonly databaseContexts: readonly DatabaseContext[];
  /** @internal */
  readonly captures: QueryCaptures;
  readonly #surroundings: Surroundings;
  readonly #sqlLog: SqlLog;
  readonly #saver: Saver;
  readonly #work: OpenWork;
  readonly #queries: QueryCache;
  readonly #partitions: StackPartitions;
  /** By the name of their source. */
  readonly #pools = new Map<string, ChannelPool>();
  #settings: StackSettings;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(model: M, settings: StackSettings, surroundings: Surroundings) {
    const { stamps, domain, logger } = surroundings;
    const { logGroups, logParameters, slowQueryMs, timestampLagMs, strictLocking, cacheSize } = settings;
    const family = new LockFamily(domain, 'coordinator');
    this.#surroundings = surroundings;
    this.#settings = settings;
    this.captures = surroundings.captures ?? new QueryCaptures();
    this.#sqlLog = new SqlLog(logger, {
      slowQueryMs,
      logParameters,
      groups: logGroups,
      captures: this.captures,
    });
    this.#work = new OpenWork(domain);
    this.#queries = new QueryCache(settings.queryCacheBytes);
    const stores = model.sources.map(({ name }) => {
      const source = this.#sourceFor(model, name);
      return new DatabaseContext(
        source,
        new Reader(source, { cacheSize, queries: this.#queries }),
        family,
        this.#work,
      );
    });
    this.databaseContexts = stores;
    this.#saver = new Saver(stores, settings.sharedCommits);
    const joint = jointWork(stores, this.#saver, this.#work);
    const partitions = new StackPartitions({ stores, saver: this.#saver }, this.#work, cacheSize);
    this.#partitions = partitions;
    const coordinator = new Coordinator({
      model,
      stamps,
      domain,
      family,
      stores,
      joint,
      partitions,
      timestampLagMs,
    });
    const store = surroundings.wrapStore?.(coordinator, settings.connections) ?? coordinator;
    this.coordinator = coordinator;
    this.host = new ContextHost({ model, store, locks: domain, strictLocking, coordinator, logger });
  }

  /** A new, empty editing context. */
  editingContext(options?: EditingContextOptions): EditingContext<M> {
    if (this.#closing) throw new ClosedError('The stack has been closed');
    return this.host.editingContext(options);
  }

  /** The read-only context for reference data, which any number of tasks can read at once. */
  get sharedContext(): EditingContext<M> {
    return this.host.sharedContext;
  }

  /** The notifications of all this stack's contexts and channels. */
  get notifications(): NotificationCenter {
    return this.host.notifications;
  }

  /** The lock of this name. In a runtime, it is the same lock in every worker. */
  namedLock(name: string): HoldableLock {
    return this.#surroundings.namedLocks.get(name);
  }

  /** Creates the model's tables that the database does not have yet. It alters none that exist. */
  async createSchema(): Promise<void> {
    for (const context of this.databaseContexts) {
      const created = await context.withChannel(
        (channel) => createSchema(this.host.model, context.name, channel),
        {
          readOnly: true,
        },
      );
      if (created) stampSlots(context.source, schemaSlotsOf(context.source));
      else context.source.catalog.refresh();
    }
  }

  /** Changes the timestamp lag or the channel limits. What is left out stays as it is. */
  configure(options: ConfigureOptions): void {
    checkKeys(options, CONFIGURE_OPTION_KEYS, 'configure');
    const settings = withOverrides(this.#settings, options);
    for (const [name, pool] of this.#pools) pool.configure(channelsFor(settings, name));
    this.coordinator.timestampLagMs = settings.timestampLagMs;
    this.#settings = settings;
  }

  stats(): StackStats {
    const { saves, conflicts } = this.#saver.stats();
    return {
      queries: this.#sqlLog.queries,
      saves,
      conflicts: conflicts + this.host.conflicts,
      cache: summed([
        ...this.databaseContexts.map(({ reader }) => reader.stats()),
        ...this.#partitions.stats(),
      ]),
      queryCache: this.#queries.stats(),
      channels: summed(Array.from(this.#pools.values(), (pool) => pool.stats())),
      locks: { ...this.#surroundings.domain.stats },
    };
  }

  /** Gives fetches and saves under way 10 seconds to finish, rolls back open transactions, and disconnects. */
  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal Fails early where a database cannot be reached. */
  async connect(): Promise<void> {
    for (const pool of this.#pools.values()) await pool.start();
  }

  /** @internal Keeps later reads from missing what was read anywhere by `time`. Rows read before the result may. */
  readPast(time: number): number {
    return Math.max(time, ...Array.from(this.#pools.values(), (pool) => pool.readPast(time)));
  }

  /** @internal For a commit that nobody will stamp. */
  distrustCaches(): void {
    for (const { source } of this.databaseContexts) stampSlots(source, schemaSlotsOf(source));
  }

  /** @internal */
  readonly runOnOpenConnection: OpenConnectionRunner = (login, statements) =>
    firstAnswer([...this.#pools.values()], (pool) =>
      pool.adaptor.name === login ? pool.runOnOpenChannel(statements) : undefined,
    );

  async #close(): Promise<void> {
    await this.coordinator.close(DRAIN_MS);
    await this.#surroundings.domain.detached(() => this.#work.close());
    await Promise.all(Array.from(this.#pools.values(), (pool) => pool.close()));
    for (const { reader } of this.databaseContexts) reader.clear();
    this.#queries.clear();
    this.#partitions.clear();
    await this.#surroundings.release?.();
  }

  #sourceFor(model: Model, name: string): Source {
    const { stamps, domain, namedLocks, logger, cap, delegate, terminationGuard, backends } =
      this.#surroundings;
    const environment = { domain, namedLocks, logger, sqlLog: this.#sqlLog, terminationGuard, backends };
    const adaptor = adaptorFor(this.#settings.connections[name], environment);
    const pool = new ChannelPool(adaptor, environment, channelsFor(this.#settings, name), {
      cap,
      stamps,
      onChannelNeeded: ({ open, max }) =>
        this.notifications.post('channelNeeded', { source: name, open, max }),
    });
    this.#pools.set(name, pool);
    return withCatalog({
      name,
      model,
      entities: model.allEntities.filter(({ source }) => source.name === name),
      adaptor,
      pool,
      stamps,
      domain,
      namedLocks,
      logger,
      lockingStrategy: this.#settings.lockingStrategy,
      delegate,
      announce: (slots) => this.#surroundings.announce(name, slots),
    });
  }
}

/** Adds up counters, key by key. */
export function summed<T extends object>(all: readonly T[]): T {
  const keys = Object.keys(all[0]) as (keyof T)[];
  return Object.fromEntries(
    keys.map((key) => [key, all.reduce((sum, one) => sum + (one[key] as number), 0)]),
  ) as T;
}
