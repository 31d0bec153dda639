import { invalidArgument, isDate } from '../../input.js';
import type { DatabaseValue } from '../../model/stored.js';
import { asBuffer, objectText } from '../sql-text.js';

const MAX_SAFE = Number.MAX_SAFE_INTEGER;

export function bindValues(values: readonly unknown[] = []): unknown[] {
  const bound = new Array(values.length);
  for (let i = 0; i < values.length; i++) {
    const value = values[i];
    if (typeof value === 'string' || value === null) bound[i] = value;
    // The driver binds every number as a float, and a text column would store 5 as '5.0'.
    else if (typeof value === 'number') bound[i] = Number.isSafeInteger(value) ? BigInt(value) : value;
    else bound[i] = bindOther(value);
  }
  return bound;
}

function bindOther(value: unknown): unknown {
  if (typeof value === 'boolean') return value ? 1n : 0n;
  if (typeof value === 'bigint') {
    if (BigInt.asIntN(64, value) !== value) throw invalidArgument('A SQLite integer must fit in 64 bits');
    return value;
  }
  if (value instanceof Uint8Array) return asBuffer(value);
  return Array.isArray(value) ? jsonOf(value) : objectText(value);
}

function jsonOf(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(jsonOf).join()}]`;
  if (value === null || typeof value === 'bigint' || typeof value === 'boolean') return String(value);
  // JSON has no infinity, but SQLite and JSON.parse both read this as one.
  if (typeof value === 'number' && Math.abs(value) === Number.POSITIVE_INFINITY)
    return value > 0 ? '9e999' : '-9e999';
  if (typeof value === 'string' || typeof value === 'number') return JSON.stringify(value);
  if (value instanceof Uint8Array) return `"${asBuffer(value).toString('hex')}"`;
  return isDate(value) ? `"${objectText(value)}"` : objectText(value);
}

/** Whether the driver may have rounded an integer to make a number of it. */
export function mayBeRounded(rows: readonly DatabaseValue[][]): boolean {
  for (let r = 0; r < rows.length; r++) {
    const row = rows[r];
    for (let c = 0; c < row.length; c++) {
      const value = row[c];
      if (typeof value === 'number' && (value > MAX_SAFE || value < -MAX_SAFE)) return true;
    }
  }
  return false;
}

/** On Node 20 the driver grows each row as it fills it, and a cached snapshot would keep the spare room. */
export function trimRows(rows: DatabaseValue[][]): DatabaseValue[][] {
  for (let r = 0; r < rows.length; r++) rows[r] = rows[r].slice();
  return rows;
}

/** Makes numbers of the bigints that fit in one, in place. */
export function narrowIntegers(rows: DatabaseValue[][]): DatabaseValue[][] {
  for (const row of rows) {
    for (let c = 0; c < row.length; c++) {
      const value = row[c];
      if (typeof value === 'bigint' && value <= MAX_SAFE && value >= -MAX_SAFE) row[c] = Number(value);
    }
  }
  return rows;
}
