import type { Snapshot } from '../object-store.js';
import type { ReadMark } from '../stamps.js';

interface Checked {
  readonly snapshot: Snapshot | null;
  readonly links: readonly ({ readonly mark: ReadMark } | undefined)[] | null;
}

/** Keeps the compiler from dropping the reads. */
const sink = new Float64Array(1);

/**
 * Brings what a check of the records will read into the processor's cache. A session's objects have left it since its
 * last call. The misses of a short loop overlap, while the check would wait for each in turn.
 */
export function preload<Item extends Checked>(records: Item[]): Item[] {
  let sum = 0;
  for (const { links } of records) sum += links?.length ?? 0;
  for (const { snapshot } of records) if (snapshot) sum += snapshot.mark.clock + snapshot.row.length;
  for (const { links } of records) if (links) for (const link of links) if (link) sum += link.mark.clock;
  sink[0] = sum;
  return records;
}
