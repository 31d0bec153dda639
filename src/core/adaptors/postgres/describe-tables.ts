import type { AdaptorChannel } from '../../access/adaptor.js';
import type { ColumnFacts, Description, ForeignKeyFacts, UniqueFacts } from '../../access/table-facts.js';
import { groupBy } from '../../grouping.js';
import type { Table } from '../../model/entity.js';
import { BASE_TYPES, columnNames, INDEX_COLUMNS, TYPED_COLUMNS } from '../../schema/postgres/catalog.js';
import { POSTGRES_SYNTAX } from '../../schema/postgres/syntax.js';
import { splitAtColumns } from '../../schema/sql-expressions.js';
import { CONSTRAINTS, type Constraint, constraintFacts } from './constraints.js';
import { EFFECT_QUERIES, effectsOf } from './side-effects.js';

const RELATIONS = `SELECT c.oid::text, c.relkind IN ('v', 'm'),
    NOT has_any_column_privilege(c.oid, 'SELECT') OR row_security_active(c.oid) AND NOT EXISTS (
      SELECT FROM pg_policy, unnest(polroles) role WHERE polrelid = c.oid AND polcmd IN ('r', '*') AND polpermissive
        AND CASE role WHEN 0 THEN true ELSE pg_has_role(role, 'USAGE') END)
  FROM unnest($1::text[]) WITH ORDINALITY n(name, position)
  LEFT JOIN pg_class c ON c.oid = to_regclass(n.name) AND c.relkind IN ('r', 'p', 'v', 'm', 'f') ORDER BY position`;
const WANTED = 'SELECT to_regclass(name)::oid FROM unnest($1::text[]) name';

const COLUMNS = `${BASE_TYPES}
  SELECT a.attrelid::text, json_build_object('name', a.attname,
    'declaredType', format_type(a.atttypid, a.atttypmod), 'castType', format_type(t.oid, -1),
    'baseType', t.typname, 'isArray', e.oid IS NOT NULL, 'isEnum', coalesce(e.typtype, t.typtype) = 'e',
    'nullable', NOT (a.attnotnull OR coalesce(o.required, false)),
    'defaultValue', CASE WHEN a.attgenerated = '' THEN coalesce(pg_get_expr(d.adbin, d.adrelid), o.fallback) END,
    'identity', CASE WHEN a.attidentity = 'a' THEN 'always' WHEN a.attidentity = 'd' THEN 'byDefault'
      WHEN s.name IS NOT NULL THEN 'serial' END,
    'sequence', CASE WHEN a.attidentity = '' THEN s.name
      ELSE pg_get_serial_sequence(a.attrelid::regclass::text, a.attname) END,
    'generated', a.attgenerated <> '',
    'collation', (SELECT collname FROM pg_collation WHERE oid = a.attcollation AND collname <> 'default'))
  FROM ${TYPED_COLUMNS}
  LEFT JOIN pg_type e ON e.typarray = t.oid
  CROSS JOIN LATERAL (SELECT replace(substring(pg_get_expr(d.adbin, d.adrelid)
    FROM '^nextval\\(''((?:[^'']|'''')*)''::regclass\\)$'), '''''', '''')) s(name)
  WHERE a.attrelid IN (${WANTED}) AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attrelid, a.attnum`;

const UNIQUES = `SELECT i.indrelid::text, json_build_object('name', c.relname,
    'columns', ${INDEX_COLUMNS},
    'primary', i.indisprimary, 'deferrable', NOT i.indimmediate, 'partial', i.indpred IS NOT NULL,
    'where', pg_get_expr(i.indpred, i.indrelid))
  FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid
  WHERE i.indrelid IN (${WANTED}) AND i.indisunique AND i.indexprs IS NULL ORDER BY i.indexrelid`;

const EXPRESSION_UNIQUES = `SELECT indrelid::text, json_build_object('where', pg_get_expr(indpred, indrelid),
    'keys', ARRAY(SELECT pg_get_indexdef(indexrelid, place, false) FROM generate_series(1, indnkeyatts) place))
  FROM pg_index WHERE indrelid IN (${WANTED}) AND indisunique AND indisvalid AND indexprs IS NOT NULL ORDER BY indexrelid`;

/** A key that points at a partitioned table has a copy for each partition, which is left out. */
const FOREIGN_KEYS = `SELECT k.conrelid::text, json_build_object('name', k.conname,
    'columns', ${columnNames('k.conrelid', 'k.conkey')}, 'deferrable', k.condeferrable)
  FROM pg_constraint k WHERE k.conrelid IN (${WANTED}) AND k.contype = 'f'
    AND NOT EXISTS (SELECT FROM pg_constraint p WHERE p.oid = k.conparentid AND p.conrelid = k.conrelid)
  ORDER BY k.oid`;

/** One round trip, however many tables there are. */
export async function describeTables(
  channel: AdaptorChannel,
  tables: readonly Table[],
): Promise<Description & { readonly changesSessions: boolean }> {
  const values = [tables.map((table) => channel.adaptor.dialect.tableName(table))];
  const results = await channel.runAll([
    ...[RELATIONS, COLUMNS, UNIQUES, EXPRESSION_UNIQUES, FOREIGN_KEYS, CONSTRAINTS].map((text) => ({
      text,
      values,
      control: true,
    })),
    ...EFFECT_QUERIES.map((text) => ({ text, control: true })),
  ]);
  const [relations, columnRows, uniqueRows, expressionRows, foreignKeyRows, constraintRows, ...effectRows] =
    results.map(({ rows }) => rows);
  const columns = byRelation<ColumnFacts>(columnRows);
  const uniques = byRelation<UniqueFacts>(uniqueRows);
  const expressions = byRelation<{ keys: string[]; where: string | null }>(expressionRows);
  const foreignKeys = byRelation<ForeignKeyFacts>(foreignKeyRows);
  const constraints = byRelation<Constraint>(constraintRows);
  const { graph, scanner, triggered, changesSessions } = effectsOf(effectRows);
  const ids = relations.map(([id]) => id as string | null);
  const facts = ids.map((id, i) =>
    id === null
      ? null
      : {
          id,
          isView: relations[i][1] as boolean,
          isUnreadable: relations[i][2] as boolean,
          hasTriggers: triggered.has(id),
          columns: new Map(columns(id).map((column) => [column.name, column])),
          uniques: uniques(id),
          expressionUniques: expressions(id).map(({ keys, where }) => {
            const names = columns(id).map(({ name }) => name);
            return { where, keys: keys.map((sql) => splitAtColumns(sql, names, POSTGRES_SYNTAX)) };
          }),
          foreignKeys: foreignKeys(id),
          constraints: constraints(id).map(constraintFacts),
          readsWhenWritten: graph.readsWhenWritten(id),
        },
  );
  return { tables: facts, graph, scanner, changesSessions };
}

function byRelation<Facts>(rows: readonly unknown[][]): (id: string) => Facts[] {
  const groups = groupBy(rows, ([id]) => id);
  return (id) => groups.get(id)?.map(([, json]) => JSON.parse(json as string)) ?? [];
}
