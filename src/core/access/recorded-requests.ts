import { LRUCache } from 'lru-cache';
import type { StoreRequestKind } from '../control/coordinator.js';
import type { KindedRequest, MembersRequest, ReplyOf, RequestOf, Snapshot } from '../control/object-store.js';
import { MOST_KEYS, type Reads } from '../control/read-set.js';
import { type Recording, writeInLiveAction } from '../control/recording.js';
import { ANY_WRITE } from '../control/stamps.js';
import { canonicalText } from '../model/canonical-text.js';
import { type Entity, familyOf } from '../model/entity.js';
import type { Key } from '../model/stored.js';
import { entitiesCrossed } from '../query/reach.js';
import { withKeys } from '../query/with-keys.js';
import type { OpenWork } from './open-work.js';
import { stepsIn } from './read/members.js';
import {
  addReach,
  addRows,
  addWholeEntity,
  areStamped,
  type Candidates,
  candidatesOf,
  keysAtHand,
} from './read/query-reads.js';
import type { Selector } from './read/selector.js';
import { explainRefusal } from './watched-channel.js';

type Asked = KindedRequest<StoreRequestKind>;
type Answer = (kind: StoreRequestKind, request: Asked['request']) => Promise<unknown>;

/** How long a membership that was too large to follow row by row is taken to be so. */
const LARGE_FOR_MS = 60_000;
const MOST_LARGE = 1000;
/** A filter on more compound keys would be too long a statement. */
const MOST_COMPOUND_KEYS = 100;

/** Answers a live action's requests to one data source, and notes what each has read. */
export class RecordedRequests {
  #large: LRUCache<string, true> | undefined;

  constructor(
    private readonly selector: Selector,
    private readonly work: OpenWork,
    private readonly plainly: Answer,
  ) {}

  async answer(asked: Asked, recording: Recording): Promise<unknown> {
    const { reads } = recording;
    try {
      const { catalog } = this.selector.source;
      const request = withinRun(asked, recording);
      if (!isRaw(asked) && !catalog.isLoaded && request.transaction === null) await catalog.load();
      // Nobody could close a cursor whose request failed after it was opened.
      const isCursor = asked.kind === 'openCursor';
      if (isCursor) await this.#note(asked, null, reads);
      const reply = await this.#read({ kind: asked.kind, request } as Asked);
      if (!isCursor) await this.#note(asked, reply, reads);
      if (!catalog.isCurrent) reads.addSlots([ANY_WRITE]);
      return reply;
    } catch (error) {
      // The action may carry on, and any write may cure the failure.
      reads.addSlots([ANY_WRITE]);
      throw error;
    }
  }

  /** Outside a transaction, what a cursor's functions write is rolled back anyway. */
  #read(asked: Asked): Promise<unknown> {
    const { kind, request } = asked;
    const mayWrite = isRaw(asked) || (kind !== 'openCursor' && this.#reachesWriter(asked));
    return mayWrite ? this.#runReadOnly(kind, request) : this.plainly(kind, request);
  }

  /** Whether it reads from a view, policy or attribute with a function that may write. */
  #reachesWriter({ kind, request }: Asked): boolean {
    const { model, catalog } = this.selector.source;
    if (!catalog.isLoaded) return false;
    const { writtenByReading } = this.selector.source.dependencies;
    if (writtenByReading.size === 0) return false;
    const read = kind === 'lookup' ? [model.lookups[request.lookup].entity] : [];
    if ('specification' in request) {
      const entity = model.entity(request.specification.entity);
      read.push(entity, ...entitiesCrossed(entity, request));
    }
    if ('owner' in request) read.push(...stepsIn(model, request).map(({ destination }) => destination));
    const tables = read.flatMap(familyOf).flatMap((entity) => entity.tables);
    return [...writtenByReading.keys()].some((writer) => writer.tables.some((name) => tables.includes(name)));
  }

  /** Only the database can tell whether the SQL writes, so it is told to refuse. Nothing is stamped. */
  async #runReadOnly(kind: StoreRequestKind, request: Asked['request']): Promise<unknown> {
    const own = request.transaction === null ? await this.work.begin(null, null, true) : null;
    try {
      return await this.plainly(kind, { ...request, transaction: own ?? request.transaction });
    } catch (cause) {
      throw explainRefusal(this.selector.source, cause);
    } finally {
      if (own !== null) await this.work.end(own, false);
    }
  }

  async #note({ kind, request }: Asked, reply: unknown, reads: Reads): Promise<void> {
    const { source } = this.selector;
    if (kind === 'bulk') return;
    if (kind === 'lookup') {
      const lookup = source.model.lookups[request.lookup];
      for (const [i, found] of (reply as ReplyOf<'lookup'>).entries())
        reads.addFound(lookup, lookup.keyOfValues(request.keys[i]), found);
      return;
    }
    if (kind === 'sql' || kind === 'procedure' || kind === 'fetchBySql' || kind === 'rowsBySql') {
      if (!request.reads) reads.addSlots([ANY_WRITE]);
      for (const name of request.reads ?? []) addWholeEntity(reads, source, source.model.entity(name));
    }
    if (!('specification' in request)) return;
    if (!source.catalog.isLoaded && request.transaction === null) await source.catalog.load();
    addReach(reads, source, request);
    if ('owner' in request) return this.#noteMembers(request, kind === 'countMembers' ? reply : null, reads);
    const { specification } = request;
    const entity = source.model.entity(specification.entity);
    const candidates = candidatesOf(this.selector, specification);
    // A delegate may have put other rows in the answer's place.
    const fetched = kind === 'fetch' && !source.delegate ? (reply as readonly Snapshot[]) : null;
    const members =
      candidates &&
      (keysAtHand(candidates, specification, fetched) ?? (await this.#readKeys(candidates, request)));
    addRows(reads, source, entity, candidates, members);
  }

  async #noteMembers(request: MembersRequest, counted: unknown, reads: Reads): Promise<void> {
    const { source } = this.selector;
    const [{ to: lookup }, ...further] = stepsIn(source.model, request);
    if (counted !== null && request.specification.predicate === null) {
      for (const key of request.keys) reads.addKey(lookup, lookup.keyOfValues(key));
      reads.addSlots((counted as ReplyOf<'countMembers'>).mark.reads);
      return;
    }
    const candidates = { lookup, keys: request.keys };
    const members = areStamped(this.selector, candidates) ? await this.#readKeys(candidates, request) : null;
    addRows(reads, source, lookup.entity, candidates, members);
    for (const { destination } of further) addWholeEntity(reads, source, destination);
  }

  /**
   * A row that the filter left out can come to match, and its save stamps only its own key. A row that joins or leaves
   * between this and the answer stamps the membership. Null where they are too many.
   */
  async #readKeys(
    { lookup, keys }: Candidates,
    original: Pick<RequestOf<'rows'>, 'transaction'>,
  ): Promise<(Key | null)[] | null> {
    if (keys.length === 0 || lookup.primary) return [];
    const name = `${lookup.id}${canonicalText(keys)}`;
    if (this.#large?.has(name) || (lookup.attributes.length > 1 && keys.length > MOST_COMPOUND_KEYS))
      return null;
    const request = { ...original, ...keysQuery(lookup.entity, withKeys(lookup, keys)) };
    const rows = (await this.#read({ kind: 'rows', request })) as ReplyOf<'rows'>;
    if (rows.length < MOST_KEYS) return rows.map((row) => lookup.entity.primaryLookup.keyOfValues(row));
    this.#large ??= new LRUCache({ max: MOST_LARGE, ttl: LARGE_FOR_MS });
    this.#large.set(name, true);
    return null;
  }
}

function isRaw({ kind, request }: Asked): boolean {
  return 'statement' in request || kind === 'procedure';
}

/** The request, taking only those cached rows that are new enough for the run. Throws for one that writes. */
function withinRun(asked: Asked, recording: Recording): Asked['request'] {
  let { request } = asked;
  if (asked.kind === 'bulk') throw writeInLiveAction(`write ${asked.request.entity} in bulk`);
  if ('writes' in request && request.writes?.length) throw writeInLiveAction('run SQL that writes');
  if ('since' in request) request = { ...request, since: recording.since(request.since) };
  if (!('specification' in request)) return request;
  const { specification } = request;
  if (specification.lock) throw writeInLiveAction('lock rows');
  if (specification.cachedSince === undefined) return request;
  const cachedSince = recording.since(specification.cachedSince);
  return { ...request, specification: { ...specification, cachedSince } };
}

function keysQuery(
  { name, primaryKey }: Entity,
  predicate: RequestOf<'rows'>['specification']['predicate'],
): Omit<RequestOf<'rows'>, 'transaction'> {
  return {
    specification: {
      entity: name,
      predicate,
      orderings: [],
      limit: MOST_KEYS,
      offset: 0,
      deep: true,
      lock: null,
    },
    paths: primaryKey.map((part) => [part.name]),
    distinct: false,
  };
}
