import type { Change, Check, Snapshot } from '../../../control/object-store.js';
import { keySlot } from '../../../control/stamps.js';
import type { Key, Row } from '../../../model/stored.js';
import { reachOf } from '../attempt.js';
import { isAsRead, type SourceRequest } from '../conflicts.js';
import type { Layout } from '../layout.js';
import { isLockable } from '../shapes.js';
import type { Write } from '../write.js';
import { isSummable } from './sums.js';

/** A larger save gains little by sharing, and would hold up the others. */
const MAX_ROWS = 128;

/** A row that a save writes or checks, and that another save could name too. */
export interface MemberRow {
  readonly write: Write;
  /** Null for an insert. */
  readonly read: Snapshot | null;
  /** Other members' increments may be summed into its write. */
  readonly sums: boolean;
}

/** A save that may share its statements. Its writes stay as they are, since each try works on copies. */
export interface Member {
  readonly request: SourceRequest;
  readonly changes: readonly Change[];
  /** By their stamp slots. */
  readonly rows: ReadonlyMap<number, MemberRow>;
}

/** Whether a write does nothing to the database, and needs nothing of it, that its own statement does not show. */
function isPlain(layout: Layout, write: Write): boolean {
  return (
    !(layout.rereads || layout.filtered || write.uncertain || write.entity.procedures) &&
    (layout.hasUniqueKey || write.kind === 'insert') &&
    // The rows of one statement may not see each other.
    !layout.tables.some(({ facts }) => facts?.readsWhenWritten) &&
    isLockable(layout) &&
    reachOf(layout, [write]).length === 0
  );
}

/** Null while the key is still to be made, so that the row can be nobody else's. */
function slotOf({ entity: { primaryLookup }, row }: Write, read: Snapshot | null): number | null {
  const key = read?.key ?? primaryLookup.keyOf(row as Row);
  return typeof key === 'object' ? null : keySlot(primaryLookup, key);
}

/** Null for a save that must go by itself. */
export function memberFor(
  request: SourceRequest,
  changes: readonly Change[],
  checks: readonly Check[],
): Member | null {
  const { store, writes } = request;
  if (!store.source.catalog.isLoaded || writes.length + checks.length > MAX_ROWS) return null;
  const rows = new Map<number, MemberRow>();
  const add = (write: Write, read: Snapshot | null): boolean => {
    const layout = store.layoutOf(write.entity);
    if (!isPlain(layout, write)) return false;

    const slot = slotOf(write, read);
    if (slot !== null) rows.set(slot, { write, read, sums: !rows.has(slot) && isSummable(store, write) });
    return true;
  };
  for (const [i, write] of writes.entries()) {
    const change = changes[request.places[i]];
    if (!add(write, change.kind === 'insert' ? null : change.snapshot)) return null;
  }
  for (const [i, check] of request.checks.entries())
    if (!add(check, checks[request.checkPlaces[i] - changes.length].snapshot)) return null;
  return { request, changes, rows };
}

/** Whether another save of this runtime seems to have changed what the member compares, so that it would fail its group. */
export function isOvertaken({ request: { store }, rows }: Member): boolean {
  for (const { write, read } of rows.values()) {
    const { entity, compared, lenient } = write;
    if (read === null || lenient || compared.length === 0) continue;
    if (store.source.stamps.isValid(entity.primaryLookup, read.key as Key, read.mark)) continue;
    const current = store.reader.cached(entity, read.key as Key);
    // With nothing to go by, the other save may have written only what is never compared, such as a counter.
    if (current ? !isAsRead(write, current) : store.layoutOf(entity).unchecked.length === 0) return true;
  }
  return false;
}
