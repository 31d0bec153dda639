import type { Entity } from '../../model/entity.js';
import { type Amount, type Amounts, incremented, negated, sumOf } from '../../model/increments.js';
import type { Row, Stored } from '../../model/stored.js';
import type { Snapshot } from '../object-store.js';
import { youngArray } from './young-arrays.js';

/** One call of `ec.increment`. Undo and redo switch it off and on, and a save makes the store agree. */
export interface Increment {
  readonly amount: Amount;
  applied: boolean;
  saved: boolean;
}

/** The increments of one attribute on which the context and its store disagree. Each save starts a new one. */
export interface Tally {
  readonly unsaved: Set<Increment>;
  total: Amount;
  /** The attribute has been assigned too, so its value is saved, and not the total. */
  assigned: boolean;
}

interface Subject {
  readonly entity: Entity;
  readonly values: Row;
  readonly snapshot: Snapshot | null;
}

/** An unsaved increment, and what a save is to make of it. */
interface SentIncrement {
  readonly index: number;
  readonly increment: Increment;
  readonly applied: boolean;
}

export type SentIncrements<R> = readonly {
  readonly record: R;
  readonly had: Tallies;
  readonly sent: readonly SentIncrement[];
}[];

/** Those of one record, by the index of the attribute. Replaced rather than changed, so that a rollback can keep it. */
type Tallies = readonly (Tally | undefined)[];

const NONE: ReadonlySet<Increment> = new Set();

function newTally(assigned: boolean): Tally {
  return { unsaved: new Set(), total: '0', assigned };
}

export function signedAmount({ amount }: Increment, applied: boolean): Amount {
  return applied ? amount : negated(amount);
}

function isPending({ snapshot }: Subject, tally: Tally | undefined): tally is Tally {
  return tally !== undefined && tally.unsaved.size > 0 && !tally.assigned && snapshot !== null;
}

/** A context's unsaved increments. An attribute that has only those shows its snapshot's value plus their total. */
export class Increments<R extends Subject> {
  #tallies: Map<R, Tallies> | null = null;

  constructor(private readonly graph: { note(record: R, restore: () => void): void }) {}

  tallyOf(record: R, index: number): Tally | undefined {
    return this.#tallies?.get(record)?.[index];
  }

  /** The attribute's tally, if a save would add its total to whatever the store holds. */
  pending(record: R, index: number): Tally | undefined {
    const tally = this.tallyOf(record, index);
    return isPending(record, tally) ? tally : undefined;
  }

  /** Those of the changed attributes that are saved as increments; undefined for none. */
  amountsOf(record: R, changed?: readonly number[]): Amounts | undefined {
    const tallies = this.#tallies?.get(record);
    if (tallies === undefined) return undefined;
    const amounts = new Map<number, Amount>();
    for (let index = 0; index < tallies.length; index++) {
      const tally = tallies[index];
      if (isPending(record, tally) && changed?.includes(index) !== false) amounts.set(index, tally.total);
    }
    return amounts.size > 0 ? amounts : undefined;
  }

  /** Switches an increment on or off, and returns the attribute's new value. */
  set(record: R, index: number, increment: Increment, applied: boolean, isAssigned: boolean): Stored {
    const { entity, snapshot, values } = record;
    const tally = this.tallyOf(record, index) ?? this.#newTally(record, index);
    const amount = signedAmount(increment, applied);
    if (tally.unsaved.size === 0) tally.assigned = isAssigned;
    const total = sumOf(tally.total, amount);
    const value =
      tally.assigned || snapshot === null
        ? incremented(entity.attributes[index], values[index], amount)
        : incremented(entity.attributes[index], snapshot.row[index], total);
    increment.applied = applied;
    tally.total = total;
    if (!tally.unsaved.delete(increment)) tally.unsaved.add(increment);
    return value;
  }

  /** Call it as a save is sent, and give the result to `noteSaved`. */
  sending(): SentIncrements<R> | null {
    if (this.#tallies === null || this.#tallies.size === 0) return null;
    const all = [];
    for (const [record, tallies] of this.#tallies) {
      const sent: SentIncrement[] = [];
      for (let index = 0; index < tallies.length; index++)
        for (const increment of tallies[index]?.unsaved ?? NONE)
          sent.push({ index, increment, applied: increment.applied });
      all.push({ record, had: tallies, sent });
    }
    return all;
  }

  /** What was switched while the save was in flight stays unsaved. */
  noteSaved(all: SentIncrements<R>, hasCommitted?: (record: R) => boolean): void {
    for (const { record, had, sent } of all) {
      if (hasCommitted?.(record) === false) continue;
      for (const { increment, applied } of sent) this.#setFlag(record, increment, 'saved', applied);
      const before = this.#tallies?.get(record) ?? [];
      let after: (Tally | undefined)[] | undefined;
      const keep = (index: number, increment: Increment): void => {
        if (increment.applied === increment.saved) return;
        after ??= [];
        after[index] ??= newTally(before[index]?.assigned ?? false);
        const tally = after[index];
        if (tally.unsaved.has(increment)) return;
        tally.unsaved.add(increment);
        tally.total = sumOf(tally.total, signedAmount(increment, increment.applied));
      };
      for (const { index, increment } of sent) keep(index, increment);
      for (let index = 0; index < before.length; index++) {
        const tally = before[index];
        if (tally === undefined) continue;
        if (had[index] !== undefined) {
          for (const increment of tally.unsaved) keep(index, increment);
          continue;
        }
        // It began after the save was sent, and undo groups may refer to it.
        after ??= [];
        after[index] = tally;
      }
      this.#replace(record, after);
    }
  }

  /** The record has gone back to its snapshot, so an undo must not take its unsaved increments back again. */
  discard(record: R): void {
    const tallies = this.#tallies?.get(record);
    if (tallies === undefined) return;
    for (const tally of tallies)
      for (const increment of tally?.unsaved ?? NONE)
        this.#setFlag(record, increment, 'applied', increment.saved);
    this.#replace(record, undefined);
  }

  #newTally(record: R, index: number): Tally {
    const tally = newTally(false);
    const tallies = this.#tallies?.get(record)?.slice() ?? youngArray(record.entity.attributes.length);
    tallies[index] = tally;
    this.#replace(record, tallies);
    return tally;
  }

  #setFlag(record: R, increment: Increment, flag: 'applied' | 'saved', value: boolean): void {
    const before = increment[flag];
    increment[flag] = value;
    this.graph.note(record, () => {
      increment[flag] = before;
    });
  }

  #replace(record: R, next: Tallies | undefined): void {
    this.#tallies ??= new Map();
    const all = this.#tallies;
    const set = (tallies: typeof next): unknown => (tallies ? all.set(record, tallies) : all.delete(record));
    const before = all.get(record);
    this.graph.note(record, () => set(before));
    set(next);
  }
}
