import { existsSync, readFileSync, statSync } from 'node:fs';
import util from 'node:util';
import { UsageError } from '../core/errors.js';
import { invalidArgument } from '../core/input.js';
import { decodeText } from '../core/text-encoding.js';

const FILE = '.env';
const taken = new Set<string>();

/** Whether the variable has its value from the file, and not from the command's caller. */
export const isFromEnvFile = (name: string): boolean => taken.has(name);

/** Sets the variables of the working directory's `.env` that are not set already. */
export function loadEnvFile(): void {
  // Python's virtual environments are folders of this name.
  if (!existsSync(FILE) || statSync(FILE).isDirectory()) return;
  if (typeof util.parseEnv !== 'function')
    throw new UsageError('UNSUPPORTED', `Reading ${FILE} needs Node 20.12 or later`);
  const given = util.parseEnv(textOf(readFileSync(FILE))) as Record<string, string>;
  // A password may hold a $, so only a known name in braces is replaced.
  const expanded = (name: string, open: readonly string[]): string | undefined => {
    if (process.env[name] !== undefined || open.includes(name)) return process.env[name];
    return given[name]?.replace(/\$\{(\w+)\}/g, (whole, other) => expanded(other, [...open, name]) ?? whole);
  };
  for (const name of Object.keys(given).filter((one) => process.env[one] === undefined)) {
    const value = expanded(name, []) as string;
    // A mangled path would lead to a new, empty file.
    if (/^(DATABASE_URL$|PG)/.test(name) && value.includes('\uFFFD'))
      throw invalidArgument(`${name} in ${FILE} is not valid UTF-8. Save the file as UTF-8.`);
    process.env[name] = value;
    taken.add(name);
  }
}

/** PowerShell writes UTF-16. Node's parser trips over indented comments and lines of spaces. */
function textOf(bytes: Buffer): string {
  return `${decodeText(bytes).replace(/^[ \t]+(?=#|$|[\w ]+=)/gm, '')}\n`;
}
