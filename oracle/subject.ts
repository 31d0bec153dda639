import { createHash } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { extname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Runtime } from '../src/index.js';
import type { appFor } from './app.js';
import { Finding } from './finding.js';
import type { History } from './history.js';
import { type Eostack, modelOf } from './model.js';
import type { Operation } from './operations.js';
import { type Counts, Play } from './play.js';
import { aboutFirstMembers, type Question, questionsAbout } from './questions.js';
import type { Rows } from './rows.js';
import type { Schema } from './schema.js';
import { take } from './steps.js';
import { postgresStore, type Store, sqliteStore } from './store.js';
import { triggerSql } from './tables.js';
import { Watchers } from './watchers.js';

const EXTENSION = extname(import.meta.url);
const HOUR = 3_600_000;
/** A call that takes longer has hung. */
const PATIENCE_MS = 30_000;
/** Drawn from all, besides one for each reference. */
const QUESTIONS = 3;

export interface Setting {
  /** The entry point of the build under test. */
  entry: URL;
  postgresUrl?: string;
  checksOrder: boolean;
  /** Whether each history has watchers and cached queries. */
  isLive: boolean;
  /** How long a watcher may be behind. */
  watcherPatienceMs?: number;
}

/** A failure, and all that it takes to replay it. */
export interface Failure {
  kind: string;
  detail: string;
  trace: string[];
  schema: Schema;
  history: History;
}

type App = ReturnType<typeof appFor>;

/** A runtime with two workers on one schema. Starting it is what costs, so it plays many histories. */
export class Subject {
  readonly #schema: Schema;
  readonly #setting: Setting;
  readonly #store: Store;
  readonly #runtime: Runtime<App>;
  #first: Rows | undefined;

  constructor(schema: Schema, setting: Setting, store: Store, runtime: Runtime<App>) {
    this.#schema = schema;
    this.#setting = setting;
    this.#store = store;
    this.#runtime = runtime;
  }

  async play(
    history: History,
    counts: Counts = { actions: 0, saves: 0, refusals: 0, looks: 0 },
  ): Promise<Failure | null> {
    const schema = this.#schema;
    await this.#store.reset();
    this.#first ??= await this.#store.read();
    const count = Math.max(2, ...history.map(({ session }) => session + 1));
    const sessions = Array.from({ length: count }, (_, i) => this.#runtime.session(`session ${i}`));
    // The driver has written behind the caches' backs.
    const { worker } = await sessions[0].call.run([{ op: 'invalidate' }]);
    if ((await sessions[1].call.run([])).worker === worker)
      throw new Error('The first two sessions share a worker');
    const senders = sessions.map((session) => (operations: Operation[]) => session.call.run(operations));
    const play = new Play(
      {
        ...{ schema, senders, first: this.#first, checksOrder: this.#setting.checksOrder },
        read: () => this.#store.read(),
        send: (operations) => this.#runtime.call.run(operations),
      },
      counts,
    );
    const { isLive, watcherPatienceMs } = this.#setting;
    const watchers = isLive
      ? new Watchers(this.#runtime, this.#questionsFor(history), watcherPatienceMs)
      : null;
    try {
      await watchers?.check();
      for (const step of history) {
        const { rows } = play.truth;
        play.step++;
        await take(play, step);
        if (play.truth.rows !== rows) await watchers?.check();
      }
      for (const session of play.sessions)
        if (!session.draft.isClean || session.child) await play.inspect(session);
      await play.inspectAfresh();
      return null;
    } catch (error) {
      if (!(error instanceof Finding)) throw error;
      return {
        kind: error.kind,
        detail: error.message,
        trace: play.trace,
        schema,
        history: history.slice(0, play.step),
      };
    } finally {
      await watchers?.stop();
      await this.#untilIdle();
      // Through both workers, so that the next history starts clean even in a build where they do not tell each other.
      const drops = schema.extras.flatMap((extra) =>
        play.migrated && 'to' in extra ? triggerSql(schema, extra).drop : [],
      );
      if (drops.length > 0)
        for (const send of senders) await send(drops.map((text) => ({ op: 'sql', text })));
      await Promise.all(sessions.map((session) => session.close()));
    }
  }

  /** A watcher's last run may outlast it, and its load would decide where the next history's sessions go. */
  async #untilIdle(): Promise<void> {
    while ((await this.#runtime.stats()).workers.some(({ queueDepth }) => queueDepth > 0)) await sleep(1);
  }

  /** The first step decides, so that a history keeps its questions when it is cut short or replayed. */
  #questionsFor(history: History): Question[] {
    const all = questionsAbout(this.#schema, this.#first as Rows);
    const seed = createHash('sha256')
      .update(JSON.stringify(history.slice(0, 1)))
      .digest();
    const lists = [...Array<Question[]>(QUESTIONS).fill(all), ...aboutFirstMembers(this.#schema, all)];
    return lists.map((list, i) => ({ ...list[seed.readUInt16LE((2 * i) % seed.length) % list.length] }));
  }
}

/** Makes the schema and starts a runtime on it, for as long as `work` takes. */
export async function withSubject<T>(
  schema: Schema,
  setting: Setting,
  work: (subject: Subject) => Promise<T>,
): Promise<T> {
  const api: Eostack = await import(setting.entry.href);
  const folder = mkdtempSync(join(tmpdir(), 'eostack-oracle-'));
  let store: Store | undefined;
  let runtime: Runtime<App> | undefined;
  try {
    const app = join(folder, EXTENSION === '.ts' ? 'app.mts' : 'app.mjs');
    writeFileSync(
      app,
      `import * as api from ${JSON.stringify(setting.entry)};
       import { appFor } from ${JSON.stringify(new URL(`./app${EXTENSION}`, import.meta.url))};
       export default appFor(api, ${JSON.stringify(schema)});`,
    );
    store =
      schema.database === 'sqlite'
        ? sqliteStore(schema, folder)
        : await postgresStore(schema, String(setting.postgresUrl));
    runtime = await api.createRuntime<App>({
      ...{ app, model: modelOf(api, schema), database: store.connection, workers: 2 },
      ...{ timestampLagMs: HOUR, callTimeoutMs: PATIENCE_MS, invalidations: false },
      ...(setting.isLive && { watches: { minIntervalMs: 0 } }),
    });
    return await work(new Subject(schema, setting, store, runtime));
  } finally {
    await runtime?.close();
    await store?.close();
    rmSync(folder, { recursive: true, force: true });
  }
}
