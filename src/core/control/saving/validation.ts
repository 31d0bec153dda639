import type { StandardSchemaV1 } from '@standard-schema/spec';
import { EostackError, ValidationError, type ValidationFailure } from '../../errors.js';
import { decodeValue } from '../../model/attribute-values.js';
import { type Attribute, type DirectRelationship, type Entity, isKindOf } from '../../model/entity.js';
import { isTemporary, type Stored } from '../../model/stored.js';
import { writeAttribute } from '../editing/attributes.js';
import { related } from '../graph/links.js';
import { type ObjectRecord, referenceTo } from '../graph/record.js';
import { loadRelationship } from '../reading/faulting.js';

type Hooks = Record<string, ((value?: unknown) => unknown) | undefined>;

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
    const whole = (point < 0 ? value.length : point) - (/^-?0?/.exec(value) as RegExpExecArray)[0].length;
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

function hookName(key: string): string {
  return `validate${key[0].toUpperCase()}${key.slice(1)}`;
}

/** Whether objects of the entity need more than `checkConstraints`. */
export function declaresValidators(entity: Entity): boolean {
  return (
    entity.attributes.some(({ options }) => options.validate !== undefined) ||
    entity.relationships.some(
      ({ kind, required, toMany, options }) =>
        kind !== 'reference' && required && (toMany || options.nullable === false),
    )
  );
}

/** Runs the attribute's validator and then the class's own, and returns the value as they leave it. */
export async function runValidators(record: ObjectRecord, key: string, given: unknown): Promise<unknown> {
  let value = given;
  const validator = record.entity.attributesByName.get(key)?.options.validate;
  if (validator !== undefined && value !== null) {
    if ('~standard' in validator) {
      const result = await (validator as StandardSchemaV1)['~standard'].validate(value);
      if (result.issues)
        throw new ValidationError(result.issues.map(({ message }) => referenceTo(record, { key, message })));
      value = result.value;
    } else value = keep(value, await validator(value));
  }
  return keep(value, await (record.object as Hooks)[hookName(key)]?.(value));
}

function keep(value: unknown, replacement: unknown): unknown {
  return replacement === undefined ? value : replacement;
}

/** Files what a validator threw. A failure of the database, or a bug, is not the object's fault and goes on up. */
export function failuresOf(
  record: ObjectRecord,
  key: string | null,
  error: unknown,
): readonly ValidationFailure[] {
  if (error instanceof ValidationError && error.failures.length > 0) return error.failures;
  const isVerdict =
    error instanceof ValidationError ||
    !(error instanceof EostackError || error instanceof TypeError || error instanceof ReferenceError);
  if (!isVerdict) throw error;
  return [referenceTo(record, { key, message: error instanceof Error ? error.message : String(error) })];
}

/** Runs the validators of the changed keys, which may coerce, and then the object's hooks. */
export async function runHooks(record: ObjectRecord, failures: ValidationFailure[]): Promise<void> {
  const { graph, entity, snapshot } = record;
  const hooks = record.object as Hooks;
  const attempt = async (key: string | null, check: () => unknown): Promise<void> => {
    try {
      await check();
    } catch (error) {
      failures.push(...failuresOf(record, key, error));
    }
  };
  if (!record.exists) return attempt(null, () => hooks.validateForDelete?.());
  for (const attribute of entity.attributes) {
    const { name, index, options } = attribute;
    const stored = record.values[index];
    if (stored === snapshot?.row[index] && snapshot !== null) continue;
    if (isTemporary(stored) || (options.validate === undefined && hooks[hookName(name)] === undefined))
      continue;
    await attempt(name, async () => {
      const given = decodeValue(attribute, stored);
      const value = await runValidators(record, name, given);
      if (value !== given && record.values[index] === stored) writeAttribute(record, attribute, value);
    });
  }
  for (const relationship of entity.relationships) {
    const { name, kind, toMany, options } = relationship;
    const required = kind !== 'reference' && (toMany ? relationship.required : options.nullable === false);
    if (!required && hooks[hookName(name)] === undefined) continue;
    await loadRelationship(graph, [record], relationship);
    const objects = (related(record, relationship) ?? []).map(({ object }) => object);
    if (required && objects.length === 0)
      failures.push(referenceTo(record, { key: name, message: 'is required' }));
    else await attempt(name, () => hooks[hookName(name)]?.(toMany ? objects : (objects[0] ?? null)));
  }
  await attempt(null, () => hooks.validateForSave?.());
  await attempt(null, () => (snapshot ? hooks.validateForUpdate?.() : hooks.validateForInsert?.()));
}

/** The unchanged objects that a change may have left without a required destination. */
export function formerOwners(record: ObjectRecord): ObjectRecord[] {
  const { graph, snapshot, entity } = record;
  if (snapshot === null) return [];
  return entity.foreignKeys.flatMap(({ holder, target }) => {
    const key = holder.keyOf(snapshot.row);
    if (key === null || !target.primary || (record.exists && key === holder.keyOf(record.values))) return [];
    const owner = graph.identity.get(target.entity, key);
    const needy = owner?.entity.relationships.some((other) => other.toMany && other.required);
    return owner?.exists && needy && isKindOf(owner.entity, target.entity) ? [owner] : [];
  });
}
