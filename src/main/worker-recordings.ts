import type { RecordedQuery } from '../core/access/channels/recordings.js';
import type { Router } from './router.js';
import type { WorkerHandle } from './worker-handle.js';

/** The `Recordings` of all a runtime's workers, as one. */
export class WorkerRecordings {
  constructor(private readonly router: Router) {}

  async start(id: string): Promise<void> {
    this.router.checkOpen();
    await this.#askEach((worker) => worker.ask('startRecording', id));
  }

  /** Undefined unless every worker has been there since the start. */
  async stop(id: string): Promise<RecordedQuery[] | undefined> {
    const parts = await this.#askEach((worker) => worker.ask('stopRecording', id));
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
