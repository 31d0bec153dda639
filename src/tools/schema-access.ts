import { markedChannel } from '../core/access/channels/marked-channel.js';
import { type Connection, resolveConnection } from '../core/access/connection.js';
import { withChannel } from '../core/adaptors/with-channel.js';
import { checkType, invalidArgument, kindOf, quoted, suggestion } from '../core/input.js';
import type { ConnectionDictionary } from '../core/model/definition.js';
import type { DataSource } from '../core/model/entity.js';
import type { Model } from '../core/model/model.js';
import { SchemaChannel } from '../core/schema/schema-channel.js';
import { schemaDialectFor } from '../core/schema/schema-dialect-for.js';

/** A model, and the database to compare it with. */
export interface SchemaTarget {
  readonly model: Model;
  /** Merged over the model's own `database`. */
  readonly database?: string | ConnectionDictionary;
  /** The data source, where the model has several. */
  readonly source?: string;
}

export const TARGET_KEYS = ['model', 'database', 'source'];

/** By shape, since a project's model may come from another copy of eostack than the command does. */
export function isModel(value: unknown): value is Model {
  const model = value as Partial<Model> | null | undefined;
  return Array.isArray(model?.allEntities) && Array.isArray(model.sources);
}

export function checkModel(model: unknown): void {
  if (!isModel(model)) throw invalidArgument(`model must be made by defineModel, not be ${kindOf(model)}`);
}

export function checkNames(value: unknown, what: string): void {
  if (value === undefined || (Array.isArray(value) && [...value].every((name) => typeof name === 'string')))
    return;
  throw invalidArgument(`${what} must be an array of strings`);
}

export function sourceOf({ model, source }: SchemaTarget): DataSource {
  checkModel(model);
  checkType(source, 'string', 'source');
  const sources = model.sources.length > 0 ? model.sources : [{ name: model.name, database: undefined }];
  const names = sources.map(({ name }) => name);
  if (source === undefined && names.length > 1)
    throw invalidArgument(`The model has several data sources. Name one with --source: ${names.join(', ')}.`);
  const found = sources.find(({ name }) => name === (source ?? name));
  if (found) return found;
  throw invalidArgument(`The model has no data source ${quoted(source)}. ${suggestion(source, names)}`);
}

export function connectionOf(target: SchemaTarget): Connection {
  return resolveConnection(sourceOf(target).database, target.database);
}

/** Looks at a database. A SQLite file is neither created nor changed. */
export function inspecting<T>(
  connection: Connection,
  fn: (channel: SchemaChannel) => Promise<T>,
): Promise<T> {
  return withChannel(connection, (channel) => fn(new SchemaChannel(channel, schemaDialectFor(connection))), {
    untouched: true,
  });
}

/** A SQLite file that the first migration has yet to create counts as an empty database. */
export function inspectingOrEmpty<T>(
  connection: Connection,
  fn: (channel: SchemaChannel) => Promise<T>,
): Promise<T> {
  return inspecting(schemaDialectFor(connection).existingOrEmpty(connection), fn);
}

/** A file's SQL is a borrower's, so that what it sets stays off a pooler's other backends and clients. */
export function altering<T>(connection: Connection, fn: (channel: SchemaChannel) => Promise<T>): Promise<T> {
  return withChannel(connection, (channel) =>
    fn(new SchemaChannel(markedChannel(channel, { origin: 'borrower' }), schemaDialectFor(connection))),
  );
}
