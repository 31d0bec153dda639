import { hashText, type Stored } from '../model/stored.js';
import { clipName, type DatabaseKind, type TableName } from './table-description.js';

export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

export function quoteNames(names: readonly string[]): string {
  return names.map(quoteName).join(', ');
}

export function quoteTable({ schema, name }: TableName): string {
  return schema === undefined ? quoteName(name) : `${quoteName(schema)}.${quoteName(name)}`;
}

/**
 * A string literal; DDL takes no parameters. It holds no carriage return, since a migration file's line ends
 * may be rewritten, and means the same whatever `standard_conforming_strings` is.
 */
export function quoteText(text: string, kind: DatabaseKind): string {
  const body = text.replaceAll("'", "''");
  if (kind === 'sqlite') {
    return text.includes('\r') ? `('${body.replaceAll('\r', "' || char(13) || '")}')` : `'${body}'`;
  }
  return /[\\\r]/.test(text) ? `E'${body.replaceAll('\\', '\\\\').replaceAll('\r', '\\r')}'` : `'${body}'`;
}

export function literal(value: Stored, kind: DatabaseKind): string {
  if (value === null) return 'NULL';
  if (typeof value === 'string') return quoteText(value, kind);
  if (typeof value === 'boolean') return String(kind === 'sqlite' ? Number(value) : value);
  if (value instanceof Uint8Array) {
    const hex = Buffer.from(value).toString('hex');
    return kind === 'sqlite' ? `X'${hex}'` : quoteText(`\\x${hex}`, kind);
  }
  if (Array.isArray(value))
    return quoteText(kind === 'sqlite' ? jsonArray(value) : postgresArray(value), kind);
  if (typeof value === 'number' && !Number.isFinite(value)) {
    return kind === 'sqlite' ? `${value < 0 ? '-' : ''}9e999` : `'${value}'`;
  }
  return String(value);
}

function jsonArray(values: readonly Stored[]): string {
  return JSON.stringify(values, (_, value: unknown) => (typeof value === 'bigint' ? String(value) : value));
}

function postgresArray(values: readonly Stored[]): string {
  const element = (value: Stored): string =>
    value === null ? 'NULL' : `"${String(value).replace(/["\\]/g, '\\$&')}"`;
  return `{${values.map(element).join(',')}}`;
}

/** One line of comment, whatever the text holds. */
export function comment(text: string): string {
  return `-- ${text.replace(/[\p{Cc}\u2028\u2029]/gu, ' ')}`;
}

/** A name such as `album_artist_id_fkey`, with a hash where it is too long or already `taken`. */
export function constraintName(
  table: string,
  columns: readonly string[],
  suffix: string,
  taken?: ReadonlySet<string>,
): string {
  const plain = [table, ...columns, suffix].join('_');
  if (clipName(plain) === plain && !taken?.has(plain.toLowerCase())) return plain;
  const hash = (hashText([table, ...columns].join('\0')) >>> 0).toString(16).padStart(8, '0');
  return `${clipName([table, ...columns].join('_'), 48)}_${hash}_${suffix}`;
}
