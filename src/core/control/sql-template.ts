import { invalidArgument, isPlainObject, kindOf, textProblem } from '../input.js';
import type { RawStatement } from './object-store.js';

const MAX_VALUE_DEPTH = 64;

/** SQL text with its parameters, made by {@link sql}. It can stand inside another. */
export class Sql {
  readonly #parts: readonly string[];
  readonly #values: readonly unknown[];

  /** @internal */
  constructor(texts: readonly string[], values: readonly unknown[]) {
    const parts = [texts[0]];
    const flat: unknown[] = [];
    for (const [i, value] of values.entries()) {
      const inner = value instanceof Sql ? Sql.statementOf(value) : { parts: ['', ''], values: [value] };
      if (!(value instanceof Sql)) checkParameter(value, `SQL parameter ${i + 1}`);
      parts[parts.length - 1] += inner.parts[0];
      for (const [j, item] of inner.values.entries()) {
        flat.push(item);
        parts.push(inner.parts[j + 1]);
      }
      parts[parts.length - 1] += texts[i + 1];
    }
    this.#parts = parts;
    this.#values = flat;
  }

  /** @internal */
  static statementOf(sql: Sql): RawStatement {
    return { parts: sql.#parts, values: sql.#values };
  }
}

/** Refuses what no database could take unchanged. */
export function checkParameter(value: unknown, what: string, depth = 0): void {
  if (depth > MAX_VALUE_DEPTH) throw invalidArgument(`${what} is nested more than ${MAX_VALUE_DEPTH} deep`);
  if (typeof value === 'string') {
    const problem = textProblem(value);
    if (problem !== null) throw invalidArgument(`${what} ${problem}`);
  } else if (Array.isArray(value) || isPlainObject(value)) {
    for (const item of Array.isArray(value) ? value : Object.values(value))
      checkParameter(item, what, depth + 1);
  } else if (
    !(
      value === null ||
      value instanceof Uint8Array ||
      ['number', 'bigint', 'boolean'].includes(typeof value)
    ) &&
    !(value instanceof Date && !Number.isNaN(value.getTime()))
  ) {
    throw invalidArgument(
      `${what} must be null, text, a number, a boolean, a Date, bytes, an array or a plain object, not ${kindOf(value)}`,
    );
  }
}

/** Refuses what cannot be the name of a table, a column or a procedure. */
export function checkName(name: unknown, what: string): string {
  if (typeof name !== 'string' || name === '')
    throw invalidArgument(`${what} must be a string that is not empty, not ${kindOf(name)}`);
  checkParameter(name, what);
  return name;
}

/** A template tag for raw SQL: each `${value}` becomes a parameter, and never part of the text. */
export function sql(texts: TemplateStringsArray, ...values: readonly unknown[]): Sql {
  // A string or a parsed array may have come from outside, and must never pass as SQL.
  if (!Array.isArray(texts) || !Object.isFrozen(texts) || !Array.isArray(texts.raw))
    throw invalidArgument('sql is a template tag: write sql`…`, with backticks and no parentheses');
  for (const text of texts) {
    if (text === undefined) throw invalidArgument('The SQL holds an escape sequence that is not valid');
    checkParameter(text, 'The SQL');
  }
  return new Sql(texts, values);
}

/** A quoted name. Several are joined by dots: `sql.identifier('public', 'album')`. */
sql.identifier = (...names: readonly [string, ...string[]]): Sql => {
  const quote = (name: unknown): string => `"${checkName(name, 'An identifier').replaceAll('"', '""')}"`;
  return new Sql([(names.length > 0 ? names : [undefined]).map(quote).join('.')], []);
};

/** Values or fragments with a separator between them, by default a comma. */
sql.join = (items: readonly unknown[], separator: Sql = new Sql([', '], [])): Sql => {
  if (!Array.isArray(items) || items.length === 0)
    throw invalidArgument('sql.join takes an array of one or more values or fragments');
  if (!(separator instanceof Sql))
    throw invalidArgument(`The separator must be made by the sql template, not ${kindOf(separator)}`);
  const values = [...items].flatMap((item, i) => (i === 0 ? [item] : [separator, item]));
  return new Sql(new Array(values.length + 1).fill(''), values);
};

export function toRawStatement(statement: unknown): RawStatement {
  if (statement instanceof Sql) return Sql.statementOf(statement);
  throw invalidArgument(`Raw SQL must be made by the sql template, not ${kindOf(statement)}`);
}
