import { QueryError } from '../../errors.js';
import { checkInteger, checkType } from '../../input.js';
import type { Attribute, Entity } from '../../model/entity.js';
import { hashText, isTemporary, type Row, type TemporaryKey } from '../../model/stored.js';
import type { FetchSpecification, Predicate, SortOrdering } from '../../query/fetch-specification.js';
import { linkPath } from '../../query/key-path.js';
import { totalOrder } from '../../query/orderings.js';
import { withKeys } from '../../query/with-keys.js';
import type { Graph } from '../graph/graph.js';
import { registerAll } from '../graph/registration.js';
import type { Snapshot } from '../object-store.js';
import {
  badQuery,
  cachedAsAsked,
  changesUnder,
  FILTER_KEYS,
  fetchWithChanges,
  type Options,
  sortValuesIn,
  specificationFor,
  undeleted,
} from './fetching.js';
import { finishLoading } from './finding.js';
import { prefetchTree } from './prefetch-paths.js';
import { storedFromText, storedToText } from './stored-text.js';

/** One page of objects. */
export interface Page<T> {
  readonly objects: T[];
  /** Pass it as `after` for the next page; null on the last. It holds the last object's sort values. */
  readonly next: string | null;
}

/** What `ec.fetchPage` gives: a page that also leads back. */
export interface TwoWayPage<T> extends Page<T> {
  /** Pass it as `before` for the page before this one; null on the first. */
  readonly previous: string | null;
}

const PAGE_KEYS = [...FILTER_KEYS, 'orderBy', 'limit', 'prefetch', 'after', 'before', 'fromEnd', 'cache'];
const MAX_TOKEN_LENGTH = 100_000;

/** The orderings with the primary key at the end, so that no two rows tie. */
function pageOrder(entity: Entity, specification: FetchSpecification): readonly SortOrdering[] {
  if (entity.primaryKey.length === 0)
    throw new QueryError(`${entity.name} has no primary key, so it cannot be paged`);
  if (specification.orderings.some(({ ignoreCase }) => ignoreCase)) {
    throw new QueryError(
      'fetchPage cannot order without regard to case. Order by a derived attribute that is in lower case.',
    );
  }
  return totalOrder(entity, specification);
}

/** The rows that sort after these values. Nulls sort as the greatest value. */
function beyond(entity: Entity, orderings: readonly SortOrdering[], values: Row): Predicate {
  const [{ path, descending }, ...rest] = orderings;
  const [value] = values;
  const nullable = path.length > 1 || linkPath(entity, path).attribute.nullable;
  const isNull: Predicate = { kind: 'null', path, negated: false };
  const options: Predicate[] = [];
  if (value !== null) options.push({ kind: 'compare', path, operator: descending ? 'lt' : 'gt', value });
  if (value === null ? descending : nullable && !descending) options.push({ ...isNull, negated: descending });
  if (rest.length > 0) {
    const tie: Predicate = value === null ? isNull : { kind: 'compare', path, operator: 'eq', value };
    options.push({ kind: 'and', predicates: [tie, beyond(entity, rest, values.slice(1))] });
  }
  const after: Predicate = { kind: 'or', predicates: options };
  // The redundant bound lets the database start from an index.
  if (value === null || rest.length === 0 || (nullable && !descending)) return after;
  return {
    kind: 'and',
    predicates: [{ kind: 'compare', path, operator: descending ? 'lte' : 'gte', value }, after],
  };
}

function temporaryKeyOf([temporary, root, attribute]: number[]): TemporaryKey {
  if (![temporary, root, attribute].every(Number.isSafeInteger)) throw new RangeError('no key');
  return { temporary, root, attribute };
}

/** Makes and reads the tokens of one order. A token without values stands for the end that is read from. */
class Tokens {
  readonly #attributes: readonly Attribute[];
  readonly #stamp: number;
  readonly #isChild: boolean;

  constructor(entity: Entity, orderings: readonly SortOrdering[], isChild: boolean) {
    this.#isChild = isChild;
    this.#attributes = orderings.map(({ path }) => linkPath(entity, path).attribute);
    this.#stamp = hashText(entity.name + JSON.stringify(orderings));
  }

  write(values: Row): string {
    const texts = values.map((value, i) => {
      // A child's page may end at an object that is new in its parent.
      if (isTemporary(value)) return [value.temporary, value.root, value.attribute];
      return value === null ? null : storedToText(this.#attributes[i], value);
    });
    return Buffer.from(JSON.stringify([this.#stamp, ...texts])).toString('base64url');
  }

  read(token: unknown, option: 'after' | 'before'): Row {
    if (token === undefined || token === null || token === this.write([])) return [];
    const attributes = this.#attributes;
    try {
      if (typeof token !== 'string' || token.length > MAX_TOKEN_LENGTH) throw new RangeError('no token');
      const [given, ...texts] = JSON.parse(Buffer.from(token, 'base64url').toString());
      if (given !== this.#stamp || texts.length !== attributes.length) throw new RangeError('another order');
      return attributes.map((attribute, i) => {
        if (this.#isChild && Array.isArray(texts[i])) return temporaryKeyOf(texts[i]);
        return texts[i] === null ? null : storedFromText(attribute, texts[i]);
      });
    } catch {
      const source = option === 'after' ? 'next' : 'previous';
      throw new QueryError(
        `${option} must be the \`${source}\` of a page of the same entity in the same order`,
      );
    }
  }
}

function sortsByChanges(graph: Graph, specification: FetchSpecification): boolean {
  const [changed, alongPaths] = changesUnder(graph, specification);
  return (
    changed.length > 0 || alongPaths || (graph.parent !== null && sortsByChanges(graph.parent, specification))
  );
}

/** The sort values of each row, as the context's store has them. */
async function sortValuesOf(
  graph: Graph,
  entity: Entity,
  specification: FetchSpecification,
  snapshots: readonly Snapshot[],
): Promise<Row[]> {
  const paths = specification.orderings.map(({ path }) => path);
  if (snapshots.length === 0 || paths.every((path) => path.length === 1))
    return snapshots.map(({ row }) => paths.map((path) => row[linkPath(entity, path).attribute.index]));
  const { primaryKey, primaryLookup } = entity;
  const keys = snapshots.map(({ row }) => primaryKey.map(({ index }) => row[index]));
  const keyPaths = primaryKey.map(({ name }) => [name]);
  const wanted = { ...specification, predicate: withKeys(primaryLookup, keys), orderings: [], limit: null };
  const { parent, transactionId: transaction } = graph;
  // Raw rows do not show the changes by which a parent has sorted the page.
  const rows =
    parent && sortsByChanges(parent, specification)
      ? await sortValuesIn(parent, entity, await fetchWithChanges(parent, wanted, 'unseen'), [
          ...paths,
          ...keyPaths,
        ])
      : await graph.store.request('rows', {
          specification: wanted,
          paths: [...paths, ...keyPaths],
          distinct: false,
          transaction,
        });
  return snapshots.map(({ key }) => {
    const found = rows.find((row) => primaryLookup.keyOfValues(row.slice(paths.length)) === key);
    if (found !== undefined) return found.slice(0, paths.length);
    throw new QueryError(
      "The page's first or last row was deleted while the page was read. Fetch the page again.",
    );
  });
}

function isBackwards({ after, before, fromEnd }: Options): boolean {
  checkType(fromEnd, 'boolean', 'fromEnd', badQuery);
  const [hasAfter, hasBefore] = [after, before].map((token) => token !== undefined && token !== null);
  if (hasAfter && hasBefore) throw new QueryError('fetchPage takes after or before, not both');
  return hasBefore || (fromEnd === true && !hasAfter);
}

export async function fetchPage(graph: Graph, entity: Entity, options: Options): Promise<TwoWayPage<object>> {
  const given = specificationFor(entity, options, PAGE_KEYS, 'fetchPage');
  checkInteger(options.limit ?? null, 'limit', 1, 2 ** 31, badQuery);
  const prefetch = prefetchTree(entity, options.prefetch);
  const limit = given.limit as number;
  const order = pageOrder(entity, given);
  const tokens = new Tokens(entity, order, graph.parent !== null);
  const backwards = isBackwards(options);
  const start = backwards ? tokens.read(options.before, 'before') : tokens.read(options.after, 'after');
  const orderings = backwards ? order.map((term) => ({ ...term, descending: !term.descending })) : order;
  const predicates = given.predicate ? [given.predicate] : [];
  if (start.length > 0) predicates.push(beyond(entity, orderings, start));
  const specification: FetchSpecification = {
    ...cachedAsAsked(graph, { specification: given }, options),
    predicate: { kind: 'and', predicates },
    orderings,
    limit: limit + 1,
  };
  const found = await graph.store.request('fetch', {
    specification,
    since: graph.since(entity),
    transaction: graph.transactionId,
  });
  const snapshots = found.slice(0, limit);
  const shown = backwards ? snapshots.toReversed() : snapshots;
  const records = undeleted(graph, registerAll(graph, entity, shown, 'unseen'), options);
  await finishLoading(graph, records, prefetch);
  const [hasMore, hasPassed] = [found.length > limit, start.length > 0];
  const edges = [...(hasMore ? snapshots.slice(-1) : []), ...(hasPassed ? snapshots.slice(0, 1) : [])];
  const values = await sortValuesOf(graph, entity, specification, edges);
  const onward = hasMore ? tokens.write(values[0]) : null;
  // Nothing lies beyond an empty page, so the way back starts from the far end.
  const back = hasPassed ? tokens.write(values.at(-1) ?? []) : null;
  const objects = records.map(({ object }) => object);
  return { objects, next: backwards ? back : onward, previous: backwards ? onward : back };
}
