import type { Adaptor, AdaptorEnvironment } from '../access/adaptor.js';
import type { BackendWatch, BackendWatchOptions } from '../access/backends.js';
import type { Connection, PostgresConnection, SqliteConnection } from '../access/connection.js';
import {
  type InvalidationOptions,
  type Invalidations,
  NO_INVALIDATIONS,
} from '../access/invalidations/invalidations.js';
import type { ScratchDatabase, ScratchPlan } from '../access/scratch-database.js';
import { PostgresAdaptor } from './postgres/adaptor.js';
import { Listener } from './postgres/listener.js';
import { Orphans } from './postgres/orphans.js';
import { createScratchDatabase } from './postgres/scratch-database.js';
import { SqliteAdaptor } from './sqlite/adaptor.js';
import { createScratchFile } from './sqlite/scratch-file.js';

interface Kind {
  adaptor(connection: Connection, environment: AdaptorEnvironment): Adaptor;
  scratchDatabase(plan: ScratchPlan): Promise<ScratchDatabase>;
}

const KINDS: Readonly<Record<Connection['kind'], Kind>> = {
  postgres: {
    adaptor: ({ primary, replicas }: PostgresConnection, environment) =>
      new PostgresAdaptor(primary, replicas, environment),
    scratchDatabase: createScratchDatabase,
  },
  sqlite: {
    adaptor: (connection: SqliteConnection, environment) => new SqliteAdaptor(connection, environment),
    scratchDatabase: createScratchFile,
  },
};

export function adaptorFor(connection: Connection, environment: AdaptorEnvironment): Adaptor {
  return KINDS[connection.kind].adaptor(connection, environment);
}

/** Makes another database of the connection's kind, for tests. */
export function scratchDatabaseFor({ kind }: Connection, plan: ScratchPlan): Promise<ScratchDatabase> {
  return KINDS[kind].scratchDatabase(plan);
}

/** Whether the database can tell other processes what was written. */
export function carriesInvalidations(connection: Connection): connection is PostgresConnection {
  return connection.kind === 'postgres';
}

/** Resolves after the first attempt to listen. A server that is down is logged, and tried again. */
export async function openInvalidations(options: InvalidationOptions): Promise<Invalidations> {
  if (!carriesInvalidations(options.connection)) return NO_INVALIDATIONS;
  const listener = new Listener(options.connection.listener, options);
  await listener.start();
  return listener;
}

/** Ends what lost channels leave running in a server. Only PostgreSQL's channels report to it. */
export function watchBackends(options: BackendWatchOptions): BackendWatch {
  return new Orphans(options);
}
