import type { Logger } from 'pino';
import type { DatabaseValue } from '../model/stored.js';
import type { PostgresServer } from './connection-url.js';
import type { Statement } from './statement.js';

/** The server's process behind one channel. Plain data. */
export interface Backend {
  /** Unique in the runtime. */
  readonly id: string;
  readonly server: PostgresServer;
  /** What cancels its statement. It goes to an address, since a host's name may stand for several servers. */
  readonly cancelKey: { readonly processID: number; readonly secretKey: number; readonly address?: string };
  /** Null behind a pooler, where each transaction may reach another process. */
  readonly process: BackendProcess | null;
}

/** A pid alone may since have gone to another process, or be one of another server. Times are the server's text. */
export interface BackendProcess {
  readonly pid: string;
  readonly aliveAt: string;
  readonly serverStartedAt: string;
}

/** Keeps track of backends, since one that outlives its channel may keep its row locks, and may still commit. */
export interface BackendWatch {
  opened(backend: Backend): void;
  /** The address now leads to another server, which may lack the last commits of the one before. */
  serverChanged(): void;
  /** It had nothing under way. */
  closed(backend: Backend): void;
  /** Resolves once it is known to be gone, or soon if that cannot be known yet. */
  orphaned(backend: Backend, mayCommit: boolean): Promise<void>;
  close(): void;
}

/**
 * Runs statements as one transaction on a connection that is open already under the login of that name, and
 * resolves to the rows of the last. Undefined where there is no such connection, or it fails.
 */
export type OpenConnectionRunner = (
  login: string,
  statements: readonly Statement[],
) => Promise<DatabaseValue[][] | undefined>;

/** The answer of the first that has one. */
export async function firstAnswer<T, Answer>(
  candidates: Iterable<T>,
  ask: (candidate: T) => Promise<Answer | undefined> | undefined,
): Promise<Answer | undefined> {
  for (const candidate of candidates) {
    const answer = await ask(candidate)?.catch(() => undefined);
    if (answer !== undefined) return answer;
  }
  return undefined;
}

export interface BackendWatchOptions {
  readonly logger: Logger;
  /** Drops everything that is cached, here and in other processes. */
  distrustCaches(): void;
  /** Tells whoever would have to take over, were this thread lost, which backends may be alive. */
  report?(backend: Backend, alive: boolean): void;
  /** For when the server allows no further login. */
  readonly runOnOpenConnection?: OpenConnectionRunner;
}
