import type { Entity, Lookup } from '../../model/entity.js';
import type { Key } from '../../model/stored.js';
import {
  keySlot,
  type ReadMark,
  STALE,
  type Stamped,
  type StampedSlots,
  wholeEntitySlot,
} from '../stamps.js';
import type { Graph } from './graph.js';
import type { Loading } from './loading.js';
import { preload } from './preload.js';
import { NO_RECORDS, type ObjectRecord, TIMELESS } from './record.js';
import { SlotIndex } from './slot-index.js';

/** Under this many objects, checking them all is quicker than keeping an index. */
const FEW_OBJECTS = 32;
/** Bounds each list that would otherwise grow with the work. Passing it costs a check, or a read, of everything. */
const MOST_LISTED = 4096;
/** How far back in the log to look for commits that are under way. */
const RECENT_ENTRIES = 64;
const NOWHERE = -1;

/** Which of a context's objects and loaded relationships may have been overtaken by a save. */
export class Freshness {
  /** The place in the stamps' log up to which everything has been checked, and the clock at that time. */
  #checked = NOWHERE;
  #clock = Number.POSITIVE_INFINITY;
  /** That clock, if no write was under way then. */
  #settledClock = NOWHERE;
  /** The place up to which what the program has not read in this turn has been checked. */
  #checkedUnread = NOWHERE;
  #parentVersion = NOWHERE;
  /** To be checked whatever the log says. */
  #doubted: Set<ObjectRecord> | null = null;
  /** Stale, but kept as they are for the sake of their changes. */
  #keptStale: Set<ObjectRecord> | null = null;
  /** The stamps of this context's own saves, whose changes it has laid over what it holds. */
  #applied: Map<number, Stamped> | undefined;
  #index: SlotIndex | null = null;
  #indexLimit = 0;
  #hasCheckedAll = false;
  #hasWideReads = false;
  /** Until then the context holds only new objects, which no save can overtake. */
  #hasRead = false;

  constructor(private readonly graph: Graph) {}

  /** Whether anything was read through SQL that depends on other rows than its own. */
  get hasWideReads(): boolean {
    return this.#hasWideReads;
  }

  get isBehindParent(): boolean {
    const { parent } = this.graph;
    return (
      parent !== null && (parent.changes.version !== this.#parentVersion || parent.freshness.isBehindParent)
    );
  }

  /** Whether a turn can start without a look at any object. */
  get isCurrent(): boolean {
    if (this.graph.identity.isEmpty) return true;
    return (
      this.#checked === this.graph.store.stamps.logEnd() && this.#doubted === null && !this.isBehindParent
    );
  }

  /** Whether a write has been logged since the unread objects were last checked. */
  get hasNewWrites(): boolean {
    return this.#checkedUnread !== this.graph.store.stamps.logEnd();
  }

  /** The one test of whether what was read under `mark` is still what the store would say, age apart. */
  isValid(lookup: Lookup, key: Key, mark: ReadMark): boolean {
    const { mergeSaves, store, transaction } = this.graph;
    if (!mergeSaves || mark === TIMELESS) return mark !== STALE;
    // Stamps say nothing of what a transaction sees.
    if (transaction !== null && mark.time >= transaction.time) return true;
    return store.stamps.isValid(lookup, key, mark, this.#applied);
  }

  /** Whether no save but this context's own has touched the rows with this key since `clock`. */
  isUnwritten(lookup: Lookup, key: Key, clock: number): boolean {
    return this.graph.store.stamps.isValid(lookup, key, { clock, time: 0 }, this.#applied);
  }

  /** Whether a writer other than this context, whose last write drew `own`, may have changed the record's row. */
  hasRival({ entity, key, snapshot }: ObjectRecord, own: StampedSlots | undefined): boolean {
    const { store, transaction } = this.graph;
    const read = snapshot?.mark.clock ?? NOWHERE;
    const clock = read < 0 ? transaction?.clock : read;
    if (clock === undefined || key === null) return false;
    const isOwn = (slot: number): boolean =>
      store.stamps.isUnchanged(slot, clock, own) || store.stamps.isUnchanged(slot, clock, this.#applied);
    return !isOwn(keySlot(entity.primaryLookup, key)) || !isOwn(wholeEntitySlot(entity));
  }

  /** Call it for all that comes from the store. It may be older than this turn, as a stream's rows are. */
  noteRead(record: ObjectRecord, lookup: Lookup, key: Key | null, mark: ReadMark): void {
    if (key === null) return;
    this.watch(record, lookup, key, mark);
    if (mark.clock >= this.#clock || (this.graph.isThrowaway && this.#applied === undefined)) return;
    if (this.graph.store.stamps.isValid(lookup, key, mark)) return;
    this.doubt(record);
    if (mark.clock < 0) return;
    // It may lack the changes of our own saves too.
    this.#applied?.delete(keySlot(lookup, key));
    this.#applied?.delete(wholeEntitySlot(lookup.entity));
  }

  /** Has the record checked when the rows with this key are written. */
  watch(record: ObjectRecord, lookup: Lookup, key: Key, mark: ReadMark): void {
    this.#hasRead = true;
    if (mark.reads !== undefined) this.#hasWideReads = true;
    if (this.#index === null || record.key === null) return;
    this.#index.add(record.entity, record.key, lookup, key, mark);
    if (this.#index.size > this.#indexLimit) this.#index = null;
  }

  /** `watch` for all that the record holds. */
  watchWhole(record: ObjectRecord): void {
    const { entity, key, snapshot, links, born, values } = record;
    if (snapshot !== null && key !== null) this.watch(record, entity.primaryLookup, key, snapshot.mark);
    if (this.#index === null || (links === null && born === null)) return;
    for (const step of entity.relationships) {
      if (step.kind === 'flattened') continue;
      const link = links?.[step.index];
      if (link) this.watch(record, step.to, link.key, link.mark);
      const held = born && step.kind === 'inverse' ? step.from.keyOf(values) : null;
      if (born && held !== null) this.watch(record, step.to, held, born);
    }
  }

  /** Takes in the stamps of a save of this context's, but for the entities in which more changed than it knows. */
  noteSave(stamped: StampedSlots, affected: readonly Entity[]): void {
    if (this.#applied === undefined || this.#applied.size > MOST_LISTED) this.#applied = new Map();
    for (const [slot, own] of stamped) {
      const last = this.#applied.get(slot);
      this.#applied.set(
        slot,
        last?.stamp === own.replaced ? { stamp: own.stamp, replaced: last.replaced } : own,
      );
      this.#clock = Math.max(this.#clock, own.stamp);
    }
    for (const entity of affected) this.#applied.delete(wholeEntitySlot(entity));
  }

  /** Has the record checked at the next turn. */
  doubt(record: ObjectRecord): void {
    if (this.#checked === NOWHERE) return;
    this.#doubted ??= new Set();
    if (this.#doubted.add(record).size > MOST_LISTED) this.doubtAll();
  }

  doubtAll(): void {
    this.#checked = NOWHERE;
    this.#parentVersion = NOWHERE;
    this.#doubted = null;
  }

  keepStale(record: ObjectRecord): void {
    this.#keptStale ??= new Set();
    this.#keptStale.add(record);
  }

  /** The record may have no change left. */
  noteEdit(record: ObjectRecord): void {
    if (this.#keptStale?.delete(record)) this.doubt(record);
  }

  /**
   * Waits for this thread's commits where they have marked rows that the context holds. They will leave those rows
   * in the cache, and take no longer than the query that a check would send meanwhile.
   */
  commitsInTheWay(): Loading {
    const { store, transaction } = this.graph;
    const { stamps } = store;
    const index = this.#index;
    if (index === null || !stamps.ownCommits.areUnderWay || transaction !== null) return undefined;
    const end = stamps.logEnd();
    const slots = stamps.loggedBetween(Math.max(this.#checkedUnread, end - RECENT_ENTRIES), end);
    for (const slot of slots ?? [])
      if (stamps.isMarked(slot) && index.has(slot)) return stamps.ownCommits.ending();
    return undefined;
  }

  /** Starts a turn that was found to be current. */
  beginUnchecked(): void {
    if (this.graph.identity.isEmpty) this.suspectsOfTurn();
    else this.#checkedUnread = this.#checked;
  }

  /** Starts a turn, and returns the records to check. If that fails, call `doubtAll`. */
  suspectsOfTurn(): readonly ObjectRecord[] {
    const { identity, parent, store } = this.graph;
    const start = this.#checked;
    const doubted = this.#doubted;
    const settledBefore = this.#settledClock;
    const settled = store.stamps.clockIfSettled();
    this.#checked = store.stamps.logEnd();
    this.#settledClock = Number.isFinite(settled) ? settled : NOWHERE;
    this.#clock = store.stamps.clock();
    this.#checkedUnread = this.#checked;
    this.#doubted = null;
    if (identity.isEmpty) {
      this.#parentVersion = parent?.changes.version ?? NOWHERE;
      return NO_RECORDS;
    }
    const suspects = this.#readersBetween(start, this.#checked, settledBefore);
    return doubted === null ? suspects : [...new Set([...suspects, ...doubted])];
  }

  /** Within a turn: the records that later writes may have reached. */
  suspectsSinceLastCheck(): readonly ObjectRecord[] {
    const start = this.#checkedUnread;
    this.#checkedUnread = this.graph.store.stamps.logEnd();
    return this.#readersBetween(start, this.#checkedUnread, this.#settledClock);
  }

  /** A parent keeps no log of its edits, so any of them puts every record in doubt. */
  suspectsOfParent(): readonly ObjectRecord[] {
    this.#parentVersion = this.graph.parent?.changes.version ?? NOWHERE;
    return this.graph.identity.records();
  }

  #readersBetween(start: number, end: number, settled: number): readonly ObjectRecord[] {
    const { identity, store } = this.graph;
    if (start === end || !this.#hasRead || identity.isEmpty) return NO_RECORDS;
    // A context that is checked only once, as after one save, would never gain by an index.
    if (this.#hasCheckedAll) this.buildIndex();
    const index = this.#index;
    const applied = this.#hasWideReads ? undefined : this.#applied;
    const worthReading = Math.max(index?.size ?? 0, 2 * (applied?.size ?? 0));
    const slots = end - start <= worthReading ? store.stamps.loggedBetween(start, end) : null;
    // Where nobody else has written, a save leaves nothing to check.
    if (slots !== null && applied !== undefined)
      for (const slot of slots)
        if (applied.has(slot) && store.stamps.isUnchanged(slot, settled, applied)) slots.delete(slot);
    if (slots?.size === 0) return NO_RECORDS;
    const readers = slots && index?.readersOf(slots);
    if (readers) return preload(identity.getAll(readers));

    this.#hasCheckedAll = true;
    return identity.records();
  }

  /** Does nothing where there is one, or the objects are few. */
  buildIndex(): void {
    const { identity } = this.graph;
    if (this.#index !== null || identity.size <= FEW_OBJECTS) return;
    const index = new SlotIndex();
    this.#index = index;
    this.#indexLimit = Number.POSITIVE_INFINITY;
    for (const record of identity.records()) this.watchWhole(record);
    // Building it anew once it has doubled drops the objects that are gone, at a constant cost for each.
    this.#indexLimit = 2 * index.size + MOST_LISTED;
  }

  /** After `reset`, or a rollback of one. */
  forgetObjects(): void {
    this.#index = null;
    this.#keptStale = null;
    this.doubtAll();
  }
}
