import { BackOff } from '../../access/channels/back-off.js';
import type { PostgresServer } from '../../access/connection-url.js';
import { now } from '../../time.js';
import type { Session } from './session.js';

/** How long a read-only session is kept where writes are wanted, before the address is tried again. */
const RECHECK_MS = 2000;
/** How long a refused write shows that writes are wanted, where the server has never taken any. */
const WANTED_MS = 10_000;
const READ_ONLY_SESSIONS = ['read-only', 'standby', 'prefer-standby'];
const READ_ONLY_OPTION = /default[_-]transaction[_-]read[_-]only=(on|t|y|1)/i;

/**
 * Tells which sessions to one address a failover has left behind. Only a new login finds out where the address
 * leads now, so read-only sessions are renewed for as long as writes are wanted, and otherwise left alone.
 */
export class Failover {
  readonly #isMeantReadOnly: boolean;
  readonly #onServerChange: () => void;
  readonly #servers = new Set<string>();
  readonly #backOff = new BackOff();
  #wasWritable = false;
  #lastWasReadOnly = false;
  #refusedAt = Number.NEGATIVE_INFINITY;
  #renewedAt = Number.NEGATIVE_INFINITY;

  constructor({ demands, options = '' }: PostgresServer, onServerChange = (): void => {}) {
    this.#isMeantReadOnly =
      READ_ONLY_SESSIONS.includes(demands.sessionAttributes ?? '') || READ_ONLY_OPTION.test(options);
    this.#onServerChange = onServerChange;
  }

  opened({ serverStartedAt, openedAt, writeBars }: Session): void {
    if (this.#isMeantReadOnly) return;
    const isWritable = writeBars.size === 0;
    const isBack = isWritable && this.#lastWasReadOnly;
    // Only the first meeting counts, or an address that stands for several servers would never come to rest.
    const isNew = isWritable && this.#wasWritable && !this.#servers.has(serverStartedAt);
    this.#lastWasReadOnly = !isWritable;
    if (!isWritable) return;
    this.#wasWritable = true;
    this.#servers.add(serverStartedAt);
    this.#backOff.succeed();
    if (isNew || isBack) {
      this.#renewedAt = openedAt;
      this.#onServerChange();
    }
  }

  /** The server refused a write for being read-only. Idle sessions have not heard of that, so all are renewed. */
  refused(): void {
    this.#refusedAt = now();
    if (!this.#wasWritable || this.#backOff.remainingMs > 0) return;
    this.#backOff.fail();
    this.#renewedAt = this.#refusedAt;
  }

  /** Whether it is read-only although writes are wanted. */
  isAmiss({ writeBars }: Session): boolean {
    if (writeBars.size === 0 || this.#isMeantReadOnly) return false;
    return this.#wasWritable || now() - this.#refusedAt < WANTED_MS;
  }

  isOutdated(session: Session): boolean {
    const { openedAt } = session;
    return openedAt < this.#renewedAt || (this.isAmiss(session) && now() - openedAt >= RECHECK_MS);
  }
}
