import { setImmediate as nextTurn } from 'node:timers/promises';
import { inspect } from 'node:util';
import { CancelledError, UsageError } from '../../core/errors.js';
import { quoted } from '../../core/input.js';
import { createRuntime } from '../../main/create-runtime.js';
import type { Runtime } from '../../main/runtime.js';
import { closedLoop, type Speed, watchEventLoop } from './closed-loop.js';
import { type Costs, costsBetween, countersOf } from './counters.js';
import { Mix } from './mix.js';
import { type Plan, SETTLING } from './options.js';
import { type Figure, figureOf, inTurn } from './rounds.js';

/** One combination of the settings that {@link tune} varies, in the form that `createRuntime` takes. */
export interface TuneSettings {
  readonly workers: number;
  readonly channels: { readonly max: number };
  readonly timestampLagMs: number;
}

/** What one combination of settings measured over the rounds. */
export interface TuneTrial {
  readonly settings: TuneSettings;
  /** Calls that succeeded, each second. */
  readonly perSecond: Figure;
  readonly p50Ms: Figure;
  readonly p99Ms: Figure;
  readonly queriesPerCall: Figure;
  readonly hitPercent: Figure;
  readonly conflictsPer100Calls: Figure;
  /** For each call. */
  readonly channelWaitMs: Figure;
  /** For each call. */
  readonly lockWaitMs: Figure;
  /** The main thread's event-loop delay. */
  readonly delayP99Ms: Figure;
  /** Of all its calls. */
  readonly failedPercent: number;
}

/** Calls of one action that failed in one way. */
export interface TuneFailure {
  readonly action: string;
  /** The error's code, or else its name. */
  readonly code: string;
  /** The first one's. */
  readonly message: string;
  readonly count: number;
}

type Sample = Speed & Costs & { delayP99Ms: number; calls: number; failed: number };
type Actions = Record<string, (...args: unknown[]) => Promise<unknown>>;

const CALL_TIMEOUT_MS = 10_000;
const MAX_FAILURES = 50;
const MAX_MESSAGE = 300;

/** Runs a plan's mix under each of its settings. */
export class Trials {
  readonly #plan: Plan;
  readonly #mix: Mix;
  readonly #failures = new Map<string, TuneFailure>();
  #probed = false;

  constructor(plan: Plan) {
    this.#plan = plan;
    this.#mix = new Mix(plan.calls);
  }

  async run(): Promise<{ trials: TuneTrial[]; failures: TuneFailure[] }> {
    const { workers, channels, timestampLagMs: lagsMs, rounds } = this.#plan;
    const groups = workers.map((count) =>
      lagsMs.flatMap((timestampLagMs) =>
        channels.map((max) => ({
          settings: { workers: count, channels: { max }, timestampLagMs },
          samples: [] as Sample[],
        })),
      ),
    );
    // One runtime at a time: two would hold twice the connections, and on SQLite be outside writers to each other.
    for (let round = 0; round < rounds; round++) {
      for (const group of inTurn(groups, round, rounds))
        await this.#runGroup(inTurn(group, round, rounds), round);
    }
    return {
      trials: groups.flat().map(({ settings, samples }) => trialOf(settings, samples)),
      failures: [...this.#failures.values()],
    };
  }

  async #runGroup(
    group: readonly { settings: TuneSettings; samples: Sample[] }[],
    round: number,
  ): Promise<void> {
    const { app, database, runtime: fixed, rounds, sampleMs, onProgress } = this.#plan;
    this.#checkSignal();
    const [{ settings: first }] = group;
    const channels = { ...fixed.channels, ...first.channels };
    const runtime = await createRuntime({
      callTimeoutMs: CALL_TIMEOUT_MS,
      ...fixed,
      ...first,
      channels,
      app,
      database,
    });
    try {
      if (!this.#probed) await this.#probe(runtime);
      await this.#sample(runtime, sampleMs);
      for (const { settings, samples } of group) {
        const { workers, ...tuning } = settings;
        onProgress(
          `Round ${round + 1} of ${rounds}: workers ${workers}, channels ${tuning.channels.max}, lag ${tuning.timestampLagMs} ms`,
        );
        await runtime.configure(tuning);
        await this.#sample(runtime, sampleMs * SETTLING);
        samples.push(await this.#sample(runtime, sampleMs));
      }
    } finally {
      await runtime.close();
    }
  }

  /** Makes each kind of call once, so that a mistake in the mix stops the run at its start. */
  async #probe(runtime: Runtime): Promise<void> {
    for (const { action } of this.#mix.kinds) runtime.actionNames.check(action);
    for (const kind of this.#mix.kinds.keys()) {
      const call = this.#mix.next(kind);
      await send(runtime, 0, call).catch((cause) => {
        throw new UsageError(
          'INVALID_ARGUMENT',
          `The first call of ${quoted(call.action)} failed: ${messageOf(cause)}`,
          { cause },
        );
      });
    }
    this.#probed = true;
  }

  async #sample(runtime: Runtime, durationMs: number): Promise<Sample> {
    const before = countersOf(await runtime.stats());
    const readDelay = watchEventLoop();
    let [calls, failed, delayP99Ms] = [0, 0, 0];
    const speed = await closedLoop(this.#plan.callers, durationMs, async (caller) => {
      this.#checkSignal();
      const call = this.#mix.next();
      calls++;
      try {
        await send(runtime, caller, call);
        return true;
      } catch (error) {
        failed++;
        this.#noteFailure(call.action, error);
        // A call that is refused on this thread takes no turn of the event loop, and would starve the others.
        await nextTurn();
        return false;
      }
    }).finally(() => {
      ({ delayP99Ms } = readDelay());
    });
    return {
      ...speed,
      ...costsBetween(before, countersOf(await runtime.stats()), calls),
      delayP99Ms,
      calls,
      failed,
    };
  }

  #noteFailure(action: string, error: unknown): void {
    const { name = 'Error', code = name } = Object(error);
    const key = JSON.stringify([action, String(code)]);
    const known = this.#failures.get(key);
    if (known) this.#failures.set(key, { ...known, count: known.count + 1 });
    else if (this.#failures.size < MAX_FAILURES)
      this.#failures.set(key, { action, code: String(code), message: messageOf(error), count: 1 });
  }

  #checkSignal(): void {
    const { signal } = this.#plan;
    if (signal?.aborted) throw new CancelledError('ABORTED', 'Tuning was aborted', { cause: signal.reason });
  }
}

function send(runtime: Runtime, caller: number, { action, args, session }: ReturnType<Mix['next']>) {
  return ((session ? runtime.session(`tune ${caller}`) : runtime).call as Actions)[action](...args);
}

function messageOf(error: unknown): string {
  return (error instanceof Error ? error.message : inspect(error)).slice(0, MAX_MESSAGE);
}

function trialOf(settings: TuneSettings, samples: readonly Sample[]): TuneTrial {
  const total = (key: 'calls' | 'failed') => samples.reduce((sum, sample) => sum + sample[key], 0);
  return {
    settings,
    perSecond: figureOf(samples, 'perSecond'),
    p50Ms: figureOf(samples, 'p50Ms'),
    p99Ms: figureOf(samples, 'p99Ms'),
    queriesPerCall: figureOf(samples, 'queriesPerCall'),
    hitPercent: figureOf(samples, 'hitPercent'),
    conflictsPer100Calls: figureOf(samples, 'conflictsPer100Calls'),
    channelWaitMs: figureOf(samples, 'channelWaitMs'),
    lockWaitMs: figureOf(samples, 'lockWaitMs'),
    delayP99Ms: figureOf(samples, 'delayP99Ms'),
    failedPercent: (100 * total('failed')) / total('calls'),
  };
}
