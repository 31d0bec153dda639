import { performance } from 'node:perf_hooks';

const ORIGIN = performance.timeOrigin;

/** Milliseconds since the epoch, on a clock that never steps back. */
export function now(): number {
  return ORIGIN + performance.now();
}
