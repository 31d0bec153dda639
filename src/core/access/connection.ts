import { createHash } from 'node:crypto';
import { basename, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { invalidArgument } from '../input.js';
import type { ConnectionDictionary } from '../model/definition.js';
import type { ChannelOptions } from './channels/channel-options.js';
import { checkedDictionary } from './connection-dictionary.js';
import { type PostgresServer, serverFrom, urlParts } from './connection-url.js';
import { fileParts, MEMORY, SQLITE_URL } from './file-url.js';

/** A database in OpenTelemetry's terms. */
export interface TracedDatabase {
  readonly system: string;
  readonly namespace?: string;
  readonly address?: string;
  readonly port?: number;
}

interface Resolved {
  /** Tells one login from another. Show it only once that has succeeded, and else its adaptor's name. */
  readonly name: string;
  /** Equal for one database, whoever connects. */
  readonly location: string;
  /** Equal for one database and one set of credentials. It covers the password by a digest, so do not log it. */
  readonly identity: string;
  readonly inMemory: boolean;
  /** Its system goes by the connection's kind, unless this says otherwise. */
  readonly traced: Partial<TracedDatabase>;
  /** The limits that its URL sets on a pool. */
  readonly channels: ChannelOptions;
  /** The most connections that its URL lets one process make to a server. */
  readonly connectionLimit?: number;
  /** What it was resolved from, for further overrides. */
  readonly dictionary: ConnectionDictionary;
}

export interface PostgresConnection extends Resolved {
  readonly kind: 'postgres';
  readonly primary: PostgresServer;
  readonly replicas: readonly PostgresServer[];
  readonly listener: PostgresServer;
}

export interface SqliteConnection extends Resolved {
  readonly kind: 'sqlite';
  /** An absolute path, or `:memory:`. */
  readonly file: string;
  readonly synchronous: NonNullable<ConnectionDictionary['synchronous']>;
  readonly busyTimeoutMs: number;
  readonly readOnly: boolean;
  readonly mustExist: boolean;
  /** As a string, the URL of their module. */
  readonly functions: NonNullable<ConnectionDictionary['functions']>;
  readonly pragmas: NonNullable<ConnectionDictionary['pragmas']>;
  readonly extensions: readonly string[];
  /** For tools that only look: the file must exist, and keeps its journal mode. */
  readonly untouched?: boolean;
}

/** A checked connection with nothing left to default. It crosses threads, though without SQL functions. */
export type Connection = PostgresConnection | SqliteConnection;

const DEFAULT_BUSY_TIMEOUT_MS = 10_000;

/** Merges `overrides` over `base`, and fills the gaps from the `PG*` variables. */
export function resolveConnection(
  base: string | ConnectionDictionary | Connection | undefined,
  overrides?: string | ConnectionDictionary,
): Connection {
  if (base === undefined && overrides === undefined) {
    throw invalidArgument(
      "No database was given. Pass `database`, such as 'sqlite:app.db' or 'postgres://…'",
    );
  }
  const dictionary = merge(
    isResolved(base) ? base.dictionary : checkedDictionary(base),
    checkedDictionary(overrides),
  );
  return SQLITE_URL.test(dictionary.url ?? '') ? resolveSqlite(dictionary) : resolvePostgres(dictionary);
}

function isResolved(value: unknown): value is Connection {
  return typeof value === 'object' && value !== null && 'identity' in value && 'dictionary' in value;
}

function merge(base: ConnectionDictionary, overrides: ConnectionDictionary): ConnectionDictionary {
  const kept: Record<string, unknown> = { ...base };
  const { url } = overrides;
  if (url !== undefined && !SQLITE_URL.test(url)) {
    for (const [key, value] of Object.entries(urlParts(url))) if (value !== undefined) delete kept[key];
  }
  const moved = (['url', 'host', 'port', 'database'] as const).some(
    (key) => overrides[key] !== undefined && overrides[key] !== base[key],
  );
  // They belong to the database that is being left.
  if (moved) for (const key of ['replicas', 'listenUrl']) delete kept[key];
  return { ...kept, ...overrides };
}

function resolveSqlite(dictionary: ConnectionDictionary): SqliteConnection {
  const { file, url, channels, mustExist, ...parts } = fileParts(dictionary.url as string);
  const inMemory = file === MEMORY;
  const readOnly = dictionary.readOnly ?? parts.readOnly;
  if (inMemory && readOnly)
    throw invalidArgument('A database in memory starts empty, so it cannot be read-only');
  // SQLite's own wait for a lock would block the thread.
  const { busy_timeout: busyPragma, ...pragmas } = dictionary.pragmas ?? {};
  const { functions = {}, extensions = [] } = dictionary;
  const isPath = typeof functions === 'string' && !functions.startsWith('file:');
  const name = `sqlite:${file}`;
  return {
    kind: 'sqlite',
    name,
    location: name,
    identity: name,
    traced: { namespace: basename(file) },
    inMemory,
    channels,
    dictionary: { ...dictionary, url },
    ...{ file, readOnly, mustExist, pragmas, extensions },
    functions: isPath ? pathToFileURL(resolve(functions)).href : functions,
    synchronous: dictionary.synchronous ?? 'full',
    busyTimeoutMs:
      dictionary.busyTimeoutMs ??
      (busyPragma as number | undefined) ??
      parts.busyTimeoutMs ??
      DEFAULT_BUSY_TIMEOUT_MS,
  };
}

function resolvePostgres(dictionary: ConnectionDictionary): PostgresConnection {
  const { url = 'postgres://', replicas = [], listenUrl, host, port, database, ...common } = dictionary;
  if (dictionary.readOnly)
    throw invalidArgument(
      "A connection's readOnly is for SQLite. On PostgreSQL, log in as a role that may only read",
    );
  const parts = urlParts(url);
  const primary = serverFrom(parts, { ...common, host, port, database });
  // A user given by name applies to every server, or a replica would read under other credentials.
  const beside = (other: string) => serverFrom(urlParts(other), common, primary);
  const secrets = JSON.stringify([
    primary.password,
    primary.tls,
    primary.options,
    primary.applicationName,
    primary.schema,
  ]);
  return {
    kind: 'postgres',
    name: primary.name,
    location: `postgres://${primary.host}:${primary.port}/${primary.database}`,
    identity: `${primary.name}#${createHash('sha256').update(secrets).digest('base64url')}`,
    inMemory: false,
    traced: { system: 'postgresql', namespace: primary.database, address: primary.host, port: primary.port },
    channels: parts.channels ?? {},
    connectionLimit: parts.channels?.max,
    dictionary,
    primary,
    replicas: replicas.map(beside),
    listener: listenUrl === undefined ? primary : beside(listenUrl),
  };
}
