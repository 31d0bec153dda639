import { setTimeout as sleep } from 'node:timers/promises';
import { speedOf } from '../../src/tools/tune/closed-loop.js';
import { expectSame } from '../shop/checksums.js';
import { keys, scatter } from '../shop/rows.js';
import { CARTS, type CartView, expectedChecksum } from './rows.js';

export const WATCHED = keys(CARTS).map((n) => CARTS + n);
export const WATCHERS_PER_CART = 10;
export const SAVES_PER_SECOND = 200;
const SETTLE_LIMIT_MS = 30_000;
const CHECKSUMS = new Map(WATCHED.map((id) => [id, expectedChecksum(id)]));

interface Delivery {
  readonly revision: number;
  readonly at: number;
}

/** The watchers of the live workload. It fails on a wrong result, one that goes back, and a save that never arrives. */
export class Audience {
  readonly #revisions = new Int32Array(CARTS * WATCHERS_PER_CART).fill(-1);
  /** Only while saves are made, so that idle watchers hold nothing here. By watcher. */
  #deliveries: Delivery[][] | null = null;
  #draws = 0;

  see(id: number, seat: number, { revision, checksum }: CartView): void {
    const watcher = firstWatcherOf(id) + seat;
    expectSame(checksum, CHECKSUMS.get(id), 'the checksum');
    expectSame(revision > this.#revisions[watcher], true, 'that each result is newer than the last');
    this.#revisions[watcher] = revision;
    this.#deliveries?.[watcher].push({ revision, at: performance.now() });
  }

  /** Starts over, and waits until `begin` has brought every watcher a first result. */
  async gather(begin: () => void): Promise<void> {
    this.#revisions.fill(-1);
    begin();
    await until(() => !this.#revisions.includes(-1));
  }

  /** Saves at a steady rate, however long each takes. Gives the time from a save's resolving to each of its watchers. */
  async timeDeliveries(durationMs: number, revise: (id: number) => Promise<number>) {
    const deliveries = Array.from(this.#revisions, (): Delivery[] => []);
    this.#deliveries = deliveries;
    const start = performance.now();
    const saving = [];
    for (let due = 0; due < durationMs; due += 1000 / SAVES_PER_SECOND) {
      const early = start + due - performance.now();
      if (early > 0) await sleep(early);
      const id = WATCHED[scatter(++this.#draws, CARTS)];
      saving.push(revise(id).then((revision) => ({ id, revision, at: performance.now() })));
    }
    const saves = await Promise.all(saving);
    const expected = saves.flatMap((save) =>
      keys(WATCHERS_PER_CART).map((n) => ({ save, watcher: firstWatcherOf(save.id) + n - 1 })),
    );
    let arrived = 0;
    await until(() => {
      while (
        arrived < expected.length &&
        this.#revisions[expected[arrived].watcher] >= expected[arrived].save.revision
      )
        arrived++;
      return arrived === expected.length;
    });
    this.#deliveries = null;
    const delays = expected.map(({ save, watcher }) => {
      const { at } = deliveries[watcher].find(({ revision }) => revision >= save.revision) as Delivery;
      return Math.max(0, at - save.at);
    });
    const { p50Ms, p99Ms } = speedOf(delays, durationMs);
    return { p50Ms, p99Ms, seconds: (performance.now() - start) / 1000 };
  }
}

function firstWatcherOf(id: number): number {
  return (id - CARTS - 1) * WATCHERS_PER_CART;
}

async function until(isDone: () => boolean): Promise<void> {
  for (const limit = performance.now() + SETTLE_LIMIT_MS; !isDone(); await sleep(5))
    expectSame(performance.now() < limit, true, 'that every watcher gets the last save');
}
