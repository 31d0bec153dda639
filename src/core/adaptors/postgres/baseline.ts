// Takes a scratch database back to how it was built without making it anew, where that can be shown to have worked.
import type { AdaptorChannel } from '../../access/adaptor.js';
import { DatabaseError } from '../../errors.js';

/** What a database held when it was built. */
export interface Baseline {
  /** Deletes the rows of the tables that were empty, and sets the sequences back. */
  readonly script: string;
  /** A query whose answer changes with any row, of a table or of the schema's catalogs. */
  readonly probe: string;
  readonly answer: string;
  readonly hasSettings: boolean;
}

/** Lower OIDs belong to what every database starts with. */
const FIRST_USER_OID = 16384;
/** Each with its indexed OID column. */
const CATALOGS = Object.entries({
  ...{
    pg_class: 'oid',
    pg_attribute: 'attrelid',
    pg_attrdef: 'oid',
    pg_constraint: 'oid',
    pg_index: 'indexrelid',
  },
  ...{
    pg_type: 'oid',
    pg_enum: 'oid',
    pg_proc: 'oid',
    pg_trigger: 'oid',
    pg_rewrite: 'oid',
    pg_policy: 'oid',
  },
  ...{ pg_sequence: 'seqrelid', pg_inherits: 'inhrelid', pg_extension: 'oid', pg_depend: 'objid' },
  ...{
    pg_description: 'objoid',
    pg_default_acl: 'oid',
    pg_publication: 'oid',
    pg_largeobject_metadata: 'oid',
  },
}).map(([name, column]) => `pg_catalog.${name} WHERE ${column} >= ${FIRST_USER_OID}`);
const SCHEMAS = "pg_catalog.pg_namespace WHERE nspname !~ '^pg_'";
const SETTINGS = `pg_catalog.pg_db_role_setting
  WHERE setdatabase = (SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database())`;

const RELATIONS = `SELECT format('%I.%I', nspname, relname), relkind::text, c.oid::text
  FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
  WHERE relkind IN ('r', 'm', 'S') AND relispopulated AND c.oid >= ${FIRST_USER_OID} AND relpersistence <> 't'`;

/** A policy then fails a statement, in place of hiding rows. A superuser also silences triggers. */
const PREPARE = `SET LOCAL row_security = off; SET LOCAL lock_timeout = '2s';
  SELECT set_config('session_replication_role', 'replica', true) WHERE current_setting('is_superuser') = 'on'`;
/** They could hold locks, or commit into the next test. */
const END_TRANSACTIONS = `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database()
  AND pid <> pg_backend_pid() AND backend_type = 'client backend' AND xact_start IS NOT NULL`;

async function rowsOf(channel: AdaptorChannel, selects: readonly string[]): Promise<unknown[][]> {
  return (await channel.runAll(selects.map((text) => ({ text, prepare: false })))).flatMap(
    ({ rows }) => rows,
  );
}

export async function readBaseline(channel: AdaptorChannel): Promise<Baseline | undefined> {
  return inTransaction(channel, async () => {
    const relations = (await rowsOf(channel, [RELATIONS])) as [string, string, string][];
    const ofKind = (wanted: string) => relations.filter(([, kind]) => kind === wanted);
    const tables = ofKind('r').map(([name]) => `ONLY ${name}`);
    const materializedViews = ofKind('m').map(([name]) => name);
    const sequences = ofKind('S');
    const [[hasSettings], ...hasRows] = await rowsOf(
      channel,
      [SETTINGS, ...tables].map((from) => `SELECT EXISTS (SELECT FROM ${from})`),
    );
    const setBack = await rowsOf(
      channel,
      sequences.map(
        ([name, , oid]) =>
          `SELECT format('SELECT setval(${oid}, %L, %L)', last_value, is_called) FROM ${name}`,
      ),
    );
    // In one statement, so that foreign keys are checked only when all are empty.
    const deletes = tables
      .filter((_, i) => !hasRows[i][0])
      .map((table, i) => `d${i} AS (DELETE FROM ${table})`);
    const script = [
      ...(deletes.length > 0 ? [`WITH ${deletes.join(', ')} SELECT`] : []),
      'SET CONSTRAINTS ALL IMMEDIATE',
      ...setBack.flat(),
    ].join(';\n');
    // A row that is written gets a later xmin.
    const sums = [...CATALOGS, SCHEMAS, SETTINGS, ...tables, ...materializedViews].map(
      (from) => `(SELECT sum(xmin::text::bigint) FROM ${from})`,
    );
    const probe = `SELECT ARRAY[${sums.join(', ')}]::text`;
    const [[answer]] = await rowsOf(channel, [probe]);
    return { script, probe, answer: answer as string, hasSettings: hasSettings as boolean };
  });
}

/** False where more has changed than the script takes back, such as the schema, or rows that it was built with. */
export async function returnToBaseline(channel: AdaptorChannel, baseline: Baseline): Promise<boolean> {
  const answer = await inTransaction(channel, async () => {
    await channel.runScript(`${END_TRANSACTIONS};\n${baseline.script}`);
    return (await rowsOf(channel, [baseline.probe]))[0][0];
  });
  return answer === baseline.answer;
}

/** Undefined where the database refuses the work, as a policy or a trigger may. */
async function inTransaction<T>(channel: AdaptorChannel, work: () => Promise<T>): Promise<T | undefined> {
  await channel.begin();
  try {
    await channel.runScript(PREPARE);
    const result = await work();
    await channel.commit();
    return result;
  } catch (error) {
    if (error instanceof DatabaseError) return undefined;
    throw error;
  } finally {
    await channel.rollback();
  }
}
