import type { Adaptor, AdaptorChannel, AdaptorEnvironment, Replication } from '../../access/adaptor.js';
import type { PostgresServer } from '../../access/connection-url.js';
import type { Description } from '../../access/table-facts.js';
import type { DatabaseError } from '../../errors.js';
import type { Table } from '../../model/entity.js';
import { PostgresChannel } from './channel.js';
import { describeTables } from './describe-tables.js';
import { POSTGRES_DIALECT } from './dialect/dialect.js';
import { guardedNameOf } from './doubtful-names.js';
import { Failover } from './failover.js';
import { primaryPositions, replayedPosition } from './log-positions.js';
import { ResultTypes } from './result-types.js';
import type { ServerKnowledge } from './runner.js';
import { openSession } from './session.js';
import { SessionChanges } from './session-changes.js';

/** A value out of range, or a type, column or operator that does not fit. */
const MISFITS = /^(22003|22P02|42(?!501))/;

export class PostgresAdaptor implements Adaptor {
  readonly kind = 'postgres';
  readonly dialect = POSTGRES_DIALECT;
  readonly singleWriter = false;
  readonly pipelines = true;
  readonly takesSettings = true;
  readonly inMemory = false;
  // PostgreSQL gives a transaction its ID at its first write.
  readonly writeProbe = { text: 'SELECT pg_catalog.txid_current_if_assigned() IS NOT NULL' };
  readonly replication: Replication | undefined;
  readonly #server: PostgresServer;
  readonly #environment: AdaptorEnvironment;
  readonly #knowledge: ServerKnowledge;
  #hasLoggedIn = false;
  #strictByDefault = false;

  constructor(
    server: PostgresServer,
    replicas: readonly PostgresServer[],
    environment: AdaptorEnvironment,
    sessionChanges = new SessionChanges(),
  ) {
    this.#server = server;
    this.#environment = environment;
    const failover = new Failover(server, () => {
      // Another server may number its types differently.
      this.#knowledge.types = new ResultTypes();
      environment.backends?.serverChanged();
    });
    this.#knowledge = {
      name: server.name,
      failover,
      sessionChanges,
      types: new ResultTypes(),
      schemaChanges: 0,
      stalePlans: 0,
    };
    if (replicas.length === 0) return;
    // A replica's backend holds no row lock, and commits nothing.
    const unwatched = { ...environment, backends: undefined };
    this.replication = {
      replicas: replicas.map(
        (replica) => new PostgresAdaptor(asStandby(replica), [], unwatched, sessionChanges),
      ),
      primaryPosition: primaryPositions(),
      replayedPosition,
    };
  }

  get name(): string {
    return this.#hasLoggedIn ? this.#server.name : guardedNameOf(this.#server);
  }

  get stalePlans(): number {
    return this.#knowledge.stalePlans;
  }

  async openChannel(): Promise<AdaptorChannel> {
    const session = await openSession(this.#server);
    this.#hasLoggedIn = true;
    this.#strictByDefault = session.strict;
    this.#knowledge.failover.opened(session);
    return new PostgresChannel(this, this.#environment, this.#server, this.#knowledge, session);
  }

  async describeTables(channel: AdaptorChannel, tables: readonly Table[]): Promise<Description> {
    const { changesSessions, ...description } = await describeTables(channel, tables);
    this.#knowledge.sessionChanges.learn(description, changesSessions);
    return description;
  }

  forgetStatements(): void {
    this.#knowledge.schemaChanges++;
    for (const replica of this.replication?.replicas ?? []) replica.forgetStatements();
  }

  refusedToWrite({ databaseCode }: DatabaseError): boolean {
    return databaseCode === '25006';
  }

  mayBlameSchema({ databaseCode = '' }: DatabaseError): boolean {
    return MISFITS.test(databaseCode);
  }

  blamesDefaultIsolation({ databaseCode }: DatabaseError): boolean {
    return this.#strictByDefault && databaseCode === '40001';
  }
}

/** Meant to be read-only, though one that has been promoted is not refused. */
function asStandby(server: PostgresServer): PostgresServer {
  return { ...server, demands: { sessionAttributes: 'prefer-standby', ...server.demands } };
}
