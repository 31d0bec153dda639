import { setTimeout as sleep } from 'node:timers/promises';
import { threadId } from 'node:worker_threads';
import { defineApp } from '../../../src/index.js';
import { model } from './bank.js';

export default defineApp({
  model,
  actions: {
    threadId: () => threadId,
    pause() {
      // biome-ignore lint/suspicious/noDebugger: the test's debugger stops here
      debugger;
      return 'resumed';
    },
    async hang() {
      // Timers run first, so that a pulse parts this silence from that of the pause.
      await sleep(1);
      for (;;);
    },
  },
});
