import type { CapturedQuery } from '../core/access/channels/query-captures.js';
import type { Router } from './router.js';
import type { WorkerHandle } from './worker-handle.js';

/** The `QueryCaptures` of all a runtime's workers, as one. */
export class WorkerCaptures {
  constructor(private readonly router: Router) {}

  async start(id: string): Promise<void> {
    this.router.checkOpen();
    await this.#askEach((worker) => worker.ask('startCapture', id));
  }

  /** Undefined unless every worker has been there since the start. */
  async stop(id: string): Promise<CapturedQuery[] | undefined> {
    const parts = await this.#askEach((worker) => worker.ask('stopCapture', id));
    return parts.every((part) => part !== undefined) ? parts.flat() : undefined;
  }

  #askEach<T>(ask: (worker: WorkerHandle) => Promise<T>): Promise<(T | undefined)[]> {
    return Promise.all(
      this.router.parts.supervisors.map(({ state, thread }) =>
        state === 'ready' && thread ? ask(thread).catch(() => undefined) : undefined,
      ),
    );
  }
}
