import type { Found, ReadMark } from '../../control/object-store.js';
import type { Lookup } from '../../model/entity.js';
import type { Row, Stored } from '../../model/stored.js';
import { now } from '../../time.js';
import type { AdaptorChannel, Statement } from '../adaptor.js';
import type { Source } from '../source.js';
import { KeySet, type Loaded, loadedFrom } from './snapshots.js';
import { SelectCache } from './sql/select-cache.js';
import type { LookupForm } from './sql/selects.js';

/** Sends SELECTs to one data source: on a transaction's channel, or with null on any. */
export class Selector {
  readonly selects: SelectCache;

  constructor(readonly source: Source) {
    this.selects = new SelectCache(source);
  }

  /** Taken before the statement is sent. A transaction may see an older state than the clock says. */
  mark(channel: AdaptorChannel | null): ReadMark {
    return { clock: channel ? -1 : this.source.stamps.clock(), time: now() };
  }

  async run(statement: Statement, channel: AdaptorChannel | null): Promise<Stored[][]> {
    const { rows } = await (channel
      ? channel.run(statement)
      : this.source.pool.read((any) => any.run(statement)));
    return rows;
  }

  /** The keys must be distinct. */
  async load(
    lookup: Lookup,
    keys: readonly Row[],
    channel: AdaptorChannel | null,
    locked: LookupForm['locked'] = null,
  ): Promise<Loaded> {
    const { catalog } = this.source;
    if (!catalog.isLoaded) await catalog.load(channel);
    const query = this.selects.lookup(lookup, keys, locked);
    const mark = this.mark(channel);
    return loadedFrom(query.select, lookup, keys, await this.run(query, channel), mark);
  }

  /** One answer for each key, past the cache. */
  async loadEach(
    lookup: Lookup,
    keys: readonly Row[],
    channel: AdaptorChannel | null,
    locked: LookupForm['locked'] = null,
  ): Promise<Found[]> {
    if (keys.length === 0) return [];
    const distinct = new KeySet(lookup);
    const places = distinct.add(keys);
    const { found } = await this.load(lookup, distinct.keys, channel, locked);
    return places.map((place) => found[place]);
  }
}
