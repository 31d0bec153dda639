import { invalidArgument, isDate, isPlainObject, kindOf, textProblem } from '../input.js';

/** Both drivers would cut the text short at a NUL. */
export function checkSql(text: string): void {
  const problem = textProblem(text);
  if (problem !== null) throw invalidArgument(`SQL text ${problem}`);
}

/** The text of a parameter that only raw SQL passes: a Date in UTC, or a plain object as JSON. */
export function objectText(value: unknown): string {
  if (isDate(value) && !Number.isNaN(value.getTime()))
    return value.toISOString().replace('T', ' ').replace('Z', '+00:00');
  if (!isPlainObject(value)) throw invalidArgument(`A SQL parameter cannot be ${kindOf(value)}`);
  try {
    return JSON.stringify(value);
  } catch (error) {
    throw invalidArgument(`A SQL parameter cannot be written as JSON: ${(error as Error).message}`);
  }
}

/** A Buffer over the same memory. Bytes that crossed threads arrive as a plain Uint8Array. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}
