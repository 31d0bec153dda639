import { endianness } from 'node:os';
import type { Entity, Lookup } from '../model/entity.js';
import { hashText, type Key } from '../model/stored.js';
import { OwnCommits } from './own-commits.js';
import { RowTurns } from './row-turns.js';

// Counters are 64 bits wide, since 32 would wrap within hours under load. Each has a cache line of its own.
const CLOCK = 0;
const LOG_END = 8;
const ENTITY_SLOTS = 1024;
const KEY_BITS = 17;
const WHOLE_ENTITY = 16;
const ANY_ROW = WHOLE_ENTITY + ENTITY_SLOTS;
const KEYS = ANY_ROW + ENTITY_SLOTS;
const SLOTS = KEYS + 2 ** KEY_BITS;
const LOG_LENGTH = 16_384;
const LOG_AT = SLOTS * 8;
const TURNS_AT = LOG_AT + LOG_LENGTH * 4;
const MARKS_AT = TURNS_AT + SLOTS * 4;
/** A log entry holds its slot in this many bits, and above them the lap of the ring in which it was written. */
const SLOT_BITS = 18;
/** Which half of a 64-bit counter is its low one. */
const LOW_WORD = endianness() === 'LE' ? 0 : 1;

function lapBits(position: number): number {
  return (position / LOG_LENGTH + 1) << SLOT_BITS;
}

/** In a read set, stands for SQL that may read anything: every stamp and every mark touches it. */
export const ANY_WRITE = CLOCK;

/** Stamped when the schema may have changed. Earlier releases know no such slot, and so drop everything for it. */
export const SCHEMA = WHOLE_ENTITY - 1;

/** When rows were read: both are taken before the statement is sent. The rows of one read share one mark. */
export interface ReadMark {
  /** The stamps' clock; -1 for rows that must count as stale as soon as anything is checked. */
  readonly clock: number;
  /** By `now()`. */
  readonly time: number;
  /** @internal The slots that the rows depend on besides their own and their entity's. */
  readonly reads?: readonly number[];
}

/** Fails every check of stamps and of age. */
export const STALE: ReadMark = Object.freeze({ clock: -1, time: Number.NEGATIVE_INFINITY });

/** What stamping one slot did. */
export interface Stamped {
  readonly stamp: number;
  readonly replaced: number;
}

/** Stamps by slot. */
export type StampedSlots = ReadonlyMap<number, Stamped>;

/** Memory for the stamps of threads that are numbered from 0 to `lastThread`. */
export function createStampMemory(lastThread = 0): SharedArrayBuffer {
  return new SharedArrayBuffer(MARKS_AT + SLOTS * 4 * ((lastThread >> 5) + 1));
}

/**
 * One thread's view of the change stamps that all stacks of a runtime share; docs/freshness.md has the
 * protocol. Slots depend only on names and keys, so they mean the same in every thread and process. A
 * collision costs a refetch.
 */
export class Stamps {
  readonly turns: RowTurns;
  readonly ownCommits = new OwnCommits();
  readonly #cells: BigInt64Array;
  /** The same counters in halves, which can be loaded without making a bigint. */
  readonly #halves: Int32Array;
  readonly #entries: Int32Array;
  /** For each slot, a bit for each thread that is committing a write to it. Bits can be cleared for the dead. */
  readonly #marks: Int32Array;
  readonly #wordsPerSlot: number;
  /** How many of this thread's writes have marked a slot besides the one that set its bit. */
  readonly #furtherMarks = new Map<number, number>();
  #logEnd = 0;
  /** The clock when the log last ended at `#settledAt` with no slot marked. */
  #settledClock = 0;
  #settledAt = -1;

  constructor(
    readonly memory = createStampMemory(),
    private readonly thread = 0,
  ) {
    this.#cells = new BigInt64Array(memory, 0, SLOTS);
    this.#halves = new Int32Array(memory, 0, SLOTS * 2);
    this.#entries = new Int32Array(memory, LOG_AT, LOG_LENGTH);
    this.turns = new RowTurns(new Int32Array(memory, TURNS_AT, SLOTS));
    this.#marks = new Int32Array(memory, MARKS_AT);
    this.#wordsPerSlot = this.#marks.length / SLOTS;
  }

  /** A reader loads this before it sends its statement. */
  clock(): number {
    return this.valueAt(CLOCK);
  }

  /** The clock, or Infinity while any slot is marked. Every mark and stamp is logged before it has to show. */
  clockIfSettled(): number {
    const end = this.logEnd();
    if (end !== this.#settledAt) {
      if (this.isMarked(ANY_WRITE)) return Number.POSITIVE_INFINITY;
      this.#settledClock = this.clock();
      this.#settledAt = end;
    }
    return this.#settledClock;
  }

  /** Whether a write is between its mark and its stamp. */
  isMarked(slot: number): boolean {
    const words = this.#wordsPerSlot;
    for (let i = 0; i < words; i++) if (Atomics.load(this.#marks, slot * words + i) !== 0) return true;
    return false;
  }

  /**
   * Whether the rows with this key are still as they were read. `applied` holds the stamps of writes that the
   * asker has already laid over what it read.
   */
  isValid(lookup: Lookup, key: Key, mark: ReadMark, applied?: StampedSlots): boolean {
    const { entity } = lookup;
    if (this.#holds(keySlot(lookup, key), entity, mark, applied)) return true;
    // A cached table may be so old that other entities' writes have hit the slots of most of its keys.
    return entity.cached && this.isUntouched(entity, mark);
  }

  /** Whether all the rows of the entity's hierarchy are still as they were read. */
  isUntouched(entity: Entity, mark: ReadMark): boolean {
    return this.#holds(anyRowSlot(entity), entity, mark, undefined);
  }

  /** The mark comes first: a writer stamps before it unmarks, so one of the two shows. */
  isUnchanged(slot: number, clock: number, applied?: StampedSlots): boolean {
    if (this.isMarked(slot)) return false;
    const stamp = this.valueAt(slot);
    if (stamp <= clock) return true;
    const own = applied?.get(slot);
    return own?.stamp === stamp && own.replaced <= clock;
  }

  valueAt(slot: number): number {
    return Number(Atomics.load(this.#cells, slot));
  }

  /** A writer calls this before it sends COMMIT, and `unmark` once it has stamped or rolled back. */
  mark(slots: number | readonly number[]): void {
    const all = listOf(slots);
    this.ownCommits.noteMarked(all.length);
    this.#addMarks(ANY_WRITE, all.length);
    for (let i = 0; i < all.length; i++) this.#addMarks(all[i], 1);
    this.#log(all);
  }

  unmark(slots: number | readonly number[]): void {
    const all = listOf(slots);
    for (let i = 0; i < all.length; i++) this.#removeMarks(all[i], 1);
    this.#removeMarks(ANY_WRITE, all.length);
    this.ownCommits.noteUnmarked(all.length);
  }

  /** For a thread that has exited, once all that it may have written is stamped. */
  clearMarksOf(thread: number): void {
    for (let at = thread >> 5; at < this.#marks.length; at += this.#wordsPerSlot)
      Atomics.and(this.#marks, at, ~(1 << thread));
  }

  /** `write` is `stampAll`'s: the stamp that it drew last. It logs its slots itself. */
  stamp(slot: number, write?: { drawn: bigint }): Stamped {
    let drawn = write?.drawn ?? 0n;
    let replaced = Atomics.load(this.#cells, slot);
    for (;;) {
      // A slot's stamp only rises.
      if (replaced >= drawn) drawn = this.#draw();
      const found = Atomics.compareExchange(this.#cells, slot, replaced, drawn);
      if (found === replaced) break;
      replaced = found;
    }
    const own = { stamp: Number(drawn), replaced: Number(replaced) };
    const stamped = slot < ANY_ROW ? this.#stampAgain(slot, own) : own;
    if (write) write.drawn = drawn;
    else this.#log([slot]);
    return stamped;
  }

  /** A writer calls this after COMMIT with the slots that it touched, each once. They share a stamp where they can. */
  stampAll(slots: readonly number[]): Map<number, Stamped> {
    const stamped = new Map<number, Stamped>();
    const write = { drawn: 0n };
    for (let i = 0; i < slots.length; i++) stamped.set(slots[i], this.stamp(slots[i], write));
    this.#log(slots);
    return stamped;
  }

  /** For when nobody knows what was written. */
  stampEverything(): void {
    for (let slot = SCHEMA; slot < ANY_ROW; slot++) this.stamp(slot);
  }

  /** Where the log of marked and stamped slots ends. While it stands still, nothing valid becomes stale. */
  logEnd(): number {
    if (Atomics.load(this.#halves, 2 * LOG_END + LOW_WORD) !== (this.#logEnd | 0))
      this.#logEnd = this.valueAt(LOG_END);
    return this.#logEnd;
  }

  /** The slots in a stretch of the log; null where the ring has overtaken it, or an entry is still unwritten. */
  loggedBetween(start: number, end: number): Set<number> | null {
    if (start < 0 || end - start > LOG_LENGTH) return null;
    const slots = new Set<number>();
    for (let position = start; position < end; position++) {
      const slot = Atomics.load(this.#entries, position % LOG_LENGTH) ^ lapBits(position);
      if (slot >>> SLOT_BITS !== 0) return null;
      slots.add(slot);
    }
    return slots;
  }

  #holds(
    slot: number,
    entity: Entity,
    { clock, reads }: ReadMark,
    applied: StampedSlots | undefined,
  ): boolean {
    // No slot is ever ahead of the clock, so while that stands still there is nothing more to check.
    if (this.clockIfSettled() <= clock) return true;
    return (
      this.isUnchanged(slot, clock, applied) &&
      this.isUnchanged(wholeEntitySlot(entity), clock, applied) &&
      (reads === undefined || reads.every((read) => this.isUnchanged(read, clock)))
    );
  }

  #draw(): bigint {
    return Atomics.add(this.#cells, CLOCK, 1n) + 1n;
  }

  /**
   * For the slot of a whole entity. A saver draws its row's stamp and then checks that slot. If it misses the
   * first stamp, the second is drawn after its own, so its cached row cannot outlive our write.
   */
  #stampAgain(slot: number, first: Stamped): Stamped {
    for (;;) {
      const found = Atomics.load(this.#cells, slot);
      const stamp = this.#draw();
      if (Atomics.compareExchange(this.#cells, slot, found, stamp) !== found) continue;
      const replaced = Number(found);
      return { stamp: Number(stamp), replaced: replaced === first.stamp ? first.replaced : replaced };
    }
  }

  #addMarks(slot: number, count: number): void {
    if (count === 0) return;
    const bit = 1 << this.thread;
    const further = Atomics.or(this.#marks, this.#markWord(slot), bit) & bit ? count : count - 1;
    if (further > 0) this.#furtherMarks.set(slot, (this.#furtherMarks.get(slot) ?? 0) + further);
  }

  #removeMarks(slot: number, count: number): void {
    const further = this.#furtherMarks.get(slot) ?? 0;
    if (further > count) this.#furtherMarks.set(slot, further - count);
    else if (further > 0) this.#furtherMarks.delete(slot);
    if (further < count) Atomics.and(this.#marks, this.#markWord(slot), ~(1 << this.thread));
  }

  #markWord(slot: number): number {
    return slot * this.#wordsPerSlot + (this.thread >> 5);
  }

  #log(slots: readonly number[]): void {
    const start = Number(Atomics.add(this.#cells, LOG_END, BigInt(slots.length)));
    for (let i = 0; i < slots.length; i++)
      Atomics.store(this.#entries, (start + i) % LOG_LENGTH, lapBits(start + i) | slots[i]);
  }
}

function listOf(slots: number | readonly number[]): readonly number[] {
  return typeof slots === 'number' ? [slots] : slots;
}

/** The slot of one row, or of one to-many membership. */
export function keySlot(lookup: Lookup, key: Key): number {
  let hash: number;
  if (typeof key === 'string') hash = hashText(key, lookup.seed);
  else hash = lookup.seed + (typeof key === 'number' ? (key | 0) ^ ((key / 2 ** 32) | 0) : 0);
  return KEYS + (Math.imul(hash, 0x9e3779b1) >>> (32 - KEY_BITS));
}

/** Stamping it invalidates every row and membership of the entity's hierarchy. */
export function wholeEntitySlot(entity: Entity): number {
  return WHOLE_ENTITY + (entity.primaryLookup.seed & (ENTITY_SLOTS - 1));
}

/** Stamped with every write to the entity's hierarchy, for caches of whole tables. */
export function anyRowSlot(entity: Entity): number {
  return ANY_ROW + (entity.primaryLookup.seed & (ENTITY_SLOTS - 1));
}

export function isAnyRowSlot(slot: number): boolean {
  return slot >= ANY_ROW && slot < KEYS;
}

/** Whether a number from another process names a slot that may be stamped. */
export function isSlot(slot: number): boolean {
  return Number.isInteger(slot) && slot >= SCHEMA && slot < SLOTS;
}

/** The read set of something that any row of these entities may bear on. */
export function slotsReading(entities: Iterable<Entity>): number[] {
  return [...new Set([...entities].flatMap((entity) => [anyRowSlot(entity), wholeEntitySlot(entity)]))];
}
