import type { Entity } from '../../model/entity.js';
import type { Key } from '../../model/stored.js';
import type { ObjectRecord } from './record.js';
import { RecordIndex } from './record-index.js';
import { youngArray } from './young-arrays.js';

/** Weak references are slow to make, so a context that stays under this many objects never makes one. */
const HELD_STRONGLY = 2000;
/** How many records an operation lets go of besides those that make room for its own. */
const STEP = 32;
/** After this long, a context that is left alone lets go of the rest by itself. */
const IDLE_MS = 1000;

const collections = new FinalizationRegistry<{ hasCome: boolean }>((collection) => {
  collection.hasCome = true;
});

/** Tells when the garbage collector has next cleared weak references. Until then a sweep would find nothing. */
function nextCollection(): { readonly hasCome: boolean } {
  const collection = { hasCome: false };
  collections.register({}, collection);
  return collection;
}

/** One record for each row. Recent ones are held strongly, and older ones weakly. */
export class IdentityMap {
  /** By the index of the root entity. */
  #strong: (RecordIndex<ObjectRecord> | undefined)[] = youngArray();
  #weak: (Map<Key, WeakRef<ObjectRecord>> | undefined)[] | null = null;
  #strongCount = 0;
  #weakCount = 0;
  #sweepAt = HELD_STRONGLY;
  #collection: { readonly hasCome: boolean } | undefined;
  /** How many of the strongly held records are still to be let go of. */
  #surplus = 0;
  #timer: NodeJS.Timeout | undefined;
  #added = 0;
  #addedWhenLoosened = 0;
  #newReferences = 0;
  /** Records that lost their key to another, as a deleted one does to its replacement, and may get it back. */
  #displaced: Map<Key | null, Set<ObjectRecord>> | null = null;

  get isEmpty(): boolean {
    return this.#strongCount === 0 && this.#weakCount === 0;
  }

  /** At least as many as are alive. */
  get size(): number {
    return this.#strongCount + this.#weakCount;
  }

  /** How many records have ever been filed. */
  get added(): number {
    return this.#added;
  }

  get(entity: Entity, key: Key): ObjectRecord | undefined {
    const { index } = entity.root;
    return this.#strong[index]?.get(key) ?? this.#weak?.[index]?.get(key)?.deref();
  }

  /** The named records that are alive, each once. Its loops are apart for the reason that `preload` gives. */
  getAll(names: readonly { readonly entity: Entity; readonly key: Key }[]): ObjectRecord[] {
    const held = names.map(
      ({ entity: { root }, key }) => this.#strong[root.index]?.get(key) ?? this.#weak?.[root.index]?.get(key),
    );
    const isWeak = held.map((one) => one instanceof WeakRef);
    const records = held.map((one, i) =>
      isWeak[i] ? (one as WeakRef<ObjectRecord>).deref() : (one as ObjectRecord | undefined),
    );
    return [...new Set(records.filter((record) => record !== undefined))];
  }

  set(record: ObjectRecord): void {
    if (record.key === null) return;
    const { index } = record.entity.root;
    this.#strong[index] ??= new RecordIndex();
    this.#strong[index].set(record.key, record);
    this.#weak?.[index]?.delete(record.key);
    this.#strongCount++;
    this.#added++;
  }

  delete(record: ObjectRecord): void {
    const { entity, key } = record;
    if (key === null || this.get(entity, key) !== record) return;
    if (this.#strong[entity.root.index]?.delete(key)) this.#strongCount--;
    else this.#weak?.[entity.root.index]?.delete(key);
  }

  /** Files the record under the key that its values now spell. A live object is never pushed out. */
  file(record: ObjectRecord): void {
    const key = record.entity.primaryLookup.keyOf(record.values);
    if (key !== record.key || (this.#displaced !== null && !record.exists)) {
      const former = record.key;
      this.delete(record);
      record.key = key;
      for (const other of this.#displaced?.get(former) ?? [])
        if (other !== record && other.key === former) this.#claim(other);
    }
    this.#claim(record);
  }

  /** For when no unsaved change is left that could give a key back. */
  forgetDisplaced(): void {
    this.#displaced = null;
  }

  /** Forgets every record. Returns the function that brings them back in place of any filed since. */
  clear(): () => void {
    const held = [this.#strong, this.#weak, this.#strongCount, this.#weakCount] as const;
    [this.#strong, this.#weak, this.#strongCount, this.#weakCount] = [[], null, 0, 0];
    return () => {
      [this.#strong, this.#weak, this.#strongCount, this.#weakCount] = held;
    };
  }

  /** Files a record under the key that its save gave it. */
  move(record: ObjectRecord, key: Key | null): void {
    if (key !== null && this.#weak === null && this.#strong[record.entity.root.index]?.admitsMove(key)) {
      record.key = key;
      return;
    }
    this.delete(record);
    record.key = key;
    this.set(record);
  }

  /** Every record that is still alive, or those of one hierarchy. */
  records(entity?: Entity): ObjectRecord[] {
    const all: ObjectRecord[] = [];
    const within = <T>(maps: readonly T[]): readonly T[] => (entity ? [maps[entity.root.index]] : maps);
    for (const records of within(this.#strong))
      for (const record of records?.values() ?? []) all.push(record);
    for (const references of within(this.#weak ?? [])) {
      for (const reference of references?.values() ?? []) {
        const record = reference.deref();
        if (record) all.push(record);
      }
    }
    return all;
  }

  /**
   * Lets go of the strongly held records, if many of them are not among the `changed`, which their graph holds. It
   * does so a few at a time, oldest first, and keeps ahead of those that are added. So a small operation stays
   * cheap after a large one. `adding` is how many the caller adds, or has added.
   */
  loosen(changed: number, adding = 0): void {
    const overdue = Math.min(this.#surplus, this.#added - this.#addedWhenLoosened);
    this.#addedWhenLoosened = this.#added;
    if (this.#strongCount - changed - this.#surplus > HELD_STRONGLY) this.#surplus = this.#strongCount;
    if (this.#surplus > 0) this.#weaken(STEP + 2 * (adding + overdue), IDLE_MS);
  }

  /**
   * Whether many weak references were made since it last said so. Their targets stay alive until the event loop
   * turns, which on SQLite it need never do, so the caller must let it.
   */
  takeLoosened(): boolean {
    if (this.#newReferences < HELD_STRONGLY) return false;
    this.#newReferences = 0;
    return true;
  }

  #weaken(most: number, restAfterMs: number): void {
    this.#weak ??= [];
    this.#collection ??= nextCollection();
    if (this.#collection.hasCome && this.#weakCount > this.#sweepAt && this.#surplus <= most)
      this.#sweep(this.#weak);
    let left = Math.min(most, this.#surplus);
    for (const [index, records] of this.#strong.entries()) {
      if (records === undefined) continue;
      const references = this.#weak[index] ?? new Map();
      this.#weak[index] = references;
      const oldest = records.takeOldest(left);
      for (const record of oldest) references.set(record.key, new WeakRef(record));
      if (oldest.length < left) this.#strong[index] = undefined;
      left -= oldest.length;
      this.#surplus -= oldest.length;
      this.#strongCount -= oldest.length;
      this.#weakCount += oldest.length;
      this.#newReferences += oldest.length;
    }
    // The count also has records that others have replaced.
    if (left > 0) this.#surplus = this.#strongCount = 0;
    if (this.#surplus > 0) this.#timer ??= IdentityMap.#weakenLater(new WeakRef(this), restAfterMs);
  }

  /** Static, so that the timer does not keep the context alive. */
  static #weakenLater(reference: WeakRef<IdentityMap>, ms: number): NodeJS.Timeout {
    return setTimeout(() => {
      const map = reference.deref();
      if (map === undefined) return;
      map.#timer = undefined;
      if (map.#surplus > 0) map.#weaken(HELD_STRONGLY, 1);
    }, ms).unref();
  }

  #claim(record: ObjectRecord): void {
    const holder = record.key === null ? record : this.get(record.entity, record.key);
    if (holder === record) return;
    const wins = holder === undefined || claimOf(record) > claimOf(holder) || claimOf(holder) === 0;
    if (wins) this.set(record);
    const loser = wins ? holder : record;
    if (loser === undefined || claimOf(loser) === 0) return;
    this.#displaced ??= new Map();
    this.#displaced.set(loser.key, (this.#displaced.get(loser.key) ?? new Set<ObjectRecord>()).add(loser));
  }

  #sweep(weak: readonly (Map<Key, WeakRef<ObjectRecord>> | undefined)[]): void {
    this.#weakCount = 0;
    this.#collection = nextCollection();
    for (const references of weak) {
      for (const [key, reference] of references ?? []) {
        if (reference.deref()) this.#weakCount++;
        else references?.delete(key);
      }
    }
    // Growing in proportion keeps the cost of sweeping constant for each record.
    this.#sweepAt = HELD_STRONGLY + this.#weakCount * 1.5;
  }
}

/** Of two records with one key, a live one stands for the row, or else one whose delete is still to be saved. */
function claimOf({ exists, snapshot }: ObjectRecord): number {
  return exists ? 2 : Number(snapshot !== null);
}
