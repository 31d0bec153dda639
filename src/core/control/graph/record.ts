import { type ObjectReference, UsageError } from '../../errors.js';
import { kindOf } from '../../input.js';
import { describeKey } from '../../model/attribute-values.js';
import type { Entity } from '../../model/entity.js';
import { isTemporary, type Key, type Row, type Stored, type TemporaryKey } from '../../model/stored.js';
import { sameValue } from '../../model/value-type.js';
import type { Snapshot } from '../object-store.js';
import type { ReadMark } from '../stamps.js';
import type { Graph } from './graph.js';

/** The one own property of every object. */
export const RECORD: unique symbol = Symbol('eostack.record');

/** Passes every check of stamps and of age. It is for what no store can know of. */
export const TIMELESS: ReadMark = Object.freeze({
  clock: Number.POSITIVE_INFINITY,
  time: Number.POSITIVE_INFINITY,
});

export const NO_RECORDS: readonly ObjectRecord[] = Object.freeze([]);

/**
 * Whether an object should exist once its context is saved. An `orphaned` one has left its owner, and is
 * deleted at save unless it finds another. `unknown` is a many-to-many link that has not been looked up.
 */
export type Presence = 'present' | 'orphaned' | 'deleted' | 'unknown';

/** An undefined slot belongs to a new object, and was never set. */
export type Slot = Stored | undefined;

/** A temporary key that remembers what it became, for undo groups and child contexts that still hold it. */
export class Placeholder implements TemporaryKey {
  resolved: Stored | undefined = undefined;

  constructor(
    readonly temporary: number,
    readonly root: number,
    readonly attribute: number,
  ) {}
}

export function resolvedSlot(value: Slot): Slot {
  return value instanceof Placeholder ? (value.resolved ?? value) : value;
}

export function isResolved(value: Slot): boolean {
  return value instanceof Placeholder && value.resolved !== undefined;
}

/** What the store answered for one relationship of one object. Unsaved changes are laid over it when it is read. */
export interface Link {
  key: Key;
  members: readonly ObjectRecord[];
  mark: ReadMark;
  /** Other spellings of the key that the database matched, as under a case-insensitive collation. */
  aliases: readonly Key[] | null;
  /** The turn in which the program last read it: see `Turn`. */
  seen: number;
  /** Set once saves have added to many members: the array is then the link's own, and this is its index. */
  grown?: { readonly set: Set<ObjectRecord>; readonly sweepAt: number };
}

const SHARED = 1;
const TOUCHED = 1 << 29;
const EVER_TOUCHED = 1 << 30;
const STATE = SHARED | TOUCHED | EVER_TOUCHED;
const NO_INDEXES: readonly number[] = [];

/** Attributes share bits where an entity has many. */
export function bitOf(index: number): number {
  return 2 << (index % 28);
}

/** All that a context knows of one object. The object itself is only accessors over this. */
export class ObjectRecord {
  /** Made last, since a class's own fields may read the record. */
  readonly object: object;
  presence: Presence = 'present';
  /** `shared`, `touched`, `wasEverTouched`, and a bit for each attribute that the program has read. One field, since every object pays for it. */
  #flags = SHARED;
  /** The turn in which the program last read a value: see `Turn`. */
  seen: number;
  /** The keys of the objects that were fetched with it, whose faults fire with its own. */
  siblings: Key[] | null = null;
  /** By relationship index. */
  links: (Link | undefined)[] | null = null;
  /** Set when its insert is saved: a to-many that has no link is then known to be empty. */
  born: ReadMark | null = null;

  constructor(
    readonly graph: Graph,
    readonly entity: Entity,
    public key: Key | null,
    /** Null where the parent store does not have the object. */
    public snapshot: Snapshot | null,
    public values: Row,
  ) {
    this.seen = graph.turn.loaded;
    this.object = new (graph.host.traitsOf(entity).objectClass)(this);
  }

  /** `values` is also a snapshot's row, or part of a request, so an edit must copy it first. */
  get shared(): boolean {
    return (this.#flags & SHARED) !== 0;
  }

  set shared(shared: boolean) {
    this.#flags = shared ? this.#flags | SHARED : this.#flags & ~SHARED;
  }

  /** Whether it is among its context's `changes.touched`, which alone sets this. */
  get touched(): boolean {
    return (this.#flags & TOUCHED) !== 0;
  }

  set touched(touched: boolean) {
    this.#flags = touched ? this.#flags | TOUCHED | EVER_TOUCHED : this.#flags & ~TOUCHED;
  }

  /** While it is false, no undo group has an edit of this object. */
  get wasEverTouched(): boolean {
    return (this.#flags & EVER_TOUCHED) !== 0;
  }

  /** The attributes that the program has read since `forgetReads`, by `bitOf`. */
  get reads(): number {
    return this.#flags & ~STATE;
  }

  noteRead(bits: number): void {
    this.seen = this.graph.turn.number;
    this.#flags |= bits;
  }

  forgetReads(): void {
    this.#flags &= STATE;
  }

  get exists(): boolean {
    return this.presence === 'present' || this.presence === 'orphaned';
  }

  /** The indexes of the values that differ from the snapshot. Where they are those of `like`, it is that list. */
  changedIndexes(like = NO_INDEXES): readonly number[] {
    const { values } = this;
    const row = this.snapshot?.row;
    if (row === values) return NO_INDEXES;
    let changed: number[] | undefined;
    let alike = 0;
    for (let i = 0; i < values.length; i++) {
      // Edits keep equal values identical, but a stored NaN differs from itself.
      if (values[i] === row?.[i] || Object.is(values[i], row?.[i])) continue;
      if (changed !== undefined) changed.push(i);
      else if (alike < like.length && like[alike] === i) alike++;
      else changed = [...like.slice(0, alike), i];
    }
    return changed ?? (alike === like.length ? like : like.slice(0, alike));
  }
}

export function recordIn(value: unknown): ObjectRecord | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  const record = (value as { [RECORD]?: ObjectRecord })[RECORD];
  // A spread copy has the record too, but none of the accessors.
  return record?.object === value ? record : undefined;
}

/** The record of an object that must belong to this graph. */
export function recordFor(graph: Graph, value: unknown, what: string): ObjectRecord {
  const record = recordIn(value);
  if (!record)
    throw new UsageError(
      'INVALID_ARGUMENT',
      `${what} takes an object of a context, not ${kindOf(value)}. Get one from ec.find, ec.fetch or ec.insert.`,
    );
  if (record.graph === graph) return record;
  throw new UsageError(
    'WRONG_CONTEXT',
    `${what} was given a ${record.entity.name} of another editing context. Use ec.localInstance(object) to get this context's own.`,
  );
}

/** The records of one object, or of a list of them. */
export function recordsFor(graph: Graph, objects: unknown, what: string): ObjectRecord[] {
  return Array.from(Array.isArray(objects) ? objects : [objects], (object) => recordFor(graph, object, what));
}

/** Names the object in an error, with `details` beside it. */
export function referenceTo<Details extends object>(
  record: ObjectRecord,
  details: Details,
): ObjectReference & Details {
  const reference = { entity: record.entity.name, id: describeKey(record.entity, record.values), ...details };
  return Object.defineProperty(reference, 'object', { value: record.object });
}

export function sameSlot(entity: Entity, index: number, a: Slot, b: Slot): boolean {
  if (a === b) return true;
  if (a === undefined || b === undefined || isTemporary(a) || isTemporary(b)) return false;
  return sameValue(entity.attributes[index].type, a as Stored, b as Stored);
}
