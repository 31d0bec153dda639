import { type DirectRelationship, isKindOf } from '../../model/entity.js';
import type { Key, Row } from '../../model/stored.js';
import type { Graph } from '../graph/graph.js';
import { NO_RECORDS, setLink, startsEmpty } from '../graph/links.js';
import { type Link, type ObjectRecord, Placeholder, type Slot, STALE } from '../graph/record.js';
import { rebase, remember } from '../graph/registration.js';
import type { Change, ReadMark, Snapshot } from '../object-store.js';
import { grouped, resolvePlaceholders } from '../reading/reloading.js';

/** Makes the rows that a save stored the objects' snapshots. Edits made while it was in flight stay as changes. */
export function takeSaved(
  graph: Graph,
  records: readonly ObjectRecord[],
  changes: readonly Change[],
  snapshots: readonly (Snapshot | null | undefined)[],
  began: ReadMark,
): void {
  // Only a transaction can take a save back. Edits to a child context are not rolled back at all.
  const reversible = graph.transaction !== null;
  const moved: ObjectRecord[] = [];
  for (let i = 0; i < records.length; i++) {
    const record = records[i];
    const change = changes[i];
    const snapshot = snapshots[i];
    if (snapshot === undefined) continue;
    if (reversible) remember(record);
    if (snapshot === null) {
      record.snapshot = null;
      record.links = null;
      if (!record.exists) graph.identity.delete(record);
      continue;
    }
    const sent = change.kind === 'delete' ? change.snapshot.row : change.row;
    if (change.kind === 'insert') {
      resolveKeys(graph, record, sent, snapshot.row, reversible);
      record.born = began;
    }
    rebase(record, sent, snapshot);
    if (record.key !== snapshot.key) graph.identity.move(record, snapshot.key);
    if (record.entity.foreignKeys.length > 0) moved.push(record);
  }
  const remaining = new Set<ObjectRecord>();
  for (const record of graph.touched ?? []) {
    if (graph.changeOf(record) !== null) remaining.add(record);
    else if (record.presence === 'deleted') graph.identity.delete(record);
  }
  if (remaining.size === 0) graph.contenders = null;
  graph.touched = remaining.size > 0 ? remaining : null;
  resolvePlaceholders(graph, remaining);
  graph.pending = null;
  graph.expectedVersions = null;
  graph.newerRows = null;
  if (records.length > 0) graph.version++;
  addToLoadedOwners(graph, moved);
}

function resolveKeys(
  graph: Graph,
  record: ObjectRecord,
  sent: readonly Slot[],
  stored: Row,
  reversible: boolean,
): void {
  for (const { index } of record.entity.primaryKey) {
    const placeholder = sent[index];
    if (!(placeholder instanceof Placeholder) || placeholder === stored[index]) continue;
    placeholder.resolved = stored[index];
    if (!reversible) continue;
    graph.journal?.entries.push({
      record,
      restore() {
        placeholder.resolved = undefined;
      },
    });
  }
}

/** Saved members are no longer pending, so each loaded to-many that they joined must now hold them itself. */
function addToLoadedOwners(graph: Graph, records: readonly ObjectRecord[]): void {
  const additions = new Map<Link, ObjectRecord[]>();
  const scans = new Map<DirectRelationship, Map<Key | null, ObjectRecord[]>>();
  const ownersOf = (inverse: DirectRelationship, key: Key): readonly (ObjectRecord | undefined)[] => {
    if (inverse.from.primary) return [graph.identity.get(inverse.entity, key)];
    let owners = scans.get(inverse);
    if (owners === undefined) {
      owners = new Map();
      scans.set(inverse, owners);
      for (const owner of graph.identity.records(inverse.entity))
        if (owner.links) grouped(owners, inverse.from.keyOf(owner.values), owner);
    }
    return owners.get(key) ?? NO_RECORDS;
  };
  for (const record of records) {
    for (const { holder, relationships } of record.entity.foreignKeys) {
      for (const inverse of relationships) {
        const key = inverse.kind === 'inverse' ? holder.keyOf((record.snapshot as Snapshot).row) : null;
        if (key === null || !isKindOf(record.entity, inverse.to.entity)) continue;
        for (const owner of ownersOf(inverse, key)) {
          const link =
            owner && isKindOf(owner.entity, inverse.entity) ? loadedLink(owner, inverse, key) : undefined;
          if (link) grouped(additions, link, record);
        }
      }
    }
  }
  for (const [link, members] of additions) grow(graph, link, members);
}

/** Adds in place, so that saving many members one by one takes linear time. */
function grow(graph: Graph, link: Link, additions: readonly ObjectRecord[]): void {
  // Deleted members would pile up in a long-lived owner. A rollback, though, may bring them back.
  const sweeps = graph.transaction === null && link.members.length > (link.grown?.sweepAt ?? 0);
  if (link.grown === undefined || sweeps) {
    link.members = link.members.filter(({ snapshot }) => !sweeps || snapshot !== null);
    link.grown = { set: new Set(link.members), sweepAt: 2 * (link.members.length + additions.length) };
  }
  for (const record of additions) {
    if (link.grown.set.has(record)) continue;
    link.grown.set.add(record);
    (link.members as ObjectRecord[]).push(record);
  }
}

function loadedLink(owner: ObjectRecord, inverse: DirectRelationship, key: Key): Link | undefined {
  if (owner.links?.[inverse.index]?.key !== key && startsEmpty(owner, inverse)) {
    setLink(owner, inverse, { key, members: NO_RECORDS, mark: owner.born ?? STALE, aliases: null });
  }
  const link = owner.links?.[inverse.index];
  return link?.key === key ? link : undefined;
}
