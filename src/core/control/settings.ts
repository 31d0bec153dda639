import { invalidArgument, isPlainObject, kindOf, quoted, textProblem } from '../input.js';

/** PostgreSQL settings by name, such as `app.tenant` or `role`, for row-level security policies to read. */
export type ContextSettings = Readonly<Record<string, string | number | bigint | boolean>>;

/** One or more settings, checked, as plain data. Nothing of this may reach a log or an error but the names. */
export interface Settings {
  /** Equal for equal settings. */
  readonly key: string;
  /** In the order in which they are set: the role last, since it may lack the right to set the others. */
  readonly entries: readonly (readonly [name: string, value: string])[];
}

const NAME = /^[a-z_][\w$]*(?:\.[a-z_][\w$]*)*$/i;
/** They decide how values are spelt, or cannot be changed for one transaction once it has begun. */
const RESERVED =
  /^(?:timezone|datestyle|intervalstyle|client_encoding|standard_conforming_strings|extra_float_digits|array_nulls|bytea_output|session_authorization|(?:default_)?transaction_(?:isolation|read_only|deferrable))$/;

function entryOf([given, value]: [string, unknown]): [string, string] {
  if (!NAME.test(given))
    throw invalidArgument(`${quoted(given)} is no name for a setting. Use one like "app.tenant" or "role".`);
  const name = given.toLowerCase();
  if (RESERVED.test(name))
    throw invalidArgument(`${given} cannot be among a context's settings, since eostack relies on it`);
  if (!(['string', 'bigint', 'boolean'].includes(typeof value) || Number.isFinite(value)))
    throw invalidArgument(
      `The setting ${given} must be a string, a number or a boolean, not ${kindOf(value)}`,
    );
  const text = String(value);
  const problem = textProblem(text);
  if (problem) throw invalidArgument(`The setting ${given} ${problem}`);
  if (name === 'role' && text === 'none')
    throw invalidArgument("The setting role must name a role. For the login's own rights, leave it out.");
  return [name, text];
}

/** @internal Of two entries with one name, the later counts. */
export function settingsOf(given: Settings['entries']): Settings | undefined {
  if (given.length === 0) return undefined;
  const rank = (name: string): string => (name === 'role' ? '~' : name);
  const entries = [...new Map(given)].sort(([a], [b]) => (rank(a) < rank(b) ? -1 : 1));
  return { key: JSON.stringify(entries), entries };
}

/** @internal Undefined stands for none, here and everywhere. */
export function checkSettings(given: unknown): Settings | undefined {
  if (isPlainObject(given)) return settingsOf(Object.entries(given).map(entryOf));
  throw invalidArgument(`settings must be a plain object, not ${kindOf(given)}`);
}

/** @internal For an option. */
export function optionalSettings(given: unknown): Settings | undefined {
  return given === undefined ? undefined : checkSettings(given);
}

/** @internal */
export function mergeSettings(under: Settings | undefined, over: Settings | undefined): Settings | undefined {
  return under && over ? settingsOf([...under.entries, ...over.entries]) : (over ?? under);
}

/** @internal Those of the context that made a request to a store. */
export function settingsIn(request: object): Settings | undefined {
  return (request as { readonly settings?: Settings }).settings;
}
