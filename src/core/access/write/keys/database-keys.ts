import type { Entity } from '../../../model/entity.js';
import type { Row, Stored } from '../../../model/stored.js';
import type { Column } from '../columns.js';
import type { SaveStore, TableLayout } from '../layout.js';
import type { Scope } from '../scopes.js';
import { keysAfter } from './key-table.js';

/** Calls a PostgreSQL function once for each key. One for a compound key returns a row of its parts. */
export async function keysFromProcedure(
  store: SaveStore,
  scope: Scope,
  entity: Entity,
  procedure: string,
  count: number,
): Promise<Row[]> {
  const { dialect } = store.source.adaptor;
  const name = procedure.split('.').map((part) => dialect.quote(part));
  const calls = `SELECT ${name.join('.')}() AS made FROM generate_series(1, $1::int4)`;
  // OFFSET keeps the planner from calling the function again for each part.
  const text = entity.primaryKey.length === 1 ? calls : `SELECT (made).* FROM (${calls} OFFSET 0) calls`;
  return (await scope.channel.run({ text, values: [count] })).rows;
}

/**
 * The keys that the column would give `count` new rows, ahead of their insert. Null where only the insert
 * can tell, as when a trigger makes them.
 */
export async function keysAhead(
  store: SaveStore,
  scope: Scope,
  table: TableLayout,
  column: Column,
  count: number,
  floor: bigint,
): Promise<Stored[] | null> {
  const { facts } = column;
  if (facts?.identity === 'rowid') return rowidsAhead(scope, table, column, count, floor);
  if (facts === null || facts.generated || (facts.sequence ?? facts.defaultValue) === null) return null;
  const { channel } = scope;
  if (store.isSqlite) {
    const text = `WITH RECURSIVE eo_rows(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM eo_rows WHERE n < ?) SELECT ${facts.defaultValue} FROM eo_rows`;
    return (await channel.run({ text, values: [count] })).rows.map(([key]) => key);
  }
  const [next, values] =
    facts.defaultValue === null
      ? ['nextval($2::regclass)', [count, facts.sequence]]
      : [facts.defaultValue, [count]];
  const text = `SELECT CAST(${next} AS ${facts.castType}) FROM generate_series(1, $1::int4)`;
  return (await channel.run({ text, values })).rows.map(([key]) => key);
}

/** SQLite's own rule. The write lock keeps the numbers free until the rows are in. */
async function rowidsAhead(
  scope: Scope,
  table: TableLayout,
  column: Column,
  count: number,
  floor: bigint,
): Promise<Stored[] | null> {
  await scope.begin();
  const { channel } = scope;
  const [[highest, autoincrements]] = (
    await channel.run({
      text: `SELECT (SELECT max(${column.name}) FROM ${table.name}), (SELECT 1 FROM sqlite_master WHERE name = 'sqlite_sequence')`,
    })
  ).rows;
  const used = autoincrements
    ? await channel.run({
        text: 'SELECT seq FROM sqlite_sequence WHERE name = ? COLLATE NOCASE',
        values: [table.table.name],
      })
    : null;
  let last = floor;
  for (const value of [highest, used?.rows[0]?.[0]])
    if (value && BigInt(value as number) > last) last = BigInt(value as number);
  // At the top of the range SQLite picks unused numbers at random.
  return last + BigInt(count) < 2n ** 63n ? keysAfter(last, count) : null;
}
