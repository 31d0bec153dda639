import type pg from 'pg';
import type { Statement } from '../../access/statement.js';
import type { Settings } from '../../control/settings.js';

/** A value that could not be read as some type, or names nothing that may be used. */
const MAY_QUOTE_VALUE = /^(22|42)/;

/** The calls that give so many settings their values, in order. Each takes a name and a value as parameters. */
export function setConfigCalls(count: number, isLocal: boolean): string {
  const call = (i: number): string => `pg_catalog.set_config($${2 * i + 1}, $${2 * i + 2}, ${isLocal})`;
  return Array.from({ length: count }, (_, i) => call(i)).join(', ');
}

const TEXTS = Array.from({ length: 8 }, (_, count) => `SELECT ${setConfigCalls(count, true)}`);

/** What applies the settings until the transaction ends: one statement, or none. */
export function applying(settings: Settings | undefined): Statement[] {
  if (settings === undefined) return [];
  const { entries } = settings;
  const text = TEXTS[entries.length] ?? `SELECT ${setConfigCalls(entries.length, true)}`;
  return [{ text, values: entries.flat(), control: true, quiet: true, prepare: true, settings }];
}

/** Takes the values of a statement's settings out of the server's refusal, before any tracer or caller has seen it. */
export function concealSettings(error: pg.DatabaseError, { settings, quiet }: Statement): void {
  if (settings === undefined || !(quiet || MAY_QUOTE_VALUE.test(error.code ?? ''))) return;
  const said = error.message;
  for (const [name, value] of settings.entries) {
    if (value === '') continue;
    error.message = error.message.replaceAll(`"${value}"`, () => `(the setting ${name})`);
    for (const field of ['detail', 'hint', 'where', 'internalQuery'] as const)
      error[field] &&= error[field].replaceAll(value, '…');
  }
  // Of the values that it cannot set, the server spells some in its own way.
  if (quiet && error.message === said && error.code === '22023')
    error.message = `The server refused a value of the settings ${settings.entries.map(([name]) => name).join(', ')}`;
  error.stack = error.stack?.replace(said, () => error.message);
}
