import type { Complaint } from '../input.js';
import { isDate, kindOf, quoted, textProblem } from '../input.js';
import { encodeValue } from '../model/attribute-values.js';
import { jsonType } from '../model/compound-types.js';
import { type Attribute, type DirectRelationship, type Entity, isKindOf } from '../model/entity.js';
import type { Row, Stored } from '../model/stored.js';
import { invalidQuery, type Test } from './conditions.js';
import type { Comparison, Predicate, ResolvedPath } from './fetch-specification.js';
import type { View } from './json-parts.js';
import {
  type AttributeEnd,
  type GetterTest,
  type KeyPathEnd,
  namesOf,
  pathTo,
  resolvePath,
  toManyDepth,
  viewOf,
} from './key-path.js';
import { MAX_TERMS } from './limits.js';
import { ALWAYS, across, allOf, anyOf, familyOfType, isOrdered, not } from './predicates.js';

/** Gives the entity and the current row of a business object, and undefined for anything else. */
export type ObjectReader = (value: unknown) => { entity: Entity; row: Row } | undefined;

/** The predicate for one test of one key path. `what` names the path in errors. */
export function resolveTest(end: KeyPathEnd, test: Test, what: string, readObject: ObjectReader): Predicate {
  const complain: Complaint = (reason) => invalidQuery(`The filter on ${what} ${reason}`);
  const { relationships, attribute } = end;
  if (!attribute) return relationshipTest(relationships, test, readObject, complain);
  // The whole test goes inside, so that one and the same member must meet both ends of a range.
  const depth = toManyDepth(relationships);
  const fromMember = { ...end, attribute, relationships: relationships.slice(depth) };
  return across(relationships.slice(0, depth), leafTest(fromMember, test, complain));
}

function viewFor(value: unknown, complain: Complaint): View {
  if (typeof value === 'number' || typeof value === 'bigint') return '@number';
  if (typeof value === 'string') return '@text';
  if (typeof value === 'boolean') return '@boolean';
  throw complain(`cannot compare the order of ${kindOf(value)}`);
}

/** A value without a type is ordered, or matched, as the type of what it is compared with. */
function leafTest(end: AttributeEnd, test: Test, complain: Complaint): Predicate {
  const put = (at: AttributeEnd | null, asked: Test): Predicate =>
    attributeTest((at ?? end).attribute, pathTo(at ?? end), asked, complain);
  if (end.derivation === undefined || end.derivation.kind === 'summary') return put(end, test);
  const ordered = (operator: Comparison, given: unknown): Predicate => {
    const value = isDate(given) ? given.toJSON() : given;
    return put(viewOf(end, viewFor(value, complain)), { operator, value });
  };
  if (test.operator === 'between') return allOf([ordered('gte', test.low), ordered('lte', test.high)]);
  if ('value' in test && test.operator !== 'eq' && test.operator !== 'ne')
    return ordered(test.operator, test.value);
  return put(test.operator === 'like' ? viewOf(end, '@text') : end, test);
}

function elementsFor(attribute: Attribute, elements: readonly unknown[], complain: Complaint): Stored[] {
  const { type } = attribute;
  if (isOrdered(attribute)) throw complain(`looks among elements, but the attribute is ${type.name}`);
  // A converter is for the whole of a JSON value.
  const element = { ...attribute, type: type.element ?? (attribute.index < 0 ? type : jsonType) };
  return spelledOut(elements, complain).map((value) => {
    const stored = encodeValue(element, value, (reason) => complain(`lists an element that ${reason}`));
    if (stored === null) throw complain('cannot look for null among elements');
    if (!type.element && /^[[{]/.test(stored as string))
      throw complain(`can look only for text, numbers and booleans in JSON, not for ${kindOf(value)}`);
    return stored;
  });
}

function attributeTest(attribute: Attribute, path: ResolvedPath, test: Test, complain: Complaint): Predicate {
  const compare = (operator: Comparison, given: unknown): Predicate => {
    const value = encodeValue(attribute, given, (reason) =>
      complain(reason + conditionHint(attribute, given)),
    );
    if (operator === 'eq' || operator === 'ne') {
      if (value === null) return { kind: 'null', path, negated: operator === 'ne' };
    } else if (value === null) {
      throw complain('cannot compare the order of null');
    } else if (!isOrdered(attribute)) {
      throw complain(`cannot compare the order of ${attribute.type.name} values`);
    }
    return { kind: 'compare', path, operator, value };
  };
  switch (test.operator) {
    case 'between':
      return allOf([compare('gte', test.low), compare('lte', test.high)]);
    case 'contains':
    case 'overlaps': {
      const values = elementsFor(attribute, test.elements, complain);
      return { kind: 'elements', path, values, all: test.operator === 'contains' };
    }
    case 'like': {
      if (attribute.type.element)
        throw complain(
          'matches text, but the attribute is an array. To find an element, use is.contains([element]).',
        );
      if (familyOfType(attribute) !== 'text' && attribute.type.name !== 'uuid')
        throw complain(`matches text, but the attribute is ${attribute.type.name}`);
      const problem = textProblem(test.pattern.filter((part) => typeof part === 'string').join(' '));
      if (problem !== null) throw complain(problem);
      return { kind: 'like', path, pattern: test.pattern, ignoreCase: test.ignoreCase };
    }
    case 'in':
    case 'notIn': {
      const present = test.values.filter((value) => value !== null);
      const terms: Predicate[] = isOrdered(attribute)
        ? [{ kind: 'in', path, values: present.map((value) => encodeValue(attribute, value, complain)) }]
        : spelledOut(present, complain).map((value) => compare('eq', value));
      if (present.length < test.values.length) terms.push(compare('eq', null));
      return test.operator === 'in' ? anyOf(terms) : not(anyOf(terms));
    }
    default:
      return compare(test.operator, test.value);
  }
}

/** Other libraries write conditions as `[1, 2]` and `{ gt: 1 }`. */
function conditionHint(attribute: Attribute, given: unknown): string {
  // JSON and array attributes do take such values.
  if (!isOrdered(attribute)) return '';
  if (Array.isArray(given)) return '. To match any of a list, use is.in(list).';
  return kindOf(given) === 'an object' ? '. Conditions are made by `is`, as in is.gt(1).' : '';
}

/** For values that no single parameter can list. */
function spelledOut<T>(values: readonly T[], complain: Complaint): readonly T[] {
  if (values.length > MAX_TERMS) throw complain(`can list at most ${MAX_TERMS} values of this kind`);
  return values;
}

/** The attributes at the end of `prefix` equal those of one of the keys. */
function keyAmong(
  prefix: readonly string[],
  attributes: readonly Attribute[],
  keys: readonly Row[],
  complain: Complaint,
): Predicate {
  const paths = attributes.map(({ name }) => [...prefix, name]);
  if (paths.length === 1 && keys.length !== 1)
    return { kind: 'in', path: paths[0], values: keys.map(([value]) => value) };
  const equal = (value: Stored, i: number): Predicate => ({
    kind: 'compare',
    path: paths[i],
    operator: 'eq',
    value,
  });
  return anyOf(spelledOut(keys, complain).map((key) => allOf(key.map(equal))));
}

function relationshipTest(
  steps: readonly DirectRelationship[],
  test: Test,
  readObject: ObjectReader,
  complain: Complaint,
): Predicate {
  const last = steps[steps.length - 1];
  const { destination } = last;
  let values: readonly unknown[];
  if (test.operator === 'eq' || test.operator === 'ne') values = [test.value];
  else if (test.operator === 'in' || test.operator === 'notIn') values = test.values;
  else
    throw complain(
      'is on a relationship, which can only equal objects or null, or take is.some, is.every or is.none',
    );

  // A reference is compared by its own foreign key, which needs no join and so can cross data sources.
  const byReference = last.kind === 'reference';
  const attributes = byReference ? last.to.attributes : destination.primaryKey;
  const objects = values.filter((value) => value !== null);
  const keys = objects.map((value) => {
    const object = readObject(value);
    if (!object || !isKindOf(object.entity, destination)) {
      const path = [...namesOf(steps), destination.primaryKey[0]?.name ?? '…'].join('.');
      const given = object
        ? `one of ${object.entity.name}`
        : `${kindOf(value)}. To match by an attribute, use a key path such as '${path}'.`;
      throw complain(`must be an object of ${destination.name} or null, not ${given}`);
    }
    if (attributes.length === 0)
      throw complain(`cannot compare objects of ${destination.name}, which has no primary key`);
    return attributes.map(({ index }) => object.row[index] ?? null);
  });
  // Nothing points at an object whose end of the join is null.
  const whole = keys.filter((key) => !key.includes(null));

  const terms: Predicate[] = [];
  const depth = toManyDepth(steps);
  const prefix = namesOf(steps.slice(depth, -1));
  if (objects.length > 0) {
    terms.push(
      byReference
        ? across(steps.slice(0, depth), keyAmong(prefix, last.from.attributes, whole, complain))
        : across(steps, keyAmong([], attributes, whole, complain)),
    );
  }
  if (objects.length < values.length) {
    const unset = (): Predicate =>
      anyOf(
        last.from.attributes.map(({ name }) => ({ kind: 'null', path: [...prefix, name], negated: false })),
      );
    terms.push(byReference && depth === 0 ? unset() : not(across(steps, ALWAYS)));
  }
  return test.operator === 'eq' || test.operator === 'in' ? anyOf(terms) : not(anyOf(terms));
}

/** The predicate that compares two key paths. */
export function resolveKeyComparison(
  entity: Entity,
  key: string,
  operator: Comparison,
  otherKey: string,
  hasGetter?: GetterTest,
): Predicate {
  const [left, right] = [key, otherKey].map((keyPath) => resolvePath(entity, keyPath, hasGetter));
  const ordering = operator !== 'eq' && operator !== 'ne';
  if (
    familyOfType(left.attribute) !== familyOfType(right.attribute) ||
    (ordering && !isOrdered(left.attribute))
  ) {
    throw invalidQuery(
      `${quoted(key)}, which is ${left.attribute.type.name}, cannot be compared so with ${quoted(otherKey)}, which is ${right.attribute.type.name}`,
    );
  }
  // Paths that start alike speak of the same member.
  let shared = 0;
  while (shared < left.relationships.length && left.relationships[shared] === right.relationships[shared])
    shared++;
  const depth = toManyDepth(left.relationships.slice(0, shared));
  return across(left.relationships.slice(0, depth), {
    kind: 'keys',
    path: left.path.slice(depth),
    operator,
    other: right.path.slice(depth),
  });
}
