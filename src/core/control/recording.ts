import { UsageError } from '../errors.js';
import type { LockDomain } from '../locking/lock-domain.js';
import { now } from '../time.js';
import { Reads } from './read-set.js';

/** The share of the timestamp lag for which a cached row may have stood when a live action reads it. */
const CACHED_SHARE = 0.1;
/** The share after which the action runs again. The rest is for that run. */
export const LIVE_SHARE = 0.85;

/** What one run of a live action reads, through any context of its task. Such a task must write nothing. */
export class Recording {
  readonly reads = new Reads();
  readonly began = now();
  /** For what can tell its reads only at the end. */
  readonly #late = new Set<(reads: Reads) => void>();

  /** Rows that were cached before `notBefore` may be older than those of the last run. */
  constructor(readonly notBefore: number) {}

  /** Takes the time from which a context accepts cached rows, and gives the one for this run. */
  since(usual: number): number {
    if (usual >= this.began) return usual;
    return Math.max(this.notBefore, this.began - (this.began - usual) * CACHED_SHARE);
  }

  addAtEnd(add: (reads: Reads) => void): void {
    this.#late.add(add);
  }

  /** Call it in the task that is to be recorded. */
  async during<T>(domain: LockDomain, work: () => T | Promise<T>): Promise<T> {
    const task = domain.currentTask;
    if (task) task.recording = this;
    domain.recordedTasks++;
    try {
      const result = await work();
      for (const add of this.#late) add(this.reads);
      return result;
    } finally {
      domain.recordedTasks--;
    }
  }
}

/** The calling task's, if it has one. */
export function recordingIn(domain: LockDomain): Recording | undefined {
  return domain.currentTask?.recording as Recording | undefined;
}

/** The same for the hottest paths, which must not pay for finding their task while no action is live. */
export function runningRecording(domain: LockDomain): Recording | undefined {
  return domain.recordedTasks === 0 ? undefined : recordingIn(domain);
}

export function writeInLiveAction(what: string, options?: ErrorOptions): UsageError {
  return new UsageError(
    'READ_ONLY',
    `A watched action must only read, since it runs again and again, but this one tried to ${what}`,
    options,
  );
}
