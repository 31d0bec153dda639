import { setTimeout as sleep } from 'node:timers/promises';
import { OverloadError, WorkerLostError } from '../core/errors.js';
import { now } from '../core/time.js';
import { type AppSummary, cancellation } from '../workers/protocol/messages.js';
import { CallCounts } from './call-counts.js';
import { Overruns } from './debugger.js';
import { Link } from './link.js';
import { customLevelsOf, lowestLevelOf } from './log-relay.js';
import type { Placement } from './placement.js';
import type { Limits } from './runtime-options.js';
import type { SharedResources } from './shared-resources.js';
import { within } from './time-limit.js';
import type { WorkerHandle } from './worker-handle.js';

export interface Supervision {
  readonly shared: SharedResources;
  readonly limits: Limits;
  readonly placement: Placement;
  readonly tracing: boolean;
  /** Runs between a worker's loading of the app and its first call. */
  admit(summary: AppSummary, thread: WorkerHandle): Promise<void>;
  /** Runs after the link's calls have been failed. */
  onLoss(link: Link, reason: Error): void;
}

/** `stopped` is between attempts to start, or after the end. */
export type WorkerState = 'starting' | 'ready' | 'stopped';

const FIRST_DELAY_MS = 25;
const LONGEST_DELAY_MS = 10_000;
/** Calls wait for a replacement that starts this soon. */
const SHORT_DELAY_MS = 1000;
/** A worker that lived this long was not in a crash loop. */
const STEADY_MS = 5000;
const CLOSE_GRACE_MS = 3000;

/** Keeps one worker running: starts it, watches it, and replaces it when it is lost. */
export class Supervisor {
  readonly worker: number;
  readonly counts = new CallCounts();
  state: WorkerState = 'starting';
  link: Link;
  thread: WorkerHandle | undefined;
  sessions = 0;
  restarts = 0;
  /** Why the last thread was lost, or failed to start. */
  lastFailure: Error | undefined;
  readonly #supervision: Supervision;
  readonly #stopping = new AbortController();

  constructor(worker: number, supervision: Supervision) {
    this.worker = worker;
    this.#supervision = supervision;
    this.link = this.#newLink();
  }

  /** A first start that fails is not tried again. */
  async start(): Promise<void> {
    const thread = await this.#launch();
    void this.#keepRunning(thread);
  }

  /** Lets the worker close its databases, and then ends its thread. */
  async stop(): Promise<void> {
    const { thread, link } = this;
    const { shared } = this.#supervision;
    const wasReady = this.state === 'ready';
    this.#stopping.abort();
    this.state = 'stopped';
    const closing = thread?.ask('close').then(
      () => true,
      () => false,
    );
    const closed = await within(wasReady ? CLOSE_GRACE_MS : 0, Promise.resolve(closing));
    if (wasReady && !closed) shared.distrustCaches();
    link.break(() => cancellation('CLOSED'));
    thread?.kill('was stopped');
    await within(CLOSE_GRACE_MS, Promise.resolve(thread?.exited));
    // Other workers may be waiting for its locks, in order to close.
    void thread?.exited.then(() => shared.releaseHoldings(this.worker));
  }

  #newLink(): Link {
    const { shared, placement } = this.#supervision;
    return new Link(this.worker, shared, placement.newChannel());
  }

  async #launch(): Promise<WorkerHandle> {
    const { shared, limits, placement, tracing, admit } = this.#supervision;
    const { options, locks, cap, stamps, logger } = shared;
    this.#stopping.signal.throwIfAborted();
    const { secrets } = this.link;
    const setup = {
      ...{ worker: this.worker, calls: this.link.farPort, options: secrets.sendable(options), tracing },
      ...{ logLevel: lowestLevelOf(logger), customLevels: customLevelsOf(logger) },
      ...{ stamps: stamps.memory, locks, cap },
    };
    const thread = placement.start(setup, () => shared.errors);
    this.thread = thread;
    secrets.reply = (question, answer) => thread.tell('answerSecret', question, answer);
    const prepare = async (): Promise<boolean> => {
      await admit(secrets.receive(await thread.ask('load')), thread);
      await thread.ask('prepare');
      // Until the worker is ready, `configure` passes it by.
      for (let known = options; known !== shared.options; ) {
        known = shared.options;
        await thread.ask('configure', { timestampLagMs: known.timestampLagMs, channels: known.channels });
      }
      return true;
    };
    if (!(await new Overruns(thread.threadId).allow(limits.startTimeoutMs, prepare())))
      throw new WorkerLostError(`Worker ${this.worker} did not start in ${limits.startTimeoutMs} ms`);
    this.#stopping.signal.throwIfAborted();
    this.state = 'ready';
    // No call runs before this, so those of a worker that fails to start are known not to have run.
    thread.tell('serve');
    return thread;
  }

  async #keepRunning(first: WorkerHandle): Promise<void> {
    const { signal } = this.#stopping;
    let failures = 0;
    for (let thread: WorkerHandle | undefined = first; !signal.aborted; failures++) {
      if (thread !== undefined) {
        const began = now();
        const loss = await this.#watch(thread);
        if (signal.aborted) return;
        if (now() - began > STEADY_MS) failures = 0;
        this.#handleLoss(loss);
      }
      const delayMs = Math.min(FIRST_DELAY_MS * 2 ** failures, LONGEST_DELAY_MS);
      try {
        await this.#pause(delayMs, thread !== undefined && delayMs < SHORT_DELAY_MS);
        thread = await this.#launch();
      } catch (error) {
        if (signal.aborted) return;
        thread = undefined;
        this.#giveUp(error as Error);
      }
    }
  }

  async #watch(thread: WorkerHandle): Promise<WorkerLostError> {
    const { limits, shared } = this.#supervision;
    let level: string | undefined;
    let overruns = new Overruns(thread.threadId);
    let allowedMs = limits.hangTimeoutMs;
    const timer = setInterval(() => {
      const silentMs = thread.checkSilence();
      if (silentMs === 0) [overruns, allowedMs] = [new Overruns(thread.threadId), limits.hangTimeoutMs];
      else if (silentMs >= allowedMs) {
        const reason = `hung for ${allowedMs} ms`;
        allowedMs += limits.hangTimeoutMs;
        void overruns.isExcused().then((excused) => excused || thread.kill(reason));
      }
      if (level === lowestLevelOf(shared.logger)) return;
      level = lowestLevelOf(shared.logger);
      thread.tell('setLogLevel', level);
    }, limits.pulseMs);
    const loss = await thread.lost;
    clearInterval(timer);
    return loss;
  }

  #handleLoss(loss: WorkerLostError): void {
    const { shared } = this.#supervision;
    shared.distrustCaches();
    const message = `${loss.message}. The call may have committed, so it was not retried.`;
    this.#drop(loss, () => new WorkerLostError(message, { cause: loss.cause }));
    shared.logger.error({ worker: this.worker, err: loss }, 'A worker was lost, and is being replaced');
  }

  #giveUp(cause: Error): void {
    const message = `Worker ${this.worker} failed to start: ${cause.message}`;
    this.thread?.kill('failed to start');
    this.#drop(cause, () => new OverloadError('NO_WORKER', message, { cause }));
    this.#supervision.shared.logger.error({ worker: this.worker, err: cause }, 'A worker failed to start');
  }

  #drop(reason: Error, failure: () => Error): void {
    const { link } = this;
    this.state = 'stopped';
    this.lastFailure = reason;
    this.link = this.#newLink();
    link.break(failure);
    // A COMMIT that was on the wire can land at any time after its worker's death.
    for (const backend of link.backends.values())
      void this.#supervision.shared.orphans.orphaned(backend, true);
    link.backends.clear();
    this.#supervision.onLoss(link, reason);
  }

  /** The old thread must be gone before its locks are freed, and before another takes its number. */
  async #pause(delayMs: number, takesCalls: boolean): Promise<void> {
    const { shared } = this.#supervision;
    const { signal } = this.#stopping;
    const exited = Promise.resolve(this.thread?.exited).then(() => true);
    if (takesCalls) this.state = 'starting';
    if (takesCalls && !(await within(CLOSE_GRACE_MS, exited)) && !signal.aborted)
      this.#giveUp(new WorkerLostError('Its predecessor is stuck in native code, such as a SQLite query'));
    await exited;
    shared.distrustCaches();
    shared.releaseHoldings(this.worker);
    shared.logger.info({ worker: this.worker, delayMs }, 'A replacement will start');
    await sleep(delayMs, undefined, { signal });
    this.state = 'starting';
    this.restarts++;
  }
}
