import { isTouched, type ReadSet } from '../../core/control/read-set.js';
import { DatabaseError, LockError, OverloadError, WorkerLostError } from '../../core/errors.js';
import { MAX_DELAY_MS } from '../../core/input.js';
import { now } from '../../core/time.js';
import type { LiveReply, LiveRequest } from '../../workers/protocol/messages.js';
import type { Call } from '../call.js';
import type { Followed, Watcher } from './watcher.js';

/** With a timestamp lag of 0, a result that no save touches is run again this often. */
const LEAST_REFRESH_MS = 100;
const FIRST_PAUSE_MS = 25;
const LONGEST_PAUSE_MS = 2000;
/** An action that is in flight at so many deaths in a row is taken for their cause. */
const MOST_WORKERS_LOST = 5;
const PASSING = ['CONNECTION_FAILED', 'CONNECTION_LOST', 'SERIALIZATION_FAILURE', 'LOCK_NOT_AVAILABLE'];

/** What the live results of a runtime share. */
export interface LiveHost {
  /** Tells the results of the writes that the log has gained. */
  takeInLog(): void;
  stampOf(slot: number): number;
  /** While it is followed, a result is told of each write to its slots. */
  follow(result: LiveResult, reads: ReadSet): void;
  unfollow(result: LiveResult, reads: ReadSet): void;
  /** Has `run` called once a worker has room. */
  enqueue(result: LiveResult, isUrgent: boolean): void;
  after(delayMs: number, work: () => void): NodeJS.Timeout;
  copy(value: unknown): unknown;
  noteDelivery(): void;
  noteLeaving(result: LiveResult, wasLast: boolean): void;
}

/** One action with one set of arguments and options, run for all who watch it. Its runs never overlap. */
export class LiveResult implements Followed {
  /** Each with the number of runs that had begun when it joined. */
  readonly #watchers = new Map<Watcher, number>();
  /** Those that await a new result, each with the number of runs that had begun when it asked. */
  readonly #waiting = new Map<Watcher, number>();
  #last: LiveReply | undefined;
  /** The stamps' clock when the last run was sent. */
  #clock = 0;
  #isStale = true;
  #runs = 0;
  #call: Call | undefined;
  #endedAt = Number.NEGATIVE_INFINITY;
  /** The end of the last run that was not for age alone. Only those hold back a save's. */
  #pacedFrom = Number.NEGATIVE_INFINITY;
  #expiresAt = Number.NEGATIVE_INFINITY;
  #pausedUntil = Number.NEGATIVE_INFINITY;
  #intervalMs = 0;
  #timer: NodeJS.Timeout | undefined;
  #failures = 0;
  #workersLost = 0;

  constructor(
    readonly key: string,
    readonly session: string | null,
    /** However long the lag, it runs this often, so that its session does not expire. */
    private readonly longestRestMs: number,
    private readonly host: LiveHost,
    private readonly send: (request: LiveRequest) => Call,
  ) {}

  add(watcher: Watcher): void {
    this.#watchers.set(watcher, this.#runs);
  }

  want(watcher: Watcher): void {
    this.host.takeInLog();
    if (this.#isCurrent && this.#offer(watcher, now())) return;
    const isKeener = this.#waiting.size === 0 || watcher.minIntervalMs < this.#intervalMs;
    this.#waiting.set(watcher, this.#runs);
    if (!isKeener) return;
    this.#intervalMs = watcher.minIntervalMs;
    this.#plan();
  }

  leave(watcher: Watcher): void {
    this.#watchers.delete(watcher);
    this.#waiting.delete(watcher);
    this.host.noteLeaving(this, this.#watchers.size === 0);
    if (this.#watchers.size > 0) return;
    this.#markStale();
    this.#call?.cancel('ABORTED');
    clearTimeout(this.#timer);
  }

  endAll(): void {
    for (const watcher of this.#watchers.keys()) watcher.end(undefined);
  }

  /** One of its slots is in the log, perhaps only as marked, or for another entity's key. */
  noteWrite(): void {
    if (this.#isOvertaken()) this.invalidate();
  }

  /** A call of its session has ended. */
  noteSessionCall(): void {
    if (this.#call !== undefined || this.#last?.readsState) this.invalidate();
  }

  invalidate(): void {
    this.#markStale();
    this.#plan();
  }

  /** Resolves when the run is over, however it ended. */
  async run(clock: number): Promise<void> {
    const startedAt = now();
    const wasStale = this.#isStale;
    this.#markStale();
    this.#isStale = false;
    this.#runs++;
    clearTimeout(this.#timer);
    try {
      this.#call = this.send({ notBefore: this.#endedAt, digest: this.#last?.digest ?? null });
      const reply = (await this.#call.result) as LiveReply;
      this.#call = undefined;
      if (this.#watchers.size > 0) this.#take(reply, clock, startedAt);
      if (wasStale) this.#pacedFrom = this.#endedAt;
    } catch (error) {
      this.#call = undefined;
      this.#fail(error);
    }
    this.#plan();
  }

  get isWanted(): boolean {
    return this.#waiting.size > 0 && this.#call === undefined;
  }

  get #isCurrent(): boolean {
    return !this.#isStale && this.#call === undefined && now() < this.#expiresAt;
  }

  #isOvertaken(): boolean {
    return (
      this.#last !== undefined && isTouched(this.#last.reads, (slot) => this.host.stampOf(slot) > this.#clock)
    );
  }

  #markStale(): void {
    if (!this.#isStale && this.#last) this.host.unfollow(this, this.#last.reads);
    this.#isStale = true;
  }

  #take(reply: LiveReply, clock: number, startedAt: number): void {
    this.#last = reply.digest === this.#last?.digest ? { ...reply, value: this.#last.value } : reply;
    this.#clock = clock;
    this.#endedAt = now();
    this.#expiresAt = startedAt + Math.min(reply.freshForMs, this.longestRestMs);
    this.#failures = 0;
    this.#workersLost = 0;
    this.#isStale ||= this.#isOvertaken();
    if (!this.#isStale) this.host.follow(this, reply.reads);
    // Whoever asked during the run may know of a save that it missed.
    const isCurrent = this.#isCurrent;
    this.#intervalMs = Number.POSITIVE_INFINITY;
    for (const [watcher, runs] of this.#waiting) {
      if ((isCurrent || runs < this.#runs) && this.#offer(watcher, this.#endedAt))
        this.#waiting.delete(watcher);
      else this.#intervalMs = Math.min(this.#intervalMs, watcher.minIntervalMs);
    }
  }

  /** Returns false where the watcher has this result already. */
  #offer(watcher: Watcher, time: number): boolean {
    const { digest, value } = this.#last as LiveReply;
    if (watcher.has(digest)) return false;
    if (watcher.take(digest, time, () => this.host.copy(value))) this.host.noteDelivery();
    return true;
  }

  #fail(error: unknown): void {
    const isRunAgain =
      error instanceof WorkerLostError
        ? ++this.#workersLost < MOST_WORKERS_LOST
        : error instanceof OverloadError && error.code === 'QUEUE_FULL';
    // Before its first result, a watch fails as a call would.
    const mayPass =
      error instanceof OverloadError ||
      (error instanceof LockError && error.code !== 'LOCK_NOT_HELD') ||
      (error instanceof DatabaseError && PASSING.includes(error.code));
    this.#isStale = true;
    if (isRunAgain || mayPass)
      this.#pausedUntil = now() + Math.min(FIRST_PAUSE_MS * 2 ** this.#failures++, LONGEST_PAUSE_MS);
    if (isRunAgain) return;
    for (const [watcher, runs] of this.#watchers)
      if (runs < this.#runs && !(mayPass && watcher.hasHadResult)) watcher.end({ error });
  }

  /** Nothing runs for readers that are busy with their last result. */
  #plan(): void {
    clearTimeout(this.#timer);
    if (!this.isWanted) return;
    const due = this.#isStale
      ? this.#pacedFrom + this.#intervalMs
      : Math.max(this.#expiresAt, this.#endedAt + Math.max(this.#intervalMs, LEAST_REFRESH_MS));
    const wait = Math.max(due, this.#pausedUntil) - now();
    if (wait > 0) this.#timer = this.host.after(Math.min(Math.ceil(wait), MAX_DELAY_MS), () => this.#plan());
    else this.host.enqueue(this, this.#isStale || [...this.#waiting.keys()].some((one) => !one.hasHadResult));
  }
}
