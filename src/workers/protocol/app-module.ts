import { UsageError } from '../../core/errors.js';
import { importFile } from '../../core/import-file.js';
import { Model } from '../../core/model/model.js';
import { hashText } from '../../core/model/stored.js';
import { App } from './app.js';
import { type ErrorClass, errorClassesIn } from './packing.js';

export interface AppModule {
  readonly app: App;
  /** The error classes that the module exports; null for an app that was given without its module. */
  readonly errors: readonly ErrorClass[] | null;
}

/** Imports a module that exports an app, or only a model. */
export async function loadAppModule(url: string): Promise<AppModule> {
  let exports: Record<string, unknown>;
  try {
    exports = await importFile(url);
  } catch (cause) {
    throw loadFailure(url, cause);
  }
  // CommonJS keeps its exports one level down.
  const inner = Object(exports.default);
  if (inner.__esModule || inner.default || (inner.model && !inner.actions)) exports = inner;
  const app = appOf(exports.default ?? exports.model);
  if (app !== undefined) return { app, errors: errorClassesIn(exports) };
  const problem = isOfAnotherCopy(exports.default ?? exports.model)
    ? 'uses another copy of eostack than the runtime does'
    : 'must export the result of defineApp as its default, or else only a model';
  throw new UsageError('APP_LOAD_FAILED', `The app module ${url} ${problem}`);
}

export function loadFailure(url: string, cause: unknown): UsageError {
  const reason = cause instanceof Error ? cause.message : String(cause);
  return new UsageError('APP_LOAD_FAILED', `The app module ${url} failed to load: ${reason}`, { cause });
}

/** A model counts as an app with no actions. */
export function appOf(value: unknown): App | undefined {
  if (value instanceof Model) return new App({ model: value, actions: {} });
  return value instanceof App ? value : undefined;
}

export function isOfAnotherCopy(value: unknown): boolean {
  // By shape, since a minifier renames classes.
  const { constructor: maker, model = value } = Object(value);
  return maker !== Object && Object(model).allEntities !== undefined;
}

/** Rows and lookups cross threads by position, so both sides must have the same model. */
export function fingerprintOf(model: Model): number {
  const parts = [
    ...model.allEntities.map(({ name, attributes }) => [name, attributes.map((a) => [a.name, a.type.name])]),
    model.lookups.map(({ seed }) => seed),
  ];
  return hashText(JSON.stringify(parts));
}
