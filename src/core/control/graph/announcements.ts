import type { Notifications } from '../notifications.js';
import type { Change, Snapshot } from '../object-store.js';
import type { EnterpriseObject } from '../objects/enterprise-object.js';
import type { Graph } from './graph.js';
import type { ObjectRecord } from './record.js';

// Nothing is gathered for a notification that nobody listens to.

function isHeard(graph: Graph, name: keyof Notifications): boolean {
  return graph.host.notifications.isHeard(name) || graph.notifications?.isHeard(name) === true;
}

function post<Name extends keyof Notifications>(
  graph: Graph,
  name: Name,
  notification: Notifications[Name],
): void {
  graph.notifications?.post(name, notification);
  graph.host.notifications.post(name, notification);
}

/** The objects that programs know of, which leaves out those of join tables. */
export function objectsOf(
  records: Iterable<ObjectRecord>,
  test: (record: ObjectRecord, index: number) => boolean,
): EnterpriseObject[] {
  return [...records]
    .filter((record, index) => !record.entity.synthesized && test(record, index))
    .map(({ object }) => object as EnterpriseObject);
}

export function noteChange(record: ObjectRecord): void {
  const { graph } = record;
  if (graph.unannounced === null) {
    if (!isHeard(graph, 'objectsChanged')) return;
    graph.unannounced = new Set();
    queueMicrotask(() => announceChanges(graph));
  }
  graph.unannounced.add(record);
  if (!record.entity.synthesized) return;
  // A many-to-many link shows as a change of its two ends.
  for (const { holder, target } of record.entity.foreignKeys) {
    const end = graph.identity.get(target.entity, holder.keyOf(record.values) ?? '');
    if (end) graph.unannounced.add(end);
  }
}

export function announceChanges(graph: Graph): void {
  const records = graph.unannounced;
  if (records === null) return;
  graph.unannounced = null;
  post(graph, 'objectsChanged', {
    context: graph.context,
    inserted: objectsOf(records, ({ exists, snapshot }) => exists && snapshot === null),
    updated: objectsOf(records, ({ exists, snapshot }) => exists && snapshot !== null),
    deleted: objectsOf(records, ({ exists }) => !exists),
  });
}

export function noteRefresh(record: ObjectRecord): void {
  const { graph } = record;
  if (graph.refreshed === null) {
    if (!isHeard(graph, 'changedInStore')) return;
    graph.refreshed = new Set();
    queueMicrotask(() => announceRefreshes(graph));
  }
  graph.refreshed.add(record);
}

export function announceRefreshes(graph: Graph): void {
  const records = graph.refreshed;
  if (records === null) return;
  graph.refreshed = null;
  post(graph, 'changedInStore', {
    context: graph.context,
    updated: objectsOf(records, ({ snapshot }) => snapshot !== null),
    deleted: objectsOf(records, ({ snapshot }) => snapshot === null),
  });
}

export function announceSave(
  graph: Graph,
  records: readonly ObjectRecord[],
  changes: readonly Change[],
  snapshots: readonly (Snapshot | null | undefined)[],
): void {
  if (records.length === 0 || !isHeard(graph, 'didSave')) return;
  const saved = (kind: Change['kind']): EnterpriseObject[] =>
    objectsOf(records, (_, i) => changes[i].kind === kind && snapshots[i] !== undefined);
  post(graph, 'didSave', {
    context: graph.context,
    inserted: saved('insert'),
    updated: saved('update'),
    deleted: saved('delete'),
  });
}

export function announceInvalidation(graph: Graph, records: readonly ObjectRecord[]): void {
  if (isHeard(graph, 'invalidated'))
    post(graph, 'invalidated', { context: graph.context, objects: objectsOf(records, () => true) });
}
