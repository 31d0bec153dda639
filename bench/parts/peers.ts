import { summarize } from '../../src/tools/tune/rounds.js';
import type { Lab } from '../harness/lab.js';
import { chosen, chosenDatabases } from '../harness/options.js';
import {
  type Comparison,
  comparison,
  type Findings,
  type Loss,
  type Part,
  ratio,
  type Target,
  worstLoss,
} from '../harness/part.js';
import { DATABASE_NAMES, type DatabaseKind } from '../shop/database.js';
import { EOSTACK, LIBRARIES, type Library, RAW, RAW_ON_22, startLibrary, UNCACHED } from './object-layers.js';

/** Those that only read come first, since their checksums are of the rows as they were made. */
const WORKLOADS = [
  { id: 'fetch', name: 'Fetch 10,000 objects', size: 10_000, limits: { sqlite: 2, postgres: 1.3 } },
  { id: 'find', name: 'Find by key, 2,000 times', size: 2000, limits: { sqlite: 0.7, postgres: 0.1 } },
  { id: 'graph', name: '100 orders with their graphs', size: 100, limits: { sqlite: 2.4, postgres: 1.8 } },
  { id: 'heap', name: 'Heap for each object', size: 10_000, limits: { sqlite: 1.8, postgres: 1.8 } },
  { id: 'insert', name: 'Insert 10,000 objects', size: 10_000, limits: { sqlite: 1.6, postgres: 1.3 } },
  {
    id: 'insert-children',
    name: 'Insert 2,000 orders with 8,000 lines',
    size: 10_000,
    limits: { sqlite: 2.2, postgres: 1.3 },
  },
  { id: 'update', name: 'Fetch, change and save 1,000', size: 1000, limits: { sqlite: 2, postgres: 2 } },
  { id: 'save-one', name: 'Change 1 of 10,000 and save', size: 10_000, limits: { sqlite: 4, postgres: 4 } },
] as const;

type Workload = (typeof WORKLOADS)[number];
type Costs = { workload: Workload; costs: Map<Library, number[]> };

const TIMED = { rounds: 7, warmUpMs: 1500, sampleMs: 600 };
/** No target rests on a peer. */
const PEER_TIMED = { ...TIMED, rounds: 3, sampleMs: 400 };
const HEAP = { rounds: 3, warmUpMs: 1, sampleMs: 0 };

const UNCACHED_FIND_LIMIT = 1.5;
const HEADLINES = { sqlite: ['insert', 'update'], postgres: ['fetch', 'insert'] };

const isPeer = (library: Library) => ![RAW, RAW_ON_22, EOSTACK, UNCACHED].includes(library);

function takesPart({ only, tracksChanges, insertsChildren }: Library, { id }: Workload): boolean {
  if (id === 'insert-children' && !insertsChildren) return false;
  return (only ?? id) === id && (id !== 'save-one' || tracksChanges === true);
}

async function measure(lab: Lab, kind: DatabaseKind, libraries: readonly Library[]): Promise<Costs[]> {
  lab.progress(`${DATABASE_NAMES[kind]}: starting the contenders`);
  const running = [];
  for (const library of libraries) running.push({ library, call: await startLibrary(lab, library, kind) });
  const results: Costs[] = [];
  for (const workload of chosen(WORKLOADS, lab.options.workload)) {
    const { id, name } = workload;
    const size = lab.options.quick ? workload.size / 10 : workload.size;
    const cases = running.filter(({ library }) => takesPart(library, workload));
    const samples = await lab.measure(
      `${DATABASE_NAMES[kind]}: ${name}`,
      cases,
      ({ library }) => (id === 'heap' ? HEAP : isPeer(library) || library.needsNode22 ? PEER_TIMED : TIMED),
      ({ call }, ms) => (id === 'heap' ? call.heap(size) : call.time(id, size, ms)),
    );
    results.push({ workload, costs: new Map(cases.map(({ library }, index) => [library, samples[index]])) });
  }
  await lab.stopProcesses();
  return results;
}

function relative(
  { costs }: Costs,
  library: Library,
  base = library.needsNode22 && library !== RAW_ON_22 ? RAW_ON_22 : RAW,
) {
  const [own, other] = [costs.get(library), costs.get(base)];
  return own && other ? ratio(own, other) : null;
}

function sectionFor(kind: DatabaseKind, results: readonly Costs[], libraries: readonly Library[]) {
  const others = libraries.filter((library) => library !== RAW);
  return {
    id: `peers-${kind}`,
    title: `The object layer on ${DATABASE_NAMES[kind]}`,
    notes: [
      "The raw driver's column is its own cost. The others are multiples of it, so lower is better.",
      ...(libraries.some(({ needsNode22 }) => needsNode22) && RAW_ON_22 !== RAW
        ? ["MikroORM's are multiples of the raw driver's on Node 22."]
        : []),
    ],
    table: {
      columns: ['Workload', RAW.name, ...others.map(({ name }) => name)],
      rows: results.map((result) => [
        `${result.workload.name}, ${result.workload.id === 'heap' ? 'bytes' : 'ms'}`,
        summarize(result.costs.get(RAW) as number[]),
        ...others.map((library) => relative(result, library)),
      ]),
    },
    charts: [
      {
        kind: 'bars' as const,
        title: `${DATABASE_NAMES[kind]}: cost as a multiple of the raw driver's (logarithmic; lower is better)`,
        logarithmic: true,
        labels: results.map(({ workload }) => workload.name),
        series: others
          .filter((library) => !library.only && library !== RAW_ON_22)
          .map((library) => ({
            name: library.name,
            values: results.map((result) => relative(result, library)?.median ?? null),
          })),
      },
    ],
  };
}

function targetFor(kind: DatabaseKind, result: Costs): Target[] {
  const { name, limits } = result.workload;
  const what = `${name}, ${DATABASE_NAMES[kind]}`;
  const goals: [Library, string, number][] = [[EOSTACK, what, limits[kind]]];
  if (kind === 'sqlite') goals.push([UNCACHED, `${what}, cache off`, UNCACHED_FIND_LIMIT]);
  return goals.flatMap(([library, what, limit]) => {
    const measured = relative(result, library);
    return measured ? [{ what, goal: 'at most', limit, unit: '× the raw driver', measured }] : [];
  });
}

function comparisonFor(kind: DatabaseKind, result: Costs): Comparison[] {
  const { id, name } = result.workload;
  const speed = (peerId: string) =>
    relative(result, LIBRARIES.find((one) => one.id === peerId) as Library, EOSTACK);
  return HEADLINES[kind].includes(id) ? [comparison(`${name}, ${DATABASE_NAMES[kind]}`, speed)] : [];
}

function lossFor(kind: DatabaseKind, result: Costs): Loss[] {
  const what = `${result.workload.name}, ${DATABASE_NAMES[kind]}`;
  const others = [...result.costs.keys()].filter(isPeer);
  return worstLoss(
    what,
    others.map((peer) => [peer.name, relative(result, EOSTACK, peer)]),
  );
}

async function run(lab: Lab): Promise<Findings> {
  // Every figure is a ratio to the raw driver, so it always runs.
  const wanted = chosen(LIBRARIES, lab.options.contender);
  const bases = wanted.some(({ needsNode22 }) => needsNode22) ? [RAW_ON_22] : [];
  const all = [];
  for (const kind of chosenDatabases(lab.options)) {
    const libraries = [...new Set([RAW, ...wanted, ...bases])].filter((one) => (one.kind ?? kind) === kind);
    all.push({ kind, libraries, results: await measure(lab, kind, libraries) });
  }
  return {
    sections: all.map(({ kind, results, libraries }) => sectionFor(kind, results, libraries)),
    comparisons: all.flatMap(({ kind, results }) => results.flatMap((result) => comparisonFor(kind, result))),
    targets: all.flatMap(({ kind, results }) => results.flatMap((result) => targetFor(kind, result))),
    losses: all.flatMap(({ kind, results }) => results.flatMap((result) => lossFor(kind, result))),
  };
}

export const peers: Part = {
  id: 'peers',
  contenders: LIBRARIES.map(({ id }) => id),
  experiments: [{ workloads: WORKLOADS.map(({ id }) => id), run }],
};
