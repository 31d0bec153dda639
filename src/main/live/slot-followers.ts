import type { ReadSet } from '../../core/control/read-set.js';
import { ANY_WRITE, type Stamps } from '../../core/control/stamps.js';

/** Who depends on which slots, and the place in the stamps' log up to which they have been told of writes. */
export class SlotFollowers<Follower> {
  readonly #bySlot = new Map<number, Set<Follower>>();
  #logEnd: number;

  constructor(private readonly stamps: Stamps) {
    this.#logEnd = stamps.logEnd();
  }

  add(follower: Follower, reads: ReadSet): void {
    for (const slot of slotsIn(reads))
      this.#bySlot.set(slot, (this.#bySlot.get(slot) ?? new Set()).add(follower));
  }

  delete(follower: Follower, reads: ReadSet): void {
    for (const slot of slotsIn(reads)) {
      const followers = this.#bySlot.get(slot);
      if (followers?.delete(follower) && followers.size === 0) this.#bySlot.delete(slot);
    }
  }

  /** Those with a slot that has been logged since this was last asked: all, where the log cannot tell. */
  takeTouched(): Iterable<Follower> {
    const start = this.#logEnd;
    this.#logEnd = this.stamps.logEnd();
    if (start === this.#logEnd || this.#bySlot.size === 0) return [];
    const touched = new Set<Follower>();
    for (const slot of this.stamps.loggedBetween(start, this.#logEnd)?.add(ANY_WRITE) ?? this.#bySlot.keys())
      for (const follower of this.#bySlot.get(slot) ?? []) touched.add(follower);
    return touched;
  }
}

function slotsIn({ slots, keys }: ReadSet): number[] {
  return slots.concat(...keys.map(([, own]) => own));
}
