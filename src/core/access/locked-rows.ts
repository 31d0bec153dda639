import type { Snapshot } from '../control/object-store.js';
import type { Entity } from '../model/entity.js';
import type { Key, Row } from '../model/stored.js';

/** Bounds the memory of a long import. A row that is left out is only locked again. */
const MAX_KEYS = 100_000;

/** Keys by the root of their hierarchy. */
type Level = Map<Entity, Set<Key | null>>;

/** The rows whose locks a transaction is known to hold, because it has locked or written them. */
export class LockedRows {
  /** One for the transaction, and one for each open savepoint, whose rollback gives up the locks taken since. */
  readonly #levels: Level[] = [new Map()];

  has({ root, primaryLookup }: Entity, row: Row): boolean {
    const key = primaryLookup.keyOf(row);
    return this.#levels.some((level) => level.get(root)?.has(key));
  }

  add({ root }: Entity, row: Snapshot | null | undefined): void {
    if (row) this.#addKey(root, row.key);
  }

  openSavepoint(): void {
    this.#levels.push(new Map());
  }

  endSavepoint(keep: boolean): void {
    const level = this.#levels.pop() as Level;
    if (keep) for (const [root, keys] of level) for (const key of keys) this.#addKey(root, key);
  }

  #addKey(root: Entity, key: Key | null): void {
    const level = this.#levels[this.#levels.length - 1];
    const keys = level.get(root);
    if (keys === undefined) level.set(root, new Set([key]));
    else if (keys.size < MAX_KEYS) keys.add(key);
  }
}
