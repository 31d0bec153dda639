import { createHistogram } from 'node:perf_hooks';

/** Times in milliseconds, from the call to its reply, since the runtime began. */
export interface LatencyStats {
  readonly p50: number;
  readonly p90: number;
  readonly p99: number;
  readonly max: number;
  readonly sum: number;
  /** How many calls took at most `upToMs`. */
  readonly buckets: readonly { readonly upToMs: number; readonly calls: number }[];
}

const BOUNDS_MS = [0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000];

/** The finished calls of one worker and of those that it replaced. */
export class CallCounts {
  calls = 0;
  failures = 0;
  readonly #microseconds = createHistogram({ highest: 2 ** 42, figures: 2 });
  readonly #buckets = new Float64Array(BOUNDS_MS.length + 1);
  #sumMs = 0;

  record(succeeded: boolean, ms: number): void {
    this.calls++;
    if (!succeeded) this.failures++;
    this.#sumMs += ms;
    this.#microseconds.record(Math.ceil(ms * 1000) || 1);
    let bucket = 0;
    while (bucket < BOUNDS_MS.length && ms > BOUNDS_MS[bucket]) bucket++;
    this.#buckets[bucket]++;
  }

  latency(): LatencyStats {
    const [p50, p90, p99, max] = [50, 90, 99, 100].map((rank) => this.#microseconds.percentile(rank) / 1000);
    let calls = 0;
    const buckets = BOUNDS_MS.map((upToMs, i) => {
      calls += this.#buckets[i];
      return { upToMs, calls };
    });
    return { p50, p90, p99, max, sum: this.#sumMs, buckets };
  }
}
