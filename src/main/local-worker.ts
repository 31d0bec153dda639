import type { AppModule } from '../workers/protocol/app-module.js';
import { localCopy } from '../workers/protocol/local-port.js';
import type {
  ControlEntry,
  ControlOutcome,
  WorkerControl,
  WorkerSetup,
} from '../workers/protocol/messages.js';
import type { ErrorClasses } from '../workers/protocol/packing.js';
import { controlEntryOf, WorkerService } from '../workers/worker-service.js';
import { WorkerHandle } from './worker-handle.js';

/** The one worker of a runtime with `workers: 0`. It shares the runtime's thread, so it ends only by closing. */
export class LocalWorker extends WorkerHandle {
  readonly exited: Promise<void>;
  readonly #enter: ControlEntry;
  #announceExit!: () => void;

  constructor(setup: WorkerSetup, loadApp: () => Promise<AppModule>, errors: () => ErrorClasses) {
    super(setup.worker, errors);
    this.#enter = controlEntryOf(new WorkerService(setup, loadApp));
    this.exited = new Promise((resolve) => {
      this.#announceExit = resolve;
    });
  }

  /** Whoever can ask is not blocked, and so neither is the worker. */
  checkSilence(): number {
    return 0;
  }

  protected async enter(method: keyof WorkerControl, args: unknown[]): Promise<ControlOutcome> {
    return localCopy(await this.#enter(method, localCopy(args)));
  }

  protected terminate(): void {
    void this.#enter('close', []).then(this.#announceExit);
  }
}
