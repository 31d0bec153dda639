import { readFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { parse } from 'pg-connection-string';
import { checkChoice, checkInteger, invalidArgument, quoted, suggestion, textProblem } from '../input.js';
import type { ConnectionDictionary } from '../model/definition.js';

/** How to secure a connection. */
export interface Tls {
  readonly verify: 'nothing' | 'authority' | 'host';
  /** Carry on in the clear where the server has no TLS. */
  readonly optional?: boolean;
  readonly ca?: string;
  readonly cert?: string;
  readonly key?: string;
  readonly servername?: string;
}

/** One PostgreSQL server, and how to log in to it. */
export interface PostgresServer {
  /** Holds no password. */
  readonly name: string;
  readonly host: string;
  readonly port: number;
  readonly database: string;
  readonly user: string;
  readonly password: string | undefined;
  readonly tls: Tls | false;
  readonly applicationName: string;
  /** The server's command-line options, as in `PGOPTIONS`. */
  readonly options: string | undefined;
  readonly connectTimeoutMs: number;
  /** Undefined: unless a pooler is detected. */
  readonly preparedStatements: boolean | undefined;
}

/** What a URL, or the environment, says. */
type Parts = Partial<Omit<PostgresServer, 'name' | 'tls'>> & {
  readonly ssl?: Partial<Tls> & { mode?: string };
};

const SSL_MODES = ['disable', 'allow', 'prefer', 'require', 'no-verify', 'verify-ca', 'verify-full'];
const PARAMETERS = [
  ...['host', 'port', 'database', 'dbname', 'user', 'password', 'application_name', 'options'],
  ...['connect_timeout', 'ssl', 'sslmode', 'sslrootcert', 'sslcert', 'sslkey'],
  // Hosting services put these in the URLs that they hand out.
  ...['pgbouncer', 'channel_binding', 'uselibpqcompat'],
];
const MALFORMED =
  'The database URL is malformed. Percent-encode any / ? # or % in its password, and give a name with @ as ?dbname=';
const DEFAULT_CONNECT_TIMEOUT_MS = 10_000;

export function urlParts(url: string): Parts {
  if (!/^postgres(ql)?:\/\//i.test(url))
    throw invalidArgument("A database URL must begin with 'sqlite:', 'postgres://' or 'postgresql://'");
  // The library would give the TLS parameters meanings of its own, so it sees only the address.
  const [address, query = ''] = url.split(/\?(.*)/s);
  const [, authority, rest] = /^[^/]*\/\/([^/#]*)(.*)$/s.exec(address) as string[];
  // A password's own / or # would turn its start into a port, and its end into a database that errors name.
  if (/[@#]/.test(rest)) throw invalidArgument(MALFORMED);
  if (authority.slice(authority.lastIndexOf('@') + 1).includes(',') && !query.includes('@'))
    throw invalidArgument('A database URL names one host. Give read replicas in `replicas`');
  let given: Record<string, string | undefined>;
  try {
    given = { ...(parse(address) as object), ...Object.fromEntries(new URLSearchParams(query)) };
  } catch {
    throw invalidArgument(MALFORMED);
  }
  for (const [key, value] of Object.entries(given)) {
    // What does not look like a parameter may be the tail of a password.
    const shown = /^\w+$/.test(key) && !query.includes('@') ? quoted(key) : 'of that name';
    if (!PARAMETERS.includes(key))
      throw invalidArgument(`A database URL has no parameter ${shown}. ${suggestion(key, PARAMETERS)}`);
    const problem = textProblem(value ?? '');
    if (problem !== null) throw invalidArgument(`A database URL's ${key} ${problem}`);
  }
  checkChoice(given.ssl, ['true', '1', 'false', '0'], "A database URL's ssl");
  checkChoice(given.uselibpqcompat, ['true', 'false'], "A database URL's uselibpqcompat");
  const sslmode = given.sslmode || (given.ssl && (/true|1/.test(given.ssl) ? 'verify-full' : 'disable'));
  return partsOf({ ...given, database: given.dbname ?? given.database, sslmode });
}

/** The dictionary wins over the URL, and that over the primary's settings or else the environment. */
export function serverFrom(
  url: Parts,
  dictionary: ConnectionDictionary,
  primary?: PostgresServer,
): PostgresServer {
  const environment = primary ? undefined : environmentParts();
  const fallback: Parts = primary ?? (environment as Parts);
  const pick = <Key extends keyof Parts & keyof ConnectionDictionary>(key: Key) =>
    (dictionary[key] ?? url[key] ?? fallback[key]) as Parts[Key];
  const host = pick('host') ?? 'localhost';
  const port = pick('port') ?? 5432;
  const user = pick('user') ?? accountName();
  const database = pick('database') ?? user;
  // Errors and logs show these, and a URL may hold a password.
  for (const [key, value] of Object.entries({ host, user, database })) {
    if (value.includes('://') || (key === 'host' && /^[^/].*@/s.test(value)))
      throw invalidArgument(`A connection's ${key} must be a name. Give a URL as its url`);
  }
  return {
    name: `postgres://${user}@${host}:${port}/${database}`,
    host,
    port,
    database,
    user,
    password: pick('password'),
    tls:
      primary && dictionary.ssl === undefined && url.ssl === undefined
        ? primary.tls
        : tlsOf(dictionary.ssl, { ...environment?.ssl, ...url.ssl }),
    applicationName: pick('applicationName') ?? 'eostack',
    options: url.options ?? fallback.options,
    connectTimeoutMs: pick('connectTimeoutMs') ?? DEFAULT_CONNECT_TIMEOUT_MS,
    preparedStatements: pick('preparedStatements'),
  };
}

function environmentParts(): Parts {
  const { env } = process;
  return partsOf({
    host: env.PGHOST,
    port: env.PGPORT,
    database: env.PGDATABASE,
    user: env.PGUSER,
    password: env.PGPASSWORD,
    application_name: env.PGAPPNAME,
    options: env.PGOPTIONS,
    connect_timeout: env.PGCONNECT_TIMEOUT,
    sslmode: env.PGSSLMODE,
    sslrootcert: env.PGSSLROOTCERT,
    sslcert: env.PGSSLCERT,
    sslkey: env.PGSSLKEY,
  });
}

function partsOf(given: Record<string, string | undefined>): Parts {
  const port = given.port ? Number(given.port) : undefined;
  const seconds = given.connect_timeout ? Number(given.connect_timeout) : undefined;
  checkInteger(port, "A connection's port", 1, 65_535);
  checkInteger(seconds, "A connection's connect_timeout", 0, 2_000_000);
  checkChoice(given.sslmode || undefined, SSL_MODES, "A connection's sslmode");
  // As in pg 8, so that a URL that moves here from there loses no check.
  const strict = given.sslmode === 'require' && given.uselibpqcompat !== 'true';
  const ssl = Object.entries({
    mode: strict ? 'verify-full' : given.sslmode,
    ca: given.sslrootcert === 'system' ? undefined : readPem(given.sslrootcert),
    cert: readPem(given.sslcert),
    key: readPem(given.sslkey),
    verify: given.sslrootcert === 'system' ? 'host' : undefined,
  }).filter(([, value]) => value);
  return {
    host: given.host || undefined,
    port,
    database: given.database || undefined,
    user: given.user || undefined,
    password: given.password || undefined,
    applicationName: given.application_name || undefined,
    options: given.options || undefined,
    connectTimeoutMs: seconds ? seconds * 1000 : undefined,
    preparedStatements: given.pgbouncer === 'true' ? false : undefined,
    ssl: ssl.length > 0 ? Object.fromEntries(ssl) : undefined,
  };
}

/** The modes mean what they mean to libpq. */
function tlsOf(
  explicit: ConnectionDictionary['ssl'],
  { mode, ...files }: NonNullable<Parts['ssl']>,
): Tls | false {
  if (explicit === false) return false;
  if (explicit !== undefined) {
    const { rejectUnauthorized = true, ...pem } = explicit === true ? {} : explicit;
    return { ...files, ...pem, verify: rejectUnauthorized ? 'host' : 'nothing' };
  }
  if (mode === 'disable' || (mode === undefined && Object.keys(files).length === 0)) return false;
  if (mode === undefined || mode === 'verify-full' || files.verify) return { ...files, verify: 'host' };
  if (mode === 'verify-ca' && files.ca === undefined)
    throw invalidArgument('sslmode=verify-ca needs sslrootcert. For a public authority, use verify-full');
  const verify = files.ca !== undefined && mode !== 'no-verify' ? 'authority' : 'nothing';
  return { ...files, verify, optional: mode === 'allow' || mode === 'prefer' };
}

function readPem(path: string | undefined): string | undefined {
  try {
    return path ? readFileSync(path, 'utf8') : undefined;
  } catch (error) {
    throw invalidArgument(
      `Cannot read the TLS file ${quoted(path)}: ${(error as NodeJS.ErrnoException).code}`,
    );
  }
}

function accountName(): string {
  try {
    return userInfo().username;
  } catch {
    throw invalidArgument('The connection names no user, and this process has no account name');
  }
}
