import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { poolOptions } from '../contenders/contender.js';
import type { Database } from '../shop/database.js';
import { type Audience, WATCHED, WATCHERS_PER_CART } from './audience.js';
import { checksumOf } from './rows.js';

const READ = {
  name: 'read',
  text: `SELECT c.owner, c.revision, i.id, i.name, i.quantity FROM carts c JOIN items i ON i.cart_id = c.id WHERE c.id = $1`,
};
const REVISE = {
  name: 'revise',
  text: 'UPDATE carts SET revision = revision + 1 WHERE id = $1 RETURNING revision',
};

/** Raw pg at its best: each result is polled once for all its watchers, and saves never queue behind polls. */
export class Polling {
  queries = 0;
  readonly #reads: pg.Pool;
  readonly #writes: pg.Pool;
  #loops: Promise<void>[] = [];
  #isStopped = false;

  constructor(database: Database) {
    this.#reads = new pg.Pool(poolOptions(database));
    this.#writes = new pg.Pool(poolOptions(database));
  }

  start(audience: Audience, periodMs: number): void {
    this.#isStopped = false;
    this.#loops = WATCHED.map(async (id, i) => {
      await sleep((periodMs * i) / WATCHED.length);
      for (let last = -1; !this.#isStopped; ) {
        const due = performance.now() + periodMs;
        this.queries++;
        const { rows } = await this.#reads.query({ ...READ, values: [id] });
        const [{ owner, revision }] = rows;
        const view = { revision, checksum: checksumOf({ id, owner }, rows) };
        for (let seat = 0; revision !== last && seat < WATCHERS_PER_CART; seat++)
          audience.see(id, seat, view);
        last = revision;
        await sleep(Math.max(0, due - performance.now()));
      }
    });
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    await Promise.all(this.#loops);
  }

  async revise(id: number): Promise<number> {
    this.queries++;
    return (await this.#writes.query({ ...REVISE, values: [id] })).rows[0].revision;
  }

  async close(): Promise<void> {
    await Promise.all([this.#reads.end(), this.#writes.end()]);
  }
}
