import {
  type Assignment,
  type Batch,
  type Input,
  insertHead,
  isBatch,
  Missed,
  parametersOf,
  type RowLockSql,
  type RowSql,
  type TableColumn,
  type Work,
  type WriteSql,
} from '../../../access/dialect/write-sql.js';
import { allOf } from '../../../access/read/sql/sql-writer.js';
import type { Statement } from '../../../access/statement.js';
import { inChunks } from '../../../access/write/statement-size.js';
import type { Stored } from '../../../model/stored.js';
import type { LockMode } from '../../../query/fetch-specification.js';
import { quoteTable } from '../../../schema/sql-text.js';
import { isMiss, MISS } from '../errors.js';
import { arrayText } from '../values.js';
import { converter, isOrdinary, keeps, matchSql, type Parameter, sumSql, writtenSql } from './columns.js';
import { padded } from './padding.js';

/** The limit on the columns of a function in FROM, less one for the row's position. */
const MAX_ARRAYS = 1599;
/** Keeps a statement's arrays, and what they cost in memory at both ends, within bounds. */
const MAX_BATCH = 10_000;

const LOCK_ENDINGS: Readonly<Record<LockMode, string>> = {
  wait: '',
  noWait: ' NOWAIT',
  skipLocked: ' SKIP LOCKED',
};

/** Collects the parameters of a statement as its text is written. For `many` rows, each is an array. */
class Inputs {
  readonly list: Input[] = [];
  readonly #arrays: string[] = [];

  constructor(readonly many: boolean) {}

  assigned({ column, value }: Assignment): string {
    if (value === 'given') return writtenSql(column, this.#parameter(column, 'row'));
    if (value === 'sum') return sumSql(column, 't', this.#parameter(column, 'amounts'));
    return value === 'null' ? `NULL::${column.facts?.castType}` : `COALESCE(t.${column.name}, 0) + 1`;
  }

  /** The rows of a statement for many, after `keyword`. Call it once every parameter has been named. */
  rows(keyword: string, numbered = false): string {
    if (!this.many) return '';
    const names = this.list.map((_, i) => `c${i + 1}`).join(', ');
    const alias = numbered ? `WITH ORDINALITY v(${names}, n)` : `v(${names})`;
    return `${keyword} unnest(${this.#arrays.join(', ')}) ${alias}`;
  }

  /** `rows`, and the WHERE clause that pairs them with the table's. */
  matching(keyword: string, columns: readonly TableColumn[], numbered = false): string {
    const where = allOf(columns.map((column) => matchSql(column, this.#parameter(column, 'before'))));
    return `${this.rows(keyword, numbered)} WHERE ${where}`;
  }

  /** As `matching`, for a statement that needs only to find the rows. One key of an ordinary type takes no join. */
  finding(keys: readonly TableColumn[]): string {
    if (!this.many || keys.length > 1 || !isOrdinary(keys[0])) return this.matching(',', keys);
    const parameter = this.#parameter(keys[0], 'before');
    const list: Parameter = (type, ordinary) => {
      parameter(type, ordinary);
      // The subquery hides the list's length, so the server keeps one plan.
      return `ANY((SELECT ${this.#arrays[0]})::${type}[])`;
    };
    return ` WHERE ${matchSql(keys[0], list)}`;
  }

  #parameter(column: TableColumn, from: Input['from']): Parameter {
    return (type, ordinary) => {
      const n = this.list.push({ slot: column.attribute.index, from, convert: converter(column) });
      this.#arrays.push(`$${n}::${ordinary ? type : 'text'}[]`);
      return this.many ? `v.c${n}${ordinary ? '' : `::${type}`}` : `$${n}::${type}`;
    };
  }
}

/** With `ending`, the statement has counted forms too. It is what makes it return a row for each that it writes. */
function rowSql(text: (inputs: Inputs) => string, ending?: string): RowSql {
  const inputs = new Inputs(false);
  const one = text(inputs);
  const { length } = inputs.list;
  const many = length > 0 && length <= MAX_ARRAYS ? text(new Inputs(true)) : null;
  if (ending === undefined) return { inputs: inputs.list, one, many };
  const counted = {
    one: expecting('1', one + ending),
    many: many && expecting(`$${length + 1}::int8`, many + ending),
  };
  return { inputs: inputs.list, one, many, counted };
}

/** Fails unless the statement returns so many rows. A LIMIT is worked out even where there is no row. */
function expecting(count: string, statement: string): string {
  return `WITH eostack_rows AS (${statement}) SELECT * FROM eostack_rows LIMIT (SELECT CAST(CASE count(*) WHEN ${count} THEN NULL ELSE '${MISS}' END AS int8) FROM eostack_rows)`;
}

function endingFor(returning: string): string {
  return returning === '' ? ' RETURNING 1' : '';
}

/** For a round trip that ends with the commit, after which a count would come too late. */
function committedStatementFor(batch: Batch): Statement {
  const { text, values = [], textColumns } = statementFor(batch);
  const { counted } = batch.sql;
  if (counted === undefined || batch.lenient) return { text, values, textColumns, writes: true };
  if (batch.length === 1) return { text: counted.one, counts: text, values, textColumns, writes: true };
  return {
    text: counted.many as string,
    counts: text,
    values: [...values, batch.length],
    textColumns,
    writes: true,
  };
}

function throwMissed(error: Error): never {
  throw isMiss(error.cause) ? new Missed() : error;
}

function statementFor(batch: Batch): Statement {
  const { inputs, one, many, textColumns } = batch.sql;
  const { length } = batch;
  if (length === 1) return { text: one, values: parametersOf(batch, 0, 1), textColumns };
  const findsRows = inputs.some(({ from }) => from === 'before');
  const values = inputs.map((input) => {
    const column: Stored[] = new Array(length);
    for (let i = 0; i < length; i++) {
      const value = batch.parameter(i, input);
      // `unnest` would flatten an array of arrays, so each goes as text.
      column[i] = Array.isArray(value) ? arrayText(value) : value;
    }
    return findsRows ? padded(column, null) : column;
  });
  return { text: many as string, values, textColumns };
}

export const postgresWrites: WriteSql = {
  alias: 't',
  obstacles: [],
  converter,
  keeps,
  statementFor,
  insert: (table, written, onConflict, returning) =>
    rowSql((inputs) => {
      const into = `INSERT INTO ${table} AS t`;
      if (written.length === 0) return `${into} DEFAULT VALUES${returning}`;
      const overrides = written.some(({ column }) => column.facts?.identity === 'always');
      const values = written.map((assignment) => inputs.assigned(assignment)).join(', ');
      const rows = inputs.many ? `SELECT ${values}${inputs.rows(' FROM')}` : `VALUES (${values})`;
      return `${insertHead(into, written)}${overrides ? ' OVERRIDING SYSTEM VALUE' : ''} ${rows}${onConflict}${returning}`;
    }, endingFor(returning)),
  update: (table, written, compared, returning) =>
    rowSql((inputs) => {
      const set = written.map((assignment) => `${assignment.column.name} = ${inputs.assigned(assignment)}`);
      const numbered = inputs.many && returning !== '';
      return `UPDATE ${table} t SET ${set.join(', ')}${inputs.matching(' FROM', compared, numbered)}${returning}${numbered ? ', v.n' : ''}`;
    }, endingFor(returning)),
  delete: (table, compared) =>
    rowSql((inputs) => `DELETE FROM ${table} t${inputs.matching(' USING', compared)}`, endingFor('')),
  check: (table, compared, lock) =>
    rowSql(
      (inputs) =>
        `SELECT 1 FROM ${table} t${inputs.matching(',', compared)}${lock ? ' FOR NO KEY UPDATE OF t' : ''}`,
      '',
    ),
  value: (column, placeholder) => writtenSql(column, (type) => `${placeholder}::${type}`),
  sum: (column, alias, placeholder) => sumSql(column, alias, (type) => `${placeholder}::${type}`),
  deferrable: ({ schema }, { name, deferrable }) => (deferrable ? quoteTable({ schema, name }) : null),
  deferring(names) {
    const named = names.filter((name) => name !== '').join(', ');
    if (named === '') return null;
    // A violation then fails this save, and not the commit of the transaction around it.
    const after = { text: `SET CONSTRAINTS ${named} IMMEDIATE` };
    return { before: { text: `SET CONSTRAINTS ${named} DEFERRED` }, after };
  },
  split: ({ many }, rows, sizeOf) => inChunks(rows, many === null ? 1 : MAX_BATCH, sizeOf),
  // Statements travel together, and wait only where a later one needs a key that an earlier one returns.
  async send(channel, work, commit) {
    for (let from = 0; from < work.length; ) {
      let to = from + 1;
      while (to < work.length && !awaitsKey(work[to])) to++;
      const items = work.slice(from, to);
      const commits = commit !== undefined && to === work.length;
      const statements = items.map((item) => {
        if (!isBatch(item)) return item;
        return commits ? committedStatementFor(item) : statementFor(item);
      });
      const results = await (commits ? commit(statements).catch(throwMissed) : channel.runAll(statements));
      for (const [i, item] of items.entries()) {
        if (isBatch(item)) item.take(results[i], 0, item.length);
        else item.take?.(results[i]);
      }
      from = to;
    }
  },
};

function awaitsKey(work: Work): boolean {
  return isBatch(work) && work.awaitsKey();
}

export const postgresRowLocks: RowLockSql = {
  clause: (aliases, mode) => ` FOR UPDATE OF ${aliases.join(', ')}${LOCK_ENDINGS[mode]}`,
  inKeyOrder: (table, keys) =>
    rowSql((inputs) => {
      const order = keys.map(({ name }) => `t.${name}`).join(', ');
      return `SELECT count(*) FROM (SELECT FROM ${table} t${inputs.finding(keys)} ORDER BY ${order} FOR NO KEY UPDATE OF t) locked`;
    }),
};
