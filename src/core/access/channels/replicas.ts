import type { Stamps } from '../../control/stamps.js';
import { DatabaseError, OverloadError } from '../../errors.js';
import { now } from '../../time.js';
import type { AdaptorChannel, AdaptorEnvironment, Replication } from '../adaptor.js';
import { BackOff } from './back-off.js';
import type { ChannelSettings } from './channel-options.js';
import { ServerPool } from './server-pool.js';

/** One read replica, and what is known of it. */
export interface Replica {
  readonly name: string;
  readonly pool: ServerPool;
  readonly backOff: BackOff;
  replayed: bigint;
  asking: Promise<void> | undefined;
}

/** The primary's position, asked for when the stamps' clock stood at `clock`. */
interface Mark {
  readonly clock: number;
  readonly askedAt: number;
  readonly position: Promise<bigint>;
}

/** How long a read waits for a replica to say where it is. */
const PATIENCE_MS = 250;
/** Refusals that are about the server and not the statement: read-only, still recovering, out of resources. */
const REPLICA_REFUSALS = /^(25006|55000|0A000|53|57P)/;

/**
 * Chooses a replica that has replayed every save that has been stamped. Such a save committed before the
 * clock moved, so a position that the primary gave after the clock was read lies beyond it.
 */
export class Replicas {
  reads = 0;
  fallbacks = 0;
  readonly #replication: Replication;
  readonly #environment: AdaptorEnvironment;
  readonly #primary: ServerPool;
  readonly #stamps: Stamps | undefined;
  readonly #replicas: readonly Replica[];
  #checkMs: number;
  #mark: Mark | undefined;
  #turn = 0;

  constructor(
    replication: Replication,
    environment: AdaptorEnvironment,
    primary: ServerPool,
    settings: ChannelSettings,
    stamps: Stamps | undefined,
  ) {
    this.#replication = replication;
    this.#environment = environment;
    this.#primary = primary;
    this.#stamps = stamps;
    this.#checkMs = settings.replicaCheckMs;
    this.#replicas = replication.replicas.map((adaptor) => ({
      name: adaptor.name,
      pool: new ServerPool(adaptor, environment, settings),
      backOff: new BackOff(),
      replayed: -1n,
      asking: undefined,
    }));
  }

  /** Null where the primary must answer. */
  async choose(): Promise<Replica | null> {
    const start = this.#turn++;
    const healthy = this.#replicas.filter(({ backOff }) => backOff.remainingMs <= 0);
    if (healthy.length === 0) return null;
    const needed = await this.#neededPosition();
    for (let i = 0; i < healthy.length; i++) {
      const replica = healthy[(start + i) % healthy.length];
      if (replica.replayed < needed) {
        const answer = this.#ask(replica);
        // One that has failed proves itself in the background, so that no read waits on a dead host twice.
        if (replica.backOff.failures === 0) await answer;
      }
      if (replica.replayed >= needed) return replica;
    }
    return null;
  }

  /** Whether the primary might succeed where the replica failed. */
  excuses(replica: Replica, error: unknown): boolean {
    if (error instanceof OverloadError) return true;
    if (!(error instanceof DatabaseError)) return false;
    if (error.code === 'CONNECTION_FAILED' || error.code === 'CONNECTION_LOST') {
      this.#markDown(replica, error.message);
      return true;
    }
    // A statement that conflicts with replay is cancelled as a serialization failure.
    return error.code === 'SERIALIZATION_FAILURE' || REPLICA_REFUSALS.test(error.databaseCode ?? '');
  }

  configure(settings: ChannelSettings): void {
    this.#checkMs = settings.replicaCheckMs;
    for (const { pool } of this.#replicas) pool.configure(settings);
  }

  async close(): Promise<void> {
    await Promise.all(this.#replicas.map(({ pool }) => pool.close()));
  }

  #neededPosition(): Promise<bigint> {
    const clock = this.#stamps?.clock() ?? Number.NaN;
    const last = this.#mark;
    if (last !== undefined && last.clock >= clock && now() - last.askedAt < this.#checkMs)
      return last.position;
    const position = this.#query(this.#primary, (channel) => this.#replication.primaryPosition(channel));
    const mark = { clock, askedAt: now(), position };
    this.#mark = mark;
    position.catch(() => {
      if (this.#mark === mark) this.#mark = undefined;
    });
    return position;
  }

  #ask(replica: Replica): Promise<void> {
    replica.asking ??= new Promise<void>((resolve) => {
      const timer = setTimeout(() => {
        this.#markDown(replica, `It did not answer within ${PATIENCE_MS} ms`);
        resolve();
      }, PATIENCE_MS).unref();
      this.#query(replica.pool, (channel) => this.#replication.replayedPosition(channel))
        .then((position) => {
          if (position === null) throw new Error('It is not replicating');
          replica.replayed = position;
          replica.backOff.succeed();
        })
        .catch((error: Error) => this.#markDown(replica, error.message))
        .finally(() => {
          clearTimeout(timer);
          replica.asking = undefined;
          resolve();
        });
    });
    return replica.asking;
  }

  /** Detached, since the answer serves every caller. */
  #query<T>(pool: ServerPool, ask: (channel: AdaptorChannel) => Promise<T>): Promise<T> {
    return this.#environment.domain.detached(() => pool.briefly(ask));
  }

  #markDown(replica: Replica, reason: string): void {
    if (replica.backOff.failures === 0 && !replica.pool.closed) {
      const fields = { group: 'channels', database: replica.name };
      this.#environment.logger.warn(fields, `A replica is left out until it answers again. ${reason}`);
    }
    replica.replayed = -1n;
    if (replica.backOff.remainingMs <= 0) replica.backOff.fail();
  }
}
