import type { Stamps } from '../../control/stamps.js';
import { now } from '../../time.js';
import type { AdaptorChannel, AdaptorEnvironment, Replication } from '../adaptor.js';
import type { ChannelSettings } from './channel-options.js';
import { Replica } from './replica.js';
import type { ServerPool } from './server-pool.js';

/** The primary's position, asked for when the stamps' clock stood at `clock`. */
interface Mark {
  readonly clock: number;
  readonly askedAt: number;
  readonly position: Promise<bigint>;
}

/**
 * Sends reads to a replica that has replayed every save that has been stamped. Such a save committed before
 * the clock moved, so a position that the primary gave after the clock was read lies beyond it.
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
    this.#replicas = replication.replicas.map(
      (adaptor) => new Replica(adaptor, replication, environment, settings),
    );
  }

  async read<T>(fn: (channel: AdaptorChannel) => T | Promise<T>): Promise<T> {
    this.#primary.refuseSelfWait();
    const start = this.#turn++;
    const healthy = this.#replicas.filter((replica) => !replica.isResting);
    const position = healthy.length > 0 ? await this.#neededPosition() : 0n;
    for (let i = 0; i < healthy.length; i++) {
      const replica = healthy[(start + i) % healthy.length];
      if (!(await replica.hasReplayed(position))) continue;
      const result = await replica.read(position, fn);
      if (result === null) break;
      this.reads++;
      return result.value;
    }
    this.fallbacks++;
    return this.#primary.briefly(fn);
  }

  configure(settings: ChannelSettings): void {
    this.#checkMs = settings.replicaCheckMs;
    for (const replica of this.#replicas) replica.configure(settings);
  }

  async close(): Promise<void> {
    await Promise.all(this.#replicas.map((replica) => replica.close()));
  }

  #neededPosition(): Promise<bigint> {
    const clock = this.#stamps?.clock() ?? Number.NaN;
    const last = this.#mark;
    if (last !== undefined && last.clock >= clock && now() - last.askedAt < this.#checkMs)
      return last.position;
    // Detached, since the answer serves every caller.
    const position = this.#environment.domain.detached(() =>
      this.#primary.briefly((channel) => this.#replication.primaryPosition(channel)),
    );
    const mark = { clock, askedAt: now(), position };
    this.#mark = mark;
    position.catch(() => {
      if (this.#mark === mark) this.#mark = undefined;
    });
    return position;
  }
}
