import type { AdaptorChannel } from '../adaptor.js';
import { publishSlots, type Source } from '../source.js';
import { isUnknownOutcome, type Transaction } from '../transaction.js';

/** Work that writes behind the snapshots' back. It adds to `slots` what it may change, before it sends it. */
export type DirectWrite<T> = (channel: AdaptorChannel, slots: Set<number>) => Promise<T>;

/** Runs `write` on the transaction's channel or on one of the pool's, and has its slots stamped. */
export async function writing<T>(
  source: Source,
  transaction: Transaction | null,
  write: DirectWrite<T>,
): Promise<T> {
  const slots = new Set<number>();
  const channel = await (transaction ? transaction.channelFor(source) : source.pool.acquire());
  try {
    return await write(channel, slots);
  } finally {
    // Also after a failure: a procedure may have committed part of its work, and a commit may go unanswered.
    if (transaction) for (const slot of slots) transaction.touch(source, slot);
    else {
      source.pool.release(channel);
      publishSlots(source, slots);
    }
  }
}

/** Makes a write all or nothing: a transaction of its own, or a savepoint within the one that is open. */
export function atomic<T>(write: DirectWrite<T>): DirectWrite<T> {
  return async (channel, slots) => {
    const nested = channel.inTransaction;
    await (nested ? channel.savepoint() : channel.begin());
    try {
      const result = await write(channel, slots);
      await (nested ? channel.releaseSavepoint() : channel.commit());
      return result;
    } catch (error) {
      if (!isUnknownOutcome(error)) slots.clear();
      // The first failure says more than that of the rollback.
      await (nested ? channel.rollbackToSavepoint().catch(() => {}) : channel.rollback());
      throw error;
    }
  };
}
