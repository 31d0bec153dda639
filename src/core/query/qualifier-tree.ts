import { isDate, isPlainObject } from '../input.js';
import type { Comparison } from './fetch-specification.js';

/** How a qualifier compares a key path with its operand. */
export type QualifierOperator = Comparison | 'like' | 'caseInsensitiveLike' | 'in';

/** What a key path is compared with. A `number` keeps its digits, so that a decimal or a bigint loses none. */
export type QualifierOperand =
  | { readonly value: unknown }
  | { readonly number: string }
  | { readonly key: string }
  | { readonly variable: string }
  | { readonly list: readonly QualifierOperand[] };

/** A parsed format string: frozen, plain data, usable as a `where` or inside one. Made by `qualifier`. */
export type Qualifier =
  | { readonly $kind: 'and' | 'or'; readonly qualifiers: readonly Qualifier[] }
  | { readonly $kind: 'not'; readonly qualifier: Qualifier }
  | {
      readonly $kind: 'comparison';
      readonly key: string;
      readonly operator: QualifierOperator;
      readonly operand: QualifierOperand;
      /** With `in`: the key path is an array, which has all of the list's elements or at least one. */
      readonly elements?: 'contains' | 'overlaps';
    };

export function isQualifier(value: unknown): value is Qualifier {
  return isPlainObject(value) && Object.hasOwn(value, '$kind');
}

/** An operand that later changes to the caller's array, Date or buffer do not reach. */
export function valueOperand(value: unknown): QualifierOperand {
  const copy = (item: unknown): unknown => {
    if (isDate(item)) return new Date(item);
    return item instanceof Uint8Array ? Buffer.from(item) : item;
  };
  const many = Array.isArray(value) || value instanceof Set;
  return Object.freeze({ value: many ? Object.freeze(Array.from(value, copy)) : copy(value) });
}
