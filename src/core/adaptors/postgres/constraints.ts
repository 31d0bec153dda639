import type { ConstraintFacts } from '../../access/table-facts.js';
import { BASE_TYPES } from '../../schema/postgres/catalog.js';

/** A row of `CONSTRAINTS`. Only a check that every row meets has `sql`. */
export interface Constraint {
  readonly columns: readonly string[];
  readonly sql: string | null;
}

/**
 * For the tables named in `$1`. Among a constraint's column numbers, 0 stands for an expression or the whole row. A
 * generated column counts as one on those that it is made from, since its value may fail to be made or stored.
 */
export const CONSTRAINTS = `${BASE_TYPES}, family(root, id) AS (
    SELECT to_regclass(name)::oid, to_regclass(name)::oid FROM unnest($1::text[]) name
    UNION SELECT root, inhrelid FROM family JOIN pg_inherits ON inhparent = id
  ), constraints(root, id, numbers, sql) AS (
    SELECT root, id, conkey, CASE WHEN convalidated THEN pg_get_expr(conbin, conrelid) END
    FROM family JOIN pg_constraint ON conrelid = id AND contype IN ('c', 'f', 'x')
    UNION ALL
    SELECT root, id, ARRAY(SELECT refobjsubid::int2 FROM pg_depend
      WHERE classid = 'pg_class'::regclass AND objid = indexrelid AND refobjid = id AND refobjsubid > 0)
      || array_remove(indkey::int2[], 0::int2), NULL
    FROM family JOIN pg_index ON indrelid = id AND (indisunique OR indisexclusion)
    UNION ALL
    SELECT root, attrelid, ARRAY[attnum], CASE WHEN convalidated THEN pg_get_expr(conbin, 0) END
    FROM family JOIN pg_attribute ON attrelid = root AND family.id = root JOIN chain ON chain.id = atttypid
    JOIN pg_constraint ON contypid IN (chain.id, chain.base) AND contype = 'c'
    UNION ALL
    SELECT root, id, ARRAY(SELECT n[1]::int2 FROM regexp_matches(adbin::text, ':varattno (\\d+)', 'g') n), NULL
    FROM family JOIN pg_attrdef ON adrelid = id AND adbin::text ~ ':varattno '
  )
  SELECT root::text, json_build_object('sql', sql, 'columns', ARRAY(SELECT attname FROM pg_attribute
    WHERE attrelid = id AND attnum > 0 AND (attnum = ANY(numbers) OR 0 = ANY(numbers))))
  FROM constraints`;

/** Names and numbers, added, subtracted and compared by size. The server spells keywords in capitals. */
const PART_OF_RANGE =
  /"(?:[^"]|"")*"(?!\()|\b[a-z_]\w*\b(?!\()|'-?[\d.]+'|[\d.]+|::(?:smallint|integer|bigint|numeric)\b|\b(?:VALUE|AND)\b| [<>]=? |[-+() ]/g;

export function constraintFacts({ columns, sql }: Constraint): ConstraintFacts {
  return { columns, isRange: sql?.replace(PART_OF_RANGE, '') === '' };
}
