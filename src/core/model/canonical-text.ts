import { types } from 'node:util';

/** Text that is the same for equal plain data, whatever the order of its keys, and differs for all other. */
export function canonicalText(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value !== 'object' || value === null) return Object.is(value, -0) ? '-0' : String(value);
  if (Array.isArray(value)) return `[${Array.from(value, canonicalText).join()}]`;
  if (types.isDate(value)) return `date(${value.getTime()})`;
  if (types.isMap(value)) return `map${canonicalText([...value])}`;
  if (types.isSet(value)) return `set${canonicalText([...value])}`;
  if (types.isRegExp(value)) return `pattern(${JSON.stringify(String(value))})`;
  if (types.isAnyArrayBuffer(value)) return `buffer${canonicalText(new Uint8Array(value))}`;
  if (ArrayBuffer.isView(value)) {
    const bytes = Buffer.from(value.buffer, value.byteOffset, value.byteLength);
    return `${Object.prototype.toString.call(value)}(${bytes.toString('base64')})`;
  }
  const members = Object.keys(value)
    .sort()
    .map((key) => `${JSON.stringify(key)}:${canonicalText(Reflect.get(value, key))}`);
  return `{${members.join()}}`;
}
