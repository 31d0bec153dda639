import { isDeepStrictEqual } from 'node:util';
import { OverloadError, SessionLostError, UsageError } from '../core/errors.js';
import { isPlainObject, mapLeaves } from '../core/input.js';
import { CLOSE_SESSION, OPEN_SESSION } from '../workers/protocol/messages.js';
import type { OwnStack } from '../workers/protocol/own-stack.js';
import type { Login, SecretFunction } from '../workers/protocol/secrets.js';
import type { Link } from './link.js';
import type { Limits } from './runtime-options.js';
import type { Supervisor } from './supervisor.js';

/** Where a session lives, and what the main thread knows of it. */
export interface SessionEntry {
  readonly supervisor: Supervisor;
  readonly link: Link;
  /** From the latest handle. */
  ownStack: OwnStack | null;
  /** Calls that have had no reply yet. */
  calls: number;
  /** Sweeps since its last call ended. */
  idleSweeps: number;
  holdsState: boolean;
  /** Set once it has been watched in. */
  onCallEnded?: () => void;
}

/** The open sessions, and those that are still to be told that they were lost. */
export class SessionTable {
  readonly #limits: Limits;
  readonly #entries = new Map<string, SessionEntry>();
  /** Null for a session that expired. Oldest first, and no more of them than there may be sessions. */
  readonly #lost = new Map<string, Error | null>();
  readonly #sweep: NodeJS.Timeout | undefined;

  constructor(limits: Limits) {
    this.#limits = limits;
    if (!Number.isFinite(limits.sessionIdleMs)) return;
    const periodMs = Math.min(Math.ceil(limits.sessionIdleMs / 4), 10_000);
    const mostSweeps = Math.ceil(limits.sessionIdleMs / periodMs);
    this.#sweep = setInterval(() => this.#expireIdle(mostSweeps), periodMs).unref();
  }

  get size(): number {
    return this.#entries.size;
  }

  /** Undefined for a session that may be opened. */
  find(id: string, ownStack: OwnStack | null): SessionEntry | undefined {
    const entry = this.#entries.get(id);
    if (entry === undefined) {
      const { maxSessions } = this.#limits;
      if (this.#entries.size < maxSessions) return undefined;
      throw new OverloadError(
        'TOO_MANY_SESSIONS',
        `There are ${maxSessions} sessions, which is sessions.max`,
      );
    }
    // Were options only read at the first call, an expiry would silently switch a session's credentials.
    if (entry.ownStack === ownStack || isDeepStrictEqual(outlineOf(entry.ownStack), outlineOf(ownStack))) {
      entry.ownStack = ownStack;
      return entry;
    }
    throw new UsageError(
      'INVALID_STATE',
      'This session was opened with other options. Give the same ones each time, or close it first. ' +
        'Give a password that changes as a function.',
    );
  }

  open(id: string, ownStack: OwnStack | null, supervisor: Supervisor): SessionEntry {
    const { link } = supervisor;
    const entry = { supervisor, link, ownStack, calls: 0, idleSweeps: 0, holdsState: false };
    // An id cut out of a cookie header would keep the whole header alive.
    this.#entries.set(Buffer.from(id).toString(), entry);
    supervisor.sessions++;
    if (ownStack !== null)
      link.send([OPEN_SESSION, id, link.secrets.sendable(callingLatest(() => entry.ownStack as OwnStack))]);
    return entry;
  }

  async close(id: string): Promise<void> {
    this.#lost.delete(id);
    const entry = this.#entries.get(id);
    if (entry === undefined) return;
    this.#remove(id, entry);
    await entry.link
      .exchange((exchangeId) => [CLOSE_SESSION, exchangeId, id])
      .catch((error) => {
        // A session is just as closed when its worker is gone.
        if (!entry.link.isBroken) throw error;
      });
  }

  loseAllOn(link: Link, reason: Error): void {
    for (const [id, entry] of this.#entries) if (entry.link === link) this.#lose(id, entry, reason);
  }

  stop(): void {
    clearInterval(this.#sweep);
    for (const [id, entry] of this.#entries) this.#remove(id, entry);
    this.#lost.clear();
  }

  /** Counting sweeps, not time, keeps a stall of this thread from expiring a session whose watch was about to run. */
  #expireIdle(mostSweeps: number): void {
    for (const [id, entry] of this.#entries) {
      if (entry.calls > 0 || ++entry.idleSweeps <= mostSweeps) continue;
      entry.link.send([CLOSE_SESSION, 0, id]);
      this.#lose(id, entry, null);
    }
  }

  #lose(id: string, entry: SessionEntry, reason: Error | null): void {
    this.#remove(id, entry);
    if (!entry.holdsState) return;
    this.#lost.set(id, reason);
    if (this.#lost.size > this.#limits.maxSessions)
      this.#lost.delete(this.#lost.keys().next().value as string);
  }

  #remove(id: string, entry: SessionEntry): void {
    this.#entries.delete(id);
    entry.supervisor.sessions--;
  }

  /** Throws, once, for a session that had something to lose. */
  reportLoss(id: string): void {
    const cause = this.#lost.get(id);
    if (cause === undefined) return;
    this.#lost.delete(id);
    const what = cause === null ? 'expired' : 'was lost with its worker';
    throw new SessionLostError(
      `The session ${what}, and its unsaved changes, undo and state are gone. This call did not run; the next starts afresh.`,
      cause === null ? undefined : { cause },
    );
  }
}

/** Each request makes its functions anew, so any function counts as the same. */
function outlineOf(options: OwnStack | null): unknown {
  return mapLeaves(options, (leaf) => (typeof leaf === 'function' ? Function : leaf));
}

/** A copy whose functions each call the one that is in their place at the time. */
function callingLatest<T>(latest: () => T): T {
  const value = latest();
  if (typeof value === 'function') return ((login: Login) => (latest() as SecretFunction)(login)) as T;
  if (!isPlainObject(value)) return value;
  return Object.fromEntries(
    Object.keys(value).map((key) => [key, callingLatest(() => (latest() as typeof value)[key])]),
  ) as T;
}
