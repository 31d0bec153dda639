import { kindOf, quoted, suggestion } from '../input.js';
import { type Attribute, type DirectRelationship, type Entity, stepsOf } from '../model/entity.js';
import { invalidQuery } from './conditions.js';
import type { ResolvedPath } from './fetch-specification.js';
import { MAX_PATH_LENGTH } from './limits.js';

/** Where a key path leads: across relationships to an attribute, or to the last of the relationships. */
export interface KeyPathEnd {
  readonly relationships: DirectRelationship[];
  readonly attribute: Attribute | null;
}

export interface AttributePath extends KeyPathEnd {
  readonly path: ResolvedPath;
  readonly attribute: Attribute;
}

export function followKeyPath(entity: Entity, keyPath: unknown): KeyPathEnd {
  if (typeof keyPath !== 'string') throw invalidQuery(`A key path must be a string, not ${kindOf(keyPath)}`);
  const own = entity.attributesByName.get(keyPath);
  if (own) return { relationships: [], attribute: own };
  const keys = keyPath.split('.', MAX_PATH_LENGTH + 1);
  if (keys.length > MAX_PATH_LENGTH)
    throw invalidQuery(`The key path ${quoted(keyPath)} has more than ${MAX_PATH_LENGTH} keys`);
  const relationships: DirectRelationship[] = [];
  let attribute: Attribute | null = null;
  for (const key of keys) {
    if (attribute) {
      throw invalidQuery(
        `The key path ${quoted(keyPath)} goes on after the attribute ${attribute.entity.name}.${attribute.name}`,
      );
    }
    const owner = relationships.at(-1)?.destination ?? entity;
    const relationship = owner.relationshipsByName.get(key);
    const flattened = owner.flattenedAttributes.get(key);
    attribute = flattened?.target ?? owner.attributesByName.get(key) ?? null;
    if (relationship) relationships.push(...stepsOf(relationship));
    else if (flattened) relationships.push(...flattened.path);
    else if (!attribute) {
      const known = [owner.attributesByName, owner.flattenedAttributes, owner.relationshipsByName].flatMap(
        (map) => [...map.keys()],
      );
      throw invalidQuery(
        `${owner.name} has no attribute or relationship ${quoted(key)}. ${suggestion(key, known)}`,
      );
    }
  }
  return { relationships, attribute };
}

export function namesOf(relationships: readonly DirectRelationship[]): string[] {
  return relationships.map(({ name }) => name);
}

/** Resolves a key path that must end at an attribute. */
export function resolvePath(entity: Entity, keyPath: unknown): AttributePath {
  const { relationships, attribute } = followKeyPath(entity, keyPath);
  if (!attribute)
    throw invalidQuery(`The key path ${quoted(keyPath)} must end at an attribute, not at a relationship`);
  return { path: [...namesOf(relationships), attribute.name], relationships, attribute };
}

/** The direct relationships that a resolved list of names stands for. */
export function stepsNamed(entity: Entity, names: readonly string[]): DirectRelationship[] {
  const steps: DirectRelationship[] = [];
  for (const name of names) {
    const owner = steps.at(-1)?.destination ?? entity;
    const step = owner.relationshipsByName.get(name);
    if (!step) throw invalidQuery(`${owner.name} has no relationship ${quoted(name)}`);
    steps.push(...stepsOf(step));
  }
  return steps;
}

/** The reverse of `resolvePath`: from plain data back to the model. */
export function linkPath(entity: Entity, path: ResolvedPath): AttributePath {
  const relationships = stepsNamed(entity, path.slice(0, -1));
  const owner = relationships.at(-1)?.destination ?? entity;
  const attribute = owner.attributesByName.get(path[path.length - 1]);
  if (!attribute) throw invalidQuery(`${owner.name} has no attribute ${quoted(path[path.length - 1])}`);
  return { path, relationships, attribute };
}

/** How many of the steps it takes to get past the last to-many. */
export function toManyDepth(relationships: readonly DirectRelationship[]): number {
  return relationships.findLastIndex(({ toMany }) => toMany) + 1;
}
