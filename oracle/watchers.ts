import { setTimeout as sleep } from 'node:timers/promises';
import { inspect, isDeepStrictEqual } from 'node:util';
import { Finding } from './finding.js';
import type { Question } from './questions.js';

/** A watcher that is behind for longer has missed a save. */
const PATIENCE_MS = 10_000;

/** How an action may come by its answer: past every cache, as usual, or through cached queries. */
export type Caching = 'fresh' | 'usual' | 'cached';

export interface Asker {
  call: { ask(question: Question, caching: Caching): Promise<unknown> };
  watch: { ask(question: Question, caching: Caching): AsyncIterableIterator<unknown> };
}

/** Watches some questions during a history, and asks them with `cache: true` too. */
export class Watchers {
  readonly #last = new Map<Question, unknown>();
  readonly #watches: AsyncIterableIterator<unknown>[];

  constructor(
    private readonly runtime: Asker,
    private readonly questions: readonly Question[],
    private readonly patienceMs = PATIENCE_MS,
  ) {
    this.#watches = questions.map((question, i) => {
      const watch = runtime.watch.ask(question, i % 2 === 0 ? 'usual' : 'cached');
      this.#follow(question, watch).catch((error) => this.#last.set(question, error));
      return watch;
    });
  }

  /** Call it while nothing writes. */
  async check(): Promise<void> {
    await Promise.all(this.questions.map((question) => this.#check(question)));
  }

  async stop(): Promise<void> {
    await Promise.all(this.#watches.map((watch) => watch.return?.()));
  }

  async #follow(question: Question, watch: AsyncIterable<unknown>): Promise<void> {
    for await (const result of watch) this.#last.set(question, result);
  }

  async #check(question: Question): Promise<void> {
    const { call } = this.runtime;
    const fail = (kind: string, seen: unknown, truth: unknown) =>
      new Finding(kind, `${JSON.stringify(question)} gives ${inspect(seen)}, and afresh ${inspect(truth)}`);
    // First, since the fresh read leaves its rows in the cache.
    const cached = await call.ask(question, 'cached');
    const truth = await call.ask(question, 'fresh');
    if (!isDeepStrictEqual(cached, truth)) throw fail('a cached query is stale', cached, truth);
    for (
      const limit = Date.now() + this.patienceMs;
      !isDeepStrictEqual(this.#last.get(question), truth);
      await sleep(1)
    )
      if (Date.now() > limit) throw fail('a watcher is stale', this.#last.get(question), truth);
  }
}
