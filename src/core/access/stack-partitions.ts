import type { Partition } from '../control/coordinator.js';
import { type Settings, settingsOf } from '../control/settings.js';
import { UsageError } from '../errors.js';
import { PoolUnderSettings } from './channels/pool-under-settings.js';
import type { DatabaseContext } from './database-context.js';
import { jointWork } from './joint-work.js';
import type { OpenWork } from './open-work.js';
import { Partitions } from './partitions.js';
import type { CacheStats } from './read/reader.js';
import type { Source } from './source.js';
import { withCatalog } from './with-catalog.js';
import type { Saver } from './write/saver.js';

/** Under these, a name may lead to another table, and rights and policies differ. */
const CATALOG_SETTINGS = ['role', 'search_path'];
const MOST_CATALOGS = 256;

/** Database contexts with their saver. */
export interface Stores {
  readonly stores: readonly DatabaseContext[];
  readonly saver: Saver;
}

interface StackPartition extends Stores, Partition {
  readonly stores: Stores['stores'];
  /** Those whose catalogs and SQL it uses. */
  readonly base: Stores;
}

/** Any member but those given follows the source, as `dependencies` must. */
function sourceLike(source: Source, own: Partial<Source>): Source {
  return Object.create(source, Object.getOwnPropertyDescriptors(own));
}

/**
 * Gives each set of settings database contexts of its own, whose channels apply them. So no cache, batch or shared
 * commit need know of settings. Stamps, channels and locks are the stack's.
 */
export class StackPartitions {
  readonly #plain: Stores;
  readonly #work: OpenWork;
  readonly #partitions: Partitions<StackPartition>;
  /** One for each role and search path. */
  readonly #bases: Partitions<Stores>;
  readonly #dropped = { hits: 0, misses: 0, evictions: 0, size: 0 };

  constructor(plain: Stores, work: OpenWork, cacheSize: number) {
    this.#plain = plain;
    this.#work = work;
    this.#partitions = new Partitions(
      {
        make: (settings) => this.#make(settings),
        rowsIn: (partition) => this.#readersOf(partition).reduce((sum, { rowsHeld }) => sum + rowsHeld, 0),
        onDrop: (partition) => this.#noteDropped(partition),
      },
      cacheSize,
    );
    this.#bases = new Partitions(
      {
        make: (settings) => this.#derive(plain, settings, (source, pool) => withCatalog({ ...source, pool })),
        rowsIn: () => 0,
        onDrop: (dropped) => this.#partitions.dropWhere(({ base }) => base === dropped),
      },
      Number.POSITIVE_INFINITY,
      MOST_CATALOGS,
    );
  }

  get(settings: Settings): Partition {
    return this.#partitions.get(settings);
  }

  weigh(settings: Settings): void {
    this.#partitions.weigh(settings);
  }

  stats(): CacheStats[] {
    const readers = this.#partitions.all.flatMap((partition) => this.#readersOf(partition));
    return [this.#dropped, ...readers.map((reader) => reader.stats())];
  }

  clear(): void {
    this.#partitions.dropWhere(() => true);
  }

  #make(settings: Settings): StackPartition {
    if (!this.#plain.stores.some(({ adaptor }) => adaptor.takesSettings)) {
      throw new UsageError(
        'UNSUPPORTED',
        'Settings need PostgreSQL. SQLite has no row-level security, so the context would see every row.',
      );
    }
    const ofCatalog = settingsOf(settings.entries.filter(([name]) => CATALOG_SETTINGS.includes(name)));
    const base = ofCatalog ? this.#bases.get(ofCatalog) : this.#plain;
    const { stores, saver } = this.#derive(base, settings, (source, pool) => sourceLike(source, { pool }));
    return { stores, saver, base, joint: jointWork(stores, saver, this.#work) };
  }

  /** A source that takes no settings is the same under all. */
  #derive(
    base: Stores,
    settings: Settings,
    sourceOn: (source: Source, pool: Source['pool']) => Source,
  ): Stores {
    const stores = base.stores.map((store, i) => {
      if (!store.adaptor.takesSettings) return store;
      const pool = new PoolUnderSettings(this.#plain.stores[i].source.pool, settings);
      return store.on(sourceOn(store.source, pool));
    });
    return { stores, saver: base.saver.on(stores) };
  }

  #readersOf({ stores }: Stores): DatabaseContext['reader'][] {
    return stores.filter(({ adaptor }) => adaptor.takesSettings).map(({ reader }) => reader);
  }

  #noteDropped(partition: Stores): void {
    for (const reader of this.#readersOf(partition)) {
      const { hits, misses, evictions, size } = reader.stats();
      this.#dropped.hits += hits;
      this.#dropped.misses += misses;
      this.#dropped.evictions += evictions + size;
    }
  }
}
