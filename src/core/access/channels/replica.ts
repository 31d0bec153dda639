import { DatabaseError, OverloadError } from '../../errors.js';
import type { Adaptor, AdaptorChannel, AdaptorEnvironment, LogPosition, Replication } from '../adaptor.js';
import { BackOff } from './back-off.js';
import type { ChannelSettings } from './channel-options.js';
import { ServerPool } from './server-pool.js';

/** How long a read waits for a replica to say where it is. */
const PATIENCE_MS = 250;
/** How often a replica with reads under way must show that it is alive. */
const WATCH_MS = 1000;
/** Refusals that are about the server and not the statement: read-only, still recovering, out of resources. */
const REFUSALS = /^(25006|55000|0A000|53|57P)/;

/** One read replica: its channels, how far it has replayed, and whether it answers. */
export class Replica {
  readonly #adaptor: Adaptor;
  readonly #replication: Replication;
  readonly #environment: AdaptorEnvironment;
  readonly #pool: ServerPool;
  /** Apart from the reads, so that a busy replica is not taken for a dead one. */
  readonly #probe: ServerPool;
  readonly #backOff = new BackOff();
  readonly #proven = new WeakSet<AdaptorChannel>();
  readonly #watch: NodeJS.Timeout;
  #replayed: LogPosition | null = null;
  #asking: Promise<void> | undefined;
  #reading = 0;

  constructor(
    adaptor: Adaptor,
    replication: Replication,
    environment: AdaptorEnvironment,
    settings: ChannelSettings,
  ) {
    this.#adaptor = adaptor;
    this.#replication = replication;
    this.#environment = environment;
    this.#pool = new ServerPool(adaptor, environment, settings);
    this.#probe = new ServerPool(adaptor, environment, probing(settings));
    this.#watch = environment.domain.detached(() =>
      setInterval(() => this.#reading > 0 && this.#ask(), WATCH_MS).unref(),
    );
  }

  /** It failed lately, and is not to be tried yet. */
  get isResting(): boolean {
    return this.#backOff.remainingMs > 0;
  }

  async hasReplayed(position: LogPosition): Promise<boolean> {
    if (this.#isPast(position)) return true;
    const answer = this.#ask();
    // One that has failed proves itself in the background, so that no read waits on a dead host twice.
    if (this.#backOff.failures === 0) await answer;
    return this.#isPast(position);
  }

  /** Null where the primary might succeed although this replica did not. */
  async read<T>(
    position: LogPosition,
    fn: (channel: AdaptorChannel) => T | Promise<T>,
  ): Promise<{ value: T } | null> {
    this.#reading++;
    try {
      return await this.#pool.briefly(async (channel) => {
        // A new channel may lead to a replica that has restarted, and is replaying from further back.
        if (!this.#proven.has(channel)) {
          this.#replayed = await this.#replication.replayedPosition(channel);
          if (!this.#isPast(position)) return null;
          this.#proven.add(channel);
        }
        return { value: await fn(channel) };
      });
    } catch (error) {
      if (this.#excuses(error)) return null;
      throw error;
    } finally {
      this.#reading--;
    }
  }

  configure(settings: ChannelSettings): void {
    this.#pool.configure(settings);
    this.#probe.configure(probing(settings));
  }

  async close(): Promise<void> {
    clearInterval(this.#watch);
    await Promise.all([this.#pool.close(), this.#probe.close()]);
  }

  #isPast({ timeline, bytes }: LogPosition): boolean {
    return this.#replayed?.timeline === timeline && this.#replayed.bytes >= bytes;
  }

  #excuses(error: unknown): boolean {
    if (error instanceof OverloadError) return true;
    if (!(error instanceof DatabaseError)) return false;
    if (error.code === 'CONNECTION_FAILED' || error.code === 'CONNECTION_LOST') {
      this.#markDown(error.message);
      return true;
    }
    // A statement that conflicts with replay is cancelled as a serialization failure.
    return error.code === 'SERIALIZATION_FAILURE' || REFUSALS.test(error.databaseCode ?? '');
  }

  /** Detached, since the answer serves every caller. */
  #ask(): Promise<void> {
    this.#asking ??= new Promise<void>((resolve) => {
      const timer = setTimeout(() => {
        this.#markDown(`It did not answer within ${PATIENCE_MS} ms`);
        resolve();
      }, PATIENCE_MS).unref();
      void this.#environment.domain
        .detached(() => this.#readPosition())
        .then(() => {
          clearTimeout(timer);
          this.#asking = undefined;
          resolve();
        });
    });
    return this.#asking;
  }

  async #readPosition(): Promise<void> {
    try {
      const position = await this.#probe.briefly((channel) => this.#replication.replayedPosition(channel));
      if (position === null) return this.#markDown('It is not replicating');
      this.#replayed = position;
      this.#backOff.succeed();
    } catch (error) {
      const { code, databaseCode, message } = error as DatabaseError;
      this.#markDown(message);
      // The server itself said nothing, so reads that wait on it would wait for good.
      if (code === 'STATEMENT_TIMEOUT' || databaseCode === undefined)
        this.#pool.dropAll(new DatabaseError('CONNECTION_LOST', message, { cause: error }));
    }
  }

  #markDown(reason: string): void {
    if (this.#backOff.failures === 0 && !this.#pool.closed) {
      const fields = { group: 'channels', database: this.#adaptor.name };
      this.#environment.logger.warn(fields, `A replica is left out until it answers again. ${reason}`);
    }
    this.#replayed = null;
    if (!this.isResting) this.#backOff.fail();
  }
}

function probing(settings: ChannelSettings): ChannelSettings {
  return { ...settings, min: 0, max: 1, statementTimeoutMs: WATCH_MS };
}
