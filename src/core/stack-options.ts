import type { Logger } from 'pino';
import { type ChannelOptions, checkChannelOptions } from './access/channels/channel-options.js';
import { LOG_GROUPS } from './access/channels/sql-log.js';
import { type Connection, resolveConnection } from './access/connection.js';
import { DEFAULT_QUERY_CACHE_BYTES } from './access/read/query-cache.js';
import { DEFAULT_CACHE_SIZE } from './access/read/reader.js';
import {
  checkChoice,
  checkInteger,
  checkType,
  invalidArgument,
  isPlainObject,
  kindOf,
  MAX_DELAY_MS,
  quoted,
  suggestion,
  withoutUndefined,
} from './input.js';
import { LockDomain } from './locking/lock-domain.js';
import type { ConnectionDictionary, LockingStrategy } from './model/definition.js';
import { Model } from './model/model.js';

const DEFAULT_LAG_MS = 5000;

/** Where the data is. Each merges over the connection that the model gives. */
export interface DatabaseOptions {
  /** `sqlite:file.db`, `postgres://…`, or the parts of a connection. For a model with one data source. */
  readonly database?: string | ConnectionDictionary;
  /** The same for each data source of a model group, by name. */
  readonly databases?: Readonly<Record<string, string | ConnectionDictionary>>;
}

/** What can be changed while a stack or a runtime runs. */
export interface ConfigureOptions {
  /** The limits of each stack's channel pool, for each data source. */
  readonly channels?: ChannelOptions;
  /** How old a cached row may be: 5,000 by default. 0 always asks the database. */
  readonly timestampLagMs?: number;
}

/** The options that `openStack` and `createRuntime` have in common. */
export interface StackOptions extends DatabaseOptions, ConfigureOptions {
  /** The most rows that one stack caches for one data source: 100,000 by default. */
  readonly cacheSize?: number;
  /** The most memory that the answers of cached queries take in one stack: 16 MiB by default. 0 keeps none. */
  readonly queryCacheBytes?: number;
  /** Using a context without its lock throws, instead of taking the lock for that operation. */
  readonly strictLocking?: boolean;
  /** With `pessimistic`, a transaction locks the row of each object that it reads. An entity can choose otherwise. */
  readonly lockingStrategy?: LockingStrategy;
  /** False gives each save a transaction of its own. By default, saves that are ready together share one. */
  readonly sharedCommits?: boolean;
  /** A lock held for longer is logged: 10,000 by default. */
  readonly longLockMs?: number;
  /** A statement that takes longer is logged: 1,000 by default. */
  readonly slowQueryMs?: number;
  /** The groups that log where the logger's level allows it. All by default. */
  readonly logGroups?: readonly (typeof LOG_GROUPS)[number][];
  /** Logged statements show their parameters' values. */
  readonly logParameters?: boolean;
  /** False neither sends nor hears invalidations between processes on PostgreSQL. */
  readonly invalidations?: boolean;
  /** Creates the tables that are missing before anything else runs. */
  readonly createSchema?: boolean;
}

/** Checked options with their defaults, as plain data that can cross threads. */
export interface StackSettings extends Required<Omit<StackOptions, keyof DatabaseOptions>> {
  /** By the data source's name. */
  readonly connections: Readonly<Record<string, Connection>>;
}

export const CONFIGURE_OPTION_KEYS: readonly (keyof ConfigureOptions)[] = ['channels', 'timestampLagMs'];

export const STACK_OPTION_KEYS: readonly (keyof StackOptions)[] = [
  'database',
  'databases',
  ...CONFIGURE_OPTION_KEYS,
  'cacheSize',
  'queryCacheBytes',
  'strictLocking',
  'lockingStrategy',
  'sharedCommits',
  'longLockMs',
  'slowQueryMs',
  'logGroups',
  'logParameters',
  'invalidations',
  'createSchema',
];

/** Checks the values that need no model. The caller checks for unknown keys. */
export function checkStackOptions(options: StackOptions): void {
  const { database, databases, logGroups } = options;
  if (database !== undefined && databases !== undefined)
    throw invalidArgument('Give either database or databases, not both');
  if (databases !== undefined && !isPlainObject(databases))
    throw invalidArgument(`databases must be a plain object, by data source, not ${kindOf(databases)}`);
  if (options.channels !== undefined) checkChannelOptions(options.channels);
  checkInteger(options.timestampLagMs, 'timestampLagMs', 0, Number.POSITIVE_INFINITY);
  checkInteger(options.cacheSize, 'cacheSize', 0, 10_000_000);
  checkInteger(options.queryCacheBytes, 'queryCacheBytes', 0, 2 ** 32);
  checkChoice(options.lockingStrategy, ['optimistic', 'pessimistic'], 'lockingStrategy');
  checkInteger(options.longLockMs, 'longLockMs', 1, Number.POSITIVE_INFINITY);
  checkInteger(options.slowQueryMs, 'slowQueryMs', 0, MAX_DELAY_MS);
  if (logGroups !== undefined && !Array.isArray(logGroups))
    throw invalidArgument(`logGroups must be an array, not ${kindOf(logGroups)}`);
  for (const group of logGroups ?? []) checkChoice(group ?? null, LOG_GROUPS, 'Each of logGroups');
  for (const key of [
    'strictLocking',
    'sharedCommits',
    'logParameters',
    'invalidations',
    'createSchema',
  ] as const)
    checkType(options[key], 'boolean', key);
}

export function checkModel(model: unknown): void {
  if (!(model instanceof Model))
    throw invalidArgument(`model must be made by defineModel or defineModelGroup, not ${kindOf(model)}`);
}

export function settingsFor(model: Model, options: StackOptions): StackSettings {
  checkStackOptions(options);
  const bases = model.sources.map(({ name, database }) => [name, database] as const);
  return {
    connections: connectionsFor(bases, options),
    channels: { ...options.channels },
    timestampLagMs: options.timestampLagMs ?? DEFAULT_LAG_MS,
    cacheSize: options.cacheSize ?? DEFAULT_CACHE_SIZE,
    queryCacheBytes: options.queryCacheBytes ?? (options.cacheSize === 0 ? 0 : DEFAULT_QUERY_CACHE_BYTES),
    strictLocking: options.strictLocking ?? false,
    lockingStrategy: options.lockingStrategy ?? 'optimistic',
    sharedCommits: options.sharedCommits ?? true,
    longLockMs: options.longLockMs ?? 10_000,
    slowQueryMs: options.slowQueryMs ?? 1000,
    logGroups: [...(options.logGroups ?? LOG_GROUPS)],
    logParameters: options.logParameters ?? false,
    invalidations: options.invalidations ?? true,
    createSchema: options.createSchema ?? false,
  };
}

/** The settings with other credentials or limits merged over them. */
export function withOverrides(
  settings: StackSettings,
  overrides: DatabaseOptions & ConfigureOptions,
): StackSettings {
  checkStackOptions(overrides);
  const channels = { ...settings.channels, ...withoutUndefined(overrides.channels ?? {}) };
  checkChannelOptions(channels);
  return {
    ...settings,
    connections: connectionsFor(Object.entries(settings.connections), overrides),
    channels,
    timestampLagMs: overrides.timestampLagMs ?? settings.timestampLagMs,
  };
}

/** The limits of one data source's pool: the options, over what its URL says. */
export function channelsFor({ connections, channels }: StackSettings, source: string): ChannelOptions {
  const merged = { ...connections[source].channels, ...withoutUndefined(channels) };
  return merged.max === undefined ? merged : { ...merged, max: Math.max(merged.max, merged.min ?? 0) };
}

export function lockDomainFor({ longLockMs, logGroups }: StackSettings, logger: Logger): LockDomain {
  const muted = !logGroups.includes('locks') && logger.isLevelEnabled('debug');
  return new LockDomain({
    logger: muted ? logger.child({}, { level: 'info' }) : logger,
    longHoldMs: longLockMs,
  });
}

function connectionsFor(
  bases: readonly (readonly [string, string | ConnectionDictionary | Connection | undefined])[],
  { database, databases = {} }: DatabaseOptions,
): Record<string, Connection> {
  const names = bases.map(([name]) => name);
  if (database !== undefined && names.length > 1)
    throw invalidArgument(
      `The model has several data sources, so give databases by name: ${names.join(', ')}`,
    );
  for (const name of Object.keys(databases)) {
    if (!names.includes(name))
      throw invalidArgument(`The model has no data source ${quoted(name)}. ${suggestion(name, names)}`);
  }
  return Object.fromEntries(
    bases.map(([name, base]) => {
      const override = Object.hasOwn(databases, name) ? databases[name] : database;
      if (base === undefined && override === undefined) {
        throw invalidArgument(
          `The data source ${quoted(name)} has no database. Give one such as 'sqlite:app.db' or 'postgres://…'.`,
        );
      }
      return [name, resolveConnection(base, override)];
    }),
  );
}
