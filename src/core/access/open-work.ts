import type { Isolation, Snapshot } from '../control/object-store.js';
import { UsageError } from '../errors.js';
import type { LockDomain } from '../locking/lock-domain.js';
import type { Row } from '../model/stored.js';
import { YoungMap } from '../young-collections.js';
import type { ReadCursor } from './read/reader.js';
import { endedError, Transaction } from './transaction.js';

interface OpenCursor {
  readonly cursor: ReadCursor;
  readonly transaction: Transaction | null;
  readonly forget: (() => void) | undefined;
}

/** The transactions and cursors of one stack that outlast a request, by the numbers that contexts know them by. */
export class OpenWork {
  readonly #transactions = new YoungMap<number, Transaction>();
  readonly #cursors = new Map<number, OpenCursor>();
  #lastId = 0;

  constructor(private readonly domain: LockDomain) {}

  /** Runs a request in its transaction, where it has one. */
  within<T>(
    id: number | null,
    request: (transaction: Transaction | null) => Promise<T>,
    onlyReads = false,
  ): Promise<T> {
    if (id === null) return request(null);
    const transaction = this.#transactions.get(id);
    return transaction
      ? transaction.run(() => request(transaction), onlyReads)
      : Promise.reject(endedError());
  }

  async begin(outer: number | null, isolation: Isolation | null, readOnly: boolean): Promise<number> {
    if (outer === null) {
      this.#transactions.set(++this.#lastId, new Transaction(this.domain, isolation, readOnly));
      return this.#lastId;
    }
    await this.within(outer, (transaction) => (transaction as Transaction).savepoint(isolation, readOnly));
    return outer;
  }

  async end(id: number, commit: boolean): Promise<string[]> {
    const transaction = this.#transactions.get(id);
    if (transaction === undefined && commit) throw endedError();
    try {
      await transaction?.end(commit);
      return commit && transaction?.hasEnded ? transaction.writtenAtCommit : [];
    } finally {
      if (transaction?.hasEnded) this.#transactions.delete(id);
    }
  }

  addCursor(cursor: ReadCursor, transaction: Transaction | null): number {
    const id = ++this.#lastId;
    this.#cursors.set(id, {
      cursor,
      transaction,
      forget: transaction?.beforeEnd(() => this.closeCursor(id)),
    });
    return id;
  }

  async readCursor(id: number, count: number): Promise<readonly Snapshot[] | readonly Row[]> {
    const open = this.#cursors.get(id);
    if (open === undefined)
      throw new UsageError('INVALID_STATE', 'The stream was closed, since its transaction has ended');
    return open.transaction ? open.transaction.run(() => open.cursor.read(count)) : open.cursor.read(count);
  }

  async closeCursor(id: number): Promise<undefined> {
    const open = this.#cursors.get(id);
    this.#cursors.delete(id);
    open?.forget?.();
    await open?.cursor.close();
  }

  /** Closes every cursor and rolls back every transaction. */
  async close(): Promise<void> {
    await Promise.allSettled([...this.#cursors.keys()].map((id) => this.closeCursor(id)));
    await Promise.allSettled([...this.#transactions.values()].map((transaction) => transaction.abandon()));
    this.#transactions.clear();
  }
}
