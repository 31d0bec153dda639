import Big from 'big.js';
import type { Key, Stored } from './stored.js';
import { BadValue, compareNumbers, expected, unreadable, type ValueType } from './value-type.js';

const INTEGER = /^-?\d{1,19}$/;
const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d{1,4})?$/i;
const PLAIN_DECIMAL = /^(0|-?[1-9]\d*|-?[1-9]\d*\.\d+|0\.\d+)$/;
/** PostgreSQL's numeric holds these too. */
const NOT_FINITE = /^(NaN|-?Infinity)$/;
const MAX_DECIMAL_LENGTH = 150_000;

function toBigInt(stored: Stored): bigint {
  if (typeof stored === 'bigint') return stored;
  if (Number.isInteger(stored) || (typeof stored === 'string' && INTEGER.test(stored))) {
    return BigInt(stored as number | string);
  }
  throw unreadable('an integer', stored);
}

/** One form for int and bigint, since a foreign key may be one and its target the other. */
function integerKey(stored: Stored): Key {
  if (Number.isSafeInteger(stored)) return stored as number;
  const number = Number(stored);
  return Number.isSafeInteger(number) && stored !== '' ? number : String(stored);
}

function compareIntegers(a: Stored, b: Stored): number {
  return typeof a === 'number' && typeof b === 'number' ? a - b : compareNumbers(toBigInt(a), toBigInt(b));
}

export const intType: ValueType = {
  name: 'int',
  decode(stored) {
    if (typeof stored === 'number') return stored;
    const number = Number(toBigInt(stored));
    if (Number.isSafeInteger(number)) return number;
    throw unreadable('exact as a number; model it with attr.bigint', stored);
  },
  encode(value) {
    if (Number.isSafeInteger(value)) return (value as number) + 0;
    if (typeof value === 'number')
      throw new BadValue(`must be a whole number within ±(2^53 - 1), not ${value}`);
    throw expected('a whole number', value);
  },
  key: integerKey,
  compare: compareIntegers,
};

export const bigintType: ValueType = {
  name: 'bigint',
  decode: toBigInt,
  encode(value) {
    const fits =
      typeof value === 'bigint' ||
      Number.isSafeInteger(value) ||
      (typeof value === 'string' && INTEGER.test(value));
    if (!fits) throw expected('a bigint', value);
    const integer = BigInt(value as bigint | number | string);
    if (BigInt.asIntN(64, integer) !== integer) throw new BadValue('must fit in 64 bits');
    return integer;
  },
  key: integerKey,
  compare: compareIntegers,
};

function toFloat(stored: Stored): number {
  if (typeof stored === 'number') return stored;
  if (
    typeof stored === 'bigint' ||
    (typeof stored === 'string' && (DECIMAL.test(stored) || NOT_FINITE.test(stored)))
  ) {
    return Number(stored);
  }
  throw unreadable('a number', stored);
}

export const floatType: ValueType = {
  name: 'float',
  decode: toFloat,
  encode(value) {
    // SQLite would store NaN as NULL.
    if (typeof value !== 'number' || Number.isNaN(value)) throw expected('a number', value);
    return value;
  },
  key(stored) {
    const number = toFloat(stored);
    return Number.isNaN(number) ? 'NaN' : number;
  },
  compare: (a, b) => compareNumbers(toFloat(a), toFloat(b)),
};

/** Digits with no exponent, padded to the scale but never rounded to it. Null where it is no number. */
function plainDecimal(value: unknown, scale: number | undefined): string | null {
  if (typeof value === 'object' || typeof value === 'boolean' || typeof value === 'symbol') return null;
  let text = String(value);
  if (!PLAIN_DECIMAL.test(text)) {
    if (!DECIMAL.test(text)) return null;
    text = new Big(text.replace(/^\+/, '')).toFixed();
  }
  if (scale === undefined) return text;
  const point = text.indexOf('.');
  let places = point < 0 ? 0 : text.length - point - 1;
  if (places < scale) return `${text}${point < 0 ? '.' : ''}${'0'.repeat(scale - places)}`;
  let end = text.length;
  for (; places > scale && text[end - 1] === '0'; places--) end--;
  return text.slice(0, point >= 0 && places === 0 ? end - 1 : end);
}

export function decimalType(scale: number | undefined): ValueType {
  function read(stored: Stored, places: number | undefined): string {
    const text = plainDecimal(stored, places);
    if (text !== null) return text;
    if (NOT_FINITE.test(String(stored))) return String(stored);
    throw unreadable('a decimal', stored);
  }
  return {
    name: 'decimal',
    decode: (stored) => read(stored, scale),
    encode(value) {
      if (typeof value === 'string' && value.length > MAX_DECIMAL_LENGTH) {
        throw new BadValue(`must have at most ${MAX_DECIMAL_LENGTH} digits`);
      }
      const text = plainDecimal(value, scale);
      if (text === null) throw expected("a decimal such as '12.50'", value);
      return text;
    },
    key(stored) {
      const text = read(stored, 0);
      return INTEGER.test(text) ? integerKey(text) : text;
    },
    compare(a, b) {
      const [x, y] = [read(a, undefined), read(b, undefined)];
      return NOT_FINITE.test(x) || NOT_FINITE.test(y)
        ? compareNumbers(Number(x), Number(y))
        : new Big(x).cmp(y);
    },
  };
}
