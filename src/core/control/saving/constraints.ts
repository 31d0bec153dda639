import type { ValidationFailure } from '../../errors.js';
import type { Attribute, DirectRelationship, Entity } from '../../model/entity.js';
import { isTemporary, type Stored } from '../../model/stored.js';
import { type ObjectRecord, referenceTo } from '../graph/record.js';

/** What validating an entity involves, worked out once so that entities without rules pay for none. */
interface Rules {
  /** The attributes that hold no relationship's key. */
  readonly plain: readonly Attribute[];
  readonly references: readonly DirectRelationship[];
}

const rulesByEntity = new WeakMap<Entity, Rules>();

function rulesOf(entity: Entity): Rules {
  let rules = rulesByEntity.get(entity);
  if (rules === undefined) {
    const references = entity.relationships.filter(
      (other): other is DirectRelationship => other.kind === 'reference',
    );
    const held = references.flatMap(({ from }) => from.attributes.map(({ index }) => index));
    rules = {
      references,
      plain: entity.attributes.filter(({ index, readOnly }) => !readOnly && !held.includes(index)),
    };
    rulesByEntity.set(entity, rules);
  }
  return rules;
}

/** Why a value breaks the model's constraints, or null. */
export function constraintProblem(
  { nullable, options, type }: Attribute,
  value: Stored | undefined,
): string | null {
  if (value === null || value === undefined) {
    return nullable || (value === undefined && options.defaultSql !== undefined) ? null : 'is required';
  }
  const { maxLength, precision, scale } = options;
  if (maxLength !== undefined && (value as string).length > maxLength) {
    // Databases count characters, and one of those can be two UTF-16 units.
    if (typeof value !== 'string') return `must be at most ${maxLength} bytes long`;
    if ([...value].length > maxLength) return `must be at most ${maxLength} characters long`;
  }
  if (type.name === 'decimal' && typeof value === 'string' && (precision ?? scale) !== undefined) {
    const point = value.indexOf('.');
    const places = scale ?? 0;
    if (point >= 0 && value.length - point - 1 > places && /[1-9]/.test(value.slice(point + 1 + places))) {
      return `must have at most ${places} decimal places`;
    }
    const sign = value[0] === '-' ? 1 : 0;
    const whole = (point < 0 ? value.length : point) - sign - (value[sign] === '0' ? 1 : 0);
    if (precision !== undefined && whole > precision - places)
      return `must have at most ${precision - places} digits before the point`;
  }
  return null;
}

function referenceProblem(record: ObjectRecord, reference: DirectRelationship): string | null {
  const { from, to, required } = reference;
  const { graph, values } = record;
  const key = from.keyOf(values);
  if (key === null) {
    const unset = from.attributes
      .map(({ index }) => record.entity.attributes[index])
      .filter(({ index }) => (values[index] ?? null) === null);
    const defaulted = unset.every(
      ({ index, options, readOnly }) =>
        readOnly || (values[index] === undefined && options.defaultSql !== undefined),
    );
    return !defaulted && (required || unset.some(({ nullable }) => !nullable)) ? 'is required' : null;
  }
  const destination = to.primary ? graph.identity.get(to.entity, key) : undefined;
  const unsaved = from.attributes.some(({ index }) => isTemporary(values[index]));
  if (destination && !destination.exists && (unsaved || reference.foreignKey.constraint)) {
    return `refers to a ${destination.entity.name} that has been deleted`;
  }
  // Its key was to come from a destination, and it was never given one.
  return unsaved && to.primary && !destination && graph.parent === null && required ? 'is required' : null;
}

/** Checks the model's constraints on what is new in the record. It never waits. */
export function checkConstraints(record: ObjectRecord, failures: ValidationFailure[]): void {
  const { values, entity } = record;
  const before = record.snapshot?.row;
  const { plain, references } = rulesOf(entity);
  for (const attribute of plain) {
    const value = values[attribute.index];
    const message =
      before !== undefined && before[attribute.index] === value ? null : constraintProblem(attribute, value);
    if (message !== null) failures.push(referenceTo(record, { key: attribute.name, message }));
  }
  for (const reference of references) {
    if (
      before !== undefined &&
      reference.from.attributes.every(({ index }) => before[index] === values[index])
    )
      continue;
    const message = referenceProblem(record, reference);
    if (message !== null) failures.push(referenceTo(record, { key: reference.name, message }));
  }
}
