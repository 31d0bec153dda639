import type { Logger } from 'pino';
import { firstAnswer, type OpenConnectionRunner } from '../core/access/backends.js';
import { ConnectionCap } from '../core/access/channels/connection-cap.js';
import { QueryCaptures } from '../core/access/channels/query-captures.js';
import { TerminationGuard } from '../core/access/termination-guard.js';
import { carriesInvalidations, watchBackends } from '../core/adaptors/adaptor-for.js';
import { Stamps } from '../core/control/stamps.js';
import type { LockDomain } from '../core/locking/lock-domain.js';
import { STALL_MS } from '../core/locking/lock-report.js';
import { NamedLocks } from '../core/locking/named-locks.js';
import { Stack, type StackStats, type Surroundings, summed } from '../core/stack.js';
import { type ConfigureOptions, type StackSettings, withOverrides } from '../core/stack-options.js';
import type { BorrowedSecrets } from './borrowed-secrets.js';
import type { App } from './protocol/app.js';
import { BACKEND, type Finding, type FromWorker, SLOTS, type WorkerSetup } from './protocol/messages.js';
import type { Outbox } from './protocol/outbox.js';
import { type OwnStack, sessionSettings } from './protocol/own-stack.js';
import { recordingStore, type StoreRecord } from './protocol/store-records.js';

/** What all the stacks of one worker have in common. */
export interface Thread {
  readonly setup: WorkerSetup;
  readonly app: App;
  readonly outbox: Outbox<FromWorker>;
  readonly logger: Logger;
  readonly secrets: BorrowedSecrets;
  readonly domain: LockDomain;
}

/** A worker's shared stack, and those that sessions have for themselves. */
export class Stacks {
  readonly shared: Stack;
  readonly #app: App;
  readonly #secrets: BorrowedSecrets;
  readonly #surroundings: Surroundings;
  readonly #own = new Map<Stack, OwnStack>();
  /** The sum of those that have closed, so that no counter ever falls. */
  #retired: StackStats[] = [];
  #settings: StackSettings;

  constructor({ setup, app, outbox, logger, secrets, domain }: Thread, settings: StackSettings) {
    const records = () => domain.currentTask?.data as StoreRecord[] | undefined;
    const announces = (source: string): boolean =>
      settings.invalidations && carriesInvalidations(settings.connections[source]);
    const namedLocks = new NamedLocks(domain, setup.locks, setup.worker);
    namedLocks.surveyWithOtherThreads();
    this.#app = app;
    this.#secrets = secrets;
    this.#settings = settings;
    this.#surroundings = {
      stamps: new Stamps(setup.stamps, setup.worker),
      domain,
      namedLocks,
      logger,
      captures: new QueryCaptures(),
      cap: setup.cap && new ConnectionCap(setup.cap, setup.worker),
      terminationGuard: new TerminationGuard(setup.guard),
      backends: watchBackends({
        logger,
        distrustCaches: () => this.shared.distrustCaches(),
        runOnOpenConnection: this.runOnOpenConnection,
        // At once: the main thread must know of a backend before anything is sent to it.
        report(backend, alive) {
          outbox.send([BACKEND, secrets.sendable(backend), alive]);
          outbox.flush();
        },
      }),
      delegate: app.definition.delegate,
      announce(source, slots) {
        if (announces(source)) outbox.send([SLOTS, source, [...slots]]);
      },
      wrapStore: setup.tracing
        ? (store, connections) => recordingStore(store, { model: app.model, connections }, records)
        : undefined,
    };
    this.shared = new Stack(app.model, settings, this.#surroundings);
  }

  readonly runOnOpenConnection: OpenConnectionRunner = (login, statements) =>
    firstAnswer([this.shared, ...this.#own.keys()], (stack) => stack.runOnOpenConnection(login, statements));

  /** A session's options as they came from the main thread, with their functions. */
  received(overrides: OwnStack): OwnStack {
    return this.#secrets.receive(overrides);
  }

  async prepare(stack: Stack): Promise<void> {
    await stack.connect();
    await this.#app.definition.setup?.(stack);
  }

  async openOwn(overrides: OwnStack): Promise<Stack> {
    const stack = new Stack(this.#app.model, sessionSettings(this.#settings, overrides), this.#surroundings);
    this.#own.set(stack, overrides);
    try {
      await this.prepare(stack);
    } catch (error) {
      await this.closeOwn(stack);
      throw error;
    }
    return stack;
  }

  async closeOwn(stack: Stack): Promise<void> {
    await stack.close();
    if (this.#own.delete(stack)) this.#retired = [total([stack.stats(), ...this.#retired])];
  }

  configure(tuning: ConfigureOptions): void {
    this.shared.configure(tuning);
    this.#settings = withOverrides(this.#settings, tuning);
    for (const [stack, overrides] of this.#own) {
      const { channels, timestampLagMs } = sessionSettings(this.#settings, overrides);
      stack.configure({ channels, timestampLagMs });
    }
  }

  stats(): StackStats {
    const open = [this.shared, ...this.#own.keys()];
    return total([...open.map((stack) => stack.stats()), ...this.#retired]);
  }

  async probe(): Promise<Finding[]> {
    const findings = this.shared.databaseContexts.map(({ name, source }) =>
      source.pool
        .readPrimary(async (channel) => {
          await channel.run({ text: 'SELECT 1' });
          return channel.lacksWriteAccess?.();
        })
        .then(
          (lacks) => (lacks ? [{ problem: `${name} is read-only, so writes fail`, canRead: true }] : []),
          (error) => [{ problem: `${name} cannot be reached: ${error.message}`, canRead: false }],
        ),
    );
    const problem = `Its stack's locks have kept fetches and saves out for ${STALL_MS} ms`;
    const locked = this.shared.coordinator
      .admits(STALL_MS)
      .then((admits) => (admits ? [] : [{ problem, canRead: false }]));
    return (await Promise.all([...findings, locked])).flat();
  }

  async close(): Promise<void> {
    await Promise.all([this.shared, ...this.#own.keys()].map((stack) => stack.close()));
  }
}

/** The first gives the figures of the locks, which are the thread's and so the same for all. */
function total(all: readonly StackStats[]): StackStats {
  return {
    ...summed(all.map(({ queries, saves, conflicts }) => ({ queries, saves, conflicts }))),
    cache: summed(all.map(({ cache }) => cache)),
    queryCache: summed(all.map(({ queryCache }) => queryCache)),
    channels: summed(all.map(({ channels }) => channels)),
    locks: all[0].locks,
  };
}
