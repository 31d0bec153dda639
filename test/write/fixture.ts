import { defineModel, openStack } from 'eostack';
import { pino } from 'pino';
import { onTestFinished } from 'vitest';

/** A stack for one test, with a lag so long that only stamps can keep its cache right. */
export async function openOn(options) {
  const statements: string[] = [];
  const write = (line) => {
    const { group, sql } = JSON.parse(line);
    if (group === 'sql' || group === 'slow') statements.push(sql);
  };
  const logger = pino({ level: 'debug' }, { write });
  const stack = await openStack({ logger, timestampLagMs: 3_600_000, invalidations: false, ...options });
  onTestFinished(() => stack.close());
  /** The SQL that `work` sends. */
  const sent = async (work) => {
    const from = statements.length;
    await work();
    return statements.slice(from);
  };
  return { stack, ec: stack.editingContext(), sent };
}

/** A new database and a stack on it. Without `schema`, its tables are created from the entities. */
export async function setUp(create, entities, { schema = undefined, ...options } = {}) {
  const database = await create();
  if (schema !== undefined) await database.exec(schema);
  const model = defineModel({ name: 'Test', entities });
  const opened = await openOn({
    model,
    database: database.url,
    createSchema: schema === undefined,
    ...options,
  });
  /** The first column of a query's rows. */
  const column = async (sql) => (await database.query(sql)).map((row) => Object.values(row)[0]);
  const count = async (table) => Number((await column(`SELECT count(*) FROM ${table}`))[0]);
  return { database, model, column, count, ...opened };
}

/** A column definition for a key that the database makes. */
export function autoKey(kind) {
  return kind === 'sqlite' ? 'INTEGER PRIMARY KEY' : 'integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY';
}

export function failureOf(promise) {
  return promise.then(
    () => {
      throw new Error('It should have failed');
    },
    (error) => error,
  );
}

export function range(length) {
  return Array.from({ length }, (_, i) => i);
}
