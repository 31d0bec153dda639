import { setTimeout as sleep } from 'node:timers/promises';
import { EostackError, type Runtime } from '../src/index.js';
import type app from './app.js';
import { type Context, read, readInTransaction, save, transact } from './bank.js';
import {
  ACCOUNTS,
  type Change,
  clock,
  type Event,
  LISTS,
  type Query,
  type Seen,
  type Way,
} from './history.js';
import { Random } from './random.js';

export type Bank = Runtime<typeof app>;

export interface WorkloadOptions {
  /** Names this life of this process. */
  name: string;
  seed: number;
  /** The most calls a second. */
  rate: number;
  /** When the drill began. */
  origin: number;
}

/** What one client keeps from call to call. */
interface Client {
  session: ReturnType<Bank['session']>;
  context: Context;
}

const CLIENTS = 8;
const BURST = 8;
const HOT_ACCOUNTS = 10;
/** The first lists are left to the faults that aim at one commit, and the last to the watchers. */
const RESERVED_LISTS = 2;
const OPEN_LISTS = 4;
/** Clients move on to new lists, so that none grows for ever. */
const LIST_LIFE_MS = 5000;
const WAYS: readonly Way[] = [
  ...(['call', 'call', 'session', 'session', 'main thread', 'main thread'] as const),
  ...(['transaction', 'main-thread transaction', 'named lock', 'undo and redo'] as const),
];

/** The clients of one runtime. They record each write before they send it, and each call when it settles. */
export class Workload {
  /** Calls that have not settled. */
  inFlight = 0;
  readonly #bank: Bank;
  readonly #options: WorkloadOptions;
  readonly #record: (event: Event) => void;
  #serial = 0;
  #stopped = false;

  constructor(bank: Bank, options: WorkloadOptions, record: (event: Event) => void) {
    this.#bank = bank;
    this.#options = options;
    this.#record = record;
    for (let i = 0; i < CLIENTS; i++) void this.#serve(new Random(options.seed, options.name, i), i === 0);
  }

  stop(): void {
    this.#stopped = true;
  }

  newId(): string {
    return `${this.#options.name}-${++this.#serial}.`;
  }

  transfer(random: Random, among: number): Change {
    const from = random.below(among);
    const to = (from + 1 + random.below(among - 1)) % among;
    return { kind: 'transfer', id: this.newId(), from, to, amount: 1 + random.below(50) };
  }

  /** Resolves to the error's code, or null. */
  async write(way: Way, change: Change, send: () => Promise<unknown>): Promise<string | null> {
    const runtime = this.#options.name;
    this.#record({ type: 'begin', runtime, at: clock(), way, change });
    this.inFlight++;
    const error = await send().then(() => null, codeOf);
    this.inFlight--;
    this.#record({ type: 'end', runtime, at: clock(), id: change.id, error });
    return error;
  }

  async read(way: Way, send: () => Promise<Seen>): Promise<Seen | null> {
    const runtime = this.#options.name;
    const began = clock();
    this.inFlight++;
    try {
      const seen = await send();
      this.#record({ type: 'read', runtime, at: clock(), way, began, seen });
      return seen;
    } catch (error) {
      this.#record({ type: 'readFailed', runtime, at: clock(), error: codeOf(error) });
      return null;
    } finally {
      this.inFlight--;
    }
  }

  async #serve(random: Random, staying: boolean): Promise<void> {
    const fresh = () => ({ session: this.#bank.session(this.newId()), context: this.#bank.editingContext() });
    const client: Client = fresh();
    while (!this.#stopped) {
      const pause = sleep(random.below((2000 * CLIENTS) / this.#options.rate));
      const way = random.pick(WAYS);
      if (random.oneIn(15)) await this.#burst(random);
      else if (random.oneIn(3)) {
        const change = this.#change(random);
        await this.write(way, change, () => this.#send(client, way, change));
      } else {
        const query = this.#query(random);
        await this.read(way, () => this.#ask(client, way, query));
      }
      // The first client keeps its session and context for good. Of the others' sessions, half are left to expire.
      if (!staying && random.oneIn(40)) {
        if (random.oneIn(2)) await client.session.close();
        Object.assign(client, fresh());
      }
      await pause;
    }
  }

  /** Writes that arrive together, so that they share commits, and their increments of one list are summed. */
  async #burst(random: Random): Promise<void> {
    const list = this.#list(random);
    const changes = Array.from(
      { length: BURST },
      (): Change =>
        random.oneIn(2) ? { kind: 'attach', id: this.newId(), list, counted: true } : this.#change(random),
    );
    await Promise.all(
      changes.map((change) => this.write('burst', change, () => this.#bank.call.save(change))),
    );
  }

  #list(random: Random): number {
    const era = Math.floor((clock() - this.#options.origin) / LIST_LIFE_MS);
    return RESERVED_LISTS + ((era * OPEN_LISTS + random.below(OPEN_LISTS)) % (LISTS - RESERVED_LISTS - 1));
  }

  #change(random: Random): Change {
    if (random.oneIn(2)) return this.transfer(random, random.pick([HOT_ACCOUNTS, ACCOUNTS]));
    const [kind, id, list] = [
      random.pick(['append', 'note', 'attach'] as const),
      this.newId(),
      this.#list(random),
    ];
    return kind === 'attach' ? { kind, id, list, counted: random.oneIn(2) } : { kind, id, list };
  }

  #query(random: Random): Query {
    if (random.oneIn(40)) return { kind: 'total' };
    if (random.oneIn(5)) return { kind: 'halves' };
    const cached = random.oneIn(3);
    if (random.oneIn(2))
      return { kind: 'account', key: random.below(random.pick([HOT_ACCOUNTS, ACCOUNTS])), cached };
    return { kind: random.pick(['text', 'notes', 'items'] as const), key: this.#list(random), cached };
  }

  async #send({ session, context }: Client, way: Way, change: Change): Promise<void> {
    const { call } = this.#bank;
    if (way === 'call') return call.save(change);
    if (way === 'transaction') return call.transact(change);
    if (way === 'named lock') return call.saveLocked(change);
    if (way === 'main thread') return save(context, change);
    if (way === 'main-thread transaction') return transact(context, change);
    await session.call.stage(change);
    // Once undone, the objects take in others' saves, which the redo must not overwrite.
    if (way === 'undo and redo') {
      await session.call.undo();
      await session.call.redo();
    }
    await session.call.saveStaged();
  }

  #ask({ session, context }: Client, way: Way, query: Query): Promise<Seen> {
    const { call } = this.#bank;
    // Objects that a context already holds need not be of one moment, except in a transaction.
    if (way === 'main-thread transaction' || (way === 'main thread' && query.kind === 'total'))
      return readInTransaction(context, query);
    if (way === 'transaction' || query.kind === 'total') return call.readInTransaction(query);
    if (way === 'session' || way === 'undo and redo') return session.call.readInSession(query);
    return way === 'main thread' ? context.withLock(() => read(context, query)) : call.read(query);
  }
}

/** The checker knows the codes that faults may cause. Anything else keeps its words, to be reported. */
export function codeOf(error: unknown): string {
  if (!(error instanceof EostackError)) return String((error as Error).stack ?? error);
  const { code, databaseCode, message } = error as EostackError & { databaseCode?: string };
  if (code === 'DATABASE_ERROR' && databaseCode?.startsWith('SQLITE_IOERR')) return databaseCode;
  return /^(DATABASE_ERROR|INVALID_|DEADLOCK)/.test(code) ? `${code}: ${message}` : code;
}
