import type { Logger } from 'pino';
import type { Task } from '../../locking/task.js';
import { now } from '../../time.js';
import type { Statement } from '../statement.js';
import type { QueryCaptures } from './query-captures.js';

export interface SqlLogOptions {
  readonly captures?: QueryCaptures;
  /** A statement that takes this long is logged as a warning. 1,000 by default; Infinity for never. */
  readonly slowQueryMs?: number;
  /** Off by default, since values may be personal data. */
  readonly logParameters?: boolean;
  /** The groups that log, where the logger's level allows. All by default. */
  readonly groups?: readonly (typeof LOG_GROUPS)[number][];
}

export const LOG_GROUPS = ['sql', 'slow', 'locks', 'channels'] as const;
const MAX_LOGGED_SQL = 4000;
const MAX_LOGGED_TEXT = 200;
const MAX_LOGGED_VALUES = 50;

/** Counts and logs the statements of one stack, and what its channels do. */
export class SqlLog {
  /** Statements sent, apart from those that begin and end transactions. */
  queries = 0;
  slowQueries = 0;
  readonly #logger: Logger;
  readonly #captures: QueryCaptures | undefined;
  #slowQueryMs = 1000;
  #logParameters = false;
  #groups: readonly string[] = LOG_GROUPS;

  constructor(logger: Logger, options: SqlLogOptions = {}) {
    this.#logger = logger;
    this.#captures = options.captures;
    this.configure(options);
  }

  configure(options: SqlLogOptions): void {
    this.#slowQueryMs = options.slowQueryMs ?? this.#slowQueryMs;
    this.#logParameters = options.logParameters ?? this.#logParameters;
    this.#groups = options.groups ?? this.#groups;
  }

  /**
   * `outcome` is the number of rows, or the code of the failure: a message may quote a value. `trip` is all that was
   * sent together, where the server may have held back this statement's answer for a later one's.
   */
  statement(
    database: string,
    statement: Statement,
    began: number,
    outcome: number | string,
    task: Task | undefined,
    ended = now(),
    trip?: readonly { readonly statement: Statement }[],
  ): void {
    if (!statement.control) {
      this.queries++;
      this.#captures?.note(statement, began);
    }
    let slow = false;
    if (ended - began >= this.#slowQueryMs) {
      this.slowQueries++;
      slow = this.#groups.includes('slow');
    }
    if (!slow && (!this.#debugs('sql') || (statement.quiet && typeof outcome === 'number'))) return;
    const line = {
      group: slow ? 'slow' : 'sql',
      database,
      sql: cut(statement.counts ?? statement.text, MAX_LOGGED_SQL),
      sentWith: slow && trip ? othersIn(trip, statement) : undefined,
      counted: statement.counts === undefined ? undefined : true,
      durationMs: Math.round((ended - began) * 100) / 100,
      [typeof outcome === 'number' ? 'rows' : 'error']: outcome,
      parameters: this.#logParameters && !statement.quiet ? loggable(statement.values ?? []) : undefined,
    };
    try {
      (task?.logger ?? this.#logger)[slow ? 'warn' : 'debug'](line, slow ? 'Slow statement' : 'Statement');
    } catch {
      // The statement has run, and may have committed. A log that fails must not make it look as if it had not.
    }
  }

  channel(database: string, message: string, fields?: object): void {
    if (this.#debugs('channels')) this.#logger.debug({ group: 'channels', database, ...fields }, message);
  }

  #debugs(group: string): boolean {
    return this.#logger.isLevelEnabled('debug') && this.#groups.includes(group);
  }
}

function othersIn(trip: readonly { readonly statement: Statement }[], own: Statement): string | undefined {
  const others = trip.map(({ statement }) => statement).filter((other) => other !== own && !other.quiet);
  const texts = new Set(others.map(({ counts, text }) => counts ?? text));
  return texts.size === 0 ? undefined : cut([...texts].join('; '), MAX_LOGGED_SQL);
}

function cut(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length)}…` : text;
}

function loggable(value: unknown): unknown {
  if (Array.isArray(value)) return value.slice(0, MAX_LOGGED_VALUES).map(loggable);
  if (value instanceof Uint8Array) return `(${value.length} bytes)`;
  return typeof value === 'string' || typeof value === 'bigint' ? cut(String(value), MAX_LOGGED_TEXT) : value;
}
