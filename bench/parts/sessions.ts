import { figureOf, summarize } from '../../src/tools/tune/rounds.js';
import { cartData } from '../carts/rows.js';
import type { Lab } from '../harness/lab.js';
import { chosen, chosenDatabases } from '../harness/options.js';
import { type Findings, type Part, ratio, type Target } from '../harness/part.js';
import type { SessionsApi } from '../processes/sessions.js';
import { DATABASE_NAMES } from '../shop/database.js';
import { ORDERS } from '../shop/rows.js';
import { EOSTACK, RAW, startLibrary } from './object-layers.js';
import { PLACES, type Place, placesFor, routeTo } from './routes.js';
import { usualWorkers } from './servers.js';

const CALLERS = 64;
const LIMIT = 0.6;
/** A sample outlasts the cache's lag. */
const EFFORT = { rounds: 3, warmUpMs: 1500, sampleMs: 5500 };

const NO_SESSION = { id: 'no-session', name: 'No session', objects: null };
const WAYS = [
  NO_SESSION,
  ...[0, 500, 5000].map((objects) => ({
    id: `session-${objects}`,
    name: `Sessions that hold ${objects.toLocaleString('en-US')} objects`,
    objects,
  })),
];

async function measure(lab: Lab, place: Place) {
  // Every figure is a ratio to calls without a session, so they always run.
  const ways = [...new Set([NO_SESSION, ...chosen(WAYS, lab.options.contender)])];
  const { via, note } = await routeTo(lab, place);
  const database = await lab.postgres(cartData, place.durable);
  const { call } = lab.start<SessionsApi>('sessions', `eostack-sessions-${place.id}`);
  await call.open(database, via(database), usualWorkers(lab));

  // Filling the sessions is what takes time.
  const callers = lab.options.quick ? CALLERS / 16 : CALLERS;
  const samples = await lab.measure(`sessions, ${place.id}`, ways, EFFORT, ({ objects }, ms) =>
    call.run(callers, objects, ms),
  );
  await lab.stopProcesses();
  const speeds = samples.map((all) => all.map(({ perSecond }) => perSecond));
  const runs = ways.map(({ name }, index) => ({
    name,
    samples: samples[index],
    share: ratio(speeds[index], speeds[0]),
  }));
  return { place, note, runs };
}

async function calls(lab: Lab): Promise<Findings> {
  const results = [];
  for (const place of chosen(placesFor(lab), lab.options.workload)) results.push(await measure(lab, place));
  const readings = ['p50Ms', 'p99Ms', 'queriesPerCall', 'cpuUs'] as const;
  const section = {
    id: 'sessions',
    title: 'Calls in sessions',
    notes: [
      `CPU time is that of the whole process, for each call.`,
      ...results.map(({ note }) => note).filter(Boolean),
    ],
    table: {
      columns: [
        'Database',
        'Way',
        'Calls/s',
        '× no session',
        'p50, ms',
        'p99, ms',
        'Queries a call',
        'CPU, µs',
      ],
      rows: results.flatMap(({ place, runs }) =>
        runs.map(({ name, samples, share }) => [
          place.id,
          name,
          figureOf(samples, 'perSecond'),
          share,
          ...readings.map((key) => figureOf(samples, key)),
        ]),
      ),
    },
  };
  const near = results.find(({ place }) => place.id === 'near')?.runs.slice(1) ?? [];
  const targets = near.map(
    ({ name, share }): Target => ({
      what: `${name}: calls/s`,
      goal: 'at least',
      limit: LIMIT,
      unit: '× no session',
      measured: share,
    }),
  );
  return { sections: [section], targets };
}

async function firstSave(lab: Lab): Promise<Findings> {
  const cases = [];
  for (const kind of chosenDatabases(lab.options))
    for (const library of [EOSTACK, RAW])
      cases.push({ kind, library, call: await startLibrary(lab, library, kind) });
  const title = 'The first save after a large fetch';
  const effort = { rounds: 5, warmUpMs: 2000, sampleMs: 1000 };
  const samples = await lab.measure(title, cases, effort, ({ call }, ms) => call.firstSave(ORDERS, ms));
  const rows = cases.map(({ kind, library }, index) => {
    const [first, small, later] = (['firstMs', 'smallMs', 'laterMs'] as const).map((key) =>
      samples[index].map((sample) => sample[key]),
    );
    return {
      name: DATABASE_NAMES[kind],
      library,
      times: [first, small, later],
      ofLater: ratio(later, first),
      ofSmall: ratio(small, first),
    };
  });
  const section = {
    id: 'first-save',
    title,
    notes: [
      'One context fetches 10,000 objects, and then changes and saves one at a time. Times are medians.',
    ],
    table: {
      columns: [
        'Database',
        'Library',
        'First save, ms',
        'First save of a context of one, ms',
        'Later saves, ms',
        'Speed, × later saves',
        'Speed, × a context of one',
      ],
      rows: rows.map(({ name, library, times, ofLater, ofSmall }) => [
        name,
        library.name,
        ...times.map(summarize),
        ofLater,
        ofSmall,
      ]),
    },
  };
  const targets = rows
    .filter(({ library }) => library === EOSTACK)
    .flatMap(({ name, ofLater, ofSmall }): Target[] => {
      const what = `Speed of the first save after fetching 10,000, ${name}`;
      return [
        { what, goal: 'at least', limit: LIMIT, unit: '× a context of one', measured: ofSmall },
        { what, goal: 'at least', limit: LIMIT, unit: '× later saves', measured: ofLater },
      ];
    });
  return { sections: [section], targets };
}

export const sessions: Part = {
  id: 'sessions',
  contenders: WAYS.map(({ id }) => id),
  experiments: [
    { workloads: PLACES.map(({ id }) => id), run: calls },
    { workloads: ['first-save'], run: firstSave },
  ],
};
