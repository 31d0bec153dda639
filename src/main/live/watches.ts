import { AsyncResource } from 'node:async_hooks';
import { createHash } from 'node:crypto';
import type { ReadSet } from '../../core/control/read-set.js';
import { OverloadError } from '../../core/errors.js';
import { canonicalText, orderedText } from '../../core/model/canonical-text.js';
import { cancellation, type LiveRequest } from '../../workers/protocol/messages.js';
import { type Packed, pack, unpack } from '../../workers/protocol/packing.js';
import { type Call, SignalWatch } from '../call.js';
import type { Limits } from '../runtime-options.js';
import type { Scope } from '../scope.js';
import type { SharedResources } from '../shared-resources.js';
import { type LiveHost, LiveResult } from './live-result.js';
import { SlotFollowers } from './slot-followers.js';
import { Watcher } from './watcher.js';

/**
 * The log is polled while anything is watched. So no writer pays for waking this thread, and a save shows however it
 * came: from a long action, from another process, or as the loss of a worker.
 */
const POLL_MS = 4;
/** Runs in flight for each worker. Those for age alone get a lane of their own, and so never hold up a save's. */
const URGENT_RUNS = 64;
const AGED_RUNS = 8;
/** The share of `maxQueue` that either lane may fill. */
const QUEUE_SHARE = 1 / 4;

/** The figures of `runtime.watch`. The last three count since the runtime began. */
export interface WatchStats {
  readonly watchers: number;
  /** How many different results they follow. */
  readonly results: number;
  readonly runs: number;
  readonly deliveries: number;
  /** Watchers that met `watches.max`. */
  readonly refused: number;
}

/** The way to the workers. */
export interface RunSender {
  checkOpen(): void;
  send(scope: Scope, action: string, args: Packed, streams: false, live: LiveRequest): Call;
}

interface Lane {
  readonly queue: Set<LiveResult>;
  room: number;
}

/** The live actions of one runtime. */
export class Watches implements LiveHost {
  readonly #results = new Map<string, LiveResult>();
  readonly #bySession = new Map<string, Set<LiveResult>>();
  readonly #followers: SlotFollowers<LiveResult>;
  readonly #signals = new SignalWatch();
  readonly #urgent: Lane;
  readonly #aged: Lane;
  /** A run serves many requests, and must be in the async context, and so the trace, of none. */
  readonly #context = new AsyncResource('eostack.watches');
  readonly #counts = { watchers: 0, runs: 0, deliveries: 0, refused: 0 };
  #poll: NodeJS.Timeout | undefined;

  constructor(
    private readonly sender: RunSender,
    private readonly shared: SharedResources,
    private readonly limits: Limits,
  ) {
    const lane = (runs: number): Lane => ({
      queue: new Set(),
      room: limits.workers * Math.min(runs, Math.ceil(limits.maxQueue * QUEUE_SHARE)),
    });
    this.#urgent = lane(URGENT_RUNS);
    this.#aged = lane(AGED_RUNS);
    this.#followers = new SlotFollowers(shared.stamps);
  }

  /** Nothing happens until the first `next`. */
  watch(scope: Scope, action: string, args: Packed): Watcher {
    const minIntervalMs = scope.minIntervalMs ?? this.limits.minIntervalMs;
    return new Watcher({ minIntervalMs, join: (watcher) => this.#join(watcher, scope, action, args) });
  }

  stats(): WatchStats {
    return { ...this.#counts, results: this.#results.size };
  }

  /** For a new timestamp lag. */
  runAll(): void {
    for (const result of this.#results.values()) result.invalidate();
  }

  noteCallOf(session: string): void {
    for (const result of this.#bySession.get(session) ?? []) result.noteSessionCall();
  }

  endThoseOf(session: string): void {
    for (const result of this.#bySession.get(session) ?? []) result.endAll();
  }

  endAll(): void {
    for (const result of this.#results.values()) result.endAll();
  }

  takeInLog(): void {
    for (const result of this.#followers.takeTouched()) result.noteWrite();
  }

  stampOf(slot: number): number {
    return this.shared.stamps.valueAt(slot);
  }

  follow(result: LiveResult, reads: ReadSet): void {
    this.#followers.add(result, reads);
  }

  unfollow(result: LiveResult, reads: ReadSet): void {
    this.#followers.delete(result, reads);
  }

  enqueue(result: LiveResult, isUrgent: boolean): void {
    if (this.#urgent.queue.has(result)) return;
    const lane = isUrgent ? this.#urgent : this.#aged;
    this.#aged.queue.delete(result);
    lane.queue.add(result);
    this.#drain(lane);
  }

  after(delayMs: number, work: () => void): NodeJS.Timeout {
    return this.#context.runInAsyncScope(() => setTimeout(work, delayMs));
  }

  copy(value: unknown): unknown {
    return typeof value === 'object' ? unpack(pack(value), this.shared.errors) : value;
  }

  noteDelivery(): void {
    this.#counts.deliveries++;
  }

  noteLeaving(result: LiveResult, wasLast: boolean): void {
    if (--this.#counts.watchers === 0) clearInterval(this.#poll);
    if (!wasLast) return;
    this.#results.delete(result.key);
    this.#urgent.queue.delete(result);
    this.#aged.queue.delete(result);
    if (result.session === null) return;
    const ofSession = this.#bySession.get(result.session);
    if (ofSession?.delete(result) && ofSession.size === 0) this.#bySession.delete(result.session);
  }

  #join(
    watcher: Watcher,
    { signal, minIntervalMs: _, ...options }: Scope,
    action: string,
    args: Packed,
  ): LiveResult {
    const { maxWatchers } = this.limits;
    this.sender.checkOpen();
    if (signal?.aborted) throw cancellation('ABORTED', { cause: signal.reason });
    if (this.#counts.watchers >= maxWatchers) {
      this.#counts.refused++;
      throw new OverloadError('TOO_MANY_WATCHERS', `There are ${maxWatchers} watchers, which is watches.max`);
    }
    // Every option is in the key, so that none can let one caller see what was run for another.
    const key = createHash('sha256')
      .update(canonicalText([action, options]) + orderedText(args))
      .digest('base64');
    const result = this.#results.get(key) ?? this.#open(key, { ...options, signal: undefined }, action, args);
    result.add(watcher);
    if (signal) this.#signals.add(signal, watcher);
    if (this.#counts.watchers++ === 0)
      this.#poll = this.#context.runInAsyncScope(() => setInterval(() => this.takeInLog(), POLL_MS));
    return result;
  }

  #open(key: string, scope: Scope, action: string, args: Packed): LiveResult {
    const { session } = scope;
    const longestRestMs = session === null ? Number.POSITIVE_INFINITY : this.limits.sessionIdleMs / 2;
    const result = new LiveResult(key, session, longestRestMs, this, (live) =>
      this.sender.send(scope, action, args, false, live),
    );
    this.#results.set(key, result);
    if (session !== null)
      this.#bySession.set(session, (this.#bySession.get(session) ?? new Set()).add(result));
    return result;
  }

  #drain(lane: Lane): void {
    for (const result of lane.queue) {
      if (lane.room === 0) return;
      lane.queue.delete(result);
      if (!result.isWanted) continue;
      lane.room--;
      this.#counts.runs++;
      this.#context.runInAsyncScope(async () => {
        await result.run(this.shared.stamps.clock());
        lane.room++;
        this.#drain(lane);
      });
    }
  }
}
