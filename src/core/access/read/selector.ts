import type { Found, ReadMark } from '../../control/object-store.js';
import type { Entity, Lookup } from '../../model/entity.js';
import type { Row, Stored } from '../../model/stored.js';
import { now } from '../../time.js';
import type { AdaptorChannel } from '../adaptor.js';
import { type Source, wholeSlotsOf } from '../source.js';
import type { Statement } from '../statement.js';
import { WriteSet } from '../write-set.js';
import { Pipeline } from './pipeline.js';
import { KeySet, type Loaded, loadedFrom } from './snapshots.js';
import { SelectCache } from './sql/select-cache.js';
import type { LookupForm } from './sql/selects.js';

interface SelectStatement extends Statement {
  /** It holds SQL of the program's, which calls a function that may write. */
  readonly callsWriter?: boolean;
}

/** Sends SELECTs to one data source: on a transaction's channel, or with null on any. */
export class Selector {
  readonly #pipelines = new WeakMap<AdaptorChannel, Pipeline>();
  readonly #written = new WeakMap<AdaptorChannel, Set<number>>();

  constructor(
    readonly source: Source,
    readonly selects = new SelectCache(source),
  ) {}

  /** Taken before the statement is sent. A transaction may see an older state than the clock says. */
  mark(entity: Entity, channel: AdaptorChannel | null): ReadMark {
    const { stamps, catalog, dependencies } = this.source;
    // The catalog is asked second: a change of the schema that it misses is stamped after this clock.
    const read = channel ? -1 : stamps.clock();
    const clock = channel || catalog.isCurrent ? read : -1;
    const reads = dependencies.slotsReadBy(entity);
    return reads ? { clock, time: now(), reads } : { clock, time: now() };
  }

  /** With no channel, `pipeline` lets it share a round trip. */
  async run(
    statement: SelectStatement,
    channel: AdaptorChannel | null,
    pipeline?: Pipeline,
  ): Promise<Stored[][]> {
    const { source } = this;
    if (channel) {
      this.noteWrites(statement, channel);
      const runner = channel.inTransaction && source.adaptor.pipelines ? this.#pipelineOn(channel) : channel;
      return (await runner.run(statement)).rows;
    }
    const slots = this.#slotsWrittenBy(statement);
    if (slots === null)
      return (await (pipeline?.run(statement) ?? source.pool.read((any) => any.run(statement)))).rows;
    const written = new WriteSet(source);
    const own = await source.pool.acquire();
    try {
      written.mark(slots);
      return (await own.run({ ...statement, writes: true })).rows;
    } finally {
      written.stamp();
      source.pool.release(own);
    }
  }

  #pipelineOn(channel: AdaptorChannel): Pipeline {
    const pipeline = this.#pipelines.get(channel) ?? new Pipeline((statements) => channel.runAll(statements));
    this.#pipelines.set(channel, pipeline);
    return pipeline;
  }

  /** Whether the SELECT reaches a function that writes. */
  writes(statement: Statement): boolean {
    return this.#slotsWrittenBy(statement) !== null;
  }

  /** Keeps what a SELECT in a transaction may write, for `takeWrites`. */
  noteWrites(statement: Statement, channel: AdaptorChannel): void {
    const slots = this.#slotsWrittenBy(statement);
    if (slots !== null) this.#written.set(channel, new Set([...this.takeWrites(channel), ...slots]));
  }

  takeWrites(channel: AdaptorChannel): Iterable<number> {
    const slots = this.#written.get(channel);
    this.#written.delete(channel);
    return slots ?? [];
  }

  /** Null unless the SELECT reaches a function that writes. Its text shows the tables that key paths lead to. */
  #slotsWrittenBy({ text, callsWriter }: SelectStatement): Set<number> | null {
    const { dependencies, adaptor, entities } = this.source;
    if (callsWriter) return wholeSlotsOf(entities);
    if (dependencies.writtenByReading.size === 0) return null;
    const changed = [...dependencies.writtenByReading].flatMap(([{ tables }, written]) =>
      tables.some((table) => text.includes(adaptor.dialect.tableName(table))) ? written : [],
    );
    return changed.length === 0 ? null : wholeSlotsOf(changed);
  }

  /** The keys must be distinct. */
  async load(
    lookup: Lookup,
    keys: readonly Row[],
    channel: AdaptorChannel | null,
    locked: LookupForm['locked'] = null,
    pipeline?: Pipeline,
  ): Promise<Loaded> {
    const { catalog } = this.source;
    if (!catalog.isLoaded) await catalog.load(channel);
    const query = this.selects.lookup(lookup, keys, locked);
    const mark = this.mark(lookup.entity, channel);
    return loadedFrom(query.select, lookup, keys, await this.run(query, channel, pipeline), mark);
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
