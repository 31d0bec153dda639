import { setTimeout as sleep } from 'node:timers/promises';
import { within } from '../src/main/time-limit.js';
import { check, type Verdict } from './check.js';
import type { Fault, Target } from './faults.js';
import { clock, type Event, type Violation } from './history.js';
import { levelsOff, type MemorySample, type MemoryTrend, trendOf } from './memory.js';
import { Network } from './network.js';
import { Random } from './random.js';
import { type DatabaseKind, finalRows, openBackends, openStore, type Store } from './stores.js';
import { Subject } from './subject.js';

export interface Plan {
  database: DatabaseKind;
  seed: number;
  /** Those to choose from. Each is injected at least once. */
  faults: readonly Fault[];
  /** It ends once this many have hit, and this time has passed. */
  count: number;
  durationMs: number;
  /** The mean pause between two faults of one process. */
  gapMs: number;
  /** The most calls a second of each process, outside floods. */
  rate: number;
  workers: number;
  /** Memory that has not levelled off is a violation. */
  soak: boolean;
  patienceMs: number;
  app: URL;
  /** Ends the run early, with a verdict. */
  signal?: AbortSignal;
  progress(line: string): void;
}

export interface Outcome extends Verdict {
  seconds: number;
  /** How many of each fault hit. */
  faults: Record<string, number>;
  /** How many times its capacity each flood offered. */
  floods: number[];
  /** Of the workers that were alive at the end. */
  cache: { hits: number; misses: number };
  /** Of the process that is never killed. */
  memory: MemoryTrend | null;
  history: Event[];
}

const REPORT_MS = 10_000;
/** A fault that misses this often in a row is given up. */
const MAX_MISSES = 20;

/** One run on one database: two processes, each with its own series of faults, which therefore overlap. */
class Drill {
  readonly #plan: Plan;
  readonly #store: Store;
  readonly #origin = clock();
  readonly #history: Event[] = [];
  readonly #violations: Violation[] = [];
  readonly #subjects: Subject[] = [];
  readonly #networks: Network[] = [];
  readonly #hits = new Map<Fault, number>();
  readonly #misses = new Map<Fault, number>();
  /** Those that have not hit yet, and are not being tried. */
  readonly #untried: Set<Fault>;
  readonly #floods: number[] = [];
  readonly #samples: MemorySample[] = [];
  readonly #cache = { hits: 0, misses: 0 };
  #lives = 0;
  #hushed = 0;

  constructor(plan: Plan, store: Store) {
    this.#plan = plan;
    this.#store = store;
    this.#untried = new Set(plan.faults);
  }

  async run(): Promise<Outcome> {
    const reporter = setInterval(() => this.#report(), REPORT_MS);
    try {
      if (this.#store.server)
        for (const _ of [0, 1]) this.#networks.push(await Network.before(this.#store.url));
      await Promise.all([0, 1].map((index) => this.#start(index)));
      await Promise.all([0, 1].map((index) => this.#torment(index).catch((error) => this.#crashed(error))));
      clearInterval(reporter);
      await this.#windDown().catch((error) => this.#crashed(error));
    } finally {
      clearInterval(reporter);
      await Promise.all(this.#subjects.map((subject) => subject.kill()));
      for (const network of this.#networks) network.close();
    }
    return this.#judge();
  }

  get #total(): number {
    return [...this.#hits.values()].reduce((a, b) => a + b, 0);
  }

  get #isOver(): boolean {
    const { count, durationMs, signal } = this.#plan;
    const enough = this.#total >= count && this.#untried.size === 0 && clock() - this.#origin >= durationMs;
    return enough || signal?.aborted || this.#violations.length > 0;
  }

  #crashed(error: Error): void {
    this.#violations.push({ kind: 'crash', detail: error.message });
  }

  async #start(index: number): Promise<void> {
    const { seed, rate, workers, patienceMs, app } = this.#plan;
    const name = `${'AB'[index]}${index === 0 ? '' : ++this.#lives}`;
    const database = this.#networks[index]?.url ?? this.#store.url;
    const options = { name, seed, rate, workers, patienceMs, database, app: app.href, origin: this.#origin };
    this.#subjects[index] = new Subject(options, (event) => this.#history.push(event));
    await this.#subjects[index].started;
  }

  /** A runtime refuses to start while its database is down, as under the other process's fault. */
  async #revive(index: number): Promise<void> {
    for (const deadline = clock() + this.#plan.patienceMs; ; ) {
      try {
        return await this.#start(index);
      } catch (error) {
        if (!/CONNECTION_(FAILED|LOST)/.test(String(error)) || clock() > deadline) throw error;
      }
    }
  }

  async #torment(index: number): Promise<void> {
    const { seed, faults, gapMs } = this.#plan;
    const random = new Random(seed, 'faults', index);
    const mine = faults.filter((fault) => (fault.index ?? index) === index);
    const lots = mine.flatMap((fault) => Array<Fault>(fault.weight).fill(fault));
    while (!this.#isOver) {
      await sleep(random.below(2 * gapMs));
      const fault = mine.find((one) => this.#untried.has(one)) ?? random.pick(lots);
      if (fault === undefined || this.#hushed > 0 || this.#isOver) continue;
      this.#untried.delete(fault);
      this.#count(fault, await fault.inject(this.#target(index, random)));
      for (const problem of await this.#subjects[index].ask('recover'))
        this.#violations.push({ kind: 'no recovery', detail: `After "${fault.name}": ${problem}` });
    }
  }

  #count(fault: Fault, hit: boolean): void {
    const misses = hit ? 0 : (this.#misses.get(fault) ?? 0) + 1;
    this.#misses.set(fault, misses);
    if (hit) this.#hits.set(fault, (this.#hits.get(fault) ?? 0) + 1);
    else if (!this.#hits.has(fault)) this.#untried.add(fault);
    if (misses >= MAX_MISSES)
      this.#violations.push({ kind: 'weak drill', detail: `"${fault.name}" never hits` });
  }

  #target(index: number, random: Random): Target {
    return {
      ...{ index, random, subject: this.#subjects[index], network: this.#networks[index] },
      ...{ store: this.#store, history: this.#history, floods: this.#floods },
      revive: () => this.#revive(index),
      undisturbed: (work) => {
        this.#hushed++;
        return work().finally(() => this.#hushed--);
      },
    };
  }

  async #report(): Promise<void> {
    const seconds = Math.round((clock() - this.#origin) / 1000);
    const sample = await this.#subjects[0]?.ask('memory').catch(() => null);
    if (sample) this.#samples.push(sample);
    const memory = sample ? `, heap ${sample.heap.toFixed(1)} MB, resident ${sample.rss.toFixed(0)} MB` : '';
    this.#plan.progress(`${seconds} s, ${this.#total} faults, ${this.#history.length} events${memory}`);
  }

  async #windDown(): Promise<void> {
    const { patienceMs } = this.#plan;
    const leak = (detail: string) => this.#violations.push({ kind: 'leak', detail });
    const gather = async (subject: Subject, order: 'stopClients' | 'audit') => {
      for (const { kind, detail } of await subject.ask(order))
        this.#violations.push({ kind, detail: `${subject.name}: ${detail}` });
    };
    await Promise.all(this.#subjects.map((subject) => gather(subject, 'stopClients')));
    await Promise.all(
      this.#subjects.map(async (subject) => {
        await gather(subject, 'audit');
        const { hits, misses } = await subject.ask('cacheCounts');
        this.#cache.hits += hits;
        this.#cache.misses += misses;
      }),
    );
    const deadline = clock() + patienceMs;
    while ((await openBackends(this.#store)).length > 0 && clock() < deadline) await sleep(100);
    for (const backend of await openBackends(this.#store)) leak(backend);
    for (const subject of this.#subjects) {
      await subject.ask('close');
      const code = await within(patienceMs, subject.ended);
      if (code !== 0) leak(`After close, process ${subject.name} ${code ? `ended with ${code}` : 'ran on'}`);
    }
  }

  async #judge(): Promise<Outcome> {
    const seconds = (clock() - this.#origin) / 1000;
    const verdict = check(this.#history, await finalRows(this.#store));
    const violations = [...this.#violations, ...verdict.violations];
    const memory = trendOf(this.#samples);
    if (this.#plan.soak && !(memory && levelsOff(memory)))
      violations.push({ kind: 'memory growth', detail: memory ? JSON.stringify(memory) : 'Too few samples' });
    if (verdict.writes.acknowledged === 0 || verdict.reads === 0 || this.#cache.hits === 0)
      violations.push({ kind: 'weak drill', detail: 'It saved nothing, or read nothing from a cache' });
    const faults = Object.fromEntries(
      this.#plan.faults.map((fault) => [fault.name, this.#hits.get(fault) ?? 0]),
    );
    const figures = { seconds, faults, memory, floods: this.#floods, cache: this.#cache };
    return { ...verdict, ...figures, violations, history: this.#history };
  }
}

export async function runDrill(plan: Plan): Promise<Outcome> {
  const store = await openStore(plan.database);
  try {
    return await new Drill(plan, store).run();
  } finally {
    await store.discard();
  }
}
