import { figureOf } from '../../src/tools/tune/rounds.js';
import { watchedCartData } from '../carts/rows.js';
import type { Remote } from '../harness/child.js';
import type { Lab } from '../harness/lab.js';
import { chosen } from '../harness/options.js';
import { type Findings, type Part, ratio } from '../harness/part.js';
import { labelled, tableOf } from '../harness/tables.js';
import type { LiveApi } from '../processes/live.js';
import { usualWorkers } from './servers.js';

const CALLERS = 64;
/** A sample outlasts the timestamp lag, within which every result runs again. */
const EFFORT = { rounds: 3, warmUpMs: 3000, sampleMs: 5500 };

const WAYS = [
  { id: 'eostack', labels: ['eostack, watch'], periodMs: null },
  { id: 'polling-1000', labels: ['Raw pg, polling every second'], periodMs: 1000 },
  { id: 'polling-50', labels: ['Raw pg, polling every 50 ms, or as fast as it can'], periodMs: 50 },
];

async function startRuntime(lab: Lab) {
  const { call } = lab.start<LiveApi>('live', 'eostack-live');
  await call.openRuntime(await lab.postgres(watchedCartData), usualWorkers(lab));
  return call;
}

async function startPolling(lab: Lab) {
  const { call } = lab.start<LiveApi>('live');
  await call.openPolling(await lab.postgres(watchedCartData));
  return call;
}

async function delivery(lab: Lab): Promise<Findings> {
  const cases: ((typeof WAYS)[number] & { call: Remote<LiveApi> })[] = [];
  for (const way of chosen(WAYS, lab.options.contender))
    cases.push({ ...way, call: await (way.periodMs === null ? startRuntime(lab) : startPolling(lab)) });
  const title = 'From a save to its watchers';
  const samples = await lab.measure(title, cases, EFFORT, ({ call, periodMs }, ms) =>
    periodMs === null ? call.watch(ms) : call.poll(periodMs, ms),
  );
  const readings = {
    p50Ms: 'p50, ms',
    p99Ms: 'p99, ms',
    queriesPerSecond: 'Statements/s',
    cpuPercent: 'CPU, % of a core',
  };
  const notes = [
    '10,000 watchers of 1,000 results, beside 200 saves a second. CPU time is that of the Node process.',
  ];
  const own = samples[cases.findIndex(({ periodMs }) => periodMs === null)];
  const what = "From a save's resolving to its delivery, at p99";
  return {
    sections: [
      { id: 'live-delivery', title, notes, table: tableOf(['Way'], readings, labelled(cases, samples)) },
    ],
    targets: own ? [{ what, goal: 'at most', limit: 50, unit: ' ms', measured: figureOf(own, 'p99Ms') }] : [],
  };
}

async function idle(lab: Lab): Promise<Findings> {
  const call = await startRuntime(lab);
  const title = 'Idle watchers';
  const speeds = (
    await lab.measure(title, [false, true], { ...EFFORT, rounds: 5 }, (isWatched, ms) =>
      call.ordinaryCalls(CALLERS, isWatched, ms),
    )
  ).map((all) => all.map(({ perSecond }) => perSecond));
  const [heaps] = await lab.measure('Heap of idle watchers', [call], { ...EFFORT, warmUpMs: 0 }, () =>
    call.idleBytes(),
  );
  const [share, bytes] = [ratio(speeds[1], speeds[0]), figureOf(heaps, 'bytes')];
  const table = {
    columns: ['Measure', 'With 10,000 idle watchers'],
    rows: [
      ['Ordinary calls/s, × those with no watcher', share],
      ['Heap for each watcher, all threads together, bytes', bytes],
    ],
  };
  return {
    sections: [{ id: 'live-idle', title, notes: [], table }],
    targets: [
      {
        what: 'Ordinary calls/s beside idle watchers',
        goal: 'at least',
        limit: 0.9,
        unit: '× no watcher',
        measured: share,
      },
      { what: 'Heap for an idle watcher', goal: 'at most', limit: 3000, unit: ' bytes', measured: bytes },
    ],
  };
}

export const live: Part = {
  id: 'live',
  contenders: WAYS.map(({ id }) => id),
  experiments: [
    { workloads: ['delivery'], run: delivery },
    { workloads: ['idle'], run: idle },
  ],
};
