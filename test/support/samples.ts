import { existsSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gunzipSync } from 'node:zlib';
import type { TestDatabase } from './databases.js';

/** The folder of public sample data (Chinook, Northwind, EOModeler bundles), which the repository leaves out. */
export const sampleData = resolve(
  process.env.EOSTACK_SAMPLE_DATA || fileURLToPath(new URL('../../../shared/data', import.meta.url)),
);

/** For `describe.skipIf(!hasSamples)`. */
export const hasSamples = existsSync(join(sampleData, 'chinook'));

/** Fills an empty database from a dump such as 'chinook/sqlite' or 'chinook/postgres-serial'. */
export async function loadSample(database: TestDatabase, name: string): Promise<void> {
  const script = gunzipSync(readFileSync(join(sampleData, `${name}.sql.gz`))).toString('utf8');
  const isSqlite = database.kind === 'sqlite';
  // Dumps list their tables in any order, and change settings of the connection.
  if (isSqlite) await database.exec('PRAGMA foreign_keys = OFF');
  await database.exec(script.replace(/^\uFEFF/, ''));
  await database.exec(isSqlite ? 'PRAGMA foreign_keys = ON' : 'RESET ALL');
}
