import type { AdaptorChannel, LogPosition, Replication } from '../../access/adaptor.js';
import type { DatabaseValue } from '../../model/stored.js';
import { now } from '../../time.js';

/**
 * Where the log ends, flushed or not, since any transaction can choose to commit asynchronously. A replica gets
 * only what is flushed, and an idle server leaves its tail unflushed until some transaction that has an ID ends.
 * The name of a log file starts with its timeline.
 */
const PRIMARY_POSITION = `SELECT (pg_current_wal_insert_lsn() - '0/0')::text,
  ('x' || left(pg_walfile_name(pg_current_wal_insert_lsn()), 8))::bit(32)::int4,
  CASE WHEN $1 AND pg_current_wal_insert_lsn() > pg_current_wal_flush_lsn() THEN txid_current() END`;
/** The least time between two transaction IDs that are spent on that. */
const FLUSH_SPACING_MS = 200;
/** The receiver knows of a new timeline first, but tells only roles that may read all statistics. */
const REPLAYED_POSITION = `SELECT (pg_last_wal_replay_lsn() - '0/0')::text,
  GREATEST(
    (SELECT received_tli FROM pg_stat_wal_receiver),
    (pg_control_recovery()).min_recovery_end_timeline,
    (pg_control_checkpoint()).timeline_id
  ) WHERE pg_is_in_recovery()`;

function positionOf([bytes, timeline]: readonly DatabaseValue[]): LogPosition {
  return { timeline: Number(timeline), bytes: BigInt(bytes as string) };
}

/** Makes the reader of one primary's positions. */
export function primaryPositions(): Replication['primaryPosition'] {
  let flushedAt = Number.NEGATIVE_INFINITY;
  return async (channel) => {
    const values = [now() - flushedAt >= FLUSH_SPACING_MS];
    const [row] = (await channel.run({ text: PRIMARY_POSITION, values, control: true, prepare: true })).rows;
    if (row.at(-1) !== null) flushedAt = now();
    return positionOf(row);
  };
}

export async function replayedPosition(channel: AdaptorChannel): Promise<LogPosition | null> {
  const [row] = (await channel.run({ text: REPLAYED_POSITION, control: true, prepare: true })).rows;
  return row === undefined ? null : positionOf(row);
}
