import { ClosedError, OverloadError } from '../../errors.js';
import { now } from '../../time.js';
import type { Adaptor, AdaptorChannel, AdaptorEnvironment, Cursor } from '../adaptor.js';
import type { Statement } from '../statement.js';
import { type Caller, currentCaller } from './caller.js';
import type { ChannelSettings } from './channel-options.js';
import { ChannelSupply, type CloseReason, type Pooled } from './channel-supply.js';
import { ChannelWaits } from './channel-waits.js';
import type { ConnectionCap } from './connection-cap.js';
import { PooledStreams } from './pooled-streams.js';
import { type ChannelRequest, RequestQueue } from './request-queue.js';

/** A request found every open channel busy. */
export interface ChannelNeeded {
  readonly open: number;
  readonly max: number;
  /** The requests that wait, this one included. */
  readonly waiting: number;
}

export interface ServerPoolSurroundings {
  readonly cap?: ConnectionCap;
  readonly onChannelNeeded?: (need: ChannelNeeded) => void;
}

const SHORTEST_SWEEP_MS = 10;
const LONGEST_SWEEP_MS = 1000;

/** One stack's channels to one server. */
export class ServerPool {
  readonly supply: ChannelSupply;
  readonly queue: RequestQueue;
  /** The one released last is at the end and is used first, so that the others can grow idle. */
  readonly idle: Pooled[] = [];
  refused = 0;
  readonly #adaptor: Adaptor;
  readonly #environment: AdaptorEnvironment;
  readonly #onChannelNeeded: ServerPoolSurroundings['onChannelNeeded'];
  readonly #streams: PooledStreams;
  readonly #waits: ChannelWaits;
  #settings!: ChannelSettings;
  #reaper: NodeJS.Timeout | undefined;
  #retry: NodeJS.Timeout | undefined;
  #closing: Promise<void> | undefined;
  #onEmpty: (() => void) | undefined;

  constructor(
    adaptor: Adaptor,
    environment: AdaptorEnvironment,
    settings: ChannelSettings,
    { cap, onChannelNeeded }: ServerPoolSurroundings = {},
  ) {
    this.#adaptor = adaptor;
    this.#environment = environment;
    this.#onChannelNeeded = onChannelNeeded;
    this.queue = new RequestQueue(environment.domain.waits, {
      timeoutError: (timeoutMs) => this.#timeoutError(timeoutMs),
      onGivingUp: () => this.#grow(),
      target: () => this.#target(),
      waysOf: () => this.#waits.ways(this.#settings.max),
      relieve: () => this.#streams.vacate(),
    });
    const client = {
      onOpened: (pooled: Pooled) => this.#adopt(pooled),
      onOpenFailed: (error: Error) => this.#onOpenFailed(error),
      onClosed: () => {
        this.#sweep();
        this.#unblock();
      },
      onCapChange: () => this.#sweep(),
    };
    this.supply = new ChannelSupply(adaptor, environment, client, cap);
    this.#streams = new PooledStreams(this.supply, environment.domain, () => this.#unblock());
    this.#waits = new ChannelWaits(this.supply, this.#streams, this.queue.requests);
    if (cap !== undefined) environment.domain.waits.survey.include(this.#waits);
    this.configure(settings);
  }

  get closed(): boolean {
    return this.#closing !== undefined;
  }

  configure(settings: ChannelSettings): void {
    if (this.#closing) return;
    const forever = Number.POSITIVE_INFINITY;
    this.#settings = this.#adaptor.inMemory
      ? { ...settings, min: 0, max: 1, idleTimeoutMs: forever, maxLifetimeMs: forever }
      : settings;
    this.queue.timeoutMs = settings.acquireTimeoutMs;
    for (const channel of this.supply.open.keys()) channel.setStatementTimeout(settings.statementTimeoutMs);
    const period = Math.min(settings.idleTimeoutMs / 4, settings.maxLifetimeMs / 4, LONGEST_SWEEP_MS);
    clearInterval(this.#reaper);
    this.#reaper = this.#environment.domain.detached(() =>
      setInterval(() => this.#sweep(), Math.max(period, SHORTEST_SWEEP_MS)).unref(),
    );
    this.#sweep();
  }

  /** Throws, or returns a promise, only where no channel is idle. A `brief` borrower only reads. */
  borrow(brief: boolean): AdaptorChannel | Promise<AdaptorChannel> {
    const { domain } = this.#environment;
    const pooled = this.idle.pop();
    if (pooled !== undefined) return this.#lend(pooled, brief ? null : currentCaller(domain));
    if (this.#closing) throw this.#closedError();
    const caller = currentCaller(domain);
    caller.task?.throwIfAborted();
    const { queue, supply } = this;
    const hasRoom = supply.size < this.#settings.max;
    if (queue.size >= supply.opening && !(hasRoom && supply.tryOpen(true))) {
      const shared = brief ? this.#shareStream() : undefined;
      // The failed attempt put this pool in the cap's line, which it must leave if it does not wait after all.
      if (hasRoom && queue.size === 0) queueMicrotask(() => this.#grow());
      if (shared !== undefined) return this.#lend(shared, null);
      this.#prepareToWait();
    }
    const promise = queue.add(caller, brief);
    this.#announceNeed();
    return promise;
  }

  /** Lends a channel for a read that runs none of the user's code. */
  async briefly<T>(fn: (channel: AdaptorChannel) => T | Promise<T>): Promise<T> {
    const borrowed = this.borrow(true);
    const channel = borrowed instanceof Promise ? await borrowed : borrowed;
    try {
      return await fn(channel);
    } finally {
      this.release(channel, true);
    }
  }

  async openCursor(statement: Statement): Promise<Cursor> {
    const channel = await this.borrow(false);
    return this.#streams.open(channel, statement, () => this.release(channel));
  }

  release(channel: AdaptorChannel, brief = false): void {
    const pooled = this.supply.open.get(channel);
    if (pooled === undefined || (!brief && pooled.owner === null)) return;
    if (!brief) pooled.owner = null;
    if (--pooled.users > 0) return;
    if (channel.broken || !(channel.inTransaction || channel.rolledBack)) this.#offer(pooled);
    else void channel.rollback().then(() => this.#offer(pooled));
  }

  /** Fails every request that waits, and every statement under way. */
  dropAll(error: Error): void {
    this.queue.rejectAll(error);
    this.idle.length = 0;
    for (const pooled of [...this.supply.open.values()])
      void this.supply.close(pooled, this.#closing ? 'pool closed' : 'broken');
  }

  /** Channels in use are closed too: whoever closes the pool has given their work its time. */
  close(): Promise<void> {
    if (this.#closing) return this.#closing;
    this.#closing = new Promise((resolve) => {
      this.#onEmpty = resolve;
    });
    clearInterval(this.#reaper);
    clearTimeout(this.#retry);
    this.dropAll(this.#closedError());
    this.supply.leave();
    this.#environment.domain.waits.survey.exclude(this.#waits);
    this.#grow();
    return this.#closing;
  }

  #lend(pooled: Pooled, owner: Caller | null): AdaptorChannel {
    pooled.users++;
    pooled.owner ??= owner;
    return pooled.channel;
  }

  #shareStream(): Pooled | undefined {
    const pooled = this.#streams.shareable();
    // Reads that queued before the stream began go first.
    for (const request of pooled ? this.queue.requests : [])
      if (request.brief) this.queue.remove(request).resolve(this.#lend(pooled as Pooled, null));
    return pooled;
  }

  #prepareToWait(): void {
    const { supply } = this;
    if (supply.size < this.#settings.max) this.#retryLater();
    if (this.#streams.holdEveryChannel) this.#streams.vacate();
    if (this.queue.size - supply.opening < this.#settings.maxWaiting) return;
    this.refused++;
    const message = `${this.queue.size} requests already wait for a channel to ${this.#adaptor.name}`;
    throw new OverloadError('CHANNEL_QUEUE_FULL', `${message} (channels.maxWaiting)`);
  }

  #target(): string {
    const limit = this.supply.size < this.#settings.max ? 'maxConnections' : 'channels.max';
    return `a channel to ${this.#adaptor.name} (${limit} allows no more)`;
  }

  /** Looks at the requests that wait again, once the channels' holders have changed. */
  #unblock(): void {
    if (this.queue.size <= this.supply.opening) return;
    this.#shareStream();
    if (this.queue.size > 0 && this.#streams.holdEveryChannel && this.#streams.vacate()) return;
    this.#environment.domain.waits.check(this.queue.requests);
  }

  #announceNeed(): void {
    const need = { open: this.supply.open.size, max: this.#settings.max, waiting: this.queue.size };
    this.#environment.sqlLog.channel(this.#adaptor.name, 'A channel is needed', need);
    try {
      this.#onChannelNeeded?.(need);
    } catch (err) {
      this.#environment.logger.error({ group: 'channels', err }, 'A channel-needed listener failed');
    }
  }

  #adopt(pooled: Pooled): void {
    pooled.channel.setStatementTimeout(this.#settings.statementTimeoutMs);
    pooled.channel.onLost = () => this.#sweep();
    // A new channel serves one request whatever the cap says, so that every turn makes progress.
    const request = this.queue.first();
    if (request === undefined || pooled.channel.broken) this.#offer(pooled);
    else this.queue.remove(request).resolve(this.#lend(pooled, request.brief ? null : request));
    this.#grow();
  }

  #onOpenFailed(error: Error): void {
    // With a channel open the requests can still be served, as when the server allows no more connections.
    if (this.supply.open.size + this.supply.opening === 0) this.queue.rejectAll(error);
    this.#grow();
  }

  /** Passes a channel that nobody uses to the next request, or to the idle list, or closes it. */
  #offer(pooled: Pooled): void {
    pooled.channel.reset?.();
    const time = now();
    pooled.idleSince = time;
    const abandoned = pooled.channel.streaming && !this.#adaptor.inMemory;
    const reason = abandoned ? 'broken' : this.#reasonToClose(pooled, time);
    if (reason !== null) {
      void this.supply.close(pooled, reason);
    } else if (this.queue.size === 0) {
      this.idle.push(pooled);
    } else {
      const request = this.queue.remove(this.queue.first() as ChannelRequest);
      request.resolve(this.#lend(pooled, request.brief ? null : request));
      if (this.queue.size <= this.supply.opening) this.supply.withdraw();
    }
  }

  #reasonToClose(pooled: Pooled, time: number): CloseReason | null {
    const { min, max, idleTimeoutMs, maxLifetimeMs } = this.#settings;
    const { size } = this.supply.open;
    if (this.#closing) return 'pool closed';
    if (pooled.channel.broken) return 'broken';
    if (pooled.channel.outdated) return 'failover';
    if (size > max) return 'over the limit';
    if (time - pooled.openedAt >= maxLifetimeMs) return 'lifetime';
    if (size > min && time - pooled.idleSince >= idleTimeoutMs) return 'idle';
    return this.supply.isOwed(pooled, this.queue.size > 0, min) ? 'needed elsewhere' : null;
  }

  /** The reaper. It sees only idle channels, so it never closes one in a transaction or a fetch. */
  #sweep(): void {
    const time = now();
    for (const pooled of [...this.idle]) {
      const reason = this.#reasonToClose(pooled, time);
      if (reason === null) continue;
      this.idle.splice(this.idle.indexOf(pooled), 1);
      void this.supply.close(pooled, reason);
    }
    this.#grow();
  }

  /** Opens what the queue and the minimum call for. */
  #grow(): void {
    const { supply, queue } = this;
    if (this.#closing) {
      if (supply.size === 0) this.#onEmpty?.();
      return;
    }
    const { min, max } = this.#settings;
    while (supply.size < max && (queue.size > supply.opening || supply.size < min)) {
      const urgent = queue.size > supply.opening;
      if (supply.tryOpen(urgent)) continue;
      if (!urgent) break;
      this.#retryLater();
      return;
    }
    supply.withdraw();
  }

  #retryLater(): void {
    if (this.supply.failure === undefined || this.supply.opening > 0) return;
    clearTimeout(this.#retry);
    // Where it was the cap that refused, its next change wakes the pool.
    const delay = this.supply.backOff.remainingMs;
    if (delay > -SHORTEST_SWEEP_MS)
      this.#retry = setTimeout(() => this.#grow(), Math.max(delay, 0) + 1).unref();
  }

  #timeoutError(timeoutMs: number): Error {
    const { open, failure } = this.supply;
    const { max } = this.#settings;
    let cause = `all ${max} are busy`;
    if (open.size < max) {
      cause = `${open.size} of ${max} are open, and `;
      if (failure) cause += `no more could be opened: ${failure.message}`;
      else cause += this.supply.opening > 0 ? 'another is still connecting' : "the runtime's cap is reached";
    }
    const message = `Waited ${timeoutMs} ms for a channel to ${this.#adaptor.name}: ${cause}`;
    return new OverloadError('CHANNEL_TIMEOUT', message, failure && { cause: failure });
  }

  #closedError(): Error {
    return new ClosedError(`The channels to ${this.#adaptor.name} have been closed`);
  }
}
