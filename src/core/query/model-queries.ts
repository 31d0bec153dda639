import { ModelError, QueryError } from '../errors.js';
import { checkKeys, checkType, isPlainObject, kindOf, quoted, suggestion } from '../input.js';
import type { Entity } from '../model/entity.js';
import type { Model } from '../model/model.js';
import { invalidQuery, MemberCondition } from './conditions.js';
import { declaredOrderOf } from './declared-order.js';
import { followKeyPath, resolvePath } from './key-path.js';
import { MAX_NESTING } from './limits.js';
import { splitAtVariables } from './named-sql.js';
import { type Bindings, bindOrDrop, boundValue, checkedBindings } from './qualifier.js';
import { isQualifier, type Qualifier } from './qualifier-tree.js';
import { resolveFetch } from './resolve.js';
import { restrictingTerms } from './restrictions.js';

const NAMED_OPTIONS = [
  ...['where', 'orderBy', 'limit', 'offset', 'prefetch', 'deep', 'deleted', 'lock', 'refresh'],
  ...['select', 'distinct', 'requiresAllBindings', 'sql', 'cache', 'reads'],
];

/** Replaces each qualifier in a filter. Null, from `bind` or as the result, means that nothing is left. */
function mapQualifiers(
  entity: Entity,
  where: unknown,
  bind: (template: Qualifier, entity: Entity) => Qualifier | null,
  depth = 0,
): unknown {
  if (isQualifier(where)) return bind(where, entity);
  // What is wrong is left for the resolver to name.
  if (!isPlainObject(where) || depth > MAX_NESTING) return where ?? undefined;
  const entries = Object.entries(where);
  const kept = entries.flatMap(([key, value]): [string, unknown][] => {
    if (key === 'not') {
      const inner = mapQualifiers(entity, value, bind, depth + 1);
      return inner === null ? [] : [[key, inner]];
    }
    const test = MemberCondition.testOf(value);
    const destination = test && followKeyPath(entity, key).relationships.at(-1)?.destination;
    if (destination) {
      const inner = mapQualifiers(destination, test.where, bind, depth + 1);
      return inner === null ? [] : [[key, new MemberCondition({ ...test, where: inner })]];
    }
    if ((key !== 'and' && key !== 'or') || !Array.isArray(value) || value.length === 0) return [[key, value]];
    const members = value
      .map((inner) => mapQualifiers(entity, inner, bind, depth + 1))
      .filter((inner) => inner !== null);
    return members.length === 0 ? [] : [[key, members]];
  });
  return kept.length === 0 && entries.length > 0 ? null : Object.fromEntries(kept);
}

function keysIn(node: Qualifier): string[] {
  if (node.$kind === 'comparison') return [node.key];
  return node.$kind === 'not' ? keysIn(node.qualifier) : node.qualifiers.flatMap(keysIn);
}

function keyPathsIn(option: unknown, what: string): unknown[] {
  if (option === undefined || Array.isArray(option)) return option ?? [];
  throw invalidQuery(`${what} must be an array of key paths, not ${kindOf(option)}`);
}

export function checkNamedFetch(entity: Entity, given: object): void {
  checkKeys(given, NAMED_OPTIONS, 'It', invalidQuery);
  const options = given as Record<string, unknown>;
  for (const flag of ['refresh', 'distinct', 'requiresAllBindings', 'cache'])
    checkType(options[flag], 'boolean', flag, invalidQuery);
  if (options.sql !== undefined) {
    splitAtVariables(options.sql);
    const clash = ['orderBy', 'distinct', 'lock'].find((key) => options[key] !== undefined);
    if (clash !== undefined) throw invalidQuery(`${clash} cannot go with sql. Write it in the SQL.`);
    if (options.cache !== undefined)
      throw invalidQuery('cache cannot go with sql, whose answers are never kept');
  } else if (options.reads !== undefined) throw invalidQuery('reads is for a specification with sql');
  const where = mapQualifiers(entity, options.where, (template, owner) => {
    const constant = bindOrDrop(template, {}, true);
    for (const key of keysIn(template)) followKeyPath(owner, key);
    return constant;
  });
  resolveFetch(entity, { ...options, where: where ?? undefined }, () => undefined);
  for (const keyPath of keyPathsIn(options.select, 'select')) resolvePath(entity, keyPath);
  for (const keyPath of keyPathsIn(options.prefetch, 'prefetch')) {
    if (followKeyPath(entity, keyPath).attribute)
      throw invalidQuery(`prefetch takes relationships, and ${quoted(keyPath)} is an attribute`);
  }
}

function checkReads({ reads = [] }: { reads?: unknown }, entities: readonly Entity[]): void {
  if (!Array.isArray(reads))
    throw invalidQuery(`reads must be an array of entity names, not ${kindOf(reads)}`);
  const names = entities.map(({ name }) => name);
  for (const name of reads) {
    if (!names.includes(name))
      throw invalidQuery(`reads names no entity ${quoted(name)}. ${suggestion(name, names)}`);
  }
}

function asModelError(what: string, check: () => void): void {
  try {
    check();
  } catch (cause) {
    throw cause instanceof QueryError ? new ModelError(`${what}: ${cause.message}`, { cause }) : cause;
  }
}

/** Refuses a model with a wrong restricting qualifier, order of a to-many or named fetch specification. */
export function checkQueries(model: Pick<Model, 'allEntities'>): void {
  for (const entity of model.allEntities)
    asModelError(`${entity.name}'s restrictingQualifier`, () => restrictingTerms(entity));
  for (const entity of model.allEntities) {
    for (const relationship of entity.relationships) {
      if (relationship.options.orderBy !== undefined)
        asModelError(`${entity.name}.${relationship.name}'s orderBy`, () => declaredOrderOf(relationship));
    }
    for (const [name, options] of Object.entries(entity.definition.fetchSpecifications ?? {})) {
      asModelError(`${entity.name}'s fetch specification ${quoted(name)}`, () => {
        checkNamedFetch(entity, options);
        checkReads(options, model.allEntities);
      });
    }
  }
}

function specificationsOf(entity: Entity | null): Record<string, object> {
  return entity ? { ...specificationsOf(entity.parent), ...entity.definition.fetchSpecifications } : {};
}

/** The options of a named fetch specification, its own or inherited, with its variables bound. */
export function namedFetch(entity: Entity, name: string, bindings: unknown = {}): Record<string, unknown> {
  const known = specificationsOf(entity);
  if (typeof name !== 'string' || !Object.hasOwn(known, name)) {
    throw invalidQuery(
      `${entity.name} has no fetch specification ${quoted(name)}. ${suggestion(name, Object.keys(known))}`,
    );
  }
  const { where, requiresAllBindings, sql, ...options } = known[name] as Record<string, unknown>;
  const values: Bindings = checkedBindings(bindings);
  const custom = sql === undefined ? undefined : splitAtVariables(sql);
  const variables = new Set(custom?.variables);
  const bound = mapQualifiers(entity, where, (template) =>
    bindOrDrop(template, values, requiresAllBindings !== true, variables),
  );
  // A misspelt binding would otherwise drop its clause, and widen the fetch.
  const stray = Object.keys(values).find((key) => !variables.has(key));
  if (stray !== undefined) {
    throw invalidQuery(
      `The fetch specification ${quoted(name)} has no variable ${quoted(stray)}. ${suggestion(stray, variables)}`,
    );
  }
  if (custom)
    options.sql = { parts: custom.parts, values: custom.variables.map((key) => boundValue(key, values)) };
  return bound === null || bound === undefined ? options : { ...options, where: bound };
}
