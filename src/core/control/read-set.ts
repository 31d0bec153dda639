import type { Entity, Lookup } from '../model/entity.js';
import type { Key } from '../model/stored.js';
import type { Found } from './object-store.js';
import { anyRowSlot, keySlot, wholeEntitySlot } from './stamps.js';

/** The slots that a result depends on, as plain data. */
export interface ReadSet {
  readonly slots: readonly number[];
  /**
   * The slots of rows and memberships, beside the slot that every write of their entity stamps. One counts only
   * together with that, so that a collision with another entity's key costs nothing.
   */
  readonly keys: readonly (readonly [anyRow: number, slots: readonly number[]])[];
}

/** With more keys of one entity, most of its writes would collide with one. */
export const MOST_KEYS = 2000;

export function isTouched({ slots, keys }: ReadSet, hasChanged: (slot: number) => boolean): boolean {
  return slots.some(hasChanged) || keys.some(([anyRow, own]) => hasChanged(anyRow) && own.some(hasChanged));
}

/** Gathers a read set. */
export class Reads {
  /** Those that were read directly, and so have a say in how old the result may be. */
  readonly entities = new Set<Entity>();
  readonly #slots = new Set<number>();
  readonly #keys = new Map<number, Set<number>>();

  addSlots(slots: readonly number[] | undefined): void {
    for (const slot of slots ?? []) this.#slots.add(slot);
  }

  /** Any row of its hierarchy bears on the result. */
  addEntity(entity: Entity): void {
    this.entities.add(entity);
    this.#slots.add(anyRowSlot(entity)).add(wholeEntitySlot(entity));
  }

  /** One row, or which rows have one key. */
  addKey(lookup: Lookup, key: Key | null): void {
    const { entity } = lookup;
    const anyRow = anyRowSlot(entity);
    const slots = this.#keys.get(anyRow) ?? new Set();
    if (key === null || slots.size === MOST_KEYS) {
      this.addEntity(entity);
      return;
    }
    this.entities.add(entity);
    this.#slots.add(wholeEntitySlot(entity));
    this.#keys.set(anyRow, slots.add(keySlot(lookup, key)));
  }

  addFound(lookup: Lookup, key: Key | null, { snapshots, mark }: Found): void {
    this.addKey(lookup, key);
    this.addSlots(mark.reads);
    for (const snapshot of snapshots) {
      this.addKey(lookup.entity.primaryLookup, snapshot.key);
      if (snapshot.mark !== mark) this.addSlots(snapshot.mark.reads);
    }
  }

  finish(): ReadSet {
    const keys = [...this.#keys].filter(([anyRow]) => !this.#slots.has(anyRow));
    return { slots: [...this.#slots], keys: keys.map(([anyRow, slots]) => [anyRow, [...slots]]) };
  }
}
