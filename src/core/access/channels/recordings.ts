import type { Statement } from '../statement.js';

export interface RecordedQuery {
  readonly sql: string;
  /** By the clock that all threads share. */
  readonly began: number;
}

/** The SQL that some stacks send while a test asks for it. Recordings may overlap. */
export class Recordings {
  readonly #open = new Map<string, RecordedQuery[]>();

  start(id: string): void {
    this.#open.set(id, []);
  }

  note(statement: Statement, began: number): void {
    if (this.#open.size === 0) return;
    for (const queries of this.#open.values())
      queries.push({ sql: statement.counts ?? statement.text, began });
  }

  /** Undefined for a recording that was not started here. */
  stop(id: string): RecordedQuery[] | undefined {
    const queries = this.#open.get(id);
    this.#open.delete(id);
    return queries;
  }
}
