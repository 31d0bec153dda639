import type { Logger } from 'pino';
import type { Wait } from './wait.js';

/** One async unit of work, such as an action: it has a name in lock reports, and can be cancelled. */
export class Task {
  readonly name: string;
  /** Free for whoever runs the task: trace context, metadata. */
  data: unknown = undefined;
  /** Where the reads of a live action are gathered. */
  recording: unknown = undefined;
  /** Those of the running action, for the editing contexts that it makes. */
  settings: unknown = undefined;
  /** How many `lock()` calls await their `unlock()`. Kept by the locks, so that a clean end costs nothing. */
  openLocks = 0;
  /** Set where the task works for several others. Hears of each wait that it begins. */
  onWait: ((wait: Wait) => void) | undefined = undefined;
  #logger: Logger | (() => Logger) | undefined;
  #abortReason: Error | undefined;
  #listeners: Set<(reason: Error) => void> | undefined;
  #controller: AbortController | undefined;

  /** `logger` may be a factory, which is called when the logger is first read. */
  constructor(name: string, logger?: Logger | (() => Logger)) {
    this.name = name;
    this.#logger = logger;
  }

  get logger(): Logger | undefined {
    if (typeof this.#logger === 'function') this.#logger = this.#logger();
    return this.#logger;
  }

  set logger(logger: Logger | (() => Logger) | undefined) {
    this.#logger = logger;
  }

  get abortReason(): Error | undefined {
    return this.#abortReason;
  }

  /** Made on demand, because an AbortController costs more than the rest of a small action. */
  get signal(): AbortSignal {
    if (this.#controller === undefined) {
      this.#controller = new AbortController();
      if (this.#abortReason !== undefined) this.#controller.abort(this.#abortReason);
    }
    return this.#controller.signal;
  }

  /** Cancels the task. The first reason stays. */
  abort(reason: Error): void {
    if (this.#abortReason !== undefined) return;
    this.#abortReason = reason;
    for (const listener of this.#listeners ?? []) {
      try {
        listener(reason);
      } catch (err) {
        this.logger?.error({ err }, 'An abort listener failed');
      }
    }
    this.#listeners = undefined;
    this.#controller?.abort(reason);
  }

  throwIfAborted(): void {
    if (this.#abortReason !== undefined) throw this.#abortReason;
  }

  /**
   * Returns the function that removes the listener. As with an AbortSignal, a listener added after the
   * abort is never called: check `abortReason` first.
   */
  onAbort(listener: (reason: Error) => void): () => void {
    this.#listeners ??= new Set();
    const listeners = this.#listeners;
    listeners.add(listener);
    return () => void listeners.delete(listener);
  }
}
