import { setImmediate as nextTurn } from 'node:timers/promises';

const MAX_PASSES = 10;
const SETTLED_BYTES = 16_384;

/** This thread's live bytes, buffers included. It needs `--expose-gc`. */
export async function liveBytes(): Promise<number> {
  const readings: number[] = [];
  // Weak references and finalizers let go only between turns, and what they free can free more.
  while (readings.length < MAX_PASSES && !(readings[2] - readings[0] < SETTLED_BYTES)) {
    await nextTurn();
    (globalThis.gc as () => void)();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    readings.unshift(heapUsed + arrayBuffers);
  }
  return readings[0];
}
