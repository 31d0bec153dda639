// One wrong key for the colon, or none, makes a password part of the user's name. No spelling tells `annsecret` from a
// real name, so only a server can: by accepting the login.

import type { PostgresServer, TypedLogin } from '../../access/connection-url.js';

const USUAL_SUPERUSER = 'postgres';
const PLAIN_DATABASE = /^[\p{L}\p{N}_$.-]+$/u;
/** PostgreSQL cuts a longer name short, and its errors quote what is left. */
const NAME_BYTES = 63;

/** Those of a URL's names that may hold its password. */
function doubtfulNamesIn({ user, database, password }: TypedLogin): string[] {
  const isFamiliar = (name: unknown): boolean => name === USUAL_SUPERUSER || name === database;
  // The user and the password may also have changed places.
  if (password !== undefined && !isFamiliar(password)) return [];
  return [
    ...(user === undefined || isFamiliar(user) ? [] : [user]),
    ...(database === undefined || PLAIN_DATABASE.test(database) ? [] : [database]),
  ];
}

/** The server's name for as long as it has accepted no login. */
export function guardedNameOf({ typedLogins, user, host, port, database }: PostgresServer): string {
  const names = typedLogins.flatMap(doubtfulNamesIn);
  const guarded = (name: string): string => (names.includes(name) ? '***' : name);
  return `postgres://${guarded(user)}@${host}:${port}/${guarded(database)}`;
}

export function withoutDoubtfulNames(text: string, { typedLogins }: PostgresServer): string {
  const names = typedLogins.flatMap(doubtfulNamesIn);
  if (names.length === 0) return text;
  const cut = (name: string): string =>
    Buffer.from(name)
      .toString('utf8', 0, NAME_BYTES)
      .replace(/\uFFFD$/, '');
  const spellings = [...names, ...names.map(cut)]
    .sort((a, b) => b.length - a.length)
    .map((name) => name.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&'));
  return text.replace(new RegExp(`(?<!\\w)(?:${spellings.join('|')})(?!\\w)`, 'g'), '***');
}
