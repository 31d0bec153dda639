import { isDeepStrictEqual } from 'node:util';
import type { Found, ReadMark, Snapshot } from '../../control/object-store.js';
import { type Entity, familyOf, type Lookup } from '../../model/entity.js';
import type { Key } from '../../model/stored.js';
import { comparator, matcher, relationshipPaths } from '../../query/evaluate.js';
import type { FetchSpecification } from '../../query/fetch-specification.js';
import { totalOrder } from '../../query/orderings.js';
import { needsDatabase } from '../../query/predicates.js';
import type { Selector } from './selector.js';
import { SharedWork } from './shared-work.js';
import { keyOrder, SNAPSHOT_READER, snapshotsOf } from './snapshots.js';

const EVERYTHING = { predicate: null, orderings: [], limit: null, offset: 0, deep: true, lock: null };

/** All rows of an entity and its sub-entities, as they were at one moment. */
export class CachedTable {
  readonly #indexes = new Map<Lookup, Map<Key | null, Snapshot[]>>();

  constructor(
    private readonly entity: Entity,
    readonly snapshots: readonly Snapshot[],
    readonly mark: ReadMark,
  ) {}

  fetch(entity: Entity, specification: FetchSpecification): readonly Snapshot[] {
    const { predicate, orderings, limit, offset, deep } = specification;
    const kept = this.#rowsOf(entity, deep).filter(matcher(entity, predicate, SNAPSHOT_READER));
    if (orderings.length > 0)
      kept.sort(comparator(entity, totalOrder(entity, specification), SNAPSHOT_READER));
    return limit === null && offset === 0
      ? kept
      : kept.slice(offset, limit === null ? undefined : offset + limit);
  }

  find(lookup: Lookup, key: Key): Found {
    let index = this.#indexes.get(lookup);
    if (index === undefined) {
      index = new Map();
      for (const snapshot of this.#rowsOf(lookup.entity, true)) {
        const held = lookup.keyOf(snapshot.row);
        const group = index.get(held);
        if (group) group.push(snapshot);
        else index.set(held, [snapshot]);
      }
      this.#indexes.set(lookup, index);
    }
    return { snapshots: index.get(key) ?? [], mark: this.mark };
  }

  #rowsOf(entity: Entity, deep: boolean): readonly Snapshot[] {
    if (entity === this.entity && (deep || entity.children.length === 0)) return this.snapshots;
    const names = new Set((deep ? familyOf(entity) : [entity]).map(({ name }) => name));
    return this.snapshots.filter((snapshot) => names.has(snapshot.entity));
  }
}

/** The topmost cached entity above a cached one. Its table holds the rows of both. */
function ownerOf(entity: Entity): Entity {
  return entity.parent?.cached ? ownerOf(entity.parent) : entity;
}

/** Whether a cached table holds all that the fetch needs. */
export function isAnswerableInMemory(entity: Entity, specification: FetchSpecification): boolean {
  const { predicate, orderings, lock } = specification;
  if (!entity.cached || lock !== null || needsDatabase(specification)) return false;
  return relationshipPaths(entity, predicate, orderings).length === 0;
}

/** The tables of the entities that are `cached`. Any write to one, in any worker, makes it be read again. */
export class CachedTables {
  hits = 0;
  misses = 0;
  readonly #tables = new Map<Entity, CachedTable>();
  readonly #loading = new Map<Entity, { mark: ReadMark; work: SharedWork<CachedTable> }>();

  constructor(private readonly selector: Selector) {}

  /** In rows. */
  get size(): number {
    let size = 0;
    for (const { snapshots } of this.#tables.values()) size += snapshots.length;
    return size;
  }

  peek(entity: Entity, since: number): CachedTable | undefined {
    const table = this.#tables.get(ownerOf(entity));
    return table && this.#isValid(entity, table.mark, since) ? table : undefined;
  }

  /** The catalog must be loaded. */
  async get(entity: Entity, since: number): Promise<CachedTable> {
    const table = this.peek(entity, since);
    if (table) this.hits++;
    else this.misses++;
    return table ?? this.#load(entity, since);
  }

  /** Drops the table if its answer is not the one that the database has just given. */
  reconcile(
    entity: Entity,
    fetched: readonly Snapshot[],
    ask: (table: CachedTable) => readonly Snapshot[],
  ): void {
    const table = this.peek(entity, 0);
    if (table === undefined) return;
    const known = new Map(ask(table).map((snapshot) => [snapshot.key, snapshot]));
    const isKnown = (snapshot: Snapshot): boolean =>
      isDeepStrictEqual(known.get(snapshot.key)?.row, snapshot.row);
    if (known.size !== fetched.length || !fetched.every(isKnown)) this.#tables.delete(ownerOf(entity));
  }

  clear(): void {
    this.#tables.clear();
    this.#loading.clear();
  }

  #load(entity: Entity, since: number): Promise<CachedTable> {
    const { domain } = this.selector.source;
    domain.currentTask?.throwIfAborted();
    const owner = ownerOf(entity);
    const running = this.#loading.get(owner);
    if (running && !running.work.abandoned && this.#isValid(owner, running.mark, since))
      return running.work.join();
    const mark = this.selector.mark(owner, null);
    const work = new SharedWork(domain, `load of ${owner.name}`, () =>
      this.#read(owner, mark).finally(() => {
        if (this.#loading.get(owner)?.mark === mark) this.#loading.delete(owner);
      }),
    );
    this.#loading.set(owner, { mark, work });
    return work.join();
  }

  #isValid(entity: Entity, mark: ReadMark, since: number): boolean {
    return mark.time >= since && this.selector.source.stamps.isUntouched(entity, mark);
  }

  async #read(owner: Entity, mark: ReadMark): Promise<CachedTable> {
    const query = this.selector.selects.objects(owner, { ...EVERYTHING, entity: owner.name });
    const snapshots = snapshotsOf(query.select, await this.selector.run(query, null), mark);
    const table = new CachedTable(owner, snapshots.sort(keyOrder(owner)), mark);
    if (this.#loading.get(owner)?.mark === mark) this.#tables.set(owner, table);
    return table;
  }
}
