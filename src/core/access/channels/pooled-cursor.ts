import type { DatabaseValue } from '../../model/stored.js';
import type { Cursor } from '../adaptor.js';

/** How many rows the streams of one pool may keep in memory in order to give their channels up. */
export const MAX_ROWS_AHEAD = 100_000;
/** What a cursor that needs no channel is counted as, since it keeps a connection and its page cache. */
const ROWS_FOR_LEAVING = 1000;
const ROWS_PER_READ = 10_000;

/** What is left of {@link MAX_ROWS_AHEAD}. */
export interface Allowance {
  rows: number;
}

/** A cursor that holds a channel of a pool, and can give it back early. */
export class PooledCursor implements Cursor {
  readonly #cursor: Cursor;
  readonly #allowance: Allowance;
  #release: (() => void) | undefined;
  #ahead: DatabaseValue[][] = [];
  #hasLeft = false;
  /** Met while reading ahead. The reader gets it after the rows before it. */
  #failure: unknown;
  #closing: Promise<void> | undefined;
  #last: Promise<unknown> = Promise.resolve();

  constructor(cursor: Cursor, allowance: Allowance, release: () => void) {
    this.#cursor = cursor;
    this.#allowance = allowance;
    this.#release = release;
  }

  get canVacate(): boolean {
    return this.#allowance.rows >= (this.#cursor.leaveChannel ? ROWS_FOR_LEAVING : 1);
  }

  read(count: number): Promise<DatabaseValue[][]> {
    return this.#inTurn(async () => {
      const rows = this.#takeAhead(count);
      if (rows.length === count) return rows;
      if (this.#failure !== undefined) throw this.#failure;
      if (this.#closing) return rows;
      const more = await this.#cursor.read(count - rows.length);
      return rows.length === 0 ? more : rows.concat(more);
    });
  }

  /** Gives the channel back, unless that would take more than the allowance. Never fails. */
  vacate(): Promise<void> {
    return this.#inTurn(async () => {
      if (this.#closing || this.#cursor.leaveChannel === undefined) return this.#readAhead();
      this.#cursor.leaveChannel();
      this.#hasLeft = true;
      this.#allowance.rows -= ROWS_FOR_LEAVING;
      this.#giveBack();
    });
  }

  close(): Promise<void> {
    this.#takeAhead(Number.POSITIVE_INFINITY);
    if (this.#hasLeft) this.#allowance.rows += ROWS_FOR_LEAVING;
    this.#hasLeft = false;
    return this.#end();
  }

  async #readAhead(): Promise<void> {
    try {
      while (!this.#closing && this.#allowance.rows > 0) {
        const count = Math.min(ROWS_PER_READ, this.#allowance.rows);
        const rows = await this.#cursor.read(count);
        if (this.#closing) break;
        this.#allowance.rows -= rows.length;
        this.#ahead = this.#ahead.concat(rows);
        if (rows.length < count) return await this.#end();
      }
      await this.#closing;
    } catch (error) {
      this.#failure = error;
      await this.#end().catch(() => {});
    }
  }

  #takeAhead(count: number): DatabaseValue[][] {
    const rows = this.#ahead.splice(0, count);
    this.#allowance.rows += rows.length;
    return rows;
  }

  #end(): Promise<void> {
    this.#closing ??= this.#cursor.close().finally(() => this.#giveBack());
    return this.#closing;
  }

  #giveBack(): void {
    const release = this.#release;
    this.#release = undefined;
    release?.();
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#last.then(work);
    this.#last = result.then(
      () => {},
      () => {},
    );
    return result;
  }
}
