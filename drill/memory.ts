import { setTimeout as sleep } from 'node:timers/promises';
import { getHeapCodeStatistics } from 'node:v8';
import { BroadcastChannel } from 'node:worker_threads';

/** In megabytes. `heap` is what all threads hold after a full collection, with buffers and without compiled code. */
export interface MemorySample {
  heap: number;
  rss: number;
}

/** The median of each third of a run. */
export type MemoryTrend = Record<keyof MemorySample, [number, number, number]>;

const CHANNEL = 'heap';
const ANSWER_MS = 2000;
/** How much the last third may exceed the second. The allocator makes the resident size the noisier. */
const TOLERANCE = { heap: 1.05, rss: 1.1 };

function liveBytes(): number {
  globalThis.gc?.();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  // V8 goes on compiling for many minutes, which would hide a slow leak.
  const code = getHeapCodeStatistics();
  return heapUsed + arrayBuffers - code.code_and_metadata_size - code.bytecode_and_metadata_size;
}

export function reportHeapWhenAsked(): void {
  const channel = new BroadcastChannel(CHANNEL);
  channel.onmessage = (message) => {
    if ((message as MessageEvent).data === 'ask') channel.postMessage(liveBytes());
  };
}

/** Null where a worker did not answer. */
export async function sampleMemory(workers: number): Promise<MemorySample | null> {
  const channel = new BroadcastChannel(CHANNEL);
  const heaps: number[] = [];
  channel.onmessage = (message) => {
    const { data } = message as MessageEvent;
    if (data !== 'ask') heaps.push(data);
  };
  channel.postMessage('ask');
  for (let waited = 0; heaps.length < workers && waited < ANSWER_MS; waited += 20) await sleep(20);
  channel.close();
  if (heaps.length !== workers) return null;
  return {
    heap: heaps.reduce((a, b) => a + b, liveBytes()) / 2 ** 20,
    rss: process.memoryUsage.rss() / 2 ** 20,
  };
}

export function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

export function trendOf(samples: readonly MemorySample[]): MemoryTrend | null {
  if (samples.length < 9) return null;
  const third = (i: number) => samples.slice((i * samples.length) / 3, ((i + 1) * samples.length) / 3);
  const medians = (key: keyof MemorySample) =>
    [0, 1, 2].map((i) => median(third(i).map((sample) => sample[key]))) as [number, number, number];
  return { heap: medians('heap'), rss: medians('rss') };
}

export function levelsOff(trend: MemoryTrend): boolean {
  return (['heap', 'rss'] as const).every((key) => trend[key][2] <= trend[key][1] * TOLERANCE[key]);
}
