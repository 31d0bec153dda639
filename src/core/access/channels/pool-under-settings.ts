import type { Settings } from '../../control/settings.js';
import type { AdaptorChannel } from '../adaptor.js';
import type { Marks, Statement } from '../statement.js';
import type { Pool } from './channel-pool.js';
import { markedChannel } from './marked-channel.js';

type Work<T> = (channel: AdaptorChannel) => T | Promise<T>;

/** A view of a pool, whose channels run everything under one set of settings. */
export class PoolUnderSettings implements Pool {
  readonly adaptor: Pool['adaptor'];
  readonly environment: Pool['environment'];
  readonly #pool: Pool;
  readonly #marks: Marks;
  /** By their views. */
  readonly #lent = new Map<AdaptorChannel, AdaptorChannel>();

  constructor(pool: Pool, settings: Settings) {
    this.adaptor = pool.adaptor;
    this.environment = pool.environment;
    this.#pool = pool;
    this.#marks = { settings };
  }

  async acquire(): Promise<AdaptorChannel> {
    const channel = await this.#pool.acquire();
    const view = markedChannel(channel, this.#marks);
    this.#lent.set(view, channel);
    return view;
  }

  release(view: AdaptorChannel): void {
    const channel = this.#lent.get(view);
    this.#lent.delete(view);
    if (channel) this.#pool.release(channel);
  }

  openCursor(statement: Statement): ReturnType<Pool['openCursor']> {
    return this.#pool.openCursor({ ...statement, ...this.#marks });
  }

  readPrimary<T>(fn: Work<T>): Promise<T> {
    return this.#pool.readPrimary((channel) => fn(markedChannel(channel, this.#marks)));
  }

  read<T>(fn: Work<T>): Promise<T> {
    return this.#pool.read((channel) => fn(markedChannel(channel, this.#marks)));
  }
}
