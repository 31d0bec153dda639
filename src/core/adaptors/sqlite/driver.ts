import { createRequire } from 'node:module';
import type Sqlite from 'better-sqlite3';
import { UsageError } from '../../errors.js';

const require = createRequire(import.meta.url);

/** Version 13 crashes before Node 22, and 12 does when it is compiled for Node 24.19 or later. */
const VERSION = Number.parseInt(process.versions.node, 10) < 22 ? 12 : 13;
const MISSING =
  'SQLite needs the package better-sqlite3, which is not installed. It is an optional dependency, so an install ' +
  `leaves it out when told to, or when it fails to compile. Run \`npm install better-sqlite3@${VERSION}\`.`;
const NOT_BUILT =
  `better-sqlite3 has no binary for Node ${process.versions.node} on this machine. Allow its install script and run ` +
  '`npm rebuild better-sqlite3`. A bundler must leave it external.';

const TOO_NEW = `This version of better-sqlite3 crashes on Node ${process.versions.node}. Run \`npm install better-sqlite3@12\`.`;

/** The driver is loaded at first use, so that a program which never opens SQLite does not need it. */
export function openDatabase(source: string | Buffer, options: Sqlite.Options): Sqlite.Database {
  try {
    // Within `try`, bundlers accept that it may be missing.
    const Driver: typeof Sqlite = require('better-sqlite3');
    // Some installers take the newest version, whatever Node it needs.
    if (VERSION === 12 && Number.parseInt(require('better-sqlite3/package.json').version, 10) > VERSION)
      throw new UsageError('UNSUPPORTED', TOO_NEW);
    return new Driver(source, options);
  } catch (cause) {
    const { code, message, tries } = Object(cause);
    // `tries` lists the places where the driver looked for its binary.
    if (tries !== undefined || code === 'ERR_DLOPEN_FAILED')
      throw new UsageError('UNSUPPORTED', NOT_BUILT, { cause });
    if (code === 'MODULE_NOT_FOUND' && message.includes("'better-sqlite3'"))
      throw new UsageError('UNSUPPORTED', MISSING, { cause });
    throw cause;
  }
}
