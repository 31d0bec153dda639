import { LRUCache } from 'lru-cache';
import type { Snapshot } from '../../control/object-store.js';
import { isTouched, type ReadSet, Reads } from '../../control/read-set.js';
import type { ReadMark, Stamps } from '../../control/stamps.js';
import { orderedText } from '../../model/canonical-text.js';
import type { Row } from '../../model/stored.js';
import type { QueryParts } from '../../query/reach.js';
import { addReach, addRows, candidatesOf, keysAtHand } from './query-reads.js';
import type { Selector } from './selector.js';
import { SharedWork } from './shared-work.js';
import type { Query } from './sql/select-cache.js';
import type { Select } from './sql/selects.js';

export const DEFAULT_QUERY_CACHE_BYTES = 16 * 2 ** 20;
/** One answer must not push out all the others. */
const LARGEST_SHARE = 1 / 4;
/** Estimates of what the heap takes besides the characters and the bytes. */
const ENTRY_BYTES = 600;
const ROW_BYTES = 120;
const VALUE_BYTES = 24;

/** The answers of queries with `cache: true`. */
export interface QueryCacheStats {
  /** Queries that were given a kept answer, or that of an equal query in flight. */
  readonly hits: number;
  readonly misses: number;
  readonly evictions: number;
  /** Answers. */
  readonly size: number;
  /** An estimate of the memory that they take. */
  readonly bytes: number;
}

type Answer = readonly Snapshot[] | readonly Row[];

/** An answer, or the query that will bring it. */
interface Read<T> {
  readonly mark: ReadMark;
  readonly reads: ReadSet;
  readonly answer: T;
}

function bytesOf(value: unknown): number {
  if (typeof value === 'string') return VALUE_BYTES + 2 * value.length;
  if (ArrayBuffer.isView(value)) return ROW_BYTES + value.byteLength;
  if (!Array.isArray(value)) return VALUE_BYTES;
  return value.reduce((sum: number, item) => sum + bytesOf(item), ROW_BYTES);
}

function weightOf({ reads, answer }: Read<Answer>, key: string): number {
  const rows = answer.map((item) => ('row' in item ? item.row : item));
  return ENTRY_BYTES + bytesOf([key, reads.slots, reads.keys, rows]);
}

function isValid({ mark: { clock, time }, reads }: Read<unknown>, since: number, stamps: Stamps): boolean {
  if (time < since || clock < 0) return false;
  return stamps.clockIfSettled() <= clock || !isTouched(reads, (slot) => !stamps.isUnchanged(slot, clock));
}

/**
 * Serves a query's last answer while no slot of its read set has been stamped or marked.
 * @internal
 */
export class QueryCache {
  #hits = 0;
  #misses = 0;
  #evictions = 0;
  readonly #kept: LRUCache<string, Read<Answer>> | null;
  readonly #inFlight = new Map<string, Read<SharedWork<Answer>>>();
  /** Each set of credentials and settings has its own selector, and a change of the schema makes new statements. */
  readonly #names = new WeakMap<Select | Selector, number>();
  #lastName = 0;

  constructor(maxBytes = DEFAULT_QUERY_CACHE_BYTES) {
    this.#kept =
      maxBytes === 0
        ? null
        : new LRUCache({
            maxSize: maxBytes,
            maxEntrySize: Math.ceil(maxBytes * LARGEST_SHARE),
            sizeCalculation: weightOf,
            dispose: (_read, _key, reason) => {
              if (reason === 'evict') this.#evictions++;
            },
          });
  }

  /** `read` runs the query outside any transaction. Nobody may change its answer. The catalog must be loaded. */
  answer<T extends Answer>(
    selector: Selector,
    parts: QueryParts,
    query: Query,
    read: () => Promise<T>,
    isFetch = false,
  ): Promise<T> {
    const since = parts.specification.cachedSince;
    if (since === undefined || this.#kept === null || selector.writes(query)) return read();
    const { domain, stamps } = selector.source;
    domain.currentTask?.throwIfAborted();
    const key = `${this.#nameOf(selector)} ${this.#nameOf(query.select)}${orderedText(query.values)}`;
    const kept = this.#kept.get(key);
    if (kept && isValid(kept, since, stamps)) {
      this.#hits++;
      return Promise.resolve(kept.answer as T);
    }
    let flight = this.#inFlight.get(key);
    if (flight && !flight.answer.abandoned && isValid(flight, since, stamps)) this.#hits++;
    else flight = this.#start(selector, key, parts, read, isFetch);
    return flight.answer.join() as Promise<T>;
  }

  stats(): QueryCacheStats {
    const { size = 0, calculatedSize: bytes = 0 } = this.#kept ?? {};
    return { hits: this.#hits, misses: this.#misses, evictions: this.#evictions, size, bytes };
  }

  clear(): void {
    this.#kept?.clear();
    this.#inFlight.clear();
  }

  #nameOf(named: Select | Selector): number | undefined {
    if (!this.#names.has(named)) this.#names.set(named, ++this.#lastName);
    return this.#names.get(named);
  }

  #start(
    selector: Selector,
    key: string,
    parts: QueryParts,
    read: () => Promise<Answer>,
    isFetch: boolean,
  ): Read<SharedWork<Answer>> {
    const { source } = selector;
    const { specification } = parts;
    const entity = source.model.entity(specification.entity);
    const mark = selector.mark(entity, null);
    const candidates = candidatesOf(selector, specification);
    const readSet = (fetched: readonly Snapshot[] | null): ReadSet => {
      const reads = new Reads();
      addReach(reads, source, parts);
      addRows(
        reads,
        source,
        entity,
        candidates,
        candidates && keysAtHand(candidates, specification, fetched),
      );
      return reads.finish();
    };
    const reads = readSet(null);
    // Of two that overlap, only the later may leave its answer.
    const isLatest = (): boolean => this.#inFlight.get(key)?.mark === mark;
    const work = new SharedWork(source.domain, `query of ${entity.name}`, async () => {
      try {
        const answer = await read();
        const exact = isFetch && candidates ? readSet(answer as readonly Snapshot[]) : reads;
        if (isLatest()) this.#kept?.set(key, { mark, reads: exact, answer });
        return answer;
      } finally {
        if (isLatest()) this.#inFlight.delete(key);
      }
    });
    const flight = { mark, reads, answer: work };
    this.#misses++;
    this.#kept?.delete(key);
    this.#inFlight.set(key, flight);
    return flight;
  }
}
