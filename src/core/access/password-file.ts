import { readFile, stat } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { decodeText } from '../text-encoding.js';

// The driver's own reader takes the last line that matches, where libpq takes the first.

const FIELD = String.raw`((?:\\.|[^:\\])*):`;
const ENTRY = new RegExp(`^${FIELD.repeat(4)}(.+)$`, 'su');
const OTHERS_ACCESS = 0o077;

const unescaped = (field: string): string => field.replace(/\\([:\\])/g, '$1');

/** The password for a login in libpq's password file. Fails with what follows the file's path. */
export async function passwordIn(
  path: string,
  { host, port, database, user }: { host: string; port: number; database: string; user: string },
): Promise<string> {
  const unreadable = ({ code }: NodeJS.ErrnoException): never => {
    throw new Error(code === 'ENOENT' ? 'does not exist' : `cannot be read (${code})`);
  };
  const file = await stat(path).catch(unreadable);
  if (!file.isFile()) throw new Error('is not a plain file');
  if (file.mode & OTHERS_ACCESS && process.platform !== 'win32')
    throw new Error('is ignored, since others have access to it. Give it the mode 0600');
  const wanted = [host.startsWith('/') ? [host, 'localhost'] : [host], [String(port)], [database], [user]];
  for (const line of decodeText(await readFile(path).catch(unreadable)).split('\n')) {
    const [, ...fields] = ENTRY.exec(line.trimStart()) ?? [];
    if (!wanted.every((names, i) => fields[i] === '*' || names.includes(unescaped(fields[i] ?? ''))))
      continue;
    if (fields[4].includes('\uFFFD')) throw new Error('is not valid UTF-8. Save it as that');
    return unescaped(fields[4]);
  }
  throw new Error('has no line for this login');
}

export function passwordFilePath(): string {
  const { PGPASSFILE, APPDATA = '.' } = process.env;
  if (PGPASSFILE) return PGPASSFILE;
  return process.platform === 'win32'
    ? join(APPDATA, 'postgresql', 'pgpass.conf')
    : join(homedir(), '.pgpass');
}
