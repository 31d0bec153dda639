import fc from 'fast-check';
import type { DatabaseKind } from './attribute-types.js';
import { Choices } from './choices.js';
import { schemas } from './draw-schema.js';
import { histories } from './history.js';
import type { Counts } from './play.js';
import { shrinkHistory, shrinkSchema } from './shrink.js';
import { scratchPostgres } from './store.js';
import { type Failure, type Setting, withSubject } from './subject.js';

export interface Plan {
  database: DatabaseKind;
  /** The entry point of the build under test. */
  entry: URL;
  seed: number;
  histories: number;
  /** How many histories are played on one schema. */
  perSchema: number;
  /** The names of features to leave out. */
  without: readonly string[];
  /** It ends once it has this many kinds of failure. */
  failures: number;
  shrink: 'nothing' | 'history' | 'schema';
  /** How long a watcher may be behind: 10 seconds by default. */
  watcherPatienceMs?: number;
  /** Ends the run early. */
  signal?: AbortSignal;
  /** Hears the count of histories after each schema. */
  progress?(histories: number): void;
  /** Hears the first failure of each kind, once it is shrunk. */
  found?(failure: Failure): void;
}

export interface Outcome extends Counts {
  histories: number;
  schemas: number;
  /** The first of each kind, with how many histories failed so. */
  failures: Map<string, Failure & { count: number }>;
}

/** What the histories of a run share. */
async function withSetting<T>(
  database: DatabaseKind,
  entry: URL,
  choices: Choices,
  work: (setting: Setting) => Promise<T>,
): Promise<T> {
  const server = database === 'postgres' ? await scratchPostgres() : undefined;
  try {
    return await work({
      entry,
      postgresUrl: server?.url,
      checksOrder: choices.allows('order'),
      isLive: choices.allows('live'),
    });
  } finally {
    await server?.discard();
  }
}

/** The names that `without` takes. */
export function features(): string[] {
  const choices = new Choices();
  for (const schema of fc.sample(schemas('sqlite', choices), { seed: 1, numRuns: 20 }))
    histories(schema, choices);
  return [...choices.known, 'order', 'live'];
}

export function runOracle(plan: Plan): Promise<Outcome> {
  const choices = new Choices(plan.without);
  const outcome: Outcome = {
    histories: 0,
    schemas: 0,
    actions: 0,
    saves: 0,
    refusals: 0,
    looks: 0,
    failures: new Map(),
  };
  const isOver = () =>
    outcome.histories >= plan.histories || outcome.failures.size >= plan.failures || plan.signal?.aborted;
  // The two databases get different schemas from one seed.
  const drawn = fc.sample(fc.tuple(schemas(plan.database, choices), fc.integer()), {
    ...{ seed: 2 * plan.seed + Number(plan.database === 'postgres'), unbiased: true },
    numRuns: Math.ceil(plan.histories / plan.perSchema),
  });
  return withSetting(plan.database, plan.entry, choices, async (setting) => {
    for (const [schema, seed] of drawn) {
      if (isOver()) break;
      outcome.schemas++;
      const fresh: Failure[] = [];
      await withSubject(
        schema,
        { ...setting, watcherPatienceMs: plan.watcherPatienceMs },
        async (subject) => {
          for (const history of fc.sample(histories(schema, choices), {
            seed,
            numRuns: plan.perSchema,
            unbiased: true,
          })) {
            if (isOver()) break;
            outcome.histories++;
            const failure = await subject.play(history, outcome);
            if (!failure) continue;
            const known = outcome.failures.get(failure.kind);
            outcome.failures.set(failure.kind, { ...(known ?? failure), count: (known?.count ?? 0) + 1 });
            if (!known)
              fresh.push(plan.shrink === 'nothing' ? failure : await shrinkHistory(failure, subject));
          }
        },
      ).catch((cause) => {
        throw new Error(`The oracle broke down on the schema ${JSON.stringify(schema)}`, { cause });
      });
      for (const failure of fresh) {
        const smallest = plan.shrink === 'schema' ? await shrinkSchema(failure, setting) : failure;
        outcome.failures.set(failure.kind, {
          ...smallest,
          count: outcome.failures.get(failure.kind)?.count ?? 1,
        });
        plan.found?.(smallest);
      }
      plan.progress?.(outcome.histories);
    }
    return outcome;
  });
}

export function replay(
  { schema, history }: Pick<Failure, 'schema' | 'history'>,
  { entry, without, shrink }: Pick<Plan, 'entry' | 'without' | 'shrink'>,
): Promise<Failure | null> {
  return withSetting(schema.database, entry, new Choices(without), async (setting) => {
    const failure = await withSubject(schema, setting, (subject) => subject.play(history));
    return failure && shrink === 'schema' ? shrinkSchema(failure, setting) : failure;
  });
}
