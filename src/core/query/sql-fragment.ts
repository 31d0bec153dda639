import { invalidArgument, isDate, isPlainObject, kindOf, quoted, textProblem } from '../input.js';
import { AttributeDefinition } from '../model/attribute-definition.js';

const MAX_VALUE_DEPTH = 64;

/** The text around values. */
interface Pieces {
  readonly parts: readonly string[];
  readonly values: readonly unknown[];
}

/** Stands among a fragment's values for a column, whose SQL only the query knows. */
export class ColumnName {
  constructor(readonly keyPath: string) {}
}

/** A fragment to select, with the type to read it as. Made by {@link Sql.as}. */
export class SqlValue<out T = unknown> {
  /** Carries the value's type. Never set. */
  declare readonly valueType: T;
  /** @internal */
  readonly sql: Sql;
  /** @internal */
  readonly definition: AttributeDefinition;

  /** @internal */
  constructor(sql: Sql, definition: AttributeDefinition) {
    this.sql = sql;
    this.definition = definition;
  }
}

/** SQL text with its parameters, made by {@link sql}. It can stand inside another. */
export class Sql {
  /** @internal All that a copy keeps. Without it, a copy would be `{}`, the filter that matches every row. */
  readonly $sql = true;
  readonly #parts: readonly string[];
  readonly #values: readonly unknown[];

  /** @internal */
  constructor(texts: readonly string[], values: readonly unknown[]) {
    const parts = [texts[0]];
    const flat: unknown[] = [];
    for (const [i, value] of values.entries()) {
      const inner = value instanceof Sql ? Sql.piecesOf(value) : { parts: ['', ''], values: [value] };
      if (!(value instanceof Sql || value instanceof ColumnName))
        checkParameter(value, `SQL parameter ${i + 1}`);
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

  /** For `compute`: reads the fragment's value as such an attribute's, as in `.as(attr.float())`. */
  as<T, Options>(
    type: AttributeDefinition<T, Options>,
  ): SqlValue<Options extends { readonly nullable: true } ? T | null : T>;
  as(type: unknown): SqlValue {
    if (type instanceof AttributeDefinition) return new SqlValue(this, type);
    throw invalidArgument(`as takes a type such as attr.int(), not ${kindOf(type)}`);
  }

  /** @internal */
  static piecesOf(sql: Sql): Pieces {
    return { parts: sql.#parts, values: sql.#values };
  }

  /** @internal As a whole statement. */
  static statementOf(sql: Sql): Pieces {
    const column = sql.#values.find((value) => value instanceof ColumnName);
    if (column === undefined) return Sql.piecesOf(sql);
    throw invalidArgument(
      `sql.column(${quoted(column.keyPath)}) has a meaning only in where, orderBy and compute. In a whole statement, use sql.identifier.`,
    );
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
    !(isDate(value) && !Number.isNaN(value.getTime()))
  ) {
    throw invalidArgument(
      `${what} must be null, text, a number, a boolean, a Date, bytes, an array or a plain object, not ${kindOf(value)}`,
    );
  }
}
