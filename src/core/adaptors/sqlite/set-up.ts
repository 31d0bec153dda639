import type Sqlite from 'better-sqlite3';
import type { SqliteConnection } from '../../access/connection.js';
import { checkedFunctions, isSqlFunction } from '../../access/connection-dictionary.js';
import { importFile } from '../../import-file.js';
import { invalidArgument, quoted, suggestion } from '../../input.js';
import type { SqlFunction } from '../../model/definition.js';
import type { DatabaseValue } from '../../model/stored.js';
import { SQLITE_SYNTAX } from '../../schema/sqlite/syntax.js';
import { SQLITE_AGGREGATES, SQLITE_FUNCTIONS } from './functions.js';
import { bindValues, narrowIntegers } from './values.js';

/** A connection whose functions are at hand. */
export interface LoadedConnection extends SqliteConnection {
  readonly functions: Readonly<Record<string, SqlFunction>>;
}

/** These change the file, not the connection. */
const LASTING_PRAGMAS = [
  'journal_mode',
  'page_size',
  'auto_vacuum',
  'user_version',
  'application_id',
  'optimize',
];

export async function withFunctionsLoaded(connection: SqliteConnection): Promise<LoadedConnection> {
  let { functions } = connection;
  if (typeof functions === 'string') {
    const { default: main, ...named } = await importFile(functions);
    // A CommonJS module's exports arrive as the default one.
    const exported = Object.entries({ ...Object(main), ...named }).filter(([, value]) =>
      isSqlFunction(value),
    );
    if (exported.length === 0) throw invalidArgument(`${functions} exports no functions`);
    functions = checkedFunctions(Object.fromEntries(exported) as LoadedConnection['functions']);
  }
  return { ...connection, functions: functions as LoadedConnection['functions'] };
}

/** Gives a new connection its extensions, functions and settings. */
export function setUp(database: Sqlite.Database, connection: LoadedConnection): void {
  for (const path of connection.extensions) database.loadExtension(path);
  const options = { deterministic: true, safeIntegers: true };
  for (const [name, fn] of Object.entries(SQLITE_FUNCTIONS))
    database.function(name, options, fn as (...values: unknown[]) => unknown);
  for (const [name, aggregate] of Object.entries(SQLITE_AGGREGATES))
    database.aggregate<unknown>(name, { ...options, ...aggregate });
  const { functions } = connection;
  for (const name of Object.getOwnPropertyNames(functions)) define(database, name, functions[name]);
  setPragmas(database, connection);
}

/** Its arguments and its result are converted as a statement's rows and parameters are. */
function define(database: Sqlite.Database, name: string, given: SqlFunction): void {
  const options = { varargs: true, safeIntegers: true };
  const narrowed = (values: unknown[]): unknown[] => narrowIntegers([values as DatabaseValue[]])[0];
  const bound = (result: unknown): unknown => bindValues([result ?? null])[0];
  const fn = typeof given === 'function' ? { call: given } : given;
  if ('step' in fn) {
    const { start = null, step, result = (total) => total } = fn;
    database.aggregate<unknown>(name, {
      ...options,
      start,
      step: (total: unknown, ...values: unknown[]) => step(total, ...narrowed(values)),
      result: (total) => bound(result(total)),
    });
  } else {
    const { call, deterministic = false } = fn;
    database.function(name, { ...options, deterministic }, (...values) => bound(call(...narrowed(values))));
  }
}

function setPragmas(database: Sqlite.Database, connection: SqliteConnection): void {
  const { pragmas, synchronous, inMemory, readOnly, untouched } = connection;
  const names = Object.keys(pragmas);
  // SQLite ignores a name that it does not know.
  const known =
    names.length > 0 ? (database.pragma('pragma_list') as { name: string }[]).map(({ name }) => name) : [];
  const unknown = names.find((name) => !known.includes(name));
  if (unknown)
    throw invalidArgument(`SQLite has no pragma ${quoted(unknown)}. ${suggestion(unknown, known)}`);
  // The journal comes last, since it fixes a new file's page size.
  const { journal_mode = 'wal', ...others } = pragmas;
  const all = { foreign_keys: true, synchronous, ...others, ...(!inMemory && { journal_mode }) };
  for (const [name, value] of Object.entries(all)) {
    if ((readOnly || untouched) && LASTING_PRAGMAS.includes(name)) continue;
    try {
      database.pragma(`${name} = ${SQLITE_SYNTAX.literal(value)}`);
    } catch (error) {
      // A file that may only be read keeps the mode that it has.
      if (!(error as { code?: string }).code?.startsWith('SQLITE_READONLY')) throw error;
    }
  }
}
