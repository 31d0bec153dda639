import type { Entity } from '../model/entity.js';
import type {
  Aggregate,
  FetchSpecification,
  Fragment,
  Predicate,
  ResolvedPath,
} from './fetch-specification.js';
import { stepsAlong } from './key-path.js';
import { pathsOf } from './predicates.js';

/** Any query: which rows it takes, and the values that it selects, groups by or computes. */
export interface QueryParts {
  readonly specification: FetchSpecification;
  readonly paths?: readonly ResolvedPath[] | null;
  readonly groups?: readonly ResolvedPath[];
  readonly aggregates?: readonly Aggregate[];
}

function fragmentsIn(predicate: Predicate | null | undefined): Fragment[] {
  if (!predicate) return [];
  if ('predicates' in predicate) return predicate.predicates.flatMap(fragmentsIn);
  if ('predicate' in predicate) return fragmentsIn(predicate.predicate);
  return predicate.kind === 'sql' ? [predicate.sql] : [];
}

/** The fragments outside the filter, whose paths all start at the query's entity. */
function valueFragments({ orderings, computed = [] }: FetchSpecification): Fragment[] {
  return [...orderings.flatMap(({ sql }) => sql ?? []), ...computed];
}

/** All the SQL of the program's own in a query. */
export function fragmentsOf(specification: FetchSpecification): Fragment[] {
  const { predicate, having } = specification;
  return [...fragmentsIn(predicate), ...fragmentsIn(having), ...valueFragments(specification)];
}

/** The entities that the key paths of a query of `entity` lead through. */
export function entitiesCrossed(entity: Entity, query: QueryParts): Entity[] {
  const { specification, groups = [], aggregates = [] } = query;
  const paths = [
    ...(specification.predicate ? pathsOf(specification.predicate) : []),
    ...specification.orderings.map(({ path }) => path),
    ...valueFragments(specification).flatMap((sql) => pathsOf({ kind: 'sql', sql })),
    ...(query.paths ?? []),
    ...groups,
    ...aggregates.map(({ path }) => path ?? []),
  ];
  const steps = paths.flatMap((path) => (path.length > 1 ? stepsAlong(entity, path) : []));
  return [...new Set(steps.map(({ destination }) => destination))];
}
