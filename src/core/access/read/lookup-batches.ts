import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Found } from '../../control/object-store.js';
import { DatabaseError, LockError } from '../../errors.js';
import type { Lookup } from '../../model/entity.js';
import type { Row } from '../../model/stored.js';
import { YoungMap } from '../../young-collections.js';
import type { Source } from '../source.js';
import { Pipeline } from './pipeline.js';
import { SharedWork } from './shared-work.js';
import { KeySet } from './snapshots.js';

/** Reads the rows of distinct keys. */
type Load = (lookup: Lookup, keys: readonly Row[], pipeline?: Pipeline) => Promise<readonly Found[]>;

/** One round trip, with a query for each of its lookups. */
interface Batch {
  readonly parts: { readonly lookup: Lookup; readonly keys: KeySet }[];
  readonly work: SharedWork<(readonly Found[])[]>;
}

/** A lookup of more keys would keep those of other entities waiting. */
const FEW_KEYS = 100;
/** A round trip of quick lookups that takes longer is most likely waiting for one table's lock. */
const PATIENCE_MS = 1000;

/** Ends such a round trip, so that each of its lookups goes by itself. */
class HeldUp extends Error {}

function mayAwaitAnothersTable(error: unknown, { parts }: Batch): boolean {
  return (
    error instanceof HeldUp || (parts.length > 1 && error instanceof LockError && error.code === 'DEADLOCK')
  );
}

/** Whether the failure may be that of another caller's key, or of another caller's table. */
function mayBeAnothers(error: unknown, { parts }: Batch, ownKeys: number): boolean {
  if (!(error instanceof DatabaseError) || error.code.startsWith('CONNECTION')) return false;
  // PostgreSQL could not read one of the keys as the column's type.
  return (
    parts.length > 1 || (error.databaseCode?.startsWith('22') === true && parts[0].keys.keys.length > ownKeys)
  );
}

/**
 * Gathers the lookups of one event-loop turn into a query each, and the quick ones into one round trip. A batch takes
 * no more keys once it is sent, so every caller gets rows that were read after it asked.
 */
export class LookupBatches {
  /** Under null, that of the quick lookups. */
  readonly #open = new YoungMap<Lookup | null, Batch>();

  constructor(
    private readonly source: Source,
    private readonly load: Load,
  ) {}

  lookUp(lookup: Lookup, keys: readonly Row[]): Promise<readonly Found[]> {
    return this.#join(keys.length <= FEW_KEYS && this.#isQuick(lookup) ? null : lookup, lookup, keys);
  }

  #join(name: Lookup | null, lookup: Lookup, keys: readonly Row[]): Promise<readonly Found[]> {
    this.source.domain.currentTask?.throwIfAborted();
    const open = this.#open.get(name);
    const batch = open && !open.work.abandoned ? open : this.#start(name, lookup);
    let part = batch.parts.findIndex((other) => other.lookup === lookup);
    if (part < 0) part = batch.parts.push({ lookup, keys: new KeySet(lookup) }) - 1;
    const places = batch.parts[part].keys.add(keys);
    return batch.work.join().then(
      (found) => places.map((place) => found[part][place]),
      async (error) => {
        if (mayAwaitAnothersTable(error, batch)) return this.#join(lookup, lookup, keys);
        if (!mayBeAnothers(error, batch, new Set(places).size)) throw error;
        const own = new KeySet(lookup);
        const ownPlaces = own.add(keys);
        const found = await this.load(lookup, own.keys);
        return ownPlaces.map((place) => found[place]);
      },
    );
  }

  /** Any other may lack an index, or run SQL of any cost. */
  #isQuick({ primary, entity }: Lookup): boolean {
    const { adaptor, catalog, dependencies } = this.source;
    return (
      primary &&
      adaptor.pipelines === true &&
      catalog.isLoaded &&
      dependencies.slotsReadBy(entity) === undefined &&
      entity.tables.every((table) => catalog.table(table)?.isView === false)
    );
  }

  #start(name: Lookup | null, first: Lookup): Batch {
    const { domain, pool } = this.source;
    const parts: Batch['parts'] = [];
    const work: Batch['work'] = new SharedWork(domain, `load of ${first.entity.name}`, async () => {
      await nextTurn();
      if (this.#open.get(name)?.parts === parts) this.#open.delete(name);
      if (work.abandoned) return [];
      if (parts.length === 1) return [await this.load(first, parts[0].keys.keys)];
      const task = domain.currentTask;
      const pipeline = new Pipeline((statements) =>
        pool.read((channel) => {
          const timer = setTimeout(() => task?.abort(new HeldUp()), PATIENCE_MS);
          return channel.runAll(statements).finally(() => clearTimeout(timer));
        }),
      );
      return Promise.all(parts.map(({ lookup, keys }) => this.load(lookup, keys.keys, pipeline)));
    });
    const batch = { parts, work };
    this.#open.set(name, batch);
    return batch;
  }
}
