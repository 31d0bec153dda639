import type { Attribute, Draft, Entity, Lookup } from './entity.js';
import { familyOf } from './entity.js';
import { hashText, isTemporary, type Key, keyPart, type Row, type Stored } from './stored.js';

function keyReader(attributes: readonly Attribute[], indexes: readonly number[]): (row: Row) => Key | null {
  const partAt = (i: number, value: Stored | undefined): Key | null => {
    if (value === null || value === undefined) return null;
    return isTemporary(value) ? value : attributes[i].type.key(value);
  };
  if (attributes.length === 1) {
    const [index] = indexes;
    if (attributes[0].type.name !== 'int') return (row) => partAt(0, row[index]);
    return (row) => {
      const value = row[index];
      return typeof value === 'number' ? value : partAt(0, value);
    };
  }
  return (row) => {
    let key = '';
    for (let i = 0; i < indexes.length; i++) {
      const part = partAt(i, row[indexes[i]]);
      if (part === null) return null;
      key += keyPart(part);
    }
    return key === '' ? null : key;
  };
}

/** Finds the lookup of an entity by these attributes, or adds it to `lookups`. */
export function lookupFor(lookups: Lookup[], entity: Entity, attributes: readonly Attribute[]): Lookup {
  const sameAs = (others: readonly Attribute[]): boolean =>
    others.length === attributes.length && others.every((other, i) => other === attributes[i]);
  const known = [entity.primaryLookup, ...entity.lookups].find(
    (other) => other?.entity === entity && sameAs(other.attributes),
  );
  if (known) return known;
  const primary = sameAs(entity.primaryKey);
  const lookup: Lookup = {
    id: lookups.length,
    entity,
    attributes,
    primary,
    seed: hashText(primary ? entity.root.name : `${entity.name}.${attributes.map(({ name }) => name)}`),
    keyOf: keyReader(
      attributes,
      attributes.map(({ index }) => index),
    ),
    keyOfValues: keyReader(
      attributes,
      attributes.map((_, i) => i),
    ),
  };
  lookups.push(lookup);
  if (!primary)
    for (const member of familyOf(entity)) (member as Draft<Entity>).lookups = [...member.lookups, lookup];
  return lookup;
}
