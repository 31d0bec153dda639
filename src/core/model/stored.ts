/**
 * Stands for a key that the database has not made yet. It fills the key of a new object, and every foreign
 * key that points at that object, until a save replaces it.
 */
export interface TemporaryKey {
  /** Unique among the contexts of one host, so it survives a structured clone. */
  readonly temporary: number;
  /** The `index` of the root entity, and of the attribute, for which the key is to be made. */
  readonly root: number;
  readonly attribute: number;
}

/** A value as the database holds it, exactly. Attribute types convert it when it is read. */
export type Stored =
  null | number | bigint | string | boolean | Uint8Array | TemporaryKey | readonly Stored[];

/** A value as a channel returns it. An integer that a number cannot hold exactly is a bigint. */
export type DatabaseValue = null | number | bigint | string | boolean | Uint8Array | readonly DatabaseValue[];

/** The stored values of one object, in the order of its entity's attributes. */
export type Row = readonly Stored[];

/** A canonical form of one or more values: equal values give `===` keys, and distinct values distinct keys. */
export type Key = number | string | TemporaryKey;

export function isTemporary(value: unknown): value is TemporaryKey {
  return typeof value === 'object' && value !== null && (value as TemporaryKey).temporary !== undefined;
}

/** Length prefixes keep (`a`, `b,c`) apart from (`a,b`, `c`). */
export function keyPart(key: Key): string {
  if (typeof key === 'string') return `${key.length}:${key}`;
  return typeof key === 'number' ? `${key};` : `t${key.temporary};`;
}

/** FNV-1a. The same in every thread and process. */
export function hashText(text: string, seed = 0x811c9dc5): number {
  let hash = seed;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return hash | 0;
}
