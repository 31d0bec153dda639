import type { Snapshot } from '../../control/object-store.js';
import { MOST_KEYS, type Reads } from '../../control/read-set.js';
import type { Entity, Lookup } from '../../model/entity.js';
import { isTemporary, type Key, type Row, type Stored } from '../../model/stored.js';
import { BadValue } from '../../model/value-type.js';
import type { FetchSpecification, Predicate } from '../../query/fetch-specification.js';
import { conjunctsOf } from '../../query/predicates.js';
import { entitiesCrossed, fragmentsOf, type QueryParts } from '../../query/reach.js';
import type { Source } from '../source.js';
import type { Selector } from './selector.js';

/** The rows that a lookup finds under some keys. No other row of its entity can be in a query's answer. */
export interface Candidates {
  readonly lookup: Lookup;
  readonly keys: readonly Row[];
}

/** The values among which a term of a filter confines one of the entity's own attributes. */
function valuesIn(term: Predicate, name: string): readonly Stored[] | undefined {
  if (!('path' in term) || term.path.length !== 1 || term.path[0] !== name) return undefined;
  if (term.kind === 'in') return term.values;
  return term.kind === 'compare' && term.operator === 'eq' ? [term.value] : undefined;
}

/** Every combination of the values that the terms allow; null where some attribute is free, or they are too many. */
function keysAllowed({ attributes }: Lookup, terms: readonly Predicate[]): Row[] | null {
  let keys: Row[] = [[]];
  for (const { name } of attributes) {
    const values = terms.map((term) => valuesIn(term, name)).find(Boolean);
    if (values === undefined || keys.length * values.length > MOST_KEYS) return null;
    keys = keys.flatMap((key) => values.map((value) => [...key, value]));
  }
  return attributes.length > 0 ? keys : null;
}

/** Whether a write of any of the candidates is sure to stamp the slot that their key has here. */
export function areStamped({ selects }: Selector, { lookup, keys }: Candidates): boolean {
  if (lookup.entity.primaryKey.length === 0 || selects.isLoose(lookup)) return false;
  try {
    return keys.every((key) => !key.some(isTemporary) && lookup.keyOfValues(key) !== null);
  } catch (error) {
    if (error instanceof BadValue) return false;
    throw error;
  }
}

/** Null unless the filter equates the primary key, or a foreign key. The catalog must be loaded. */
export function candidatesOf(selector: Selector, specification: FetchSpecification): Candidates | null {
  const { primaryLookup, lookups } = selector.source.model.entity(specification.entity);
  const terms = conjunctsOf(specification.predicate);
  for (const lookup of [primaryLookup, ...lookups]) {
    const keys = keysAllowed(lookup, terms);
    if (keys !== null && areStamped(selector, { lookup, keys })) return { lookup, keys };
  }
  return null;
}

/** The primary keys of the candidates, where they take no query: `fetched` is what a fetch of objects gave. */
export function keysAtHand(
  { lookup }: Candidates,
  { entity, predicate, limit, offset, deep }: FetchSpecification,
  fetched: readonly Snapshot[] | null,
): (Key | null)[] | null {
  if (lookup.primary) return [];
  const isWhole =
    fetched !== null &&
    deep &&
    entity === lookup.entity.name &&
    conjunctsOf(predicate).length === lookup.attributes.length &&
    offset === 0 &&
    (limit === null || fetched.length < limit);
  return isWhole ? fetched.map(({ key }) => key) : null;
}

export function addWholeEntity(reads: Reads, { dependencies }: Source, entity: Entity): void {
  reads.addEntity(entity);
  reads.addSlots(dependencies.slotsReadBy(entity));
}

/** `members` are the primary keys of all the candidates. Without them, any row of the entity counts. */
export function addRows(
  reads: Reads,
  source: Source,
  entity: Entity,
  candidates: Candidates | null,
  members: readonly (Key | null)[] | null,
): void {
  if (candidates === null || members === null) {
    addWholeEntity(reads, source, entity);
    return;
  }
  const { lookup, keys } = candidates;
  reads.entities.add(entity);
  reads.addSlots(source.dependencies.slotsReadBy(entity));
  for (const key of keys) reads.addKey(lookup, lookup.keyOfValues(key));
  for (const key of members) reads.addKey(entity.primaryLookup, key);
}

/** What a query reads besides the rows that it takes: along its key paths, and in its `sql` fragments. */
export function addReach(reads: Reads, source: Source, query: QueryParts): void {
  const entity = source.model.entity(query.specification.entity);
  for (const crossed of entitiesCrossed(entity, query)) addWholeEntity(reads, source, crossed);
  for (const { parts } of fragmentsOf(query.specification))
    reads.addSlots(source.dependencies.slotsReadBySql(parts.join('()')));
}
