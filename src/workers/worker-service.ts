import type { Logger } from 'pino';
import type { Statement } from '../core/access/statement.js';
import type { LockDomain } from '../core/locking/lock-domain.js';
import type { LockReport } from '../core/locking/lock-report.js';
import type { DatabaseValue } from '../core/model/stored.js';
import type { StackStats } from '../core/stack.js';
import { type ConfigureOptions, lockDomainFor, settingsFor } from '../core/stack-options.js';
import { BorrowedSecrets } from './borrowed-secrets.js';
import { CallServer } from './call-server.js';
import { type AppModule, fingerprintOf } from './protocol/app-module.js';
import {
  type AppSummary,
  type ControlEntry,
  cancellation,
  type Finding,
  type FromWorker,
  type ToWorker,
  type WorkerControl,
  type WorkerSetup,
} from './protocol/messages.js';
import { Outbox } from './protocol/outbox.js';
import { knownErrorClasses, packThrown } from './protocol/packing.js';
import type { Login, SecretAnswer } from './protocol/secrets.js';
import { relayedLogger } from './relayed-logger.js';
import { Stacks } from './stacks.js';

/** Everything in one worker, as the runtime controls it. It leaves its thread and process alone. */
export class WorkerService implements WorkerControl {
  readonly outbox: Outbox<FromWorker>;
  readonly logger: Logger;
  readonly #setup: WorkerSetup;
  readonly #loadApp: () => Promise<AppModule>;
  #isClosed = false;
  // The runtime asks for nothing else but `close` until `load` has succeeded.
  #domain!: LockDomain;
  #secrets!: BorrowedSecrets;
  #stacks!: Stacks;
  #server!: CallServer;

  constructor(setup: WorkerSetup, loadApp: () => Promise<AppModule>) {
    this.#setup = setup;
    this.#loadApp = loadApp;
    this.outbox = new Outbox(setup.calls);
    this.logger = relayedLogger(setup, this.outbox);
  }

  async load(): Promise<AppSummary> {
    const { app, errors } = await this.#loadApp();
    if (this.#isClosed) throw cancellation('CLOSED');
    const { outbox, logger } = this;
    const secrets = new BorrowedSecrets(outbox, app.model);
    const settings = settingsFor(app.model, secrets.receive(this.#setup.options));
    this.#secrets = secrets;
    this.#domain = lockDomainFor(settings, logger);
    const thread = { setup: this.#setup, app, outbox, logger, secrets, domain: this.#domain };
    this.#stacks = new Stacks(thread, settings);
    this.#server = new CallServer({ ...thread, stacks: this.#stacks, errors: knownErrorClasses(errors) });
    const actions = [...app.actionsByName.values()].map(({ path }) => path);
    return { actions, settings: secrets.sendable(settings), fingerprint: fingerprintOf(app.model) };
  }

  createSchema(): Promise<void> {
    return this.#stacks.shared.createSchema();
  }

  prepare(): Promise<void> {
    return this.#stacks.prepare(this.#stacks.shared);
  }

  serve(): void {
    this.#setup.calls.on('message', (messages: ToWorker[]) => this.#server.receive(messages));
  }

  configure(tuning: ConfigureOptions): void {
    this.#stacks.configure(tuning);
  }

  startCapture(id: string): void {
    this.#stacks.shared.captures.start(id);
  }

  stopCapture(id: string): ReturnType<WorkerControl['stopCapture']> {
    return this.#stacks.shared.captures.stop(id);
  }

  setLogLevel(level: string): void {
    this.logger.level = level;
  }

  stats(): StackStats {
    return this.#stacks.stats();
  }

  dumpLocks(): LockReport[] {
    return this.#domain.dump();
  }

  /** The main thread's `PGPASSWORD`, which cannot be asked for while the app is loading. */
  passwordVariable(login: Login): Promise<string | undefined> | undefined {
    return this.#secrets?.passwordVariable(login);
  }

  answerSecret(question: number, answer: SecretAnswer): void {
    this.#secrets.answer(question, answer);
  }

  runOnOpenConnection(
    login: string,
    statements: readonly Statement[],
  ): Promise<DatabaseValue[][] | undefined> {
    return this.#stacks.runOnOpenConnection(login, statements);
  }

  probe(): Promise<Finding[]> {
    return this.#stacks.probe();
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#stacks?.close();
    this.#domain?.close();
    this.outbox.flush();
  }
}

export function controlEntryOf(service: WorkerService): ControlEntry {
  return async (method, args) => {
    try {
      return { value: await Reflect.apply(service[method], service, args) };
    } catch (error) {
      return { error: packThrown(error) };
    }
  };
}
