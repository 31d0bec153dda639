import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Shape } from './result-types.js';

/** A statement that the server keeps by name. */
export interface NamedStatement {
  readonly name: string;
  /** The server has been told to prepare it. */
  sent: boolean;
  /** Its result, where that cannot change without the server refusing to run it. */
  shape: Shape | undefined;
  readonly hasFixedShape: boolean;
}

const CACHED_STATEMENTS = 250;
const NONE: readonly string[] = [];

/** The prepared statements of one connection. */
export class StatementCache {
  #discarded: string[] = [];
  #serial = 0;
  readonly #statements = new LRUCache<string, NamedStatement>({
    max: CACHED_STATEMENTS,
    dispose: ({ name }) => void this.#discarded.push(name),
  });

  get size(): number {
    return this.#statements.size;
  }

  get(text: string): NamedStatement {
    let named = this.#statements.get(text);
    if (named === undefined) {
      // Named for its text, so that a pooler that mixes clients up can never run another statement for it.
      const digest = createHash('sha256').update(text).digest('hex').slice(0, 24);
      const hasFixedShape = /^\s*(select|insert|update|delete|with)\b/i.test(text);
      named = { name: `eo_${digest}_${this.#serial++}`, sent: false, shape: undefined, hasFixedShape };
      this.#statements.set(text, named);
    }
    return named;
  }

  discard(text: string): void {
    this.#statements.delete(text);
  }

  discardAll(): void {
    this.#statements.clear();
  }

  /** The names for the server to forget. Take them before `get`, which may evict one that is about to run. */
  takeDiscarded(): readonly string[] {
    if (this.#discarded.length === 0) return NONE;
    const names = this.#discarded;
    this.#discarded = [];
    return names;
  }
}
