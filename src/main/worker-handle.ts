import { WorkerLostError } from '../core/errors.js';
import type { ControlOutcome, WorkerControl } from '../workers/protocol/messages.js';
import { type ErrorClasses, unpack } from '../workers/protocol/packing.js';

/** The runtime's hold on one worker, from its start to its end, whichever thread it runs in. */
export abstract class WorkerHandle {
  /** Resolves to the reason as soon as the worker is known to be lost. It may still be running then. */
  readonly lost: Promise<WorkerLostError>;
  /** Resolves once it runs no more. */
  abstract readonly exited: Promise<void>;
  /** Undefined where it has no thread of its own. */
  threadId: number | undefined;
  readonly #worker: number;
  readonly #errors: () => ErrorClasses;
  readonly #asking = new Set<(error: Error) => void>();
  #announceLoss!: (reason: WorkerLostError) => void;
  #loss: WorkerLostError | undefined;

  constructor(worker: number, errors: () => ErrorClasses) {
    this.#worker = worker;
    this.#errors = errors;
    this.lost = new Promise((resolve) => {
      this.#announceLoss = resolve;
    });
  }

  /** Unlike a bare comlink call, this settles when the worker is lost. */
  ask<Method extends keyof WorkerControl>(
    method: Method,
    ...args: Parameters<WorkerControl[Method]>
  ): Promise<Awaited<ReturnType<WorkerControl[Method]>>> {
    if (this.#loss !== undefined) return Promise.reject(this.#loss);
    return new Promise((resolve, reject) => {
      this.#asking.add(reject);
      this.enter(method, args)
        .then((outcome) => {
          if ('value' in outcome) resolve(outcome.value as Awaited<ReturnType<WorkerControl[Method]>>);
          else reject(unpack(outcome.error, this.#errors()));
        }, reject)
        .finally(() => this.#asking.delete(reject));
    });
  }

  /** For a request that can only fail with the worker, which is reported in its own way. */
  tell<Method extends 'serve' | 'setLogLevel' | 'answerSecret'>(
    method: Method,
    ...args: Parameters<WorkerControl[Method]>
  ): void {
    this.ask(method, ...args).catch(() => {});
  }

  /** The first reason stays. */
  kill(reason: string, cause?: unknown): void {
    if (this.#loss !== undefined) return;
    const message = `Worker ${this.#worker} ${reason}`;
    this.#loss = new WorkerLostError(message, cause === undefined ? undefined : { cause });
    this.#announceLoss(this.#loss);
    this.failRequests(this.#loss);
    this.terminate();
  }

  protected failRequests(error: Error): void {
    for (const reject of this.#asking) reject(error);
  }

  /** How long its event loop has stood still; to be called once in each of its pulses. */
  abstract checkSilence(): number;

  protected abstract enter(method: keyof WorkerControl, args: unknown[]): Promise<ControlOutcome>;

  protected abstract terminate(): void;
}
