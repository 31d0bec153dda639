import { availableParallelism } from 'node:os';
import type { Logger } from 'pino';
import { resolveConnection } from '../core/access/connection.js';
import { checkCrossesThreads } from '../core/access/connection-dictionary.js';
import {
  checkDuration,
  checkInteger,
  checkKeys,
  checkType,
  invalidArgument,
  MAX_DELAY_MS,
  mapLeaves,
} from '../core/input.js';
import type { Model } from '../core/model/model.js';
import {
  checkModel,
  checkStackOptions,
  STACK_OPTION_KEYS,
  type StackOptions,
} from '../core/stack-options.js';
import { type ErrorClass, isErrorClass } from '../workers/protocol/packing.js';

/** What `createRuntime` takes. The options of a stack apply to each worker's. */
export interface RuntimeOptions extends StackOptions {
  /** The module that every worker loads: its default export is an app, or else it exports a model. */
  readonly app: URL | string;
  /** One less than the number of cores by default, but at least 1 and at most 4. With 0, the app runs in this thread. */
  readonly workers?: number;
  /** A pino logger, which gets the workers' lines too. */
  readonly logger?: Logger;
  /** The most connections of all stacks together, the listener's aside. No limit by default. */
  readonly maxConnections?: number;
  /** The most calls that one worker may have waiting or running. 1,024 by default. */
  readonly maxQueue?: number;
  /** The deadline of calls that set none. None by default. */
  readonly callTimeoutMs?: number;
  readonly sessions?: {
    /** 100,000 by default. */
    readonly max?: number;
    /** 30 minutes by default. */
    readonly idleTimeoutMs?: number;
  };
  readonly watches?: {
    /** The most watchers: 100,000 by default. */
    readonly max?: number;
    /** The least time between two results of a watch: 10 by default. */
    readonly minIntervalMs?: number;
  };
  /** Each worker's heap limit. Node's own by default. */
  readonly heapLimitMb?: number;
  /** A worker whose event loop stands still for this long is replaced. 30 seconds by default. */
  readonly hangTimeoutMs?: number;
  /** The longest that a worker may take to load the app and connect. 60 seconds by default. */
  readonly startTimeoutMs?: number;
  /** A stream, or a main-thread transaction or cursor, that is left alone this long is ended. 60 seconds by default. */
  readonly abandonedAfterMs?: number;
  /** Whether to make OpenTelemetry spans. By default, if `@opentelemetry/api` is installed. */
  readonly tracing?: boolean;
  /** The app's model. With it, the main thread does not import the app module. */
  readonly model?: Model;
  /** Error classes that calls may throw, besides those that the app module exports. */
  readonly errors?: readonly ErrorClass[];
}

/** The options of a runtime that is given the app itself, which only this thread can run. */
export interface InThreadOptions<A> extends Omit<RuntimeOptions, 'app' | 'workers'> {
  /** From `defineApp`, or only a model. */
  readonly app: A;
  readonly workers: 0;
}

export type AnyRuntimeOptions = RuntimeOptions | InThreadOptions<unknown>;

/** The runtime's own numbers, with their defaults filled in. Infinity means no limit. */
export interface Limits {
  /** The worker in this thread counts as one. */
  readonly workers: number;
  readonly maxQueue: number;
  readonly callTimeoutMs: number;
  readonly maxSessions: number;
  readonly sessionIdleMs: number;
  readonly maxWatchers: number;
  readonly minIntervalMs: number;
  readonly heapLimitMb: number | undefined;
  readonly hangTimeoutMs: number;
  /** How often a worker shows that it is alive. */
  readonly pulseMs: number;
  readonly startTimeoutMs: number;
  readonly abandonedAfterMs: number;
}

const MAX_WORKERS = 64;
const NO_LIMIT = Number.POSITIVE_INFINITY;
const OWN_KEYS = [
  ...['app', 'workers', 'logger', 'maxConnections', 'maxQueue', 'callTimeoutMs', 'sessions', 'heapLimitMb'],
  ...['hangTimeoutMs', 'startTimeoutMs', 'abandonedAfterMs', 'tracing', 'model', 'errors', 'watches'],
];

export function checkRuntimeOptions(options: AnyRuntimeOptions): void {
  checkKeys(options, [...OWN_KEYS, ...STACK_OPTION_KEYS], 'createRuntime');
  checkStackOptions(options);
  // The workers would refuse it too, but only after they have started.
  if (typeof options.database === 'string') resolveConnection(options.database);
  for (const database of [options.database, ...Object.values(options.databases ?? {})])
    checkCrossesThreads(database);
  checkInteger(options.workers, 'workers', 0, MAX_WORKERS);
  if (options.maxConnections !== NO_LIMIT) checkInteger(options.maxConnections, 'maxConnections', 1, 4096);
  checkInteger(options.maxQueue, 'maxQueue', 1, NO_LIMIT);
  checkInteger(options.heapLimitMb, 'heapLimitMb', 16, 2 ** 20);
  checkDuration(options.callTimeoutMs, 'callTimeoutMs');
  checkDuration(options.hangTimeoutMs, 'hangTimeoutMs', 100);
  checkDuration(options.startTimeoutMs, 'startTimeoutMs');
  checkDuration(options.abandonedAfterMs, 'abandonedAfterMs');
  checkType(options.tracing, 'boolean', 'tracing');
  const { sessions = {}, watches = {}, model, errors = [] } = options;
  checkKeys(sessions, ['max', 'idleTimeoutMs'], 'sessions');
  checkInteger(sessions.max, 'sessions.max', 1, 10_000_000);
  checkDuration(sessions.idleTimeoutMs, 'sessions.idleTimeoutMs');
  checkKeys(watches, ['max', 'minIntervalMs'], 'watches');
  checkInteger(watches.max, 'watches.max', 1, 10_000_000);
  checkInterval(watches.minIntervalMs, 'watches.minIntervalMs');
  if (model !== undefined) checkModel(model);
  if (!Array.isArray(errors) || ![...errors].every(isErrorClass))
    throw invalidArgument('errors must be an array of classes that extend Error');
}

export function checkInterval(value: unknown, what: string): void {
  checkInteger(value, what, 0, MAX_DELAY_MS);
}

/** A URL's `connection_limit` is meant for the whole process, however many workers it has. */
export function maxConnectionsOf({
  maxConnections,
  database,
  channels,
}: AnyRuntimeOptions): number | undefined {
  const hasUrl = typeof database === 'string' || database?.url !== undefined;
  if (maxConnections !== undefined || channels?.max !== undefined || !hasUrl) return maxConnections;
  return resolveConnection(database).connectionLimit;
}

export function limitsOf(options: AnyRuntimeOptions): Limits {
  const { hangTimeoutMs = 30_000 } = options;
  return {
    workers: Math.max(1, options.workers ?? Math.min(4, availableParallelism() - 1)),
    maxQueue: options.maxQueue ?? 1024,
    callTimeoutMs: options.callTimeoutMs ?? NO_LIMIT,
    maxSessions: options.sessions?.max ?? 100_000,
    sessionIdleMs: options.sessions?.idleTimeoutMs ?? 30 * 60_000,
    maxWatchers: options.watches?.max ?? 100_000,
    minIntervalMs: options.watches?.minIntervalMs ?? 10,
    heapLimitMb: options.heapLimitMb,
    hangTimeoutMs,
    pulseMs: Math.min(1000, Math.floor(hangTimeoutMs / 4)),
    startTimeoutMs: options.startTimeoutMs ?? 60_000,
    abandonedAfterMs: options.abandonedAfterMs ?? 60_000,
  };
}

/** A copy, which the caller's later changes cannot reach. */
export function stackOptionsOf(options: AnyRuntimeOptions): StackOptions {
  const keys: readonly string[] = STACK_OPTION_KEYS;
  return mapLeaves(Object.fromEntries(Object.entries(options).filter(([key]) => keys.includes(key))));
}
