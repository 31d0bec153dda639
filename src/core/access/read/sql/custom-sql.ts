import type { Entity } from '../../../model/entity.js';
import type { FetchSpecification, ResolvedPath } from '../../../query/fetch-specification.js';
import { extentOf } from './extent.js';
import { Scope } from './scope.js';
import { type ObjectSelect, rangeOf, wholeRows } from './selects.js';
import { type SqlWriter, whereClause } from './sql-writer.js';

/** The alias of the program's SQL, by which the database's errors name it. */
export const CUSTOM_SQL = 'custom_sql';

/**
 * The rows whose keys the program's SQL selects, each once, in its order: whole, or their values at `paths`. All
 * values come from the entity's own tables, so a snapshot is true to its row whatever else the SQL selects.
 * The list of the SQL's own values is the statement's last argument.
 */
export function customSelect(
  writer: SqlWriter,
  entity: Entity,
  specification: FetchSpecification,
  parts: readonly string[],
  paths: readonly ResolvedPath[] | null,
): ObjectSelect {
  const extent = extentOf(writer, entity, specification.deep);
  const scope = new Scope(writer, extent);
  const conditions = scope.conditions(specification.predicate);
  const columns = paths?.map((path) => scope.column(path));
  const range = writer.dialect.selects.range(...rangeOf(writer, specification));
  writer.noteProgramSql();
  const parameters = writer.argument<readonly unknown[]>();
  const text = parts
    .reduce((all, part, i) => all + parameters((values) => values[i - 1]) + part)
    .trimEnd()
    .replace(/;$/, '');
  const { primaryKey } = entity;
  const keys = primaryKey.map(({ column }, i) => `${CUSTOM_SQL}.${writer.quote(column)} AS k${i}`).join(', ');
  const names = primaryKey.map((_, i) => `k${i}`).join(', ');
  // The line break ends a closing comment.
  const numbered = `(SELECT ${keys}, row_number() OVER () AS place FROM (${text}\n) AS ${CUSTOM_SQL})`;
  const [inner, chosen] = [writer.alias(), writer.alias()];
  const from = `(SELECT ${names}, min(place) AS place FROM ${numbered} AS ${inner} GROUP BY ${names}) AS ${chosen}`;
  const links = primaryKey.map(({ index }, i) => `${extent.columns[index].sql} = ${chosen}.k${i}`);
  const tail = `FROM ${from} CROSS JOIN ${scope.from}${whereClause([...links, ...conditions])} ORDER BY ${chosen}.place${range}`;
  return wholeRows(writer, columns ? { ...extent, columns, kind: null } : extent, [], tail);
}
