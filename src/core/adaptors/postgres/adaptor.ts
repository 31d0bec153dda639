import type {
  Adaptor,
  AdaptorChannel,
  AdaptorEnvironment,
  Dialect,
  Replication,
} from '../../access/adaptor.js';
import type { TableFacts } from '../../access/catalog.js';
import type { PostgresServer } from '../../access/connection-url.js';
import type { Table } from '../../model/entity.js';
import { quote } from '../sql-text.js';
import { PostgresChannel } from './channel.js';
import { describeTables } from './describe-tables.js';
import { ResultTypes } from './result-types.js';
import { MAX_PARAMETERS, type ServerKnowledge } from './runner.js';
import { openSession } from './session.js';

const POSTGRES_DIALECT: Dialect = Object.freeze({
  maxParameters: MAX_PARAMETERS,
  quote,
  tableName: ({ schema, name }: Pick<Table, 'schema' | 'name'>) =>
    schema === undefined ? quote(name) : `${quote(schema)}.${quote(name)}`,
  placeholder: (position: number) => `$${position}`,
});

/** A commit is flushed before it is acknowledged, unless `synchronous_commit` is off. */
const PRIMARY_POSITION = `SELECT (CASE current_setting('synchronous_commit') WHEN 'off'
  THEN pg_current_wal_insert_lsn() ELSE pg_current_wal_flush_lsn() END - '0/0')::text`;
const REPLAYED_POSITION =
  "SELECT CASE WHEN pg_is_in_recovery() THEN (pg_last_wal_replay_lsn() - '0/0')::text END";

export class PostgresAdaptor implements Adaptor {
  readonly kind = 'postgres';
  readonly dialect = POSTGRES_DIALECT;
  readonly inMemory = false;
  readonly name: string;
  readonly replication: Replication | undefined;
  readonly #server: PostgresServer;
  readonly #environment: AdaptorEnvironment;
  readonly #knowledge: ServerKnowledge;

  constructor(server: PostgresServer, replicas: readonly PostgresServer[], environment: AdaptorEnvironment) {
    this.name = server.name;
    this.#server = server;
    this.#environment = environment;
    this.#knowledge = { name: server.name, types: new ResultTypes(), schemaChanges: 0 };
    if (replicas.length === 0) return;
    // A replica's backend holds no row lock, and commits nothing.
    const unwatched = { ...environment, backends: undefined };
    this.replication = {
      replicas: replicas.map((replica) => new PostgresAdaptor(replica, [], unwatched)),
      primaryPosition: (channel) => position(channel, PRIMARY_POSITION) as Promise<bigint>,
      replayedPosition: (channel) => position(channel, REPLAYED_POSITION),
    };
  }

  async openChannel(): Promise<AdaptorChannel> {
    const session = await openSession(this.#server);
    return new PostgresChannel(this, this.#environment, this.#server, this.#knowledge, session);
  }

  describeTables(channel: AdaptorChannel, tables: readonly Table[]): Promise<(TableFacts | null)[]> {
    return describeTables(channel, tables);
  }
}

async function position(channel: AdaptorChannel, text: string): Promise<bigint | null> {
  const [[bytes]] = (await channel.run({ text, control: true, prepare: true })).rows;
  return bytes === null ? null : BigInt(bytes as string);
}
