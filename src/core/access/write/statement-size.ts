/**
 * About how many characters of values go in one statement. PostgreSQL takes a message of up to 1 GB, but an
 * array parameter is first a string, which Node limits to half of that, and escapes may double it.
 */
const MAX_CHARACTERS = 32 * 2 ** 20;

/** A value's length as text, leaving out those that are always short. */
export function charactersIn(value: unknown): number {
  if (typeof value === 'string') return value.length;
  if (typeof value !== 'object' || value === null) return 0;
  if (value instanceof Uint8Array) return 2 * value.length;
  return Array.isArray(value) ? value.reduce((sum, item) => sum + 8 + charactersIn(item), 0) : 0;
}

/** Splits rows so that no statement has too many, or too much in them. A row that is large stands alone. */
export function inChunks<T>(
  rows: readonly T[],
  maxRows: number,
  sizeOf: (row: T) => number,
): (readonly T[])[] {
  if (rows.length <= 1) return rows.length === 0 ? [] : [rows];
  const chunks: (readonly T[])[] = [];
  let start = 0;
  let characters = 0;
  for (let i = 0; i < rows.length; i++) {
    const size = sizeOf(rows[i]);
    if (i > start && (i - start === maxRows || characters + size > MAX_CHARACTERS)) {
      chunks.push(rows.slice(start, i));
      start = i;
      characters = 0;
    }
    characters += size;
  }
  chunks.push(start === 0 ? rows : rows.slice(start));
  return chunks;
}
