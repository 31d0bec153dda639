import type { Stored } from '../../model/stored.js';
import type { Column } from './value-sql.js';

/** The clauses of a SELECT in which databases differ. */
export interface SelectSql {
  /** Whether the channel must leave the column's values as the server's text. */
  staysText(column: Column): boolean;
  /** What follows a term of ORDER BY, so that nulls sort after all values. */
  direction(column: Column, descending: boolean): string;
  /** LIMIT and OFFSET, from their placeholders. */
  range(limit: string | null, offset: string | null): string;
  /** What to select for a column that rows are grouped by. */
  grouped(column: Column): string;
  /** A null that stands in one branch of a union for the column of another, whose tables are `from`. */
  absent(column: Column, from: string): string;
  /** Whether `ValueSql.among` can use the column's index. Otherwise a list of keys is joined as a table. */
  suitsList(column: Column): boolean;
  /**
   * A condition that holds for all of the first rows in the column's order and for few others, where that
   * spares a scan; else null. `rows` gives the statement's own FROM and WHERE, and `last` is the place of the
   * last row wanted, from 0.
   */
  amongFirstRows?(
    column: Column,
    descending: boolean,
    rows: (condition: string) => string,
    last: string,
  ): string | null;
  /** The list to send for one key or more, where that is not the keys as they are. */
  keyList?(keys: Stored[]): Stored[];
}
