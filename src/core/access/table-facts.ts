import type { Table } from '../model/entity.js';
import type { EffectGraph, Operation } from './catalog-effects.js';
import type { SqlScanner } from './sql-scanner.js';

/** A column as the database has it. */
export interface ColumnFacts {
  readonly name: string;
  /** As declared: `character varying(40)`, `NUMERIC(10,2)`. A cast to it may cut a value short. */
  readonly declaredType: string;
  /** Safe to cast a parameter to: quoted as needed, under any domain, with no length or scale. */
  readonly castType: string;
  /** PostgreSQL: `pg_type.typname` under any domain (`int4`, `bpchar`, `_text`). SQLite: the affinity, in lower case. */
  readonly baseType: string;
  readonly isArray: boolean;
  /** The type, or its element type, is an enum. */
  readonly isEnum: boolean;
  readonly nullable: boolean;
  /** As SQL. */
  readonly defaultValue: string | null;
  /** How the database makes a key here. `always` refuses a value without OVERRIDING SYSTEM VALUE. */
  readonly identity: 'always' | 'byDefault' | 'serial' | 'rowid' | null;
  /** The sequence of an identity or serial column, as `nextval` takes it. */
  readonly sequence: string | null;
  /** Computed from other columns, and never written. */
  readonly generated: boolean;
  /** Null for the database's default, and for types that have none. */
  readonly collation: string | null;
}

/** A primary key, a unique constraint, or a unique index over plain columns. */
export interface UniqueFacts {
  readonly name: string;
  readonly columns: readonly string[];
  readonly primary: boolean;
  readonly deferrable: boolean;
  /** The index has a WHERE clause. */
  readonly partial: boolean;
  /** That clause, as SQL. */
  readonly where?: string | null;
}

/** One key of an index: SQL at the even places, and the names of columns between them. */
export type IndexExpression = readonly string[];

/** A unique index with a key that is an expression, or has another collation than its column. */
export interface ExpressionUniqueFacts {
  /** Where `uniques` lists it too. */
  readonly name?: string;
  readonly keys: readonly IndexExpression[];
  readonly where?: string | null;
}

export interface ForeignKeyFacts {
  /** '' on SQLite. */
  readonly name: string;
  readonly columns: readonly string[];
  readonly deferrable: boolean;
}

/** A constraint that the values of some columns must meet: a check, a foreign key, a unique index or an exclusion. */
export interface ConstraintFacts {
  readonly columns: readonly string[];
  /** Every row meets it, and while only one column changes, the numbers that it allows there have no gap. */
  readonly isRange: boolean;
}

/** The model's tables and views in which one kind of write can change rows besides those that it names. */
export type SideEffects = Readonly<Record<Exclude<Operation, 'select'>, readonly Table[]>>;

/** A table or view as the database has it. */
export interface TableFacts {
  /** What the graph and the scanner know it by. */
  readonly id: string;
  readonly isView: boolean;
  /** It has triggers or rules, so a row may be stored otherwise than it was written. */
  readonly hasTriggers: boolean;
  /** Privileges or row security keep all its rows from our user. */
  readonly isUnreadable?: boolean;
  /** In the table's order. Prefer `Catalog.column`, which ignores case where the database does. */
  readonly columns: ReadonlyMap<string, ColumnFacts>;
  readonly uniques: readonly UniqueFacts[];
  /** @internal */
  readonly expressionUniques?: readonly ExpressionUniqueFacts[];
  readonly foreignKeys: readonly ForeignKeyFacts[];
  /** @internal Those of its domains and its child tables too. Only a database whose saves share statements lists them. */
  readonly constraints?: readonly ConstraintFacts[];
  /** @internal Writing a row runs code that reads others. As with `constraints`, only such a database says. */
  readonly readsWhenWritten?: boolean;
  /** Transitive, and on the safe side. It includes the table itself where its other rows can change. */
  readonly affects: SideEffects;
}

/** What an adaptor finds in its database's catalog. */
export interface Description {
  /** One for each table asked about; null where there is no such table. */
  readonly tables: readonly (Omit<TableFacts, 'affects'> | null)[];
  readonly graph: EffectGraph;
  readonly scanner: SqlScanner;
}
