import type { Statement } from '../statement.js';

export interface CapturedQuery {
  readonly sql: string;
  /** By the clock that all threads share. */
  readonly began: number;
}

/** The SQL that some stacks send while a test asks for it. Captures may overlap. */
export class QueryCaptures {
  readonly #open = new Map<string, CapturedQuery[]>();

  start(id: string): void {
    this.#open.set(id, []);
  }

  note(statement: Statement, began: number): void {
    if (this.#open.size === 0) return;
    for (const queries of this.#open.values())
      queries.push({ sql: statement.counts ?? statement.text, began });
  }

  /** Undefined for a capture that was not started here. */
  stop(id: string): CapturedQuery[] | undefined {
    const queries = this.#open.get(id);
    this.#open.delete(id);
    return queries;
  }
}
