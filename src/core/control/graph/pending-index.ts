import { isKindOf, type Lookup } from '../../model/entity.js';
import type { Key } from '../../model/stored.js';
import type { ObjectRecord } from './record.js';

/**
 * Changed records by the keys that they hold, so that a to-many finds its unsaved members without a scan.
 * A lookup is indexed when it is first asked for. Entries are never removed, so readers check each one.
 */
export class PendingIndex {
  readonly #byLookup = new Map<Lookup, Map<Key, Set<ObjectRecord>>>();

  get(lookup: Lookup, key: Key, touched: Iterable<ObjectRecord>): ReadonlySet<ObjectRecord> | undefined {
    let index = this.#byLookup.get(lookup);
    if (index === undefined) {
      index = new Map();
      this.#byLookup.set(lookup, index);
      for (const record of touched) file(index, lookup, record);
    }
    return index.get(key);
  }

  add(record: ObjectRecord): void {
    for (const [lookup, index] of this.#byLookup) file(index, lookup, record);
  }
}

function file(index: Map<Key, Set<ObjectRecord>>, lookup: Lookup, record: ObjectRecord): void {
  const key = isKindOf(record.entity, lookup.entity) ? lookup.keyOf(record.values) : null;
  if (key !== null) index.set(key, (index.get(key) ?? new Set()).add(record));
}
