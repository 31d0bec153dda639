import type { Entity, Lookup } from '../../model/entity.js';
import type { Key } from '../../model/stored.js';
import { ANY_WRITE, keySlot, type ReadMark, wholeEntitySlot } from '../stamps.js';

/** Names an object without keeping it alive. Those of one slot are chained, the newest first. */
interface Reader {
  readonly entity: Entity;
  readonly key: Key;
  readonly next: Reader | undefined;
}

/** How far along a chain to look for a repeat. Missing one costs only memory, until the index is built anew. */
const MOST_COMPARED = 4;

/** The objects of a context by the slots that they and their loaded relationships were read from. It only grows. */
export class SlotIndex {
  readonly #byKeySlot = new Map<number, Reader>();
  /** Slots that so many objects depend on that listing them would save nothing. */
  readonly #wide = new Set<number>();
  #size = 0;

  get size(): number {
    return this.#size;
  }

  has(slot: number): boolean {
    return this.#byKeySlot.has(slot);
  }

  /** Notes that the object with `entity` and `key` holds what `lookup` found for `sought`. */
  add(entity: Entity, key: Key, lookup: Lookup, sought: Key, { reads }: ReadMark): void {
    if (reads !== undefined) for (const read of reads) this.#wide.add(read);
    this.#wide.add(wholeEntitySlot(lookup.entity));
    const slot = keySlot(lookup, sought);
    const next = this.#byKeySlot.get(slot);
    for (let known = next, i = 0; known !== undefined && i < MOST_COMPARED; known = known.next, i++)
      if (known.key === key && known.entity === entity) return;
    this.#byKeySlot.set(slot, { entity, key, next });
    this.#size++;
  }

  /** Null where any object may depend on the slots. Its loops are apart for the reason that `preload` gives. */
  readersOf(slots: ReadonlySet<number>): Reader[] | null {
    if (slots.size > 0 && this.#wide.has(ANY_WRITE)) return null;
    const chains: (Reader | undefined)[] = [];
    for (const slot of slots) {
      if (this.#wide.has(slot)) return null;
      chains.push(this.#byKeySlot.get(slot));
    }
    const readers: Reader[] = [];
    for (const chain of chains) for (let reader = chain; reader; reader = reader.next) readers.push(reader);
    return readers;
  }
}
