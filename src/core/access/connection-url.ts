import { userInfo } from 'node:os';
import { parse } from 'pg-connection-string';
import { invalidArgument, textProblem, withoutUndefined } from '../input.js';
import type { ConnectionDictionary, Secret } from '../model/definition.js';
import type { ChannelOptions } from './channels/channel-options.js';
import { type Pem, pemFile } from './credentials.js';
import { demandsIn, type LoginDemands, refuseUnkeptVariables } from './login-demands.js';
import {
  channelsIn,
  choiceIn,
  integerIn,
  POOL_PARAMETERS,
  parametersOf,
  secondsIn,
  type UrlParameters,
} from './url-parameters.js';

/** How to secure a connection. */
export interface Tls<Text = Pem> {
  readonly verify: 'nothing' | 'authority' | 'host';
  /** Carry on in the clear where the server has no TLS. */
  readonly optional?: boolean;
  readonly ca?: Text;
  readonly cert?: Text;
  readonly key?: Text;
  readonly servername?: string;
  readonly crl?: Text;
  readonly minVersion?: string;
  readonly maxVersion?: string;
}

export interface TypedLogin {
  readonly user?: string;
  readonly database?: string;
  readonly password?: Secret;
}

/** One PostgreSQL server, and how to log in to it. */
export interface PostgresServer {
  /** Holds no password, provided that the server has accepted a login. */
  readonly name: string;
  /** As they were typed in its URL, and in the primary's. A slip there may have moved the password. */
  readonly typedLogins: readonly TypedLogin[];
  readonly host: string;
  readonly port: number;
  readonly database: string;
  readonly user: string;
  readonly password: Secret | undefined;
  /** Then `PGPASSWORD` is read again for each login. */
  readonly hasPasswordFromEnvironment: boolean;
  readonly tls: Tls | false;
  readonly applicationName: string;
  /** The server's command-line options, as in `PGOPTIONS`. */
  readonly options: string | undefined;
  /** Where names without a schema must lead. */
  readonly schema: string | undefined;
  readonly demands: LoginDemands;
  readonly connectTimeoutMs: number;
  /** Undefined: unless a pooler is detected. */
  readonly preparedStatements: boolean | undefined;
}

/** What a URL, or the environment, says. */
type Parts = Partial<Omit<PostgresServer, 'name' | 'tls'>> & {
  readonly ssl?: Partial<Tls> & { mode?: string };
  readonly channels?: ChannelOptions;
  /** As in `user@secret@host`, which may be a slip for `user:secret@host`. */
  readonly hasSecondAt?: boolean;
};

const SSL_MODES = ['disable', 'allow', 'prefer', 'require', 'no-verify', 'verify-ca', 'verify-full'];
const TLS_VERSIONS = ['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3'];
/** libpq's parameters, each with the variable that stands in for it. */
const VARIABLES = {
  ...{ host: 'PGHOST', port: 'PGPORT', database: 'PGDATABASE', user: 'PGUSER', password: 'PGPASSWORD' },
  ...{ application_name: 'PGAPPNAME', options: 'PGOPTIONS', connect_timeout: 'PGCONNECT_TIMEOUT' },
  ...{ sslmode: 'PGSSLMODE', sslrootcert: 'PGSSLROOTCERT', sslcert: 'PGSSLCERT', sslkey: 'PGSSLKEY' },
  ...{ sslcrl: 'PGSSLCRL', channel_binding: 'PGCHANNELBINDING', require_auth: 'PGREQUIREAUTH' },
  ssl_min_protocol_version: 'PGSSLMINPROTOCOLVERSION',
  ssl_max_protocol_version: 'PGSSLMAXPROTOCOLVERSION',
  target_session_attrs: 'PGTARGETSESSIONATTRS',
};
const PARAMETERS = [
  ...[...Object.keys(VARIABLES), 'dbname', 'ssl', 'uselibpqcompat', 'statement_timeout', 'gssencmode'],
  ...['schema', 'pgbouncer', 'statement_cache_size', 'sslaccept', ...POOL_PARAMETERS],
  // Hosting services and their guides add these, which change nothing here.
  ...['supa', 'workaround', 'sslnegotiation', 'encoding', 'client_encoding', 'reconnect'],
  ...['keepalives', 'keepalives_idle', 'keepalives_interval', 'keepalives_count'],
];
const HOLDS_PASSWORD = /(password|passwd|pwd)\s*(=|%3d)/i;
/** A socket's folder, an IPv6 address, or a name. */
const HOST = /^\/|^[\da-f.]*:[\da-f.]*:[\da-f.:]*(%[\w.-]+)?$|^[\p{L}\p{M}\p{N}_.-]+$/iu;
const MALFORMED =
  'The database URL is malformed. Percent-encode any / ? # or % in its password, and give a name with @ as ?dbname=';
const SEVERAL_HOSTS =
  'A database URL names one host. Give a name or a proxy that follows the primary, and read replicas in `replicas`';
const DEFAULT_CONNECT_TIMEOUT_MS = 10_000;

export function urlParts(url: string): Parts {
  if (!/^postgres(ql)?:\/\//i.test(url))
    throw invalidArgument(
      "A database URL must begin with 'sqlite:', 'file:', 'postgres://' or 'postgresql://'",
    );
  // The library would give the TLS parameters meanings of its own, so it sees only the address.
  const [address, query = ''] = url.split(/\?(.*)/s);
  const [, authority, rest] = /^[^/]*\/\/([^/#]*)(.*)$/s.exec(address) as string[];
  // A password's own / or # would turn its start into a port, and its end into a database that errors name.
  if (/[@#]/.test(rest)) throw invalidArgument(MALFORMED);
  if (authority.slice(authority.lastIndexOf('@') + 1).includes(',') && !query.includes('@'))
    throw invalidArgument(SEVERAL_HOSTS);
  const named = addressParts(address);
  const given = { ...named, ...parametersOf(query, PARAMETERS) };
  for (const [key, value = ''] of Object.entries(given)) {
    if (key !== 'password' && HOLDS_PASSWORD.test(value))
      throw invalidArgument(
        `A database URL has its password in its ${key}. Put ? before the first parameter, and & between them`,
      );
  }
  choiceIn(given, 'uselibpqcompat', ['true', 'false']);
  choiceIn(given, 'gssencmode', ['disable', 'prefer']);
  const parts = partsOf({
    ...given,
    ...tlsParameters(given),
    database: given.dbname ?? given.database,
  });
  return { ...parts, channels: channelsIn(given), hasSecondAt: /^[^:@]*@[^:.@]*@/.test(authority) };
}

/** Errors and logs show all of these but the password, so they must not have swallowed it. */
function addressParts(address: string): UrlParameters {
  let parts: UrlParameters;
  try {
    parts = { ...(parse(address) as object) };
  } catch {
    throw invalidArgument(MALFORMED);
  }
  for (const [key, value] of Object.entries(parts)) {
    const problem = textProblem(value ?? '');
    if (problem !== null) throw invalidArgument(`A database URL's ${key} ${problem}`);
  }
  if (/[:;]|%3a/i.test(parts.user ?? ''))
    throw invalidArgument(
      "A database URL's user holds : or ;. Put a plain : before the password, or give such a name as ?user=",
    );
  if (/[&;\s]\w+=|:.*(@|%40)/s.test(parts.database ?? ''))
    throw invalidArgument(
      "A database URL's name holds more than a name. Put ? before the first parameter, or give such a name as ?dbname=",
    );
  return Object.fromEntries(Object.entries(parts).filter(([, value]) => value));
}

/** Turns the words of `pg` and of Prisma into libpq's. */
function tlsParameters(given: UrlParameters): UrlParameters {
  const ssl = choiceIn(given, 'ssl', ['true', '1', 'false', '0', 'require', 'no-verify']);
  const accept = choiceIn(given, 'sslaccept', ['strict', 'accept_invalid_certs']);
  const short = ssl?.replace(/^(true|1)$/, 'verify-full').replace(/^(false|0)$/, 'disable');
  let sslmode = choiceIn(given, 'sslmode', SSL_MODES) ?? short;
  if (accept === 'strict' && sslmode !== 'disable') sslmode = 'verify-full';
  else if (accept && (sslmode === undefined || sslmode === 'require'))
    sslmode = sslmode ? 'no-verify' : 'prefer';
  // To Prisma, sslcert is the server's authority.
  const isAuthority = (accept ?? given.schema) && given.sslcert && !given.sslkey && !given.sslrootcert;
  return { sslmode, ...(isAuthority && { sslrootcert: given.sslcert, sslcert: undefined }) };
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
    if (value.includes('://') || HOLDS_PASSWORD.test(value) || (key === 'host' && /^[^/].*@/s.test(value)))
      throw invalidArgument(`A connection's ${key} must be a name. Give a URL as its url`);
  }
  if (/^[^/].*,/s.test(host)) throw invalidArgument(SEVERAL_HOSTS);
  if (url.hasSecondAt && user === url.user && pick('password') === undefined)
    throw invalidArgument(
      'A database URL has two @ and no password. Put : before the password, or write the @ in a name as %40',
    );
  const tls =
    primary && dictionary.ssl === undefined && url.ssl === undefined
      ? primary.tls
      : tlsOf(dictionary.ssl, { ...environment?.ssl, ...url.ssl });
  if (!primary) refuseUnkeptVariables(host, (dictionary.host ?? url.host) !== undefined, tls !== false);
  if (host === url.host && !HOST.test(host))
    throw invalidArgument(
      "A database URL's host holds more than a name. Write it as user:password@host:port",
    );
  // A replica is another sort of server than its primary.
  const inherited = { ...fallback.demands, ...(primary && { sessionAttributes: undefined }) };
  return {
    name: `postgres://${user}@${host}:${port}/${database}`,
    typedLogins: [
      { user: url.user, database: url.database, password: url.password },
      ...(primary?.typedLogins ?? []),
    ],
    host,
    port,
    database,
    user,
    password: pick('password'),
    hasPasswordFromEnvironment:
      (dictionary.password ?? url.password) === undefined && (primary?.hasPasswordFromEnvironment ?? true),
    tls,
    applicationName: pick('applicationName') ?? 'eostack',
    options: url.options ?? fallback.options,
    schema: url.schema ?? fallback.schema,
    demands: withoutUndefined({ ...inherited, ...withoutUndefined(url.demands ?? {}) }),
    connectTimeoutMs: pick('connectTimeoutMs') ?? DEFAULT_CONNECT_TIMEOUT_MS,
    preparedStatements: pick('preparedStatements'),
  };
}

function environmentParts(): Parts {
  const { env } = process;
  const given = Object.fromEntries(Object.entries(VARIABLES).map(([key, name]) => [key, env[name]]));
  // The older way to ask for TLS, which checks no certificate.
  if (!given.sslmode && env.PGREQUIRESSL?.startsWith('1'))
    return partsOf({ ...given, sslmode: 'require', uselibpqcompat: 'true' });
  return partsOf(given);
}

function partsOf(given: UrlParameters): Parts {
  choiceIn(given, 'sslmode', SSL_MODES);
  // As in pg 8, so that a URL that moves here from there loses no check.
  const strict = given.sslmode === 'require' && given.uselibpqcompat !== 'true';
  const ssl = Object.entries({
    mode: strict ? 'verify-full' : given.sslmode,
    ca: given.sslrootcert === 'system' ? undefined : pemFile(given.sslrootcert, 'sslrootcert'),
    cert: pemFile(given.sslcert, 'sslcert'),
    key: pemFile(given.sslkey, 'sslkey'),
    crl: pemFile(given.sslcrl, 'sslcrl'),
    minVersion: choiceIn(given, 'ssl_min_protocol_version', TLS_VERSIONS),
    maxVersion: choiceIn(given, 'ssl_max_protocol_version', TLS_VERSIONS),
    verify: given.sslrootcert === 'system' ? 'host' : undefined,
  }).filter(([, value]) => value);
  return {
    host: given.host || undefined,
    port: integerIn(given, 'port', 1, 65_535),
    database: given.database || undefined,
    user: given.user || undefined,
    password: given.password || undefined,
    applicationName: given.application_name || undefined,
    options: given.options || undefined,
    schema: given.schema || undefined,
    demands: demandsIn(given),
    connectTimeoutMs: secondsIn(given, 'connect_timeout') || undefined,
    preparedStatements: given.pgbouncer === 'true' || given.statement_cache_size === '0' ? false : undefined,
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
    return { ...files, ...withoutUndefined(pem), verify: rejectUnauthorized ? 'host' : 'nothing' };
  }
  if (mode === 'disable' || !(mode ?? files.ca ?? files.cert ?? files.key ?? files.verify)) return false;
  if (mode === undefined || mode === 'verify-full' || files.verify) return { ...files, verify: 'host' };
  if (mode === 'verify-ca' && files.ca === undefined)
    throw invalidArgument('sslmode=verify-ca needs sslrootcert. For a public authority, use verify-full');
  const verify = files.ca !== undefined && mode !== 'no-verify' ? 'authority' : 'nothing';
  return { ...files, verify, optional: mode === 'allow' || mode === 'prefer' };
}

function accountName(): string {
  try {
    return userInfo().username;
  } catch {
    throw invalidArgument('The connection names no user, and this process has no account name');
  }
}
