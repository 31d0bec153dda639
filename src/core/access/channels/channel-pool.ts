import type { Stamps } from '../../control/stamps.js';
import type { DatabaseValue } from '../../model/stored.js';
import type { Adaptor, AdaptorChannel, AdaptorEnvironment, Cursor } from '../adaptor.js';
import type { Statement } from '../statement.js';
import { type ChannelOptions, type ChannelSettings, checkChannelOptions } from './channel-options.js';
import { Replicas } from './replicas.js';
import { ServerPool, type ServerPoolSurroundings } from './server-pool.js';

export type { ChannelOptions } from './channel-options.js';

export interface PoolSurroundings extends ServerPoolSurroundings {
  /** Tells when a replica must be checked again. Without them, it is checked for every read. */
  readonly stamps?: Stamps;
}

/** The channels to a primary now, and counts since the stack opened. */
export interface ChannelStats {
  readonly open: number;
  readonly busy: number;
  readonly idle: number;
  /** Requests in the queue. */
  readonly waiting: number;
  readonly opened: number;
  /** Closed for being idle, or past their lifetime. */
  readonly reaped: number;
  /** Closed for being broken, or left behind by a failover. */
  readonly dropped: number;
  /** Requests that found no idle channel, and how long they waited in all. */
  readonly waits: number;
  readonly waitMs: number;
  readonly timeouts: number;
  /** Requests that found the queue full. */
  readonly refused: number;
  readonly replicaReads: number;
  /** Reads that went to the primary because no replica had caught up, or one failed. */
  readonly replicaFallbacks: number;
}

type Work<T> = (channel: AdaptorChannel) => T | Promise<T>;

/** As much of a pool as reading and writing need. */
export type Pool = Pick<
  ChannelPool,
  'adaptor' | 'environment' | 'acquire' | 'release' | 'openCursor' | 'readPrimary' | 'read'
>;

/** One stack's channels to one database: its primary, and any read replicas. */
export class ChannelPool {
  readonly #primary: ServerPool;
  readonly #replicas: Replicas | undefined;
  #settings: ChannelSettings;

  constructor(
    readonly adaptor: Adaptor,
    readonly environment: AdaptorEnvironment,
    options?: ChannelOptions,
    surroundings: PoolSurroundings = {},
  ) {
    this.#settings = checkChannelOptions(options);
    this.#primary = new ServerPool(adaptor, environment, this.#settings, surroundings);
    this.#replicas =
      adaptor.replication &&
      new Replicas(adaptor.replication, environment, this.#primary, this.#settings, surroundings.stamps);
  }

  /** Resolves once a channel is open, so that a wrong address or password shows at the start. */
  start(): Promise<void> {
    return this.#primary.briefly(() => {});
  }

  /** A channel to the primary, for the caller alone until `release`. */
  acquire(): Promise<AdaptorChannel> {
    try {
      return Promise.resolve(this.#primary.borrow(false));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** A transaction left open is rolled back, and a channel with a cursor left open is closed. */
  release(channel: AdaptorChannel): void {
    this.#primary.release(channel);
  }

  /** A cursor on the primary. It holds a channel until it is closed, or until other work has to have it. */
  openCursor(statement: Statement): Promise<Cursor> {
    return this.#primary.openCursor(statement);
  }

  /** For short reads only: the channel may be shared with a stream. */
  readPrimary<T>(fn: Work<T>): Promise<T> {
    return this.#primary.briefly(fn);
  }

  /** As `readPrimary`, but on a replica that has every stamped save. If that fails, `fn` runs again. */
  read<T>(fn: Work<T>): Promise<T> {
    return this.#replicas ? this.#replicas.read(fn) : this.#primary.briefly(fn);
  }

  /** See `Replicas.readPast`. A primary always shows what it has shown before. */
  readPast(time: number): number {
    return this.#replicas?.readPast(time) ?? time;
  }

  /** Runs statements as one transaction that is no caller's, unless no channel is open. Gives the last's rows. */
  runOnOpenChannel(statements: readonly Statement[]): Promise<DatabaseValue[][]> | undefined {
    if (this.#primary.supply.open.size === 0) return undefined;
    return this.environment.domain.detached(async () => {
      const channel = await this.acquire();
      try {
        return (await channel.runAll(statements))[statements.length - 1].rows;
      } finally {
        this.release(channel);
      }
    });
  }

  /** Options that are left out stay as they are. */
  configure(options: ChannelOptions): void {
    this.#settings = checkChannelOptions(options, this.#settings);
    this.#primary.configure(this.#settings);
    this.#replicas?.configure(this.#settings);
  }

  stats(): ChannelStats {
    const { supply, queue, idle, refused } = this.#primary;
    return {
      open: supply.open.size,
      busy: supply.open.size - idle.length,
      idle: idle.length,
      waiting: queue.size,
      ...supply.counts,
      waits: queue.waits,
      waitMs: queue.waitMs,
      timeouts: queue.timeouts,
      refused,
      replicaReads: this.#replicas?.reads ?? 0,
      replicaFallbacks: this.#replicas?.fallbacks ?? 0,
    };
  }

  async close(): Promise<void> {
    await Promise.all([this.#primary.close(), this.#replicas?.close()]);
  }
}
