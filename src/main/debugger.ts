import type { Session } from 'node:inspector';
import { createRequire } from 'node:module';
import { isMainThread } from 'node:worker_threads';
import { within } from './time-limit.js';

/** A paused thread answers at once, and so does one in a loop. One in native code never does. */
const ANSWER_MS = 1000;

/** With the inspector open, someone may be taking a heap snapshot, or attaching to see why a worker hangs. */
const OVERRUNS_WHILE_OPEN = 10;

/** Tells a worker that is being debugged from one that is stuck, each time that it uses up a time limit. */
export class Overruns {
  #count = 0;

  /** `threadId` is undefined for the worker in this thread, which is never paused while we run. */
  constructor(private readonly threadId: number | undefined) {}

  /** Counts one, and tells whether the worker gets its time again. */
  async isExcused(): Promise<boolean> {
    if (this.threadId === undefined || !(await isPaused(this.threadId)))
      return isInspectorOpen() && ++this.#count < OVERRUNS_WHILE_OPEN;
    this.#count = 0;
    return true;
  }

  /** Whether `work` ends in time, or in the further time that is excused. */
  async allow(timeoutMs: number, work: Promise<boolean>): Promise<boolean> {
    while (!(await within(timeoutMs, work))) if (!(await this.isExcused())) return false;
    return true;
  }
}

/** Undefined in a Node that was built without it. */
function inspector(): typeof import('node:inspector') | undefined {
  return process.features.inspector ? createRequire(import.meta.url)('node:inspector') : undefined;
}

/** Whether a debugger can attach: after `--inspect`, `inspector.open()` or SIGUSR1, one of which every editor uses. */
function isInspectorOpen(): boolean {
  return inspector()?.url() !== undefined;
}

/** Whether a debugger holds this worker thread. It asks the thread's own inspector, as a second debugger would. */
async function isPaused(threadId: number): Promise<boolean> {
  // Only the main thread can tell that the inspector is closed.
  const Connection = isMainThread && !isInspectorOpen() ? undefined : inspector()?.Session;
  if (Connection === undefined) return false;
  const session = new Connection();
  try {
    if (isMainThread) session.connect();
    else session.connectToMainThread();
    return (await within(ANSWER_MS, askWorker(session, threadId))) === true;
  } catch {
    // The permission model refuses sessions, and so debuggers too.
    return false;
  } finally {
    session.disconnect();
  }
}

function askWorker(session: Session, threadId: number): Promise<boolean> {
  return new Promise((resolve) => {
    session.on('NodeWorker.attachedToWorker', ({ params: { sessionId, workerInfo } }) => {
      // Only the title has the thread's id.
      if (!workerInfo.title.startsWith(`[worker ${threadId}]`)) return;
      const message = JSON.stringify({ id: 1, method: 'Debugger.enable' });
      session.post('NodeWorker.sendMessageToWorker', { sessionId, message });
    });
    // A thread that is paused says so before it replies.
    session.on('NodeWorker.receivedMessageFromWorker', ({ params }) => {
      const { id, method } = JSON.parse(params.message);
      if (id === 1 || method === 'Debugger.paused') resolve(id !== 1);
    });
    session.post('NodeWorker.enable', { waitForDebuggerOnStart: false });
  });
}
