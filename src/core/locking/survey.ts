import { BroadcastChannel } from 'node:worker_threads';
import { now } from '../time.js';
import type { Members } from '../young-collections.js';
import { deadlocksOf, stuckAmong } from './deadlock.js';
import { deadlockError, type Obstacle, type Party, partyOfWait, type Wait } from './wait.js';

/** Something that this thread holds, and that others know only by its key. */
export interface Holding {
  readonly key: string;
  /** From when it has been as it is now. */
  readonly since: number;
  /** It is kept until all of these have ended. */
  readonly obstacles: readonly Obstacle[];
  /** Present where only a database server can tell what the obstacles are. */
  readonly inquiry?: Inquiry;
}

/** A question to a server about what a holding waits for. */
export interface Inquiry {
  /** Any holding whose key starts like this may be in the way. */
  readonly among: string;
  /** When the server was asked, if `obstacles` is its answer. */
  readonly askedAt: number | undefined;
  /** Has a later `holdings` tell the answer. Never fails. Undefined where the question is already on its way. */
  ask(): Promise<void> | undefined;
}

/** Something in this thread whose holdings a survey lists. */
export interface Holder {
  /** Adds the waits that are too common, and mostly too short, to be added as they begin. */
  prepare?(): void;
  holdings(): Iterable<Holding>;
  /** Where it is present, surveys go on while it is true, and the holder is forgotten once it is false. */
  readonly isActive?: boolean;
}

/** A wait or a holding, as plain data. */
interface Node {
  readonly since: number;
  readonly ways: readonly (readonly string[])[];
  readonly party?: Party;
  readonly among?: string;
}

/** One thread's part of the graph. Each node stood from its `since` until `validAt` at least. */
interface Report {
  readonly thread: number;
  readonly madeAt: number;
  readonly validAt: number;
  readonly nodes: ReadonlyMap<string, Node>;
}

/** How often the waits are surveyed, and how long one must have lasted to count. */
const PERIOD_MS = 100;
/** A thread that has not reported for this long may be gone. */
const REPORT_LIFE_MS = 500;

/**
 * Finds the deadlocks that no one thread can see as they form: through row locks, and through what other
 * threads hold. Threads tell each other of their lasting waits, and each looks at the whole. All choose the
 * same victim, and its own thread fails it.
 */
export class Survey {
  readonly #waits: Members<Wait>;
  readonly #detached: <T>(fn: () => T) => T;
  readonly #holders = new Set<Holder>();
  readonly #ids = new WeakMap<Wait, string>();
  readonly #reports = new Map<number, Report>();
  #lastId = 0;
  #thread = 0;
  #peers: BroadcastChannel | undefined;
  #hasReported = false;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(waits: Members<Wait>, detached: <T>(fn: () => T) => T) {
    this.#waits = waits;
    this.#detached = detached;
  }

  /** Shares the survey with the other threads that give this name. */
  connect(name: string, thread: number): void {
    this.#thread = thread;
    this.#peers = this.#detached(() => new BroadcastChannel(name));
    this.#peers.onmessage = (event) => {
      const report: Report = (event as MessageEvent).data;
      this.#reports.set(report.thread, report);
    };
    this.#peers.unref();
  }

  include(holder: Holder): void {
    this.#holders.add(holder);
    if (holder.isActive) this.schedule();
  }

  exclude(holder: Holder): void {
    this.#holders.delete(holder);
  }

  schedule(): void {
    if (this.#timer !== undefined || this.#closed) return;
    this.#timer = this.#detached(() => setTimeout(() => this.#tick(), PERIOD_MS).unref());
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    this.#peers?.close();
  }

  #tick(): void {
    this.#timer = undefined;
    for (const holder of this.#holders) {
      if (holder.isActive === false) this.#holders.delete(holder);
      else holder.prepare?.();
    }
    for (const inquiry of this.#run()) void inquiry.ask()?.then(() => this.#scheduleAtOnce());
    if (this.#hasReported || this.#waits.size > 0 || [...this.#holders].some(({ isActive }) => isActive))
      this.schedule();
  }

  #scheduleAtOnce(): void {
    if (this.#closed) return;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#tick(), 0).unref();
  }

  /** Returns the questions whose answers might show a deadlock. */
  #run(): Inquiry[] {
    const holdings = [...this.#holders].flatMap((holder) => [...holder.holdings()]);
    const { report, waits } = this.#report(holdings);
    if (report.nodes.size > 0 || this.#hasReported) this.#peers?.postMessage(report);
    this.#hasReported = report.nodes.size > 0;
    if (!this.#hasReported) return [];
    const nodes = this.#merged(report);
    const waysOf = (id: string): Node['ways'] => nodes.get(id)?.ways ?? [[]];
    const partyOf = (id: string): Party | undefined => nodes.get(id)?.party;
    for (const { members, victim, cycle } of deadlocksOf(waits.keys(), { waysOf, partyOf })) {
      if (!members.some((id) => waits.get(id)?.relieve?.())) waits.get(victim)?.fail(deadlockError(cycle));
    }
    const open = holdings.filter(({ inquiry }) => inquiry !== undefined && inquiry.askedAt === undefined);
    // Asking costs a connection, so first suppose the worst.
    const ids = [...nodes.keys()];
    const stuck = stuckAmong(
      open.map(({ key }) => key),
      (id) => {
        const among = nodes.get(id)?.among;
        return among ? [ids.filter((other) => other !== id && other.startsWith(among))] : waysOf(id);
      },
    );
    if (![...stuck.keys()].some(partyOf)) return [];
    return open.flatMap(({ key, inquiry }) => (inquiry && stuck.has(key) ? inquiry : []));
  }

  #report(holdings: readonly Holding[]): { report: Report; waits: Map<string, Wait> } {
    const madeAt = now();
    const nodes = new Map<string, Node>();
    const waits = new Map<string, Wait>();
    const lasts = (node: { since: number } | string): boolean =>
      typeof node === 'string' || node.since <= madeAt - PERIOD_MS;
    const note = (obstacle: Obstacle): string => {
      if (typeof obstacle === 'string') return obstacle;
      const id = this.#ids.get(obstacle) ?? `wait ${this.#thread} ${++this.#lastId}`;
      this.#ids.set(obstacle, id);
      waits.set(id, obstacle);
      return id;
    };
    let validAt = madeAt;
    for (const { key, since, obstacles, inquiry } of holdings.filter(lasts)) {
      const way = obstacles.filter(lasts).map(note);
      const among = inquiry?.askedAt === undefined ? inquiry?.among : undefined;
      if (way.length > 0 || among) nodes.set(key, { since, ways: [way], among });
      validAt = Math.min(validAt, inquiry?.askedAt ?? madeAt);
    }
    // Something may change hands after a wait for it began, which closes a cycle with no new wait.
    for (const wait of this.#waits) if (lasts(wait) && wait.hold !== undefined) note(wait);
    for (const [id, wait] of waits) {
      const ways = wait.ways().map((way) => way.filter(lasts));
      if (ways.some((way) => way.length === 0)) continue;
      nodes.set(id, { since: wait.since, ways: ways.map((way) => way.map(note)), party: partyOfWait(wait) });
    }
    return { report: { thread: this.#thread, madeAt, validAt, nodes }, waits };
  }

  /** Only nodes that all stood at one moment, or waits that came one after another could look like a cycle. */
  #merged(own: Report): Map<string, Node> {
    for (const [thread, { madeAt, nodes }] of this.#reports)
      if (nodes.size === 0 || own.madeAt - madeAt > REPORT_LIFE_MS) this.#reports.delete(thread);
    const reports = [...this.#reports.values(), own].sort((a, b) => a.madeAt - b.madeAt);
    const moment = Math.min(...reports.map(({ validAt }) => validAt));
    return new Map(reports.flatMap(({ nodes }) => [...nodes].filter(([, { since }]) => since <= moment)));
  }
}
