// A Map or Set that changes all the time moves to a new table every few changes. Once one table has reached V8's old
// generation, all later ones are made there, and each that is left behind still holds its entries until a full
// collection. That carries whatever they lead to, such as a whole editing context, into the old generation too. A copy
// starts young again, so these two replace themselves with one now and then.

/** Copying only after twice as many removals as there are entries keeps its cost constant for each. */
function isDue(removals: number, size: number): boolean {
  return removals > 2 * size + 64;
}

/** A long-lived map of short-lived values. A loop over it may delete, but must not add. */
export class YoungMap<Key, Value> {
  #map = new Map<Key, Value>();
  #removals = 0;

  get size(): number {
    return this.#map.size;
  }

  get(key: Key): Value | undefined {
    return this.#map.get(key);
  }

  set(key: Key, value: Value): void {
    if (isDue(this.#removals, this.#map.size)) {
      this.#map = new Map(this.#map);
      this.#removals = 0;
    }
    this.#map.set(key, value);
  }

  delete(key: Key): void {
    if (this.#map.delete(key)) this.#removals++;
  }

  clear(): void {
    this.#map.clear();
  }

  values(): Iterable<Value> {
    return this.#map.values();
  }
}

/** What a `YoungSet` shows to those that only read it. */
export type Members<Item> = Iterable<Item> & { readonly size: number };

/** The same as a set. */
export class YoungSet<Item> implements Members<Item> {
  #set = new Set<Item>();
  #removals = 0;

  get size(): number {
    return this.#set.size;
  }

  has(item: Item): boolean {
    return this.#set.has(item);
  }

  add(item: Item): void {
    if (isDue(this.#removals, this.#set.size)) {
      this.#set = new Set(this.#set);
      this.#removals = 0;
    }
    this.#set.add(item);
  }

  delete(item: Item): boolean {
    const had = this.#set.delete(item);
    if (had) this.#removals++;
    return had;
  }

  [Symbol.iterator](): Iterator<Item> {
    return this.#set.values();
  }
}
