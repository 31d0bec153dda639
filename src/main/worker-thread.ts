import type { MessagePort } from 'node:worker_threads';
import { MessageChannel } from 'node:worker_threads';
import { type Endpoint, wrap } from 'comlink';
import { TerminationGuard } from '../core/access/termination-guard.js';
import { now } from '../core/time.js';
import { loadFailure } from '../workers/protocol/app-module.js';
import { inThisRealm } from '../workers/protocol/local-port.js';
import type {
  ControlEntry,
  ControlOutcome,
  ThreadSetup,
  WorkerControl,
  WorkerSetup,
} from '../workers/protocol/messages.js';
import type { ErrorClasses } from '../workers/protocol/packing.js';
import type { AppLocation } from './app-location.js';
import { type StartedThread, startThread } from './start-thread.js';
import { WorkerHandle } from './worker-handle.js';

const GUARD_CHECK_MS = 5;
const LOADING_GRACE_MS = 20_000;

export interface ThreadOptions {
  readonly location: AppLocation;
  readonly setup: WorkerSetup;
  readonly pulseMs: number;
  readonly heapLimitMb: number | undefined;
  readonly errors: () => ErrorClasses;
}

/** One thread, from its start to its exit. */
export class WorkerThread extends WorkerHandle {
  readonly exited: Promise<void>;
  readonly #thread: StartedThread;
  readonly #control: MessagePort;
  readonly #enter: ControlEntry;
  readonly #options: ThreadOptions;
  readonly #pulse = new Int32Array(new SharedArrayBuffer(4));
  readonly #guard = new TerminationGuard();
  #hasExited = false;
  #isLoading = true;
  #lastPulse = 0;
  #silentChecks = 0;

  constructor(options: ThreadOptions) {
    super(options.setup.worker, options.errors);
    const { location, heapLimitMb, pulseMs } = options;
    const { port1, port2 } = new MessageChannel();
    this.#options = options;
    this.#control = port1;
    this.#enter = wrap<ControlEntry>(port1 as MessagePort & Endpoint);
    const died = (cause: unknown): void => {
      this.kill(`died: ${Object(cause).message ?? cause}`, cause);
      // One that was stopped before it could be handed its setup lives on, but will never load.
      this.#isLoading = false;
    };
    const setup: ThreadSetup = {
      ...options.setup,
      control: port2,
      app: location.app,
      pulse: this.#pulse,
      pulseMs,
      guard: this.#guard.memory,
    };
    const limits = heapLimitMb === undefined ? undefined : { maxOldGenerationSizeMb: heapLimitMb };
    this.#thread = startThread(location, setup, limits, died);
    this.threadId = this.#thread.worker.threadId;
    this.exited = new Promise((resolve) => {
      this.#thread.worker.once('exit', (code) => {
        this.#hasExited = true;
        this.kill(`exited with code ${code}`);
        resolve();
      });
    });
  }

  /** A thread that starts from the app dies of a failure that comes before eostack has loaded. */
  override kill(reason: string, cause?: unknown): void {
    const { app, installed } = this.#options.location;
    if (installed === null && this.#isLoading && cause !== undefined)
      this.failRequests(loadFailure(app, cause));
    super.kill(reason, cause);
  }

  /** Counting checks, not time, keeps a stall of the main thread or the whole machine from being blamed on the worker. */
  checkSilence(): number {
    const pulse = Atomics.load(this.#pulse, 0);
    this.#silentChecks = pulse === this.#lastPulse ? this.#silentChecks + 1 : 0;
    this.#lastPulse = pulse;
    return this.#silentChecks * this.#options.pulseMs;
  }

  protected async enter(method: keyof WorkerControl, args: unknown[]): Promise<ControlOutcome> {
    try {
      return inThisRealm(await this.#enter(method, args));
    } finally {
      if (method === 'load') this.#isLoading = false;
    }
  }

  /** Node can abort the process if a thread is terminated while it links modules, so loading may finish first. */
  protected terminate(graceEnds = now() + LOADING_GRACE_MS): void {
    const isSafe = this.#guard.doom() && !(this.#isLoading && now() < graceEnds);
    if (isSafe || this.#hasExited) {
      this.#control.close();
      this.#thread.terminate();
    } else setTimeout(() => this.terminate(graceEnds), GUARD_CHECK_MS).unref();
  }
}
