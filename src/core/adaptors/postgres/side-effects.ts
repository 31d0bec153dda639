import { EffectGraph, type RowSecurity, WRITES, type Write } from '../../access/catalog-effects.js';
import { ANNOUNCER } from '../../access/invalidations/messages.js';
import { type Footprint, SqlScanner } from '../../access/sql-scanner.js';
import { addToGroup } from '../../grouping.js';
import { LASTING_WORDS } from './session-changes.js';

// Views, policies, defaults and checks are known by their dependencies and not by their text, since
// PostgreSQL locks a table to spell out an expression over it.

/** Objects below this number came with PostgreSQL. */
const FIRST_OID = 16_384;
/** The built-in functions that run a query, or read data, that their arguments name. */
const DYNAMIC = '(query|table|cursor|schema|database)_to_xml\\w*|ts_stat|ts_rewrite|lo_get|loread';
/** The built-in functions whose effect may outlast the transaction. */
const LASTING = 'set_config|pg_(try_)?advisory_lock(_shared)?';
/** Extensions whose compiled functions touch no table. */
const HARMLESS =
  '/(uuid-ossp|pgcrypto|unaccent|pg_trgm|citext|hstore|ltree|intarray|_int|fuzzystrmatch|moddatetime|insert_username|autoinc|postgis-\\d+|vector)$';

const callOf = (names: string): string => `(SELECT ':funcid (' || string_agg(oid::text, '|') || ') '
  FROM pg_proc WHERE oid < ${FIRST_OID} AND proname ~ '^(${names})$')`;
/** Words for what a parsed expression does with built-in functions, on which no dependency is recorded. */
const gistOf = (tree: string): string => `concat_ws(' ',
  CASE WHEN ${tree}::text ~ (SELECT dynamic FROM pattern) THEN 'execute' END,
  CASE WHEN ${tree}::text ~ (SELECT session FROM pattern) THEN 'current_setting' END,
  CASE WHEN ${tree}::text ~ (SELECT lasting FROM pattern) THEN 'set_config' END,
  CASE WHEN ${tree}::text ~ ':commandType [2-5]' THEN 'update' END)`;
const PATTERNS = `WITH pattern AS MATERIALIZED (SELECT ${callOf(DYNAMIC)} AS dynamic, ${callOf(LASTING)} AS lasting,
  ${callOf('current_setting')} || '|SQLVALUEFUNCTION :op (9|1[0-2]) ' AS session)`;

const RELATIONS = `SELECT oid::text, relname, relkind,
    CASE WHEN NOT relrowsecurity THEN 'none' WHEN row_security_active(oid) THEN 'active' ELSE 'possible' END
  FROM pg_class WHERE oid >= ${FIRST_OID} AND relkind IN ('r', 'p', 'v', 'm', 'f') AND relpersistence <> 't'`;
const USES = `SELECT objid::text, refobjid::text FROM pg_depend
    WHERE deptype = 'n' AND objid >= ${FIRST_OID} AND refobjid >= ${FIRST_OID}
      AND (refclassid = ANY('{pg_proc,pg_operator,pg_type}'::regclass[])
        OR refclassid = 'pg_class'::regclass AND classid = ANY('{pg_rewrite,pg_policy,pg_proc}'::regclass[]))
  UNION SELECT contypid::text, oid::text FROM pg_constraint WHERE contypid >= ${FIRST_OID}`;
/**
 * Only a volatile function can write. One that cannot be read, but is immutable, promises to read nothing. The checks
 * and defaults of domains count as routines.
 */
const ROUTINES = `${PATTERNS} SELECT p.oid::text, provolatile = 'v', CASE
    WHEN prosqlbody IS NOT NULL THEN ${gistOf('prosqlbody')} WHEN lanname IN ('sql', 'plpgsql') THEN prosrc END
    || E'\\n' || ${gistOf('proargdefaults')}
  FROM pg_proc p JOIN pg_language l ON l.oid = prolang
  WHERE p.oid >= ${FIRST_OID} AND (lanname IN ('sql', 'plpgsql')
    OR lanname <> 'internal' AND provolatile <> 'i' AND coalesce(probin, '') !~ '${HARMLESS}')
  UNION ALL SELECT oid::text, false, ${gistOf('conbin')} FROM pg_constraint WHERE contypid >= ${FIRST_OID}
  UNION ALL SELECT oid::text, false, ${gistOf('typdefaultbin')} FROM pg_type
    WHERE oid >= ${FIRST_OID} AND typdefaultbin IS NOT NULL`;
/** The names by which SQL text can run a function. */
const CALLABLE = `SELECT oid::text, proname FROM pg_proc WHERE oid >= ${FIRST_OID} AND prorettype <> 'trigger'::regtype
  UNION ALL SELECT oid::text, oprname FROM pg_operator WHERE oid >= ${FIRST_OID}
  UNION ALL SELECT oid::text, typname FROM pg_type WHERE oid >= ${FIRST_OID} AND typtype = 'd'
  UNION ALL SELECT castfunc::text, typname FROM pg_cast JOIN pg_type t ON t.oid = casttarget WHERE castfunc >= ${FIRST_OID}`;
const CASCADES = `SELECT confrelid::text, conrelid::text, confupdtype, confdeltype FROM pg_constraint
  WHERE contype = 'f' AND (confupdtype IN ('c', 'n', 'd') OR confdeltype IN ('c', 'n', 'd'))`;
const TRIGGERS = `${PATTERNS} SELECT t.oid::text, tgrelid::text, tgtype, tgdeferrable, ${gistOf('tgqual')}
  FROM pg_trigger t JOIN pg_proc p ON p.oid = tgfoid
  WHERE NOT tgisinternal AND tgenabled <> 'D' AND proname <> '${ANNOUNCER}'`;
/** A view is a rule for SELECT. */
const RULES = `${PATTERNS} SELECT r.oid::text, ev_class::text, ev_type, ${gistOf('ev_action')}
  FROM pg_rewrite r JOIN pg_class c ON c.oid = ev_class WHERE c.oid >= ${FIRST_OID} AND relkind <> 'm'`;
const POLICIES = `${PATTERNS} SELECT p.oid::text, polrelid::text, polcmd IN ('r', '*'),
    ${gistOf('concat(polqual, polwithcheck)')}
  FROM pg_policy p JOIN pg_class c ON c.oid = polrelid WHERE relrowsecurity`;
/** Defaults, generated columns and checks. */
const EXPRESSIONS = `${PATTERNS} SELECT oid::text, adrelid::text, true, ${gistOf('adbin')} FROM pg_attrdef
  UNION ALL SELECT oid::text, conrelid::text, false, ${gistOf('conbin')}
    FROM pg_constraint WHERE contype = 'c' AND conrelid <> 0`;
const HEIRS = `SELECT inhparent::text, inhrelid::text FROM pg_inherits JOIN pg_class ON oid = inhrelid
  WHERE relkind IN ('r', 'p', 'f')`;

export const EFFECT_QUERIES: readonly string[] = [
  ...[RELATIONS, USES, ROUTINES, CALLABLE],
  ...[CASCADES, TRIGGERS, RULES, POLICIES, EXPRESSIONS, HEIRS],
];

const VOCABULARY = {
  dynamic: new RegExp(`\\b(?:execute|${DYNAMIC})\\b|\\btruncate\\b[^;]*\\bcascade\\b|\\bu&"`),
  session: /\b(?:current_setting|current_user|current_role|session_user)\b/,
  lasting: LASTING_WORDS,
};
/** A TRUNCATE counts as a delete. */
const TRIGGER_BITS: Readonly<Record<Write, number>> = { insert: 4, delete: 8 | 32, update: 16 };
const RULE_EVENTS: Readonly<Record<string, Write>> = { '2': 'update', '3': 'insert', '4': 'delete' };

/** From the rows of {@link EFFECT_QUERIES}. Also gives the relations that have triggers or rules. */
export function effectsOf(results: readonly unknown[][][]): {
  graph: EffectGraph;
  scanner: SqlScanner;
  triggered: Set<string>;
  /** Whether any code in the database may leave something on a connection. */
  changesSessions: boolean;
} {
  const [relations, useRows, routines, callable, cascades, triggers, rules, policies, expressions, heirs] =
    results as string[][][];
  const uses = new Map<string, string[]>();
  for (const [id, used] of useRows) addToGroup(uses, id, used);
  const scanner = scannerOf(relations, uses, routines, callable);
  const graph = new EffectGraph();
  const triggered = new Set<string>();
  /** An object's dependency on the relation that it belongs to is no read of other rows. */
  const codeOf = (id: string, relation: string, text = ''): Footprint =>
    scanner.footprintOf({ text, uses: uses.get(id)?.filter((used) => used !== relation), mayWrite: false });
  const usedRelations = (id: string): string[] =>
    uses.get(id)?.filter((used) => scanner.isRelation(used)) ?? [];

  for (const [id, , kind, security] of relations) {
    graph.filters(id, security as RowSecurity);
    // The checks and defaults of its columns' domains.
    if (uses.has(id)) graph.runs(id, ['insert', 'update'], codeOf(id, id));
    if (kind !== 'f') continue;
    // A foreign table may lead back to this database.
    graph.shows(id, scanner.footprintOf({ text: null, mayWrite: false }));
    graph.runs(id, WRITES, scanner.footprintOf({ text: null, mayWrite: true }));
  }
  for (const [parent, child, onUpdate, onDelete] of cascades) {
    if ('cnd'.includes(onUpdate)) graph.cascades(parent, 'update', child, 'update');
    if ('cnd'.includes(onDelete))
      graph.cascades(parent, 'delete', child, onDelete === 'c' ? 'delete' : 'update');
  }
  for (const [id, table, type, deferrable, gist] of triggers) {
    const code = codeOf(id, table, gist);
    const events = WRITES.filter((event) => Number(type) & TRIGGER_BITS[event]);
    triggered.add(table);
    graph.runs(table, events, code);
    if (deferrable) graph.defers(code);
  }
  for (const [id, relation, event, gist] of rules) {
    const code = codeOf(id, relation, gist);
    const write = RULE_EVENTS[event];
    if (write !== undefined) {
      triggered.add(relation);
      graph.runs(relation, [write], code);
      for (const other of [relation, ...usedRelations(id)]) graph.causes(relation, write, other, WRITES);
      continue;
    }
    graph.shows(relation, code);
    if (code.asksSession) graph.filters(relation, 'active');
    for (const other of usedRelations(id))
      if (other !== relation) for (const through of WRITES) graph.causes(relation, through, other, [through]);
  }
  for (const [id, table, forReads, gist] of policies) {
    if (forReads) graph.shows(table, codeOf(id, table, gist));
    else graph.runs(table, WRITES, codeOf(id, table, gist));
  }
  for (const [id, table, isDefault, gist] of expressions) {
    if (!uses.has(id) && gist === '') continue;
    const code = codeOf(id, table, gist);
    // A cascade can set a column to its default.
    graph.runs(table, isDefault && !code.changesSession ? ['insert'] : ['insert', 'update'], code);
  }
  for (const [parent, child] of heirs) graph.inherits(child, parent);
  // Partitions can be nested, in any order.
  for (const id of triggered) for (const [parent, child] of heirs) if (child === id) triggered.add(parent);
  const changesSessions =
    routines.some(([, , text]) => scanner.mayChangeSession(text)) ||
    [...triggers, ...rules, ...policies, ...expressions].some((row) =>
      scanner.mayChangeSession(row[row.length - 1]),
    );
  return { graph, scanner, triggered, changesSessions };
}

function scannerOf(
  relations: readonly string[][],
  uses: ReadonlyMap<string, string[]>,
  routines: readonly string[][],
  callable: readonly string[][],
): SqlScanner {
  const scanner = new SqlScanner(VOCABULARY);
  for (const [id, name] of relations) scanner.addRelation(id, name);
  // Operators, aggregates and domains do what the functions under them do.
  for (const [id, used] of uses)
    if (!scanner.isRelation(id)) scanner.addRoutine(id, { text: '', uses: used, mayWrite: false });
  for (const [id, volatile, text] of routines)
    scanner.addRoutine(id, { text, uses: uses.get(id), mayWrite: Boolean(volatile) });
  for (const [id, name] of callable) scanner.addName(id, name);
  return scanner;
}
