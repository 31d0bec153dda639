// Evaluated once in a process, so that its test files hand databases on to each other. Emptying a database on a
// connection that is open costs a twentieth of making one and connecting to it.
import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { startSessionPool } from './session-pool.js';

/** The `application_name` of the tests' own connections, to leave them out of `pg_stat_activity` counts. */
export const OUTSIDER = 'outsider';

const MAX_SPARES = 4;
const MAX_IDLE_BACKENDS = 6;
/** Nothing vacuums the catalogs, so they grow with each use. */
const MAX_USES = 60;

const STATE = `
  SELECT EXISTS (SELECT FROM pg_stat_get_activity(NULL)
      WHERE datid = d.oid AND pid <> ALL (pg_backend_pid() || $1::int[])) AS "isInUse",
    datacl IS NOT NULL OR datconnlimit <> -1 OR NOT datallowconn
      OR EXISTS (SELECT FROM pg_db_role_setting WHERE setdatabase = d.oid)
      OR EXISTS (SELECT FROM pg_event_trigger UNION ALL SELECT FROM pg_default_acl
        UNION ALL SELECT FROM pg_publication UNION ALL SELECT FROM pg_largeobject_metadata
        UNION ALL SELECT FROM pg_cast WHERE oid >= 16384) AS "isAltered",
    (SELECT string_agg(quote_ident(nspname), ', ') FROM pg_namespace
      WHERE nspname NOT LIKE 'pg\\_%' AND nspname <> 'information_schema') AS schemas
  FROM pg_database d WHERE datname = current_database()`;

const PUBLIC_SCHEMA = `
  CREATE SCHEMA public AUTHORIZATION pg_database_owner; GRANT USAGE ON SCHEMA public TO PUBLIC;
  COMMENT ON SCHEMA public IS 'standard public schema'`;

/** One plain connection, which takes statements in turn. Tests kill connections, so the next statement opens another. */
class Connection {
  readonly #url: string;
  #client: Promise<pg.Client> | undefined;
  #last: Promise<unknown> = Promise.resolve();
  #pending = 0;

  constructor(url: string) {
    this.#url = url;
  }

  get isBusy(): boolean {
    return this.#pending > 0;
  }

  send(sql: string, params?: unknown[]): Promise<pg.QueryResult> {
    this.#pending++;
    const result = this.#last
      .then(async () => {
        this.#client ??= this.#connect();
        return (await this.#client).query(sql, params);
      })
      .finally(() => this.#pending--);
    this.#last = result.catch(() => {});
    return result;
  }

  async close(): Promise<void> {
    const client = this.#client;
    this.#client = undefined;
    await (await client)?.end();
  }

  async #connect(): Promise<pg.Client> {
    const client = new pg.Client({ connectionString: this.#url, application_name: OUTSIDER });
    const forget = () => {
      this.#client = undefined;
    };
    client.on('error', () => {}).once('error', forget);
    try {
      await client.connect();
    } catch (error) {
      forget();
      throw error;
    }
    return client;
  }
}

/** Kept apart, since other tests would count a pool's idle backends among their own connections. */
const spares = { direct: [] as PostgresDatabase[], pooled: [] as PostgresDatabase[] };

/** To the run's server, since a new connection costs as much as a new database. */
const admins = new pg.Pool({
  connectionString: process.env.EOSTACK_TEST_POSTGRES,
  application_name: OUTSIDER,
  max: 4,
  allowExitOnIdle: true,
}).on('error', () => {});

export class PostgresDatabase {
  readonly connection: Connection;
  readonly #server: string;
  readonly #url: string;
  readonly #spares: PostgresDatabase[];
  readonly #name = `${process.env.EOSTACK_TEST_PREFIX}${randomBytes(6).toString('hex')}`;
  #uses = 0;
  #pool: Awaited<ReturnType<typeof startSessionPool>> | undefined;

  private constructor(server: string, kin: PostgresDatabase[]) {
    this.#server = server;
    this.#spares = kin;
    this.#url = Object.assign(new URL(server), { pathname: `/${this.#name}` }).href;
    this.connection = new Connection(this.#url);
  }

  get url(): string {
    return this.#pool?.url ?? this.#url;
  }

  static async empty(server: string, pooled: boolean): Promise<PostgresDatabase> {
    const kin = pooled ? spares.pooled : spares.direct;
    const spare = server === process.env.EOSTACK_TEST_POSTGRES && kin.pop();
    if (spare) return spare;
    const database = new PostgresDatabase(server, kin);
    await administer(server, `CREATE DATABASE ${database.#name} TEMPLATE template0`);
    const { password, search } = new URL(server);
    if (pooled && !password && !search) database.#pool = await startSessionPool(database.#url);
    return database;
  }

  /** Empties it for a later test. Refuses while anyone is connected, and where more than its schemas has changed. */
  async recycle(): Promise<boolean> {
    const isEmptied = await this.#empty();
    this.#pool?.keepIdle(isEmptied ? MAX_IDLE_BACKENDS : 0);
    if (isEmptied) this.#spares.push(this);
    return isEmptied;
  }

  async #empty(): Promise<boolean> {
    const { connection } = this;
    if (connection.isBusy || this.#spares.length >= MAX_SPARES || ++this.#uses >= MAX_USES) return false;
    try {
      await connection.send('ROLLBACK');
      await connection.send('DISCARD ALL');
      const [{ isInUse, isAltered, schemas }] = (await connection.send(STATE, [this.#pool?.idlePids() ?? []]))
        .rows;
      if (isInUse || isAltered) return false;
      await connection.send(`${schemas ? `DROP SCHEMA ${schemas} CASCADE;` : ''} ${PUBLIC_SCHEMA}`);
    } catch {
      // As when it has more tables than one transaction can lock.
      return false;
    }
    return true;
  }

  async drop(): Promise<void> {
    this.#pool?.close();
    await this.connection.close();
    await administer(this.#server, `DROP DATABASE IF EXISTS ${this.#name} WITH (FORCE)`);
  }
}

/** Drops what a run has left on its server, which are the spares of its processes. */
export async function dropDatabasesOfRun(server: string, prefix: string): Promise<void> {
  const { rows } = await administer(server, 'SELECT datname FROM pg_database');
  const names = rows.map(({ datname }) => datname).filter((name) => name.startsWith(prefix));
  await Promise.all(names.map((name) => administer(server, `DROP DATABASE IF EXISTS ${name} WITH (FORCE)`)));
}

async function administer(server: string, sql: string): Promise<pg.QueryResult> {
  if (server === admins.options.connectionString) return admins.query(sql);
  const connection = new Connection(server);
  return connection.send(sql).finally(() => connection.close());
}
