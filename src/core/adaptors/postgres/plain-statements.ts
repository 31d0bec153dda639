import { ROW_VERBS, verbOf } from '../../access/statement-verbs.js';

const KEYWORDS = `all and any array as between by case cast conflict distinct else except exists filter from group having
  ilike in intersect join lateral like limit materialized not offset on or over returning row select set some then union
  using values when where`;
const BUILT_INS = `abs array_agg array_length avg bool_and bool_or cardinality ceil char char_length coalesce concat
  concat_ws count current_setting date_part date_trunc decimal dense_rank extract floor gen_random_uuid generate_series
  greatest json_agg json_build_object jsonb_agg jsonb_build_object jsonb_set lag lead least left length lower max min
  nextval now nullif numeric plainto_tsquery position random rank replace right round row_number split_part string_agg
  strpos substr substring sum to_char to_json to_jsonb to_tsquery to_tsvector trim ts_rank unnest upper varchar
  websearch_to_tsquery`;
/** Words that may stand before a bracket. One that is missing here only costs a reset. */
const HARMLESS = new Set(`${KEYWORDS} ${BUILT_INS}`.split(/\s+/));

/** A name before a bracket, with the INTO that shows it to be a table's. */
const CALLED = /(?<![\w$."\u0080-\uffff])(into\s+)?([\w$."\u0080-\uffff]+)\s*\(/g;
/** SELECT INTO can make a temporary table, an UPDATE of pg_settings is a SET, and a comment could hide a call. */
const SUSPECT = /\binto\s+(?:local|global|temp|table)|\bpg_(?:temp|settings)|(?:\*\/|--.*[\r\n])\s*\(/;

/** Whether a statement only reads or writes rows, as ours do: it names no function that could change the session. */
export function isPlain(sql: string): boolean {
  const text = sql.toLowerCase();
  const verb = verbOf(text);
  if (verb === 'call' || !ROW_VERBS.includes(verb) || SUSPECT.test(text)) return false;
  for (const [, into, name] of text.matchAll(CALLED)) if (!into && !HARMLESS.has(name)) return false;
  return true;
}
