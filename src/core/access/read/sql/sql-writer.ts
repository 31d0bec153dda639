import { QueryError } from '../../../errors.js';
import { quoted } from '../../../input.js';
import type { Attribute, Table } from '../../../model/entity.js';
import type { Adaptor } from '../../adaptor.js';
import type { Catalog } from '../../catalog.js';
import type { Dialect } from '../../dialect/dialect.js';
import type { Column, Operand, ValueSql } from '../../dialect/value-sql.js';
import type { Origin } from '../../statement.js';

/** What SQL is written for. */
export interface Target {
  readonly adaptor: Adaptor;
  readonly catalog: Catalog;
}

/** The SQL of one shape of query, which serves any values. */
export interface Template {
  readonly text: string;
  readonly origin: Origin | undefined;
  /** From the query's arguments to the statement's parameters. */
  bind(args: readonly unknown[]): unknown[];
}

/** A select list, and the places in it of the columns that must stay text. */
export interface SelectList {
  readonly text: string;
  readonly textColumns: number[];
}

/**
 * The aliases and parameters of one statement. A parameter is first a marker between NUL characters, which
 * no name can hold, so that pieces of SQL can be repeated and put together in any order.
 */
export class SqlWriter {
  readonly dialect: Dialect;
  readonly values: ValueSql;
  readonly #target: Target;
  readonly #binders: ((args: readonly unknown[]) => unknown)[] = [];
  #aliases = 0;
  #arguments = 0;
  #origin: Origin | undefined;

  constructor(target: Target) {
    this.#target = target;
    this.dialect = target.adaptor.dialect;
    this.values = this.dialect.values;
  }

  alias(): string {
    return `e${this.#aliases++}`;
  }

  quote(name: string): string {
    return this.dialect.quote(name);
  }

  tableName(table: Table): string {
    return this.dialect.tableName(table);
  }

  /** The query's next argument. */
  argument<T>(): Operand<T> {
    const index = this.#arguments++;
    return (convert) => this.#marker((args) => convert(args[index] as T));
  }

  /** A value that is part of the model. */
  constant<T>(value: T): Operand<T> {
    return (convert) => {
      const converted = convert(value);
      return this.#marker(() => converted);
    };
  }

  /** Says that the statement holds SQL of the program's. */
  noteProgramSql(): void {
    this.#origin = 'program';
  }

  /** Nothing would stamp what a program's own SQL wrote in the middle of a query. */
  checkReadsOnly(fragment: string): void {
    const { graph, scanner } = this.#target.catalog.schema;
    if (graph.changedBy(scanner.footprintOf({ text: fragment, mayWrite: false }))?.size === 0) return;
    throw new QueryError(
      `A sql fragment must only read, but ${quoted(fragment)} reaches a function that may write. Declare the function STABLE, or use ec.query.`,
    );
  }

  /** `aliasOf` gives null for a table whose columns need no prefix. */
  column(attribute: Attribute, aliasOf: (table: Table) => string | null): Column {
    const { table, entity, options } = attribute;
    const named = ({ table: holder, column }: Attribute): string => {
      const alias = aliasOf(holder as Table);
      return alias === null ? this.quote(column) : `${alias}.${this.quote(column)}`;
    };
    let sql = options.derived
      ? `(${options.derived.replace(/\{(\w+)\}/g, (_, name) => named(entity.attributesByName.get(name) as Attribute))})`
      : named(attribute);
    if (options.readFormat) sql = `(${options.readFormat.split('%P').join(sql)})`;
    const facts = table && !options.readFormat ? this.#target.catalog.column(table, attribute.column) : null;
    const nullable = attribute.type.name === 'json' || (!attribute.primaryKey && facts?.nullable !== false);
    return { sql, attribute, facts, nullable };
  }

  selectList(columns: readonly Column[]): SelectList {
    return {
      text: columns.map((column) => this.values.selected(column)).join(', '),
      textColumns: columns.flatMap((column, i) => (this.dialect.selects.staysText(column) ? [i] : [])),
    };
  }

  finish(sql: string, parametersBefore = 0): Template {
    const { dialect } = this;
    // A placeholder that names its position can stand in several places.
    const repeats = dialect.placeholder(1) !== dialect.placeholder(2);
    const markers: number[] = [];
    const positions = new Map<number, number>();
    const pieces = sql.split('\0').map((piece, i) => {
      if (i % 2 === 0) return piece;
      const marker = Number(piece);
      const position = (repeats && positions.get(marker)) || markers.push(marker);
      positions.set(marker, position);
      return dialect.placeholder(parametersBefore + position);
    });
    if (parametersBefore + markers.length > dialect.maxParameters)
      throw new QueryError(`The filter needs more than the database's ${dialect.maxParameters} parameters`);
    const binders = markers.map((marker) => this.#binders[marker]);
    return {
      text: pieces.join(''),
      origin: this.#origin,
      bind: (args) => binders.map((binder) => binder(args)),
    };
  }

  #marker(binder: (args: readonly unknown[]) => unknown): string {
    return `\0${this.#binders.push(binder) - 1}\0`;
  }
}

// SQLite takes TRUE and FALSE for columns, in a table that has such.
const TRUE = '1 = 1';
export const FALSE = '1 = 0';
const LONGEST_CHAIN = 8;
/** SQLite limits an expression to a depth of 1,000, and each AND of a chain is a level. */
const MAX_FLAT_TESTS = 500;

/** Long chains are nested, since SQLite limits the depth of an expression. */
export function joined(operator: 'AND' | 'OR', terms: readonly string[]): string {
  if (terms.length <= 1) return terms[0] ?? (operator === 'AND' ? TRUE : FALSE);
  if (terms.length <= LONGEST_CHAIN) return `(${terms.join(` ${operator} `)})`;
  const half = terms.length >> 1;
  return joined(operator, [joined(operator, terms.slice(0, half)), joined(operator, terms.slice(half))]);
}

/** A conjunction that needs no brackets unless it is very long. */
export function allOf(tests: readonly string[]): string {
  return tests.length > MAX_FLAT_TESTS ? joined('AND', tests) : tests.join(' AND ');
}

export function whereClause(conditions: readonly string[]): string {
  return conditions.length === 0 ? '' : ` WHERE ${conditions.join(' AND ')}`;
}
