import type { Change, SaveReply, Snapshot } from '../../../control/object-store.js';
import { type Stamped, type StampedSlots, wholeEntitySlot } from '../../../control/stamps.js';
import { isTemporary } from '../../../model/stored.js';
import type { AdaptorChannel } from '../../adaptor.js';
import { RowSnapshot } from '../../read/snapshots.js';
import { Attempt, QUICK, unreadResult } from '../attempt.js';
import type { SourceRequest } from '../conflicts.js';
import type { SaveStore } from '../layout.js';
import { OwnTransaction } from '../scopes.js';
import { touchedBy } from '../stamping.js';
import type { Write } from '../write.js';
import type { Member } from './member.js';
import { onlyAdds, rowBetween, summed } from './sums.js';

export const MAX_MEMBERS = 256;

type Saved = SaveReply & { outcome: 'saved' };

/** Contexts of different threads may give the same numbers to their temporary keys. */
function copyOf(write: Write, member: number): Write {
  const row = write.row.slice();
  for (let slot = 0; slot < row.length; slot++) {
    const value = row[slot];
    if (isTemporary(value))
      row[slot] = {
        temporary: value.temporary * MAX_MEMBERS + member,
        root: value.root,
        attribute: value.attribute,
      };
  }
  return { ...write, row };
}

/** For each row that several members update, the places of those writes among all, in the order in which they count. */
function sumsAmong(members: readonly Member[]): number[][] {
  const bySlot = new Map<number, number[]>();
  let offset = 0;
  for (const { request, rows } of members) {
    for (const [slot, { write, sums }] of rows) {
      if (!sums) continue;
      const place = offset + request.writes.indexOf(write);
      const parts = bySlot.get(slot);
      if (parts === undefined) bySlot.set(slot, [place]);
      else if (onlyAdds(write)) parts.push(place);
      else parts.unshift(place);
    }
    offset += request.writes.length;
  }
  return [...bySlot.values()].filter((parts) => parts.length > 1);
}

/** Makes the members' saves as one. If it throws, none was committed, unless the error is COMMIT_UNKNOWN. */
export async function saveJointly(
  store: SaveStore,
  members: readonly Member[],
  channel: AdaptorChannel,
  lockTimeoutMs: number,
): Promise<SaveReply[]> {
  const changes = members.flatMap((member) => member.changes);
  const sent = members.map(({ request }, member) => request.writes.map((write) => copyOf(write, member)));
  const writes = sent.flat();
  const sums = sumsAmong(members);
  const partsAt = new Map(sums.flatMap((parts) => parts.map((place) => [place, parts])));
  const checks = members.flatMap(({ request }) => request.checks.map((check) => ({ ...check })));
  const joint: SourceRequest = { store, writes: [], places: [], checks, checkPlaces: [] };
  for (let place = 0; place < writes.length; place++) {
    const parts = partsAt.get(place);
    // The sum stands in for the last of its parts, whose row it leaves.
    if (parts && parts[parts.length - 1] !== place) continue;
    joint.writes.push(parts ? summed(parts.map((part) => writes[part])) : writes[place]);
    joint.places.push(place);
  }

  const scope = new OwnTransaction(channel, () => {}, 'group');
  await scope.begin({ lockTimeoutMs });
  // Only a careful attempt replies with conflicts.
  const reply = (await new Attempt(changes, null, QUICK).run([joint], () => scope)) as Saved;
  try {
    return shareOut(store, reply, changes, sent, sums);
  } catch (cause) {
    throw unreadResult(cause);
  }
}

/** Each member's own reply, from that of them all. */
function shareOut(
  store: SaveStore,
  reply: Saved,
  changes: readonly Change[],
  sent: readonly Write[][],
  sums: readonly number[][],
): SaveReply[] {
  const writes = sent.flat();
  const snapshots = reply.snapshots.slice();
  for (const parts of sums) {
    for (let i = parts.length - 1; i > 0; i--) {
      const { entity, key, row } = snapshots[parts[i]] as Snapshot;
      // The later increments have overtaken it, as they have what it was read from.
      const { mark } = (changes[parts[i - 1]] as Change & { kind: 'update' }).snapshot;
      const between = rowBetween(writes[parts[i - 1]], writes[parts[i]], row);
      snapshots[parts[i - 1]] = new RowSnapshot(entity, key, between, mark);
    }
  }
  const stamps = ownStamps(store, sent, reply.stamped as StampedSlots);
  let end = 0;
  return sent.map(({ length }, member) => {
    end += length;
    const own = snapshots.slice(end - length, end);
    return { outcome: 'saved', snapshots: own, stamped: stamps[member], affected: reply.affected };
  });
}

/** A context takes its save's stamps for changes that it knows, so each gets only those that are its alone. */
function ownStamps(store: SaveStore, sent: readonly Write[][], stamped: StampedSlots): StampedSlots[] {
  const own = sent.map(() => new Map<number, Stamped>());
  const first = new Map<number, Map<number, Stamped>>();
  const affected = new Set<never>();
  for (const [member, writes] of sent.entries()) {
    const { slots, whole } = touchedBy({ store, writes, affected, reread: null }, false);
    // That stamp also stands for the other members' rows of the entity.
    for (const root of whole) slots.delete(wholeEntitySlot(root));
    for (const slot of slots) {
      const stamp = stamped.get(slot);
      const earlier = first.get(slot);
      if (earlier) earlier.delete(slot);
      else if (stamp) first.set(slot, own[member].set(slot, stamp));
    }
  }
  return own;
}
