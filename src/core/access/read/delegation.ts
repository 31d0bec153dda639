import type { Found, Snapshot } from '../../control/object-store.js';
import { invalidArgument, isPlainObject, kindOf } from '../../input.js';
import { decodeRow, decodeValue } from '../../model/attribute-values.js';
import { type Entity, familyOf, type Lookup } from '../../model/entity.js';
import type { Row } from '../../model/stored.js';
import { sameValue } from '../../model/value-type.js';
import type { Source } from '../source.js';
import type { FetchDelegate, FetchInfo, SelectStatement } from './fetch-delegate.js';
import type { SnapshotCache } from './snapshot-cache.js';

/** The delegate's own answer to a fetch, checked. */
export async function delegatedRows(
  delegate: FetchDelegate,
  entity: Entity,
  fetch: FetchInfo,
): Promise<readonly Snapshot[] | undefined> {
  const answer = await delegate.shouldFetchObjects?.(fetch);
  if (answer === undefined) return undefined;
  const names = familyOf(entity).map(({ name }) => name);
  const fits = (item: Snapshot | null): boolean =>
    names.includes(item?.entity as string) && Array.isArray(item?.row) && item?.mark !== undefined;
  if (Array.isArray(answer) && answer.every(fits)) return answer;
  throw invalidArgument(
    `shouldFetchObjects must return undefined, or rows of ${entity.name} that didFetchObjects was given`,
  );
}

/** The statement to run in place of the given one, which may be that one; null for none. */
export function delegatedStatement(
  delegate: FetchDelegate,
  fetch: FetchInfo,
  statement: SelectStatement,
): SelectStatement | null {
  const answer: unknown = delegate.shouldSelectObjects?.(fetch, statement) ?? true;
  if (typeof answer === 'boolean') return answer ? statement : null;
  if (isPlainObject(answer) && typeof answer.text === 'string' && Array.isArray(answer.values))
    return answer === (statement as unknown) ? statement : { text: answer.text, values: answer.values };
  throw invalidArgument(
    `shouldSelectObjects must return a boolean or { text, values }, not ${kindOf(answer)}`,
  );
}

export function reportMissing(
  delegate: FetchDelegate,
  { entity, attributes }: Lookup,
  keys: readonly Row[],
  found: readonly Found[],
): void {
  for (const [i, key] of keys.entries()) {
    if (found[i].snapshots.length > 0) continue;
    const id = attributes.map((attribute, part) => [attribute.name, decodeValue(attribute, key[part])]);
    delegate.failedToFetchObject?.(entity.name, Object.fromEntries(id));
  }
}

/**
 * Puts back the cached rows that the delegate prefers. A row that a save has superseded is no longer served
 * by the cache, so the delegate cannot bring one back.
 */
export function preferredRows(
  { model, delegate }: Source,
  cache: SnapshotCache,
  snapshots: readonly Snapshot[],
  since: number,
): readonly Snapshot[] {
  return snapshots.map((fetched) => {
    const { name, root, attributes } = model.entity(fetched.entity);
    const cached =
      fetched.key === null ? undefined : cache.find(root.primaryLookup, fetched.key, since)?.snapshots[0];
    if (cached?.entity !== name) return fetched;
    if (attributes.every(({ type, index }) => sameValue(type, cached.row[index], fetched.row[index])))
      return fetched;
    const [before, after] = [cached, fetched].map(({ row }) => decodeRow(attributes, row));
    return delegate?.shouldUpdateSnapshot?.(name, before, after) === false ? cached : fetched;
  });
}
