import { INVALIDATION_CHANNEL } from '../../access/invalidations/messages.js';
import { DatabaseError } from '../../errors.js';
import type { SchemaChannel } from '../schema-channel.js';
import type { SchemaDialect } from '../schema-dialect.js';
import { quoteName, quoteTable } from '../sql-text.js';
import type { LiveTable } from '../table-description.js';
import { canonical, needsColumnType, postgresShape, sameType, sqlTypeFor } from './column-types.js';
import { missingNeeds } from './needs.js';
import { readPostgresSchema } from './read-schema.js';
import { readSurroundings } from './read-surroundings.js';
import { stepsFor } from './steps.js';
import { POSTGRES_SYNTAX, quoteText } from './syntax.js';
import { objectLabels } from './unmanaged.js';

/** "eostack" in ASCII. Every release must take the same advisory lock, or two could migrate at once. */
const SCHEMA_LOCK = 0x656f737461636bn;

/** PostgreSQL respells SQL when it stores it, so it is asked to respell both sides. EXPLAIN runs neither. */
async function planOf(channel: SchemaChannel, select: string): Promise<string | null> {
  try {
    const [row] = await channel.rows(`EXPLAIN (VERBOSE, COSTS OFF, FORMAT JSON) SELECT ${select}`);
    return JSON.stringify(JSON.parse(row['QUERY PLAN'] as string)[0].Plan.Output);
  } catch (error) {
    if (error instanceof DatabaseError && /^(22|42|3F)/.test(error.databaseCode ?? '')) return null;
    throw error;
  }
}

async function sameDefault(
  channel: SchemaChannel,
  ours: string,
  theirs: string,
  sqlType: string,
): Promise<boolean> {
  // Most are text literals, to which it only adds a cast. That saves two round trips for each.
  if (ours === theirs.replace(/'::(text|character varying)$/, "'")) return true;
  const plan = await planOf(channel, `(${ours})::${sqlType}`);
  return plan !== null && plan === (await planOf(channel, `(${theirs})::${sqlType}`));
}

async function laggingSequences(channel: SchemaChannel, tables: readonly LiveTable[]): Promise<string[]> {
  const found: string[] = [];
  for (const table of tables) {
    const { name, sequence, shape } = table.columns.find((one) => one.name === table.primaryKey[0]) ?? {};
    if (!name || !sequence?.readable || table.problem || !['int', 'bigint'].includes(shape?.type ?? ''))
      continue;
    const highest = `SELECT max(${quoteName(name)}) FROM ${quoteTable(table)}`;
    const [behind] = await channel.rows<{ next: string; highest: string }>(
      `SELECT next::text, highest::text FROM ${sequence.name}, pg_sequence,
         LATERAL (SELECT last_value::numeric + is_called::int * seqincrement, (${highest})) v(next, highest)
       WHERE seqrelid = $1::regclass AND seqincrement > 0 AND next <= highest`,
      [sequence.name],
    );
    if (behind)
      found.push(
        `The sequence ${sequence.name} is behind its table: it gives ${behind.next} next, and the keys reach ${behind.highest}, so inserts may fail. Run: SELECT setval(${quoteText(sequence.name)}, (${highest}))`,
      );
  }
  return found;
}

const RELATION_NAMES = `SELECT nspname::text AS schema, relname::text AS name, nspname = ANY (current_schemas(false)) AS visible
  FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace`;

export const POSTGRES_SCHEMA: SchemaDialect = {
  ...POSTGRES_SYNTAX,
  tableName: ({ schema, name }) => ({ schema, name }),
  defersUniqueChecks: true,
  makesUniqueConstraints: true,
  sqlTypeFor,
  shapeOf: postgresShape,
  fitTable: (table) => ({
    ...table,
    // SQLite's own.
    columns: table.columns.map((one) =>
      /^(binary|nocase|rtrim)$/i.test(one.collation ?? '') ? { ...one, collation: undefined } : one,
    ),
  }),

  existingOrEmpty: (connection) => connection,
  tableNamesSql: `${RELATION_NAMES} WHERE relkind IN ('r', 'p', 'v', 'm', 'f')`,
  relationNamesSql: RELATION_NAMES,
  readSchema: readPostgresSchema,
  objectLabels,
  readSurroundings,
  async heldValues(channel, table, { name, shape }) {
    const value = shape.element ? `unnest(${quoteName(name)})` : quoteName(name);
    const rows = await channel.rows<{ value: string | null }>(
      `SELECT DISTINCT ${value}::text AS value FROM ${quoteTable(table)}`,
    );
    return rows.flatMap((row) => row.value ?? []);
  },
  laggingSequences,
  // Rows cannot contradict the catalog.
  inspectRows: async (_, { columns }) => ({ shapes: columns.map(({ shape }) => shape), keyHoldsNull: false }),
  needsColumnType,
  mirrorsKey: (column, key) => column.sqlType === key.sqlType,

  sameType,
  sameDefault,
  canonicalSql: (channel, table, sql) =>
    planOf(channel, `(${sql}) FROM ONLY ${quoteTable(table)} WHERE false`),
  missingNeeds,
  altersValues: (_from, _to, sqlType) =>
    /^(real|smallint|char\(|time(stamp)?(tz)?\()/.test(canonical(sqlType)),

  stepsFor,
  // Whoever waited must then see what the last holder committed.
  lockSchema: (channel) =>
    channel.script(
      `SET TRANSACTION ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock(${SCHEMA_LOCK})`,
    ),
  async prepareToMigrate() {},
  async runMigration(_, statements, run) {
    for (const statement of statements) await run(statement);
    // Deferred checks fail here, where the file can be named. A dump's search path must not reach the next file.
    await run({ text: 'SET CONSTRAINTS ALL IMMEDIATE; RESET search_path' });
    // Sent with the commit. Running stacks then read the catalog again, and drop their cached rows.
    await run({ text: `NOTIFY ${INVALIDATION_CHANNEL}` });
    return undefined;
  },
};
