import { setImmediate as nextTurn } from 'node:timers/promises';

/** This thread's live bytes, buffers included. It needs `--expose-gc`. */
export async function liveBytes(): Promise<number> {
  // Weak references and finalizers let go only between turns.
  for (let pass = 0; pass < 2; pass++) {
    await nextTurn();
    (globalThis.gc as () => void)();
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}
