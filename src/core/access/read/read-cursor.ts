import type { Snapshot } from '../../control/object-store.js';
import type { Row, Stored } from '../../model/stored.js';
import type { AdaptorChannel, Statement } from '../adaptor.js';
import type { ChannelPool } from '../channels/channel-pool.js';

/** Snapshots or rows, a few at a time. Nothing is kept, here or in the cache. */
export interface ReadCursor {
  /** Fewer than `count` items means the end. */
  read(count: number): Promise<readonly Snapshot[] | readonly Row[]>;
  /** Calling it again does nothing. */
  close(): Promise<void>;
}

/** Without a transaction's channel, the cursor holds one of the pool's until its end or its close. */
export async function openReadCursor(
  pool: ChannelPool,
  statement: Statement,
  given: AdaptorChannel | null,
  convert: (rows: Stored[][]) => readonly Snapshot[] | readonly Row[],
): Promise<ReadCursor> {
  const cursor = await (given ?? pool).openCursor(statement);
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => {
    closing ??= cursor.close();
    return closing;
  };
  return {
    close,
    async read(count) {
      const rows = closing ? [] : await cursor.read(count);
      if (rows.length < count) await close();
      return convert(rows);
    },
  };
}
