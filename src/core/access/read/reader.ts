import type { Found, MemberCounts, RequestOf, Snapshot } from '../../control/object-store.js';
import { runningRecording } from '../../control/recording.js';
import { ANY_WRITE } from '../../control/stamps.js';
import { invalidArgument } from '../../input.js';
import type { Attribute, Entity, Lookup } from '../../model/entity.js';
import type { Key, Row } from '../../model/stored.js';
import type { FetchSpecification, LockMode, Predicate } from '../../query/fetch-specification.js';
import type { QueryParts } from '../../query/reach.js';
import type { AdaptorChannel } from '../adaptor.js';
import type { Source } from '../source.js';
import type { Origin } from '../statement.js';
import { type CachedTable, CachedTables, isAnswerableInMemory } from './cached-tables.js';
import { runCustom } from './custom-fetches.js';
import { delegatedRows, delegatedStatement, preferredRows } from './delegation.js';
import type { FetchInfo } from './fetch-delegate.js';
import { fetchLocked, lockByKey } from './locked-reads.js';
import { Lookups } from './lookups.js';
import { countMembers, readMembers } from './members.js';
import { QueryCache } from './query-cache.js';
import { openReadCursor, type ReadCursor } from './read-cursor.js';
import { Selector } from './selector.js';
import { SnapshotCache } from './snapshot-cache.js';
import { snapshotsOf } from './snapshots.js';
import { extentOf, membersOf } from './sql/extent.js';
import { shapeOf } from './sql/predicate-sql.js';
import { Scope } from './sql/scope.js';
import type { Query, SelectCache } from './sql/select-cache.js';
import { joined, type SelectList, SqlWriter } from './sql/sql-writer.js';

export type { ReadCursor } from './read-cursor.js';

/** In rows. */
export const DEFAULT_CACHE_SIZE = 100_000;
const NEVER = Number.POSITIVE_INFINITY;

/** Hits and misses count keys, or for a cached entity uses of its table. */
export interface CacheStats {
  readonly hits: number;
  readonly misses: number;
  readonly evictions: number;
  readonly size: number;
}

export interface ReaderOptions {
  readonly cacheSize?: number;
  /** All the readers of a stack share one, and so its limit. */
  readonly queries?: QueryCache;
  /** Those of another reader with the same catalog. */
  readonly selects?: SelectCache;
}

/** Answers the reading requests for one data source. A channel is that of the request's open transaction. */
export class Reader {
  readonly #queries: QueryCache;
  readonly #source: Source;
  readonly #selector: Selector;
  readonly #cache: SnapshotCache;
  readonly #cacheSize: number;
  readonly #tables: CachedTables;
  readonly #lookups: Lookups;

  constructor(
    source: Source,
    { cacheSize = DEFAULT_CACHE_SIZE, queries = new QueryCache(), selects }: ReaderOptions = {},
  ) {
    this.#source = source;
    this.#selector = new Selector(source, selects);
    this.#cacheSize = cacheSize;
    this.#cache = new SnapshotCache(source.stamps, source.model, cacheSize);
    this.#tables = new CachedTables(this.#selector);
    this.#lookups = new Lookups(this.#selector, this.#cache, this.#tables);
    this.#queries = queries;
  }

  /** A reader of a view of the source, which shares no row with this one. */
  on(source: Source): Reader {
    const selects = source.catalog === this.#source.catalog ? this.#selector.selects : undefined;
    return new Reader(source, { cacheSize: this.#cacheSize, queries: this.#queries, selects });
  }

  get rowsHeld(): number {
    return this.#cache.size + this.#tables.size;
  }

  get selector(): Selector {
    return this.#selector;
  }

  peek(lookup: Lookup, key: Key, since: number): Found | undefined {
    return this.#lookups.peek(lookup, key, since);
  }

  lookup(request: RequestOf<'lookup'>, channel: AdaptorChannel | null): Promise<readonly Found[]> {
    return this.#lookups.answer(request, channel);
  }

  async fetch(request: RequestOf<'fetch'>, channel: AdaptorChannel | null): Promise<readonly Snapshot[]> {
    const { name, delegate } = this.#source;
    let { specification } = request;
    const entity = this.#source.model.entity(specification.entity);
    const info: FetchInfo = { source: name, specification, inTransaction: channel !== null };
    const answer = delegate?.shouldFetchObjects && (await delegatedRows(delegate, entity, info));
    if (answer) return answer;
    if (specification.lock && delegate?.shouldUsePessimisticLock?.(info) === false)
      specification = { ...specification, lock: null };
    if (!this.#source.catalog.isLoaded) await this.#source.catalog.load(channel);
    const table = channel ? undefined : this.#tableFor(entity, specification, request.since);
    const snapshots = table
      ? (await table).fetch(entity, specification)
      : await this.#select(entity, specification, request.since, channel, info);
    delegate?.didFetchObjects?.(info, snapshots);
    return snapshots;
  }

  async count({ specification, since }: RequestOf<'count'>, channel: AdaptorChannel | null): Promise<number> {
    const entity = await this.#prepare(specification, channel);
    const table = channel ? undefined : this.#tableFor(entity, specification, since);
    if (table) return (await table).fetch(entity, specification).length;
    const [[count]] = await this.#run(
      { specification },
      this.#selector.selects.count(entity, specification),
      channel,
    );
    return Math.max(0, Math.min(Number(count) - specification.offset, specification.limit ?? NEVER));
  }

  async rows(request: RequestOf<'rows'>, channel: AdaptorChannel | null): Promise<readonly Row[]> {
    const { specification, paths, distinct } = request;
    const entity = await this.#prepare(specification, channel);
    return this.#run(request, this.#selector.selects.rows(entity, specification, paths, distinct), channel);
  }

  async aggregate(request: RequestOf<'aggregate'>, channel: AdaptorChannel | null): Promise<unknown[][]> {
    const { specification, groups, aggregates } = request;
    const entity = await this.#prepare(specification, channel);
    const query = this.#selector.selects.aggregate(entity, specification, groups, aggregates);
    return (await this.#run(request, query, channel)).map(query.select.read);
  }

  async members(request: RequestOf<'members'>, channel: AdaptorChannel | null): Promise<Snapshot[][]> {
    const entity = await this.#prepare(request.specification, channel);
    const groups = await readMembers(this.#selector, request, channel);
    if (!channel) this.#keep(entity, groups.flat());
    return groups;
  }

  async countMembers(
    request: RequestOf<'countMembers'>,
    channel: AdaptorChannel | null,
  ): Promise<MemberCounts> {
    await this.#prepare(request.specification, channel);
    return countMembers(this.#selector, request, channel);
  }

  async fetchBySql(request: RequestOf<'fetchBySql'>, channel: AdaptorChannel | null): Promise<Snapshot[]> {
    const { specification, statement } = request;
    const entity = await this.#prepare(specification, channel);
    const query = this.#selector.selects.custom(entity, specification, statement, null);
    const mark = this.#selector.mark(entity, channel);
    const snapshots = snapshotsOf(
      query.select,
      await runCustom(this.#selector, query, statement, channel),
      mark,
    );
    if (!channel) this.#keep(entity, snapshots);
    return snapshots;
  }

  async rowsBySql(request: RequestOf<'rowsBySql'>, channel: AdaptorChannel | null): Promise<readonly Row[]> {
    const { specification, statement, paths } = request;
    const entity = await this.#prepare(specification, channel);
    const query = this.#selector.selects.custom(entity, specification, statement, paths);
    return runCustom(this.#selector, query, statement, channel);
  }

  async openCursor(request: RequestOf<'openCursor'>, channel: AdaptorChannel | null): Promise<ReadCursor> {
    const { specification, paths } = request;
    const entity = await this.#prepare(specification, channel);
    const { selects } = this.#selector;
    if (paths) {
      const query = selects.rows(entity, specification, paths, false);
      return openReadCursor(this.#selector, query, channel, (rows) => rows);
    }
    const query = selects.objects(entity, specification);
    const mark = this.#selector.mark(entity, channel);
    return openReadCursor(this.#selector, query, channel, (rows) => snapshotsOf(query.select, rows, mark));
  }

  /** One for each primary key, sub-entities included, past the cache. A lock covers every table of a row. */
  async readByKey(
    entity: Entity,
    keys: readonly Row[],
    channel: AdaptorChannel,
    lock: LockMode | null = null,
  ): Promise<(Snapshot | null)[]> {
    if (lock && this.#source.adaptor.dialect.rowLocks)
      return lockByKey(this.#selector, entity, keys, channel, lock);
    const found = await this.#selector.loadEach(entity.primaryLookup, keys, channel);
    return found.map(({ snapshots }) => snapshots[0] ?? null);
  }

  /** The row as the cache has it, if no stamp speaks against that. It counts as no hit. */
  cached({ primaryLookup }: Entity, key: Key): Snapshot | undefined {
    return this.#cache.find(primaryLookup, key, Number.NEGATIVE_INFINITY)?.snapshots[0];
  }

  /** Caches a row that was just committed. The caller has checked that its stamp allows that. */
  cacheSaved(snapshot: Snapshot): void {
    const entity = this.#source.model.entity(snapshot.entity);
    if (!entity.cached) this.#cache.storeRows(entity.root.primaryLookup, [snapshot]);
  }

  /** The slots that reads on a transaction's channel may have written since the last call. */
  takeWrites(channel: AdaptorChannel): Iterable<number> {
    return this.#selector.takeWrites(channel);
  }

  /** The select list that gives the attributes' stored values, as for RETURNING. Needs the catalog. */
  returning(attributes: readonly Attribute[], qualifier: string | null): SelectList {
    const writer = new SqlWriter(this.#source);
    return writer.selectList(attributes.map((attribute) => writer.column(attribute, () => qualifier)));
  }

  /** What the rows of exactly this entity meet, for a statement on its one table. Needs the catalog. */
  condition(
    entity: Entity,
    predicate: Predicate | null,
    alias: string,
    parametersBefore: number,
  ): { text: string; values: unknown[]; origin: Origin | undefined } {
    const writer = new SqlWriter(this.#source);
    const scope = new Scope(writer, extentOf(writer, entity, false, alias), null);
    const { text, bind, origin } = writer.finish(
      joined('AND', scope.conditions(predicate)),
      parametersBefore,
    );
    const args: unknown[] = [];
    if (predicate) shapeOf(predicate, args);
    return { text, values: bind(args), origin };
  }

  stats(): CacheStats {
    return {
      hits: this.#lookups.hits + this.#tables.hits,
      misses: this.#lookups.misses + this.#tables.misses,
      evictions: this.#cache.evictions,
      size: this.#cache.size,
    };
  }

  clear(): void {
    this.#cache.clear();
    this.#tables.clear();
  }

  async #prepare({ entity }: FetchSpecification, channel: AdaptorChannel | null): Promise<Entity> {
    await this.#source.catalog.load(channel);
    return this.#source.model.entity(entity);
  }

  #run(parts: QueryParts, query: Query, channel: AdaptorChannel | null): Promise<readonly Row[]> {
    const run = (): Promise<Row[]> => this.#selector.run(query, channel);
    return channel ? run() : this.#queries.answer(this.#selector, parts, query, run);
  }

  /** Only a fetch lets the delegate choose between a cached row and a new one. */
  #keep(entity: Entity, snapshots: readonly Snapshot[]): void {
    if (!entity.cached && !this.#source.delegate?.shouldUpdateSnapshot)
      this.#cache.storeRows(entity.root.primaryLookup, snapshots);
  }

  #tableFor(
    entity: Entity,
    specification: FetchSpecification,
    since: number,
  ): Promise<CachedTable> | undefined {
    const answers = since !== NEVER && isAnswerableInMemory(entity, specification);
    return answers ? this.#tables.get(entity, since) : undefined;
  }

  async #select(
    entity: Entity,
    specification: FetchSpecification,
    since: number,
    channel: AdaptorChannel | null,
    info: FetchInfo,
  ): Promise<readonly Snapshot[]> {
    const { adaptor, delegate } = this.#source;
    const selector = this.#selector;
    if (specification.lock && adaptor.dialect.rowLocks && membersOf(entity, specification.deep).length > 1) {
      if (channel) return fetchLocked(selector, entity, specification, channel);
      specification = { ...specification, lock: null };
    }
    const query = selector.selects.objects(entity, specification);
    const usual = { text: query.text, values: query.values };
    const statement = delegate ? delegatedStatement(delegate, info, usual) : usual;
    if (statement === null) return [];
    if (statement !== usual) runningRecording(this.#source.domain)?.reads.addSlots([ANY_WRITE]);
    const isShared = channel === null && statement === usual;
    const read = async (): Promise<readonly Snapshot[]> => {
      const mark = selector.mark(entity, channel);
      const rows = await selector.run(
        statement === usual ? query : { ...query, ...statement, origin: 'program' },
        channel,
      );
      if (statement !== usual && rows.length > 0 && rows[0].length !== query.select.width)
        throw invalidArgument(`The SELECT from shouldSelectObjects must have ${query.select.width} columns`);
      delegate?.didSelectObjects?.(info, statement, rows.length);
      const snapshots = snapshotsOf(query.select, rows, mark);
      return isShared ? this.#takeFetched(entity, specification, snapshots, since) : snapshots;
    };
    return isShared ? this.#queries.answer(this.#selector, { specification }, query, read, true) : read();
  }

  #takeFetched(
    entity: Entity,
    specification: FetchSpecification,
    fetched: readonly Snapshot[],
    since: number,
  ): readonly Snapshot[] {
    const source = this.#source;
    const snapshots = source.delegate?.shouldUpdateSnapshot
      ? preferredRows(source, this.#cache, fetched, since)
      : fetched;
    if (!entity.cached) this.#cache.storeRows(entity.root.primaryLookup, snapshots);
    else if (isAnswerableInMemory(entity, specification))
      this.#tables.reconcile(entity, snapshots, (table) => table.fetch(entity, specification));
    return snapshots;
  }
}
