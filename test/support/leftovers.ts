// Runs before each file that shares its process. What a file leaves behind would fail a later one, and only in those
// runs in which the two meet. So the file that leaves it fails, in every run.
import inspector from 'node:inspector';
import type { Worker } from 'node:worker_threads';
import { afterAll, expect, vi } from 'vitest';

const EXITED = -1;

const threads: { thread: Worker; test?: string }[] = [];
const remember = (thread: Worker) => threads.push({ thread, test: expect.getState().currentTestName });
process.on('worker', remember);

const stateOfProcess = () => ({
  threadsStartedBy: threads.filter(({ thread }) => thread.threadId !== EXITED).map(({ test }) => test),
  inspector: inspector.url(),
  folder: process.cwd(),
  hasFakeTimers: vi.isFakeTimers(),
});
const before = stateOfProcess();

afterAll(async () => {
  process.off('worker', remember);
  const advice = 'This file must leave its process as it found it, or be ISOLATED in vitest.config.ts';
  await vi.waitFor(() => expect(stateOfProcess(), advice).toEqual(before), { timeout: 30_000 });
});
