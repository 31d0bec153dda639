import { startPostgres } from './postgres-server.js';

/** Starts a PostgreSQL for the run, unless EOSTACK_TEST_POSTGRES names one. Test processes inherit the variable. */
export default async function setup() {
  if (process.env.EOSTACK_TEST_POSTGRES) return undefined;
  const server = await startPostgres();
  process.env.EOSTACK_TEST_POSTGRES = server.url;
  return () => server.stop();
}
