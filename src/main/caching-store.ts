import { Partitions } from '../core/access/partitions.js';
import { SnapshotCache } from '../core/access/read/snapshot-cache.js';
import type {
  Found,
  ObjectStore,
  ReplyOf,
  RequestKind,
  RequestOf,
  Snapshot,
} from '../core/control/object-store.js';
import { type Settings, settingsIn } from '../core/control/settings.js';
import type { Stamps } from '../core/control/stamps.js';
import type { Lookup } from '../core/model/entity.js';
import type { Model } from '../core/model/model.js';
import type { Key } from '../core/model/stored.js';
import type { Exchange } from '../workers/protocol/store-records.js';

/**
 * Keeps on the main thread what its finds and faults have brought from the workers, so that the next needs no
 * message. The stamps are in shared memory, so they vouch for these rows as they do for a worker's.
 */
export class CachingStore implements ObjectStore {
  readonly stamps: Stamps;
  /** For the contexts that have no settings. */
  readonly #cache: SnapshotCache;
  readonly #partitions: Partitions<SnapshotCache>;

  constructor(
    private readonly remote: ObjectStore,
    private readonly model: Model,
    cacheSize: number,
  ) {
    this.stamps = remote.stamps;
    const make = (): SnapshotCache => new SnapshotCache(remote.stamps, model, cacheSize);
    this.#cache = make();
    this.#partitions = new Partitions({ make, rowsIn: ({ size }) => size }, cacheSize);
  }

  get timestampLagMs(): number {
    return this.remote.timestampLagMs;
  }

  peek(lookup: Lookup, key: Key, since: number, settings?: Settings): Found | undefined {
    const found = this.#cacheFor(settings).find(lookup, key, since);
    // Only a worker knows what it means that a key has no row.
    return lookup.primary && found?.snapshots.length === 0 ? undefined : found;
  }

  async request<Kind extends RequestKind>(kind: Kind, request: RequestOf<Kind>): Promise<ReplyOf<Kind>> {
    const reply = await this.remote.request(kind, request);
    const settings = settingsIn(request);
    this.#take(this.#cacheFor(settings), { kind, request, reply } as Exchange);
    if (settings) this.#partitions.weigh(settings);
    return reply;
  }

  clear(): void {
    this.#cache.clear();
    this.#partitions.dropWhere(() => true);
  }

  #cacheFor(settings: Settings | undefined): SnapshotCache {
    return settings === undefined ? this.#cache : this.#partitions.get(settings);
  }

  #take(cache: SnapshotCache, { kind, request, reply }: Exchange): void {
    if (!('transaction' in request) || request.transaction !== null) return;
    switch (kind) {
      case 'lookup':
        this.#takeAnswers(cache, request, reply);
        break;
      case 'save':
        // Their marks pass only where no other writer can have come after.
        for (const snapshot of reply.outcome === 'saved' ? reply.snapshots : [])
          if (snapshot && !snapshot.hidden && this.#forget(cache, snapshot))
            cache.storeRows(this.#rowsOf(snapshot), [snapshot]);
        break;
      // These may show another program's write. Whether their rows may be cached is for the worker to say.
      case 'fetch':
      case 'fetchBySql':
      case 'members':
        if (cache.size > 0) for (const snapshot of reply.flat()) this.#forget(cache, snapshot);
    }
  }

  #takeAnswers(
    cache: SnapshotCache,
    { lookup: id, keys }: RequestOf<'lookup'>,
    found: readonly Found[],
  ): void {
    const lookup = this.model.lookups[id];
    const { primaryKey, root } = lookup.entity;
    if (primaryKey.length === 0) return;
    cache.storeRows(
      root.primaryLookup,
      found.flatMap(({ snapshots }) => snapshots),
    );
    // A membership that rests on more than its key may be one of a column that matches other spellings.
    const mayBeLoose = found.some(({ mark }) => mark.reads !== undefined);
    cache.storeAnswers(lookup, keys, found, mayBeLoose);
  }

  /** Returns whether the cache had a row with that key. */
  #forget(cache: SnapshotCache, snapshot: Snapshot): boolean {
    return snapshot.key !== null && cache.remove(this.#rowsOf(snapshot), snapshot.key);
  }

  #rowsOf({ entity }: Snapshot): Lookup {
    return this.model.entity(entity).root.primaryLookup;
  }
}
