import { ANY_WRITE, type Stamps } from '../../control/stamps.js';
import { now } from '../../time.js';
import type { AdaptorChannel, AdaptorEnvironment, LogPosition, Replication } from '../adaptor.js';
import { SharedWork } from '../read/shared-work.js';
import type { ChannelSettings } from './channel-options.js';
import { Replica } from './replica.js';
import type { ServerPool } from './server-pool.js';

/** The primary's position, asked for when the stamps' clock stood at `clock`. */
interface Mark {
  readonly clock: number;
  readonly askedAt: number;
  readonly position: SharedWork<LogPosition>;
}

/**
 * Sends reads to a replica that has replayed every save that has been stamped. Such a save committed before
 * the clock moved, so a position that the primary gave after the clock was read lies beyond it. While a save
 * is committing, servers may disagree on it in either direction, so only the primary is believed.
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
    const start = this.#turn++;
    const healthy = this.#isCommitting() ? [] : this.#replicas.filter((replica) => !replica.isResting);
    const position = healthy.length > 0 ? await this.#neededPosition() : null;
    for (let i = 0; position !== null && i < healthy.length; i++) {
      const replica = healthy[(start + i) % healthy.length];
      if (!(await replica.hasReplayed(position))) continue;
      const result = await replica.read(position, fn);
      if (result === null || this.#isCommitting()) break;
      this.reads++;
      return result.value;
    }
    this.fallbacks++;
    return this.#primary.briefly(fn);
  }

  /** Has later reads show all that any server had shown by `time`. Returns since when reads have done so. */
  readPast(time: number): number {
    const askedAt = this.#mark?.askedAt ?? Number.NEGATIVE_INFINITY;
    if (askedAt <= time) this.#mark = undefined;
    return Math.min(askedAt > time ? askedAt : now(), time + this.#checkMs);
  }

  configure(settings: ChannelSettings): void {
    this.#checkMs = settings.replicaCheckMs;
    for (const replica of this.#replicas) replica.configure(settings);
  }

  async close(): Promise<void> {
    await Promise.all(this.#replicas.map((replica) => replica.close()));
  }

  #isCommitting(): boolean {
    return this.#stamps?.isMarked(ANY_WRITE) === true;
  }

  #neededPosition(): Promise<LogPosition> {
    const { domain } = this.#environment;
    domain.currentTask?.throwIfAborted();
    const clock = this.#stamps?.clock() ?? Number.NaN;
    const last = this.#mark;
    if (last && !last.position.abandoned && last.clock >= clock && now() - last.askedAt < this.#checkMs)
      return last.position.join();
    const position: SharedWork<LogPosition> = new SharedWork(domain, "read of the primary's position", () =>
      this.#primary
        .briefly((channel) => this.#replication.primaryPosition(channel))
        .catch((error: unknown) => {
          if (this.#mark?.position === position) this.#mark = undefined;
          throw error;
        }),
    );
    this.#mark = { clock, askedAt: now(), position };
    return position.join();
  }
}
