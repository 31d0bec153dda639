import { onTestFinished, vi } from 'vitest';

/** No timeout that is set from now on runs out before the test ends, so nobody loses patience on a slow machine. */
export function stopTimeouts(): void {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
}
