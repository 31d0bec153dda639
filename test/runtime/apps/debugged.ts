import { defineApp } from '../../../src/index.js';
import { model } from './bank.js';

export default defineApp({
  model,
  actions: {
    pause() {
      // biome-ignore lint/suspicious/noDebugger: the test's debugger stops here
      debugger;
      return 'resumed';
    },
    hang() {
      for (;;);
    },
  },
});
