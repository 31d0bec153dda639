import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { invalidArgument, kindOf, textProblem } from '../input.js';
import type { Secret } from '../model/definition.js';
import type { PostgresServer, Tls } from './connection-url.js';

/** PEM text, or where to get it. */
export type Pem = Secret | { readonly path: string; readonly parameter: string };

/** What one login uses, and nothing keeps. */
export interface Credentials {
  readonly password: string | undefined;
  readonly tls: Tls<string> | false;
}

/** A login that failed before the server was asked. */
export class CredentialsError extends Error {}

const PEM_KEYS = ['ca', 'cert', 'key', 'crl'] as const;

/** Calls the server's functions, and reads its files. */
export async function currentCredentials(server: PostgresServer): Promise<Credentials> {
  const { tls } = server;
  const renewed = server.hasPasswordFromEnvironment ? process.env.PGPASSWORD : undefined;
  const [password, ...texts] = await Promise.all([
    textOf(renewed || server.password, 'password', server),
    ...PEM_KEYS.map((key) => textOf(tls ? tls[key] : undefined, `ssl.${key}`, server)),
  ]);
  const [ca, cert, key, crl] = texts;
  return { password, tls: tls && { ...tls, ca, cert, key, crl } };
}

/** Reads the file once, so that a wrong path shows at the start. */
export function pemFile(path: string | undefined, parameter: string): Pem | undefined {
  if (!path) return undefined;
  const file = { path: resolve(path), parameter };
  read(file, invalidArgument);
  return file;
}

/** The path is not shown, since it may be the key's own text. */
function read({ path, parameter }: Exclude<Pem, Secret>, errorOf: (message: string) => Error): string {
  try {
    return readFileSync(path, 'utf8');
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw errorOf(`Cannot read the TLS file whose path is in ${parameter}: ${code}`);
  }
}

async function textOf(
  source: Pem | undefined,
  name: string,
  { host, port, user, database, connectTimeoutMs }: PostgresServer,
): Promise<string | undefined> {
  if (typeof source === 'object') return read(source, (message) => new CredentialsError(message));
  if (typeof source !== 'function') return source;
  let timer: NodeJS.Timeout | undefined;
  try {
    return await new Promise((resolve, reject) => {
      const late = () => reject(new Error(`gave no answer within ${connectTimeoutMs} ms (connectTimeoutMs)`));
      timer = setTimeout(late, connectTimeoutMs);
      askFor(source, { host, port, user, database }).then(resolve, reject);
    });
  } catch (error) {
    throw new CredentialsError(`the ${name} function ${(error as Error).message}`);
  } finally {
    clearTimeout(timer);
  }
}

/**
 * Fails with what follows "the password function". Of what that throws only the message is kept, since a client's
 * error often holds the request and its tokens.
 */
export async function askFor(
  source: Exclude<Secret, string>,
  login: Parameters<typeof source>[0],
): Promise<string | undefined> {
  let text: unknown;
  try {
    text = await source(login);
  } catch (thrown) {
    // From another thread, where this has been done already.
    if (thrown instanceof CredentialsError) throw thrown;
    throw new Error(`failed: ${harmlessReason(thrown)}`);
  }
  if (text === undefined) return undefined;
  if (typeof text !== 'string') throw new Error(`must return a string, not ${kindOf(text)}`);
  const problem = textProblem(text);
  if (problem !== null) throw new Error(`returned text that ${problem}`);
  return text;
}

function harmlessReason(thrown: unknown): string {
  const { name, message, code } = Object(thrown);
  // A parser quotes the text that it stumbled over.
  if (name === 'SyntaxError') return name;
  const reason = [message, code, name].find((text) => typeof text === 'string' && text !== '');
  return reason ?? `it threw ${kindOf(thrown)}`;
}
