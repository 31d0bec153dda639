import { EffectGraph, WRITES, type Write } from '../../access/catalog-effects.js';
import { ANNOUNCER } from './announcing-triggers.js';

const USER_SCHEMAS =
  "(SELECT oid FROM pg_namespace WHERE nspname !~ '^pg_' AND nspname <> 'information_schema')";

const CASCADES = `SELECT confrelid::text, conrelid::text, confupdtype, confdeltype FROM pg_constraint
  WHERE contype = 'f' AND (confupdtype IN ('c', 'n', 'd') OR confdeltype IN ('c', 'n', 'd'))`;
const TRIGGERS = `SELECT tgrelid::text, tgtype, proname, lanname, prosrc
  FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid JOIN pg_language l ON l.oid = prolang
  WHERE NOT tgisinternal AND tgenabled <> 'D' AND proname <> '${ANNOUNCER}'`;
/** A view is a rule for SELECT. */
const RULES = `SELECT DISTINCT ev_class::text, ev_type, refobjid::text, relkind
  FROM pg_rewrite r JOIN pg_class c ON c.oid = ev_class
  JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = r.oid AND refclassid = 'pg_class'::regclass
  WHERE relnamespace IN ${USER_SCHEMAS} AND relkind <> 'm'`;
const HEIRS = `SELECT inhparent::text, inhrelid::text FROM pg_inherits JOIN pg_class ON oid = inhrelid
  WHERE relkind IN ('r', 'p', 'f')`;
const NAMES = `SELECT oid::text, lower(relname) FROM pg_class
  WHERE relkind IN ('r', 'p', 'v', 'f') AND relnamespace IN ${USER_SCHEMAS}`;
/** Only a volatile function can write. */
const ROUTINES = `SELECT lower(proname), lanname, prosrc FROM pg_proc JOIN pg_language l ON l.oid = prolang
  WHERE provolatile = 'v' AND lanname NOT IN ('c', 'internal') AND pronamespace IN ${USER_SCHEMAS}`;

export const EFFECT_QUERIES: readonly string[] = [CASCADES, TRIGGERS, RULES, HEIRS, NAMES, ROUTINES];

const TRIGGER_BITS: Readonly<Record<Write, number>> = { insert: 4, delete: 8, update: 16 };
const RULE_EVENTS: Readonly<Record<string, Write>> = { '2': 'update', '3': 'insert', '4': 'delete' };
/** Compiled triggers that come with PostgreSQL and change only the row at hand. */
const HARMLESS = /^(tsvector_update_trigger(_column)?|suppress_redundant_updates_trigger|moddatetime)$/;
const WRITING_WORDS = ['insert', 'update', 'delete', 'merge', 'truncate', 'copy'];

type Routine = { readonly language: string; readonly source: string };

/** From the rows of {@link EFFECT_QUERIES}. Also gives the relations that have triggers or rules. */
export function effectGraph(results: readonly unknown[][][]): { graph: EffectGraph; triggered: Set<string> } {
  const [cascades, triggers, rules, heirs, names, routineRows] = results as string[][][];
  const graph = new EffectGraph();
  const triggered = new Set<string>();
  const routines = routineRows.map(([name, language, source]) => ({ name, language, source }));
  for (const [parent, child, onUpdate, onDelete] of cascades) {
    if ('cnd'.includes(onUpdate)) graph.causes(parent, 'update', child, ['update']);
    if ('cnd'.includes(onDelete))
      graph.causes(parent, 'delete', child, [onDelete === 'c' ? 'delete' : 'update']);
  }
  for (const [table, type, name, language, source] of triggers) {
    triggered.add(table);
    const targets = HARMLESS.test(name) ? [] : writtenBy({ language, source }, names, routines);
    for (const write of WRITES.filter((event) => Number(type) & TRIGGER_BITS[event])) {
      if (targets === null) graph.causesAnything(table, write);
      else for (const target of targets) graph.causes(table, write, target, WRITES);
    }
  }
  for (const [relation, event, other] of rules) {
    const write = RULE_EVENTS[event];
    if (write !== undefined) {
      triggered.add(relation);
      graph.causes(relation, write, other, WRITES);
    } else if (other !== relation) {
      graph.shows(relation, other);
      for (const through of WRITES) graph.causes(relation, through, other, [through]);
    }
  }
  for (const [parent, child] of heirs) graph.inherits(child, parent);
  // Partitions can be nested, in any order.
  for (const id of triggered) for (const [parent, child] of heirs) if (child === id) triggered.add(parent);
  return { graph, triggered };
}

/**
 * The relations that a function may write: those named in it, or in a function that it calls, beside a
 * word that writes. Null where its text cannot tell.
 */
function writtenBy(
  start: Routine,
  relations: readonly string[][],
  routines: readonly (Routine & { name: string })[],
): string[] | null {
  const written: string[] = [];
  const reached = new Set([start]);
  for (const { language, source } of reached) {
    // A function with a standard SQL body has no source text.
    if ((language !== 'plpgsql' && language !== 'sql') || source === '') return null;
    const text = source.toLowerCase().replaceAll('""', '"');
    // Without the usual comparisons of TG_OP.
    const words = new Set(
      text.replace(/'(insert|update|delete|truncate)'/g, '').match(/[\w$\u0080-\uffff]+/g),
    );
    const mentions = (name: string) => words.has(name) || text.includes(`"${name}"`);
    if (words.has('execute')) return null;
    for (const routine of routines) if (mentions(routine.name)) reached.add(routine);
    if (WRITING_WORDS.some((word) => words.has(word)))
      for (const [id, name] of relations) if (mentions(name)) written.push(id);
  }
  return written;
}
