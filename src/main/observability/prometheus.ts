import type { StackStats } from '../../core/stack.js';
import type { RuntimeStats, WorkerStats } from '../reports.js';

/** A name that ends in `_total` is a counter's, as Prometheus has it; any other is a gauge's. */
type Metric<Source> = readonly [name: string, help: string, read: (source: Source) => number];

const WORKER_METRICS: readonly Metric<WorkerStats>[] = [
  ['worker_up', 'Whether the worker is running and answers.', (w) => Number(w.stack !== null)],
  ['worker_restarts_total', 'Times that the worker was replaced.', (w) => w.restarts],
  ['calls_in_flight', 'Calls that are waiting or running.', (w) => w.queueDepth],
  ['calls_total', 'Calls that are over, however they ended.', (w) => w.calls],
  ['call_failures_total', 'Calls that were rejected.', (w) => w.failures],
  ['sessions', 'Open sessions.', (w) => w.sessions],
];

const WATCH_METRICS: readonly Metric<RuntimeStats['watches']>[] = [
  ['watchers', 'Watchers of live actions.', (w) => w.watchers],
  ['watched_results', 'Different results that they follow.', (w) => w.results],
  ['watch_runs_total', 'Runs of watched actions.', (w) => w.runs],
  ['watch_deliveries_total', 'Results given to watchers.', (w) => w.deliveries],
  ['watchers_refused_total', 'Watchers refused for overload.', (w) => w.refused],
];

const STACK_METRICS: readonly Metric<StackStats>[] = [
  ['queries_total', 'Statements sent to the database.', (s) => s.queries],
  ['saves_total', 'Saves that reached the store.', (s) => s.saves],
  ['conflicts_total', 'Saves refused by optimistic locking.', (s) => s.conflicts],
  ['cache_hits_total', 'Lookups answered by the snapshot cache.', (s) => s.cache.hits],
  ['cache_misses_total', 'Lookups that the snapshot cache could not answer.', (s) => s.cache.misses],
  ['cache_evictions_total', 'Entries dropped from a full snapshot cache.', (s) => s.cache.evictions],
  ['cache_rows', 'Rows in the snapshot cache.', (s) => s.cache.size],
  [
    'query_cache_hits_total',
    'Cached queries that needed no statement of their own.',
    (s) => s.queryCache.hits,
  ],
  ['query_cache_misses_total', 'Cached queries that went to the database.', (s) => s.queryCache.misses],
  ['query_cache_evictions_total', 'Answers dropped from a full query cache.', (s) => s.queryCache.evictions],
  ['query_cache_bytes', 'Estimated memory of the answers in the query cache.', (s) => s.queryCache.bytes],
  ['channels_busy', 'Channels in use.', (s) => s.channels.busy],
  ['channels_idle', 'Channels that are open and not in use.', (s) => s.channels.idle],
  ['channels_opened_total', 'Channels opened.', (s) => s.channels.opened],
  ['channels_reaped_total', 'Channels closed for being idle or old.', (s) => s.channels.reaped],
  ['channels_dropped_total', 'Channels closed for being broken.', (s) => s.channels.dropped],
  ['channel_waiters', 'Requests that are waiting for a channel.', (s) => s.channels.waiting],
  ['channel_waits_total', 'Requests that found no idle channel.', (s) => s.channels.waits],
  ['channel_wait_seconds_total', 'Time spent waiting for channels.', (s) => s.channels.waitMs / 1000],
  ['channel_timeouts_total', 'Waits for a channel that ran out.', (s) => s.channels.timeouts],
  ['channel_refusals_total', 'Requests that found the queue for channels full.', (s) => s.channels.refused],
  ['replica_reads_total', 'Reads answered by a replica.', (s) => s.channels.replicaReads],
  ['replica_fallbacks_total', 'Reads that fell back on the primary.', (s) => s.channels.replicaFallbacks],
  ['lock_waits_total', 'Times that a lock was waited for.', (s) => s.locks.waits],
  ['lock_wait_seconds_total', 'Time spent waiting for locks.', (s) => s.locks.waitMs / 1000],
];

/** Each sample is what follows the family's name. */
function family(name: string, help: string, samples: readonly string[], type?: 'histogram'): string {
  const lines = [
    `# HELP eostack_${name} ${help}`,
    `# TYPE eostack_${name} ${type ?? (name.endsWith('_total') ? 'counter' : 'gauge')}`,
    ...samples.map((sample) => `eostack_${name}${sample}`),
  ];
  return `${lines.join('\n')}\n`;
}

function durationsOf({ worker, calls, latencyMs }: WorkerStats): string[] {
  return [
    ...latencyMs.buckets.map((b) => `_bucket{worker="${worker}",le="${b.upToMs / 1000}"} ${b.calls}`),
    `_bucket{worker="${worker}",le="+Inf"} ${calls}`,
    `_sum{worker="${worker}"} ${latencyMs.sum / 1000}`,
    `_count{worker="${worker}"} ${calls}`,
  ];
}

/** Prometheus's text format, version 0.0.4. A worker that did not answer has no stack samples, since zeros would read as a reset. */
export function prometheusText({ refused, watches, workers }: RuntimeStats): string {
  const sample = (worker: number, value: number): string => `{worker="${worker}"} ${value}`;
  return [
    family('calls_refused_total', 'Calls refused for overload before they reached a worker.', [
      ` ${refused}`,
    ]),
    family(
      'call_duration_seconds',
      'Time from a call to its reply.',
      workers.flatMap(durationsOf),
      'histogram',
    ),
    ...WATCH_METRICS.map(([name, help, read]) => family(name, help, [` ${read(watches)}`])),
    ...WORKER_METRICS.map(([name, help, read]) =>
      family(
        name,
        help,
        workers.map((w) => sample(w.worker, read(w))),
      ),
    ),
    ...STACK_METRICS.map(([name, help, read]) =>
      family(
        name,
        help,
        workers.flatMap(({ worker, stack }) => (stack ? [sample(worker, read(stack))] : [])),
      ),
    ),
  ].join('');
}
