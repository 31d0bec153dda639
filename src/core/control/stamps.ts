import type { Entity, Lookup } from '../model/entity.js';
import { hashText, type Key } from '../model/stored.js';

// Counters are 64 bits wide, since 32 would wrap within hours under load. Each has a cache line of its own.
const CLOCK = 0;
const EPOCH = 8;
const ENTITY_SLOTS = 1024;
const KEY_BITS = 17;
const WHOLE_ENTITY = 16;
const ANY_ROW = WHOLE_ENTITY + ENTITY_SLOTS;
const KEYS = ANY_ROW + ENTITY_SLOTS;

/** What stamping one slot did. */
export interface Stamped {
  readonly stamp: number;
  readonly replaced: number;
}

/**
 * The change stamps that all stacks of a runtime share; docs/freshness.md has the protocol. Slots depend
 * only on names and keys, so they mean the same in every thread and process. A collision costs a refetch.
 */
export class Stamps {
  readonly #cells: BigInt64Array;

  constructor(readonly memory: SharedArrayBuffer = new SharedArrayBuffer((KEYS + 2 ** KEY_BITS) * 8)) {
    this.#cells = new BigInt64Array(memory);
  }

  /** A reader loads this before it sends its statement. */
  clock(): number {
    return this.valueAt(CLOCK);
  }

  /**
   * How many writers have finished stamping. While it stands still there is nothing new to check. The clock
   * cannot serve for that: it moves before the slot does.
   */
  epoch(): number {
    return this.valueAt(EPOCH);
  }

  /** Whether the rows with this key are still as they were at `clock`. */
  isValid(lookup: Lookup, key: Key, clock: number): boolean {
    return (
      this.valueAt(keySlot(lookup, key)) <= clock && this.valueAt(wholeEntitySlot(lookup.entity)) <= clock
    );
  }

  /** Whether no row of the entity's hierarchy has been written since `clock`. */
  isUntouched(entity: Entity, clock: number): boolean {
    return this.valueAt(anyRowSlot(entity)) <= clock && this.valueAt(wholeEntitySlot(entity)) <= clock;
  }

  valueAt(slot: number): number {
    return Number(Atomics.load(this.#cells, slot));
  }

  /** A writer calls this after COMMIT for each slot that it touched, and then `publish`. */
  stamp(slot: number): Stamped {
    // A saver draws its row's stamp and then checks the entity's slot. If it misses our first swap, the
    // second stamp is drawn after its own, so its cached row cannot outlive our write.
    if (slot < ANY_ROW) this.#swap(slot);
    return this.#swap(slot);
  }

  #swap(slot: number): Stamped {
    for (;;) {
      const replaced = Atomics.load(this.#cells, slot);
      const stamp = Atomics.add(this.#cells, CLOCK, 1n) + 1n;
      if (Atomics.compareExchange(this.#cells, slot, replaced, stamp) === replaced) {
        return { stamp: Number(stamp), replaced: Number(replaced) };
      }
    }
  }

  /** Tells contexts that there is something to check, and returns the new epoch. */
  publish(): number {
    return Number(Atomics.add(this.#cells, EPOCH, 1n)) + 1;
  }

  /** For when nobody knows what was written. Publishes too. */
  stampEverything(): void {
    for (let slot = WHOLE_ENTITY; slot < ANY_ROW; slot++) this.stamp(slot);
    this.publish();
  }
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

/** Whether a number from another process names a slot that may be stamped. */
export function isSlot(slot: number): boolean {
  return Number.isInteger(slot) && slot >= WHOLE_ENTITY && slot < KEYS + 2 ** KEY_BITS;
}
