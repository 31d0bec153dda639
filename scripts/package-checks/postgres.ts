import { randomUUID } from 'node:crypto';
import pg from 'pg';
import { startPostgres } from '../../test/support/postgres-server.js';

/** Gives `work` the URL of an empty database, on the tests' PostgreSQL if one is named. */
export async function withPostgres(work: (url: string) => Promise<void>): Promise<void> {
  const named = process.env.EOSTACK_TEST_POSTGRES;
  const server = named ? { url: named, stop() {} } : await startPostgres();
  const admin = new pg.Client(server.url);
  const name = `package_${randomUUID().replaceAll('-', '')}`;
  try {
    await admin.connect();
    await admin.query(`CREATE DATABASE ${name}`);
    const url = Object.assign(new URL(server.url), { pathname: name }).href;
    await work(url).finally(() => admin.query(`DROP DATABASE ${name} WITH (FORCE)`));
  } finally {
    await admin.end();
    await server.stop();
  }
}
