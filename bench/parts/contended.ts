import { figureOf } from '../../src/tools/tune/rounds.js';
import type { Remote } from '../harness/child.js';
import type { Lab } from '../harness/lab.js';
import { chosen } from '../harness/options.js';
import { comparison, type Findings, type Part, ratio, type Target, worstLoss } from '../harness/part.js';
import type { WholesaleApi } from '../processes/wholesale.js';
import type { WholesaleSettings } from '../wholesale/eostack.js';
import { wholesaleData } from '../wholesale/seed.js';
import { PLACES, type Place, placesFor, routeTo } from './routes.js';
import { usualWorkers } from './servers.js';

const CALLERS = 32;
const WAREHOUSES = [4, 32];
/** A sample outlasts the cache's lag. */
const EFFORT = { rounds: 3, warmUpMs: 18_000, sampleMs: 5500 };
/** Hand-written pg is at full speed by then. A library has far more code for V8 to compile. */
const RAW_WARM_UP_MS = 2000;
/** Before each sample, since V8 shrinks the heap of a process that has waited, and caches expire meanwhile. */
const LEAD_IN_MS = 1000;

interface Entrant {
  readonly id: string;
  readonly name: string;
  readonly module: string;
  readonly settings?: object;
  readonly needsNode22?: boolean;
  /** Where a run that names no contender measures it. Everywhere by default. */
  readonly places?: readonly Place['id'][];
}

const EOSTACK = 'wholesale/eostack';
const RAW: Entrant = { id: 'raw', name: 'Hand-written pg', module: 'wholesale/raw' };

/** The least throughput with 4 and with 32 warehouses, and the most p99, as multiples of the baseline's. */
const FORMS = [
  { id: 'eostack-increment', name: 'eostack, increments', form: 'Incrementing', speed: [1.5, 1.5], p99: 1 },
  { id: 'eostack-retrying', name: 'eostack, retrying', form: 'Retrying', speed: [0.8, 1.2], p99: 3 },
  { id: 'eostack-locks', name: 'eostack, row locks', form: 'Locked', speed: [0.8, 0.8], p99: null },
] as const;

function entrantsFor(workers: number): Entrant[] {
  const eostack = (settings: WholesaleSettings) => ({ module: EOSTACK, settings });
  return [
    RAW,
    ...FORMS.map(({ id, name, form }) => ({ id, name, ...eostack({ form, workers }) })),
    ...FORMS.map(({ id, name, form }) => ({
      id: `${id}-no-worker`,
      name: `${name}, no worker`,
      ...eostack({ form, workers: 0 }),
      places: [],
    })),
    {
      ...RAW,
      id: 'raw-one-statement',
      name: 'Hand-written pg, one statement',
      settings: { oneStatement: true },
    },
    { id: 'drizzle', name: 'Drizzle', module: 'peers/drizzle-wholesale', places: ['near'] },
    {
      id: 'mikro-orm',
      name: 'MikroORM',
      module: 'peers/mikro-orm-wholesale',
      needsNode22: true,
      places: ['near'],
    },
  ];
}

const idOf = (warehouses: number, place: Place) => `${warehouses}-${place.id}`;

type Sample = Awaited<ReturnType<WholesaleApi['run']>>;
interface Result {
  readonly warehouses: number;
  readonly place: Place;
  readonly note: string;
  readonly runs: readonly (Entrant & { readonly samples: Sample[] })[];
}

async function measure(lab: Lab, warehouses: number, place: Place): Promise<Result> {
  const { contender } = lab.options;
  const all = entrantsFor(usualWorkers(lab));
  const wanted =
    contender.length > 0
      ? chosen(all, contender)
      : all.filter(({ places }) => places?.includes(place.id) ?? true);
  // Every figure is a ratio to the baseline, so it always runs.
  const entrants = [...new Set([RAW, ...wanted])];
  const title = `${warehouses} warehouses, ${place.id}`;
  lab.progress(`${title}: starting the contenders`);
  const { via, note } = await routeTo(lab, place);
  const calls: Remote<WholesaleApi>[] = [];
  const opening = [];
  for (const { id, module, settings = {}, needsNode22 } of entrants) {
    const file = lab.module(module);
    const database = await lab.postgres(wholesaleData(warehouses), place.durable);
    const { call } = lab.start<WholesaleApi>('wholesale', `${id}-${idOf(warehouses, place)}`, needsNode22);
    opening.push(() => call.open(file, database, via(database), settings, warehouses));
    calls.push(call);
  }
  await Promise.all(opening.map((open) => open()));

  const effortOf = (call: Remote<WholesaleApi>) =>
    entrants[calls.indexOf(call)].module === RAW.module ? { ...EFFORT, warmUpMs: RAW_WARM_UP_MS } : EFFORT;
  const samples = await lab.measure(title, calls, effortOf, (call, ms) =>
    call.run(CALLERS, ms, Math.min(ms, LEAD_IN_MS)),
  );
  await lab.stopProcesses();
  await lab.dropCopies();
  return {
    warehouses,
    place,
    note,
    runs: entrants.map((one, index) => ({ ...one, samples: samples[index] })),
  };
}

function against({ runs }: Result, id: string, baseId = RAW.id, key: keyof Sample = 'perSecond') {
  const [own, base] = [id, baseId].map((one) =>
    runs.find((run) => run.id === one)?.samples.map((sample) => sample[key]),
  );
  return own && base ? ratio(own, base) : null;
}

function sectionFor(place: Place, results: readonly Result[]) {
  const readings = ['p50Ms', 'p99Ms', 'conflictsPer100', 'cpuUs'] as const;
  return {
    id: `contended-${place.id}`,
    title: `Orders and payments, with ${place.name}`,
    notes: [
      `${CALLERS} callers. CPU time is that of the whole Node process, for each transaction.`,
      results[0].note,
    ].filter(Boolean),
    table: {
      columns: [
        'Warehouses',
        'Contender',
        'Transactions/s',
        '× hand-written pg',
        'p50, ms',
        'p99, ms',
        'Conflicts in 100',
        'CPU, µs',
      ],
      rows: results.flatMap((result) =>
        result.runs.map(({ id, name, samples }) => [
          result.warehouses,
          name,
          figureOf(samples, 'perSecond'),
          against(result, id),
          ...readings.map((key) => figureOf(samples, key)),
        ]),
      ),
    },
  };
}

function targetsOf(result: Result): Target[] {
  const unit = '× hand-written pg';
  return FORMS.flatMap(({ id, name, speed, p99 }) => {
    const [measured, tail] = [against(result, id), against(result, id, RAW.id, 'p99Ms')];
    if (!measured || !tail) return [];
    const what = `Orders and payments, ${result.warehouses} warehouses, ${name.replace('eostack, ', '')}`;
    const limit = speed[WAREHOUSES.indexOf(result.warehouses)];
    const throughput: Target = { what: `${what}: throughput`, goal: 'at least', limit, unit, measured };
    return p99
      ? [throughput, { what: `${what}: p99`, goal: 'at most', limit: p99, unit, measured: tail }]
      : [throughput];
  });
}

function lossOf(result: Result) {
  const others = result.runs.filter(({ module }) => module !== EOSTACK);
  return worstLoss(
    `Orders and payments with increments, ${result.warehouses} warehouses, ${result.place.id}`,
    others.map(({ id, name }) => [name, against(result, id, FORMS[0].id)]),
  );
}

async function run(lab: Lab): Promise<Findings> {
  const sections = [];
  const all: Result[] = [];
  const { quick, workload } = lab.options;
  // The other workloads run the same code, so a quick run checks one.
  const ids = quick && workload.length === 0 ? ['4-near'] : workload;
  for (const place of placesFor(lab)) {
    const sizes = WAREHOUSES.map((warehouses) => ({ id: idOf(warehouses, place), warehouses }));
    const wanted = chosen(sizes, ids);
    const results = [];
    for (const { warehouses } of wanted) results.push(await measure(lab, warehouses, place));
    if (results.length > 0) sections.push(sectionFor(place, results));
    all.push(...results);
  }
  const near = all.filter(({ place }) => place.id === 'near');
  const comparisons = near
    .slice(0, 1)
    .flatMap((result) =>
      FORMS.slice(0, 2).map(({ id, name }) =>
        comparison(`Contended orders and payments, with ${name.replace('eostack, ', '')}`, (peer) =>
          against(result, id, peer),
        ),
      ),
    );
  return { sections, comparisons, targets: near.flatMap(targetsOf), losses: all.flatMap(lossOf) };
}

export const contended: Part = {
  id: 'contended',
  contenders: entrantsFor(1).map(({ id }) => id),
  experiments: [{ workloads: PLACES.flatMap((place) => WAREHOUSES.map((count) => idOf(count, place))), run }],
};
