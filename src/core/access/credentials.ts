import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { invalidArgument, kindOf, textProblem } from '../input.js';
import type { Secret } from '../model/definition.js';
import { decodeText } from '../text-encoding.js';
import type { PostgresServer, Tls } from './connection-url.js';
import { passwordFilePath, passwordIn } from './password-file.js';

/** PEM text, or where to get it. */
export type Pem = Secret | { readonly path: string; readonly parameter: string };

/** What one login uses, and nothing keeps. */
export interface Credentials {
  /** Called if the server asks for one. */
  readonly password: () => Promise<string>;
  readonly tls: Tls<string> | false;
}

/** A login that failed before the server was asked. */
export class CredentialsError extends Error {}

const PEM_KEYS = ['ca', 'cert', 'key', 'crl'] as const;

type Login = Parameters<Exclude<Secret, string>>[0];

let passwordVariable = async (_: Login): Promise<string | undefined> => process.env.PGPASSWORD;

/** For a thread of ours, whose environment is only a copy. */
export function readPasswordVariableWith(read: typeof passwordVariable): void {
  passwordVariable = read;
}

/** Calls the server's functions, and reads its files. */
export async function currentCredentials(server: PostgresServer): Promise<Credentials> {
  const { tls, host, port, user, database } = server;
  const [given, ca, cert, key, crl] = await Promise.all([
    textOf(server.password, 'password', server),
    ...PEM_KEYS.map((key) => textOf(tls ? tls[key] : undefined, `ssl.${key}`, server)),
  ]);
  const password = async (): Promise<string> => {
    const renewed =
      server.hasPasswordFromEnvironment || !given
        ? await passwordVariable({ host, port, user, database })
        : undefined;
    return renewed || given || passwordInFile(server);
  };
  return { password, tls: tls && { ...tls, ca, cert, key, crl } };
}

function passwordInFile(login: Login): Promise<string> {
  const path = passwordFilePath();
  return passwordIn(path, login).catch(({ message }: Error) => {
    throw new CredentialsError(`the server asks for a password, but none is given, and ${path} ${message}`);
  });
}

/** Reads the file once, so that a wrong path shows at the start. */
export function pemFile(path: string | undefined, parameter: string): Pem | undefined {
  if (!path) return undefined;
  const file = { path: resolve(path), parameter };
  read(file, invalidArgument);
  return file;
}

/** The path is not shown, since it may be the key's own text. */
function read({ path, parameter }: Exclude<Pem, Secret>, errorOf: (message: string) => Error): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw errorOf(`Cannot read the TLS file whose path is in ${parameter}: ${code}`);
  }
}

/** Node takes an empty authority for none, and would then trust the public ones. */
function pemIn(file: Exclude<Pem, Secret>, isNeeded: boolean): string | undefined {
  const bytes = read(file, (message) => new CredentialsError(message));
  const text = decodeText(bytes);
  if (text.includes('-----BEGIN ')) return text.replace(/^[ \t]+/gm, '');
  try {
    // Windows exports a certificate as DER.
    return new X509Certificate(bytes).toString();
  } catch {
    if (!isNeeded) return undefined;
    throw new CredentialsError(`The TLS file whose path is in ${file.parameter} holds no PEM text`);
  }
}

async function textOf(
  source: Pem | undefined,
  name: string,
  { host, port, user, database, connectTimeoutMs, tls }: PostgresServer,
): Promise<string | undefined> {
  if (typeof source === 'object') return pemIn(source, tls !== false && tls.verify !== 'nothing');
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
export async function askFor(source: Exclude<Secret, string>, login: Login): Promise<string | undefined> {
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
