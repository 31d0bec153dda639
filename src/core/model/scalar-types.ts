import { quoted, textProblem } from '../input.js';
import type { Stored } from './stored.js';
import { BadValue, compareText, expected, unreadable, type ValueType } from './value-type.js';

/** PostgreSQL would store more, but sends it back as hex, which must fit in one string. */
const MAX_BYTES = 250 * 2 ** 20;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** SQLite lets any column hold any kind of value. */
function textOf(stored: Stored): string {
  if (typeof stored === 'string') return stored;
  return stored instanceof Uint8Array ? Buffer.from(stored).toString() : String(stored);
}

function encodeText(value: unknown): string {
  if (typeof value !== 'string') throw expected('a string', value);
  const problem = textProblem(value);
  if (problem !== null) throw new BadValue(problem);
  return value;
}

export const textType: ValueType = {
  name: 'text',
  decode: textOf,
  encode: encodeText,
  key: textOf,
  compare: (a, b) => compareText(textOf(a), textOf(b)),
};

export const opaqueType: ValueType = { ...textType, name: 'opaque' };

export function enumType(values: readonly string[]): ValueType {
  const known = new Set(values);
  return {
    ...textType,
    name: 'enum',
    values,
    encode(value) {
      if (known.has(value as string)) return value as string;
      throw new BadValue(`must be one of ${values.join(', ')}, not ${quoted(value)}`);
    },
  };
}

function uuidOf(stored: Stored): string {
  return textOf(stored).toLowerCase();
}

export const uuidType: ValueType = {
  name: 'uuid',
  decode: uuidOf,
  encode(value) {
    if (typeof value !== 'string' || !UUID.test(value)) throw expected('a UUID', value);
    return value.toLowerCase();
  },
  key: uuidOf,
  compare: (a, b) => compareText(uuidOf(a), uuidOf(b)),
};

function booleanOf(stored: Stored): boolean {
  if (typeof stored === 'boolean') return stored;
  if (typeof stored === 'number') return stored !== 0;
  if (/^(t|true|y|yes|1)$/i.test(String(stored))) return true;
  if (/^(f|false|n|no|0)$/i.test(String(stored))) return false;
  throw unreadable('a boolean', stored);
}

export const booleanType: ValueType = {
  name: 'boolean',
  decode: booleanOf,
  encode(value) {
    if (typeof value !== 'boolean') throw expected('a boolean', value);
    return value;
  },
  key: (stored) => Number(booleanOf(stored)),
  compare: (a, b) => Number(booleanOf(a)) - Number(booleanOf(b)),
};

/** Always a copy: a Buffer cannot be frozen, and snapshots are shared. */
function bytesOf(stored: Stored): Buffer {
  return stored instanceof Uint8Array ? Buffer.from(stored) : Buffer.from(String(stored));
}

export const bytesType: ValueType = {
  name: 'bytes',
  mutable: true,
  decode: bytesOf,
  encode(value) {
    if (!(value instanceof Uint8Array)) throw expected('a Buffer or Uint8Array', value);
    if (value.length > MAX_BYTES) throw new BadValue(`must have at most ${MAX_BYTES} bytes`);
    return Buffer.from(value);
  },
  key: (stored) => bytesOf(stored).toString('latin1'),
  compare: (a, b) => Buffer.compare(bytesOf(a), bytesOf(b)),
  same: (a, b) => a instanceof Uint8Array && Buffer.compare(a, b as Uint8Array) === 0,
};
