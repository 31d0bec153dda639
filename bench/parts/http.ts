import { availableParallelism } from 'node:os';
import { figureOf } from '../../src/tools/tune/rounds.js';
import type { Lab } from '../harness/lab.js';
import { chosen } from '../harness/options.js';
import {
  comparison,
  type Findings,
  type Loss,
  type Part,
  ratio,
  type Target,
  worstLoss,
} from '../harness/part.js';
import { HOT_ORDERS, ORDERS } from '../shop/rows.js';
import {
  EOSTACK_SERVICE,
  Generator,
  MOSTLY_READS,
  type Server,
  type ServerPlan,
  startServer,
  usualWorkers,
} from './servers.js';

/** The hot orders' 9,000 rows and lists fit twice over. Those of all the orders are 72,000. */
const CACHE_SIZE = 20_000;

const MIXES = [
  { id: '90-10', name: '90/10', writePercent: 10 },
  { id: 'read', name: 'Read-only', writePercent: 0 },
  { id: '50-50', name: '50/50', writePercent: 50 },
];
const KEY_SETS = [
  { id: 'hot', name: 'hot keys', orders: HOT_ORDERS },
  { id: 'wide', name: 'wide keys', orders: ORDERS },
];
const WORKLOADS = KEY_SETS.flatMap(({ orders, ...set }) =>
  MIXES.map(({ id, name, writePercent }) => ({
    id: `${id}-${set.id}`,
    name: `${name}, ${set.name}`,
    load: { ...MOSTLY_READS, orders, writePercent },
  })),
);
const [MAIN] = WORKLOADS;

/** Their samples are well over twice the cache's lag, so they show the steady state. */
const HEADLINES = [
  { ...MAIN, id: 'headline-90-10-hot', limits: { raw: 3 } },
  { ...WORKLOADS[WORKLOADS.length - 1], id: 'headline-50-50-wide', limits: { raw: 1.3, drizzle: 1 } },
];
const HEADLINE_SERVERS = ['eostack', 'raw', 'drizzle'];
/** What a run that names no workload measures in short samples. */
const SHORT_IDS = [MAIN.id, 'read-hot', '50-50-hot', '90-10-wide'];

const WARM_UP_MS = 1800;
const HEADLINE_EFFORT = { rounds: 5, sampleMs: 12_000 };
const MAIN_EFFORT = { rounds: 3, sampleMs: 1000 };
const OTHER_EFFORT = { rounds: 3, sampleMs: 500 };

type Plan = ServerPlan & { readonly name: string };
type Sample = Awaited<ReturnType<Generator['drive']>>;
type Result = { workload: (typeof WORKLOADS)[number]; samples: Map<string, Sample[]> };

function plansFor(workers: number): Plan[] {
  const eostack = { module: EOSTACK_SERVICE, settings: { workers, cacheSize: CACHE_SIZE } };
  const processes = Math.max(2, Math.min(8, availableParallelism()));
  const andCluster = (plan: Plan, more = {}) => [
    plan,
    { ...plan, id: `${plan.id}-cluster`, name: `${plan.name}, cluster`, processes, ...more },
  ];
  return [
    // Between processes, news of a save travels through PostgreSQL and takes a moment.
    ...andCluster(
      { ...eostack, id: 'eostack', name: 'eostack' },
      { mayBeStale: true, settings: { ...eostack.settings, workers: 1 } },
    ),
    { ...eostack, id: 'eostack-uncached', name: 'eostack, cache off', settings: { workers, cacheSize: 0 } },
    {
      ...eostack,
      id: 'eostack-no-worker',
      name: 'eostack, no worker',
      settings: { ...eostack.settings, workers: 0 },
    },
    ...andCluster({ id: 'raw', name: 'Raw pg', module: 'contenders/raw-postgres' }),
    ...andCluster({ id: 'drizzle', name: 'Drizzle', module: 'peers/drizzle-postgres' }),
    ...andCluster({ id: 'mikro-orm', name: 'MikroORM', module: 'peers/mikro-orm', needsNode22: true }),
  ];
}

function speedAgainst({ samples }: Result, id: string, baseId: string) {
  const [own, base] = [id, baseId].map((one) => samples.get(one)?.map(({ perSecond }) => perSecond));
  return own && base ? ratio(own, base) : null;
}

function targetsOf(result: Result, id: string, limits: object, plans: readonly Plan[]): Target[] {
  const nameOf = (one: string) => plans.find((plan) => plan.id === one)?.name;
  return Object.entries(limits).flatMap(([baseId, limit]) => {
    const measured = speedAgainst(result, id, baseId);
    const what = `HTTP requests/s, ${result.workload.name}, ${nameOf(id)}`;
    const unit = `× ${baseId === 'raw' ? 'raw pg' : nameOf(baseId)}`;
    return measured ? [{ what, goal: 'at least', limit, unit, measured }] : [];
  });
}

function headlineSection(results: readonly Result[], plans: readonly Plan[]) {
  return {
    id: 'http-headline',
    title: 'HTTP, in long samples',
    notes: [`${MOSTLY_READS.connections} connections on PostgreSQL.`],
    table: {
      columns: ['Workload', 'Server', 'Requests/s', '× raw pg', 'p50, ms', 'p99, ms'],
      rows: results.flatMap((result) =>
        plans.flatMap(({ id, name }) => {
          const samples = result.samples.get(id);
          if (!samples) return [];
          const [speed, p50, p99] = (['perSecond', 'p50Ms', 'p99Ms'] as const).map((key) =>
            figureOf(samples, key),
          );
          return [[result.workload.name, name, speed, speedAgainst(result, id, 'raw'), p50, p99]];
        }),
      ),
    },
  };
}

function ratioSection(main: Result, plans: readonly Plan[]) {
  return {
    id: 'http-ratios',
    title: `HTTP: ratios at ${main.workload.name}`,
    notes: [],
    table: {
      columns: ['Server', 'Its requests/s, × raw pg', "eostack's, × its"],
      rows: plans.map(({ id, name }) => [
        name,
        speedAgainst(main, id, 'raw'),
        speedAgainst(main, 'eostack', id),
      ]),
    },
  };
}

function lossOf(result: Result, plans: readonly Plan[]): Loss[] {
  const others = plans.filter(({ module }) => module !== EOSTACK_SERVICE);
  return worstLoss(
    `HTTP, ${result.workload.name}`,
    others.map(({ id, name }) => [name, speedAgainst(result, id, 'eostack')]),
  );
}

function sectionsOf(results: readonly Result[], plans: readonly Plan[]): Findings['sections'] {
  const table = (cell: (samples: Sample[]) => ReturnType<typeof figureOf> | number) => ({
    columns: ['Server', ...results.map(({ workload }) => workload.name)],
    rows: plans.map(({ id, name }) => [
      name,
      ...results.map(({ samples }) => (samples.has(id) ? cell(samples.get(id) as Sample[]) : null)),
    ]),
  });
  const chart = ({ workload, samples }: Result) => ({
    kind: 'bars' as const,
    title: `${workload.name}: requests/s (higher is better)`,
    labels: plans.filter(({ id }) => samples.has(id)).map(({ name }) => name),
    series: [{ values: [...samples.values()].map((all) => figureOf(all, 'perSecond').median) }],
  });
  const total = (all: Sample[], key: 'staleReads' | 'requests') =>
    all.reduce((sum, sample) => sum + sample[key], 0);
  return [
    {
      id: 'http-throughput',
      title: 'HTTP: requests/s',
      notes: [
        `${MOSTLY_READS.connections} connections on PostgreSQL. Hot keys fit in eostack's cache, and wide keys do not.`,
      ],
      table: table((all) => figureOf(all, 'perSecond')),
      charts: results
        .filter(({ workload }) => workload.load.writePercent === MAIN.load.writePercent)
        .map(chart),
    },
    {
      id: 'http-latency',
      title: 'HTTP: p99 latency, ms',
      notes: [],
      table: table((all) => figureOf(all, 'p99Ms')),
    },
    {
      id: 'http-staleness',
      title: 'HTTP: stale reads in 10,000 requests',
      notes: [
        'A read is stale if it misses an update that was acknowledged before it was sent. No update was lost.',
      ],
      table: table((all) => (10_000 * total(all, 'staleReads')) / total(all, 'requests')),
    },
  ];
}

async function run(lab: Lab): Promise<Findings> {
  const { contender, workload: named } = lab.options;
  const short = chosen(WORKLOADS, named.length > 0 ? named : SHORT_IDS);
  const takesPart = (plan: Plan, workload: Result['workload']) => {
    if (contender.length > 0 || workload === MAIN) return true;
    return WORKLOADS.includes(workload) ? !plan.processes : HEADLINE_SERVERS.includes(plan.id);
  };
  const headlines = chosen(HEADLINES, named);
  const plans = chosen(plansFor(usualWorkers(lab)), contender).filter((plan) =>
    [...short, ...headlines].some((workload) => takesPart(plan, workload)),
  );
  if (plans.length === 0) return { sections: [] };
  lab.progress('starting the servers');
  const generator = new Generator(lab);
  const servers = new Map<Plan, Server>();
  for (const plan of plans) servers.set(plan, await startServer(lab, plan));
  const warm = new Set<Plan>();

  async function measure(workload: Result['workload'], effort: typeof MAIN_EFFORT): Promise<Result> {
    const cases = plans.filter((plan) => takesPart(plan, workload));
    const samples = await lab.measure(
      workload.id,
      cases,
      (plan) => ({ ...effort, warmUpMs: warm.has(plan) ? 0 : WARM_UP_MS }),
      (plan, ms) => generator.drive(servers.get(plan) as Server, workload.load, ms),
    );
    for (const plan of cases) warm.add(plan);
    return { workload, samples: new Map(cases.map(({ id }, index) => [id, samples[index]])) };
  }

  // The workloads that have targets run last, when even the slowest server's code is fully compiled.
  const results: Result[] = [];
  for (const workload of short.toReversed())
    results.unshift(await measure(workload, workload === MAIN ? MAIN_EFFORT : OTHER_EFFORT));
  const long: Result[] = [];
  for (const workload of headlines) long.push(await measure(workload, HEADLINE_EFFORT));
  const main = results.filter(({ workload }) => workload === MAIN);
  return {
    sections: [
      ...(long.length > 0 ? [headlineSection(long, plans)] : []),
      ...(results.length > 0 ? sectionsOf(results, plans) : []),
      ...main.map((result) => ratioSection(result, plans)),
    ],
    comparisons: long.map((result) =>
      comparison(`HTTP, ${result.workload.name}`, (peer) => speedAgainst(result, 'eostack', peer)),
    ),
    targets: [
      ...long.flatMap((result, index) => targetsOf(result, 'eostack', headlines[index].limits, plans)),
      ...main.flatMap((result) => targetsOf(result, 'eostack-uncached', { raw: 1 }, plans)),
    ],
    losses: [...long, ...results].flatMap((result) => lossOf(result, plans)),
  };
}

export const http: Part = {
  id: 'http',
  contenders: plansFor(1).map(({ id }) => id),
  experiments: [{ workloads: [...HEADLINES, ...WORKLOADS].map(({ id }) => id), run }],
};
