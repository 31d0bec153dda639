import { isPlainObject, kindOf, textProblem } from '../input.js';
import { keyPart, type Stored } from './stored.js';
import { BadValue, compareText, expected, unreadable, type ValueType } from './value-type.js';

const MAX_JSON_DEPTH = 256;

/** Any value that JSON can hold. */
export type Json = null | boolean | number | string | readonly Json[] | { readonly [key: string]: Json };

function deepFreeze(value: unknown): unknown {
  const open = [value];
  for (let next = open.pop(); next !== undefined; next = open.pop()) {
    if (typeof next !== 'object' || next === null) continue;
    for (const member of Object.values(Object.freeze(next)))
      if (typeof member === 'object') open.push(member);
  }
  return value;
}

/** Refuses what JSON.stringify would drop or alter without a word. */
function checkJson(value: unknown, depth: number): void {
  if (value === null || typeof value === 'boolean' || Number.isFinite(value)) return;
  if (depth > MAX_JSON_DEPTH)
    throw new BadValue(`must not be cyclic, or nested more than ${MAX_JSON_DEPTH} deep`);
  if (typeof value === 'string') {
    const problem = textProblem(value);
    if (problem !== null) throw new BadValue(problem);
  } else if (Array.isArray(value)) {
    for (const member of value) checkJson(member, depth + 1);
  } else if (isPlainObject(value)) {
    for (const [key, member] of Object.entries(value)) {
      checkJson(key, depth);
      if (member !== undefined) checkJson(member, depth + 1);
    }
  } else {
    throw new BadValue(
      `must hold only JSON values, not ${typeof value === 'object' && !(value instanceof Date) ? 'a class instance' : kindOf(value)}`,
    );
  }
}

function parseJson(stored: Stored): unknown {
  // A SQLite column with numeric affinity turns the text '1' into a number.
  if (typeof stored === 'number') return stored;
  try {
    return JSON.parse(stored instanceof Uint8Array ? Buffer.from(stored).toString() : String(stored));
  } catch {
    throw unreadable('JSON', stored);
  }
}

/** Spacing and the order of keys do not count, as in jsonb. */
function canonicalJson(stored: Stored): string {
  return JSON.stringify(parseJson(stored), (_, value: unknown) =>
    isPlainObject(value)
      ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => compareText(a, b)))
      : value,
  );
}

export const jsonType: ValueType = {
  name: 'json',
  decode: (stored) => deepFreeze(parseJson(stored)),
  encode(value) {
    checkJson(value, 0);
    return JSON.stringify(value);
  },
  key: canonicalJson,
  compare: (a, b) => compareText(canonicalJson(a), canonicalJson(b)),
};

/** PostgreSQL's arrays arrive parsed; SQLite holds them as JSON text. */
function parseElements(stored: Stored, element: ValueType): readonly Stored[] {
  // JSON.parse would round an integer above 2^53, so such digits are read as text.
  const exact =
    element.name === 'bigint' && typeof stored === 'string'
      ? stored.replace(/(?<![\d".])-?\d{16,19}(?![\d".])/g, '"$&"')
      : stored;
  const elements = Array.isArray(stored) ? stored : parseJson(exact);
  if (!Array.isArray(elements)) throw unreadable('an array', stored);
  return elements;
}

export function arrayType(element: ValueType): ValueType {
  const elementsOf = (stored: Stored): readonly Stored[] => parseElements(stored, element);
  const decode = (stored: Stored): unknown => {
    if (Array.isArray(stored)) return Object.freeze(stored.map(decode));
    return stored === null ? null : element.decode(stored);
  };
  const key = (stored: Stored): string => {
    if (Array.isArray(stored)) return `[${stored.map(key).join('')}]`;
    return stored === null ? 'n' : keyPart(element.key(stored));
  };
  return {
    name: 'array',
    element,
    mutable: element.mutable,
    decode: (stored) => decode(elementsOf(stored)),
    encode(value) {
      if (!Array.isArray(value)) throw expected('an array', value);
      return Array.from(value, (member, index) => {
        try {
          return member === null ? null : element.encode(member);
        } catch (error) {
          throw error instanceof BadValue ? new BadValue(`element ${index} ${error.message}`) : error;
        }
      });
    },
    key: (stored) => key(elementsOf(stored)),
    compare: (a, b) => compareText(key(elementsOf(a)), key(elementsOf(b))),
  };
}

/** Converts between a program's own value type and an attribute's built-in one. */
export interface Converter<Value, Base> {
  decode(value: Base): Value;
  encode(value: Value): Base;
}

export function convertedType(base: ValueType, converter: Converter<unknown, unknown>): ValueType {
  return {
    ...base,
    mutable: true,
    decode: (stored) => converter.decode(base.decode(stored)),
    encode(value) {
      let converted: unknown;
      try {
        converted = converter.encode(value);
      } catch (cause) {
        throw new BadValue(`could not be converted: ${cause instanceof Error ? cause.message : cause}`, {
          cause,
        });
      }
      return base.encode(converted);
    },
  };
}
