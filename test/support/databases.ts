import { rmSync, writeFileSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import Sqlite from 'better-sqlite3';
import { afterAll, expect, TestRunner } from 'vitest';
import { PostgresDatabase } from './postgres-databases.js';
import { dataFolder } from './scratch-folder.js';

export { OUTSIDER } from './postgres-databases.js';

export type DatabaseKind = 'sqlite' | 'postgres';

// biome-ignore lint/suspicious/noExplicitAny: a test knows the columns that it asked for
export type Row = Record<string, any>;

/**
 * An empty database, and one plain driver connection to it that plays an outside writer. One that a test makes lasts
 * as long as that test, and one made in `beforeAll` as long as the file.
 */
export interface TestDatabase {
  readonly kind: DatabaseKind;
  readonly url: string;
  /** Runs one statement, with `?` placeholders. Values are the driver's own: PostgreSQL's int8 is a string. */
  query(sql: string, params?: readonly unknown[]): Promise<Row[]>;
  /** Runs any number of statements. */
  exec(script: string): Promise<void>;
  /** Optional: whatever is left is dropped when the test file ends. */
  drop(): Promise<void>;
}

/** In these folders a backend outlives its client and serves the next, since a new one costs more than most tests. */
const POOLED = [
  'control',
  'docs',
  'input',
  'live',
  'locking',
  'query',
  'read',
  'schema',
  'stack',
  'testing',
  'tools',
  'write',
];
const NOT_POOLED = [
  // These look at connections, or at a database's own settings.
  'live/disruptions',
  'testing/test-database',
  'tools/apply-migrations',
  'tools/tune/tune',
  // These send too much for the detour to pay.
  'control/memory',
  'input/database-limits',
  'query/agreement',
  'read/across-workers',
  'read/streaming',
];

function isPooled(): boolean {
  const path = relative(fileURLToPath(new URL('..', import.meta.url)), expect.getState().testPath ?? '');
  const parts = path.replace('.test.ts', '').split(sep);
  return POOLED.includes(parts[0]) && !NOT_POOLED.includes(parts.join('/'));
}

const undropped = new Set<TestDatabase>();

afterAll(async () => {
  // PostgreSQL takes a checkpoint for each drop, and concurrent drops share one.
  await Promise.all([...undropped].map((database) => database.drop()));
}, 180_000);

export const sqlite = { kind: 'sqlite' as DatabaseKind, create: createSqlite };
export const postgres = {
  kind: 'postgres' as DatabaseKind,
  create: () => createPostgresOn(process.env.EOSTACK_TEST_POSTGRES, { pooled: isPooled() }),
};

/** For `describe.each(databases)('$kind', ({ create }) => …)`. */
export const databases = [sqlite, postgres];

async function createSqlite(): Promise<TestDatabase> {
  const folder = dataFolder('eostack-sqlite-');
  const file = join(folder, 'test.db');
  writeFileSync(file, '');
  let connection: Sqlite.Database | undefined;
  const connect = () => {
    if (connection) return connection;
    connection = new Sqlite(file, { timeout: 20_000 });
    connection.pragma('synchronous = OFF');
    return connection;
  };
  const database: TestDatabase = {
    kind: 'sqlite',
    url: `sqlite:${file}`,
    async query(sql, params = []) {
      const statement = connect().prepare<unknown[], Row>(sql);
      if (statement.reader) return statement.all(...params);
      statement.run(...params);
      return [];
    },
    async exec(script) {
      connect().exec(script);
    },
    async drop() {
      undropped.delete(database);
      connection?.close();
      rmSync(folder, { recursive: true, force: true });
    },
  };
  undropped.add(database);
  return database;
}

/** A database on a given server, such as one that the test started itself. */
export async function createPostgresOn(
  serverUrl: string | undefined,
  { pooled = false } = {},
): Promise<TestDatabase> {
  if (!serverUrl) throw new Error('EOSTACK_TEST_POSTGRES is not set: the global setup has not run');
  const test = TestRunner.getCurrentTest();
  const taken = await PostgresDatabase.empty(serverUrl, pooled);
  let isOver = false;
  let isRecycled = false;
  const send = async (sql: string, params?: unknown[]) => {
    if (isOver) throw new Error('This database ended with its test. Make one that tests share in beforeAll');
    return taken.connection.send(sql, params);
  };
  const recycle = async () => {
    isOver = true;
    isRecycled ||= await taken.recycle();
  };
  const database: TestDatabase = {
    kind: 'postgres',
    url: taken.url,
    async query(sql, params = []) {
      return (await send(params.length > 0 ? numberPlaceholders(sql) : sql, [...params])).rows;
    },
    async exec(script) {
      await send(script);
    },
    async drop() {
      if (undropped.delete(database)) await recycle();
      if (!isRecycled) await taken.drop();
    },
  };
  // A server of the test's own takes its databases with it.
  if (serverUrl !== process.env.EOSTACK_TEST_POSTGRES) return database;
  undropped.add(database);
  // These run last to first, and all else that the test opened must be closed by then.
  if (test)
    test.onFinished = [
      async () => void (undropped.has(database) && (await recycle())),
      ...(test.onFinished ?? []),
    ];
  return database;
}

function numberPlaceholders(sql: string): string {
  let count = 0;
  return sql.replace(/'[^']*'|"[^"]*"|\?/g, (token) => (token === '?' ? `$${++count}` : token));
}
