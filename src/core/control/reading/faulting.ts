import { type DirectRelationship, isKindOf, type Lookup, type Relationship } from '../../model/entity.js';
import { isTemporary, type Key, type Row } from '../../model/stored.js';
import type { Graph } from '../graph/graph.js';
import { related, setLink, startsEmpty } from '../graph/links.js';
import { type Link, type ObjectRecord, STALE } from '../graph/record.js';
import { forget, mayRefresh, needsRefresh, type Refresh, register } from '../graph/registration.js';
import type { Found } from '../object-store.js';

/** Undefined where the work is done already, so that a cache hit costs no promise. */
export type Loading = Promise<void> | undefined;

/** How a load treats what is already at hand. */
export interface LoadPolicy {
  /** `context` uses what the context has, `cache` only what the store has cached, and `database` neither. */
  readonly from: 'context' | 'cache' | 'database';
  readonly refresh: Refresh;
}

export const ORDINARY: LoadPolicy = { from: 'context', refresh: 'unseen' };
const NOTHING: Found = {
  snapshots: [],
  mark: { clock: Number.POSITIVE_INFINITY, time: Number.POSITIVE_INFINITY },
};

export function after(loading: Loading, next: () => Loading): Loading {
  return loading === undefined ? next() : loading.then(next);
}

/** Asks the store for each key's rows. No database has a temporary key, though a parent context may. */
export async function lookUp(
  graph: Graph,
  lookup: Lookup,
  keys: readonly Row[],
  policy: LoadPolicy,
): Promise<readonly Found[]> {
  const askable = (key: Row): boolean => graph.parent !== null || !key.some(isTemporary);
  const asked = keys.every(askable) ? keys : keys.filter(askable);
  const since = policy.from === 'database' ? Number.POSITIVE_INFINITY : graph.since(lookup.entity);
  const request = { lookup: lookup.id, keys: asked, since, transaction: graph.transactionId };
  const found = asked.length === 0 ? [] : await graph.store.request('lookup', request);
  let next = 0;
  return asked === keys ? found : keys.map((key) => (askable(key) ? found[next++] : NOTHING));
}

export function valuesFor(lookup: Lookup, record: ObjectRecord): Row {
  return lookup.attributes.map(({ index }) => record.values[index]);
}

/** Registers the rows that a lookup found, as a link. */
export function linkFor(
  graph: Graph,
  lookup: Lookup,
  key: Key,
  found: Found,
  refresh: Refresh,
  siblings: Key[] | null,
): Link {
  const { snapshots, mark } = found;
  const members: ObjectRecord[] = new Array(snapshots.length);
  let aliases: Key[] | null = null;
  for (let i = 0; i < snapshots.length; i++) {
    members[i] = register(graph, lookup.entity, snapshots[i], refresh, siblings);
    const held = lookup.primary ? snapshots[i].key : lookup.keyOf(snapshots[i].row);
    if (held !== key && held !== null) aliases = [...(aliases ?? []), held];
  }
  if (snapshots.length === 0 && lookup.primary) {
    const gone = graph.identity.get(lookup.entity, key);
    if (gone?.snapshot && isKindOf(gone.entity, lookup.entity) && mayRefresh(gone, refresh)) forget(gone);
  }
  return { key, members, mark, aliases };
}

/** Whether the context can answer by itself. A destination that it has is pinned, so that it stays loaded. */
export function isAtHand(
  record: ObjectRecord,
  relationship: DirectRelationship,
  key: Key,
  siblings: Key[] | null,
): boolean {
  const { graph } = record;
  const { to } = relationship;
  const link = record.links?.[relationship.index];
  const destination = to.primary ? graph.identity.get(to.entity, key) : undefined;
  if (destination !== undefined && destination.presence !== 'unknown') {
    if (needsRefresh(destination)) return false;
    if (link?.members[0] !== destination || link.key !== key) {
      const members = isKindOf(destination.entity, to.entity) ? [destination] : [];
      setLink(record, relationship, {
        key,
        members,
        mark: destination.snapshot?.mark ?? STALE,
        aliases: null,
      });
    }
    if (siblings !== null && destination.siblings === null) {
      destination.siblings = siblings;
      siblings.push(key);
    }
    return true;
  }
  const mark =
    link?.key === key ? link.mark : startsEmpty(record, relationship) ? (record.born ?? NOTHING.mark) : STALE;
  return mark.time >= graph.fetchTimestamp(to.entity) || (!graph.mergeSaves && mark !== STALE);
}

/** Loads one direct relationship of many records, in one request at most. */
function loadStep(
  graph: Graph,
  records: readonly ObjectRecord[],
  relationship: DirectRelationship,
  policy: LoadPolicy,
): Loading {
  const { from, to } = relationship;
  const siblings: Key[] | null = records.length > 1 || relationship.toMany ? [] : null;
  let missing: Map<Key, ObjectRecord[]> | undefined;
  for (const record of records) {
    const key = from.keyOf(record.values);
    if (key === null || (policy.from === 'context' && isAtHand(record, relationship, key, siblings)))
      continue;
    const found = policy.from === 'database' ? undefined : graph.peek(to, key);
    if (found !== undefined) {
      setLink(record, relationship, linkFor(graph, to, key, found, policy.refresh, siblings));
      continue;
    }
    missing ??= new Map();
    const waiting = missing.get(key);
    if (waiting) waiting.push(record);
    else missing.set(key, [record]);
  }
  if (missing === undefined) return undefined;
  const groups = [...missing];
  const keys = groups.map(([, [record]]) => valuesFor(from, record));
  return lookUp(graph, to, keys, policy).then((found) => {
    for (const [i, [key, waiting]] of groups.entries()) {
      const link = linkFor(graph, to, key, found[i], policy.refresh, siblings);
      for (const record of waiting) setLink(record, relationship, waiting.length > 1 ? { ...link } : link);
    }
  });
}

function destinationsOf(records: readonly ObjectRecord[], step: DirectRelationship): readonly ObjectRecord[] {
  if (records.length === 1) return related(records[0], step) ?? [];
  const all = new Set<ObjectRecord>();
  for (const record of records) for (const destination of related(record, step) ?? []) all.add(destination);
  return [...all];
}

/** Relationships to load, each with those to load from its destinations. */
export type PrefetchTree = ReadonlyMap<DirectRelationship, PrefetchTree>;

export function treeOf(paths: Iterable<readonly DirectRelationship[]>): PrefetchTree {
  type Branch = Map<DirectRelationship, Branch>;
  const tree: Branch = new Map();
  for (const path of paths) {
    let branch = tree;
    for (const step of path) {
      const next = branch.get(step) ?? new Map();
      branch.set(step, next);
      branch = next;
    }
  }
  return tree;
}

/** Loads a level at a time, and the branches of one level side by side. */
export function loadTree(
  graph: Graph,
  records: readonly ObjectRecord[],
  tree: PrefetchTree,
  policy = ORDINARY,
): Loading {
  let loadings: Promise<void>[] | undefined;
  for (const [step, below] of tree) {
    const sources =
      step.entity.parent === null ? records : records.filter(({ entity }) => isKindOf(entity, step.entity));
    let loading = loadStep(graph, sources, step, policy);
    if (below.size > 0)
      loading = after(loading, () => loadTree(graph, destinationsOf(sources, step), below, policy));
    if (loading === undefined) continue;
    loadings ??= [];
    loadings.push(loading);
  }
  return loadings && loadings.length > 1 ? allSettled(loadings) : loadings?.[0];
}

/** Unlike Promise.all, leaves nothing running that could change the graph after its lock is released. */
export async function allSettled(loadings: readonly Loading[]): Promise<void> {
  for (const result of await Promise.allSettled(loadings))
    if (result.status === 'rejected') throw result.reason;
}

export function loadRelationship(
  graph: Graph,
  records: readonly ObjectRecord[],
  relationship: Relationship,
  policy = ORDINARY,
): Loading {
  if (relationship.kind !== 'flattened') return loadStep(graph, records, relationship, policy);
  return loadTree(graph, records, treeOf([relationship.path]), policy);
}

/** Loads what the flattened attributes of newly registered objects read from, since those reads cannot wait. */
export function completeFlattened(graph: Graph): Loading {
  if (graph.incomplete === null) return graph.completing ?? undefined;
  const drain = async (): Promise<void> => {
    for (let records = graph.incomplete; records !== null; records = graph.incomplete) {
      graph.incomplete = null;
      const entities = new Set(records.map(({ entity }) => entity));
      try {
        for (const entity of entities) {
          const paths = [...entity.flattenedAttributes.values()].map(({ path }) => path);
          await loadTree(
            graph,
            records.filter((record) => record.entity === entity),
            treeOf(paths),
          );
        }
      } catch (error) {
        graph.incomplete = records.concat(graph.incomplete ?? []);
        throw error;
      }
    }
  };
  const completing = (graph.completing ?? Promise.resolve()).then(drain, drain).finally(() => {
    if (graph.completing === completing) graph.completing = null;
  });
  graph.completing = completing;
  return completing;
}
