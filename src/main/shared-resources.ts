import type { Logger } from 'pino';
import {
  type Backend,
  type BackendWatch,
  firstAnswer,
  type OpenConnectionRunner,
} from '../core/access/backends.js';
import { createCapMemory, freeConnectionsOf } from '../core/access/channels/connection-cap.js';
import type { Invalidations } from '../core/access/invalidations/invalidations.js';
import { openInvalidations, watchBackends } from '../core/adaptors/adaptor-for.js';
import { createStampMemory, Stamps } from '../core/control/stamps.js';
import { createLockMemory, freeLocksOf } from '../core/locking/named-locks.js';
import type { Model } from '../core/model/model.js';
import type { StackOptions, StackSettings } from '../core/stack-options.js';
import type { LogLine } from '../workers/protocol/messages.js';
import { type ErrorClasses, knownErrorClasses } from '../workers/protocol/packing.js';
import type { LinkListener } from './link.js';
import { relayLine } from './log-relay.js';

/** What the workers of one runtime share: memory, the host's logger, and the way to other processes. */
export class SharedResources implements LinkListener {
  readonly stamps: Stamps;
  readonly locks = createLockMemory();
  readonly cap: SharedArrayBuffer | undefined;
  readonly logger: Logger;
  /** The backends of workers that were lost. */
  readonly orphans: BackendWatch;
  /** By the name of the data source. */
  readonly invalidations = new Map<string, Invalidations>();
  /** What a worker that starts now is given. */
  options: StackOptions;
  errors: ErrorClasses = knownErrorClasses([]);
  model: Model | undefined;
  /** Asks the workers, once there are any. */
  runInWorker: OpenConnectionRunner | undefined;
  #closed = false;

  constructor(options: StackOptions, logger: Logger, maxConnections: number | undefined, workers: number) {
    this.stamps = new Stamps(createStampMemory(workers));
    this.options = options;
    this.logger = logger;
    this.orphans = watchBackends({
      logger,
      distrustCaches: () => this.distrustCaches(),
      // The listener first, since the channels may all be waiting for the orphan's locks.
      runOnOpenConnection: async (login, statements) =>
        (await firstAnswer(this.invalidations.values(), (one) =>
          one.runOnOpenConnection(login, statements),
        )) ?? this.runInWorker?.(login, statements),
    });
    this.cap = Number.isFinite(maxConnections) ? createCapMemory(maxConnections as number) : undefined;
  }

  async listen(settings: StackSettings, model: Model | undefined): Promise<void> {
    this.model = model;
    if (!settings.invalidations) return;
    const { stamps, logger } = this;
    for (const [name, connection] of Object.entries(settings.connections)) {
      const entities = model?.allEntities.filter(({ source }) => source.name === name);
      this.invalidations.set(name, await openInvalidations({ connection, stamps, logger, entities }));
      // The start may have failed elsewhere in the meantime.
      if (this.#closed) return this.close();
    }
  }

  backendOpened(backend: Backend): void {
    for (const invalidations of this.invalidations.values()) invalidations.follow(backend);
  }

  log(line: LogLine): void {
    relayLine(this.logger, line);
  }

  announce(source: string, slots: readonly number[]): void {
    this.invalidations.get(source)?.announce(slots);
  }

  /** A worker that is lost may have committed anything, and stamped none of it. */
  distrustCaches(): void {
    this.stamps.stampEverything();
    for (const invalidations of this.invalidations.values()) invalidations.announceEverything();
  }

  /** Only once its thread has exited. */
  releaseHoldings(worker: number): void {
    this.stamps.clearMarksOf(worker);
    freeLocksOf(this.locks, worker);
    if (this.cap !== undefined) freeConnectionsOf(this.cap, worker);
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.orphans.close();
    const all = [...this.invalidations.values()];
    this.invalidations.clear();
    await Promise.all(all.map((invalidations) => invalidations.close()));
  }
}
