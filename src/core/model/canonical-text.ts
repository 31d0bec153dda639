import { types } from 'node:util';

/** Text that is the same for equal plain data, whatever the order of its keys, and differs for all other. */
export function canonicalText(value: unknown): string {
  return textOf(value, true);
}

/** The same where the order of keys may have a meaning, as it has in an `orderBy`. */
export function orderedText(value: unknown): string {
  return textOf(value, false);
}

function textOf(value: unknown, sorts: boolean): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value !== 'object' || value === null) return Object.is(value, -0) ? '-0' : String(value);
  if (Array.isArray(value)) return `[${Array.from(value, (item) => textOf(item, sorts)).join()}]`;
  if (types.isDate(value)) return `date(${value.getTime()})`;
  if (types.isMap(value)) return `map${textOf([...value], sorts)}`;
  if (types.isSet(value)) return `set${textOf([...value], sorts)}`;
  if (types.isRegExp(value)) return `pattern(${JSON.stringify(String(value))})`;
  if (types.isAnyArrayBuffer(value)) return `buffer${textOf(new Uint8Array(value), sorts)}`;
  if (ArrayBuffer.isView(value)) {
    const bytes = Buffer.from(value.buffer, value.byteOffset, value.byteLength);
    return `${Object.prototype.toString.call(value)}(${bytes.toString('base64')})`;
  }
  const keys = sorts ? Object.keys(value).sort() : Object.keys(value);
  return `{${keys.map((key) => `${JSON.stringify(key)}:${textOf(Reflect.get(value, key), sorts)}`).join()}}`;
}
