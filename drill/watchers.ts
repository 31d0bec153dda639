import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { is } from '../src/index.js';
import { type Change, clock, type Event, LISTS, type Query, type Seen } from './history.js';
import { type Bank, codeOf } from './workload.js';

/** Only the probes after each fault write to it. */
export const WATCHED_LIST = LISTS - 1;
const PAUSE_MS = 100;
const PARTS = { append: 'text', note: 'notes', attach: 'items' };

/** Hot accounts, which many clients write, and each part of the watched list. */
const QUERIES: readonly Query[] = [
  ...[0, 1, 2].map((key): Query => ({ kind: 'account', key, cached: key === 2 })),
  ...(['text', 'notes', 'items'] as const).map((kind) => ({ kind, key: WATCHED_LIST })),
  { kind: 'items', key: WATCHED_LIST, cached: true },
];

const progressOf = (seen: Seen): number => ('ids' in seen ? seen.ids.length : 'turn' in seen ? seen.turn : 0);

/** The watchers of one runtime. Each result is recorded as a read that began when it was asked for. */
export class Watchers {
  /** Results that were not newer than the one before. */
  readonly regressions: string[] = [];
  readonly #last = new Map<Query, Seen>();
  readonly #stop = new AbortController();

  constructor(
    private readonly bank: Bank,
    private readonly runtime: string,
    private readonly record: (event: Event) => void,
  ) {
    for (const query of QUERIES) void this.#keepWatching(query);
  }

  stop(): void {
    this.#stop.abort();
  }

  /** The watchers that do not show this write to the watched list yet. */
  lacking({ kind, id }: Exclude<Change, { kind: 'transfer' }>): string[] {
    return QUERIES.filter((query) => {
      const seen = this.#last.get(query);
      return query.kind === PARTS[kind] && !(seen && 'ids' in seen && seen.ids.includes(id));
    }).map((query) => `The watcher of ${JSON.stringify(query)} lacks ${id}`);
  }

  /** The watchers of accounts that do not show this runtime's last transfer yet. */
  async behind(): Promise<string[]> {
    const behind = [];
    for (const [query, seen] of this.#last) {
      if (seen.kind !== 'account') continue;
      const where = { accountId: seen.key, write: is.startsWith(`${this.runtime}-`), turn: is.gt(seen.turn) };
      const unseen = await this.bank.editingContext().count('Entry', { where }).catch(codeOf);
      if (unseen !== 0) behind.push(`The watcher of ${JSON.stringify(query)} lacks transfers: ${unseen}`);
    }
    return behind;
  }

  /** The watchers whose last result is not that of a new call. */
  async differing(): Promise<string[]> {
    const fresh = await Promise.all(QUERIES.map((query) => this.bank.call.read(query).catch(codeOf)));
    return QUERIES.flatMap((query, i) =>
      isDeepStrictEqual(this.#last.get(query), fresh[i])
        ? []
        : `A watcher has ${JSON.stringify(this.#last.get(query))}, and a call ${JSON.stringify(fresh[i])}`,
    );
  }

  /** Has the checker hold each last result against every save that is due by now. */
  recordLast(): void {
    for (const seen of this.#last.values()) this.#note(seen, clock());
  }

  #note(seen: Seen, began: number): void {
    this.record({ type: 'read', runtime: this.runtime, at: clock(), way: 'watch', began, seen });
  }

  /** A run that passes its deadline ends its watch, so another takes over. */
  async #keepWatching(query: Query): Promise<void> {
    const { signal } = this.#stop;
    while (!signal.aborted) {
      let [began, progress] = [clock(), -1];
      try {
        for await (const seen of this.bank.with({ signal, minIntervalMs: PAUSE_MS }).watch.read(query)) {
          if (progressOf(seen) <= progress)
            this.regressions.push(`${JSON.stringify(seen)} came after ${progress}`);
          this.#last.set(query, seen);
          this.#note(seen, began);
          [began, progress] = [clock(), progressOf(seen)];
        }
      } catch (error) {
        if (!signal.aborted)
          this.record({ type: 'readFailed', runtime: this.runtime, at: clock(), error: codeOf(error) });
      }
      await sleep(PAUSE_MS);
    }
  }
}
