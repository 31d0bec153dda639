import { DATABASE_NAMES, type DatabaseKind } from '../shop/database.js';

/** The command line's flags. An empty list leaves nothing out. */
export interface Options {
  readonly quick: boolean;
  readonly workload: readonly string[];
  readonly database: readonly string[];
  readonly contender: readonly string[];
  readonly rounds?: number;
  /** How long each sample runs. */
  readonly seconds?: number;
  /** The workers of eostack's servers, where a part does not vary them. */
  readonly workers?: number;
  readonly durable: boolean;
  readonly profile: boolean;
  readonly build: boolean;
}

/** Whether the run is the one that the docs may quote. */
export function isStandard(options: Options): boolean {
  const { quick, durable, profile, workload, database, contender, rounds, seconds, workers } = options;
  const narrowed = workload.length + database.length + contender.length > 0;
  return !(quick || durable || profile || narrowed || rounds || seconds || workers);
}

export function chosen<T extends { readonly id: string }>(items: readonly T[], ids: readonly string[]): T[] {
  return items.filter(({ id }) => ids.length === 0 || ids.includes(id));
}

export function chosenDatabases({ database }: Options): DatabaseKind[] {
  return (Object.keys(DATABASE_NAMES) as DatabaseKind[]).filter(
    (kind) => database.length === 0 || database.includes(kind),
  );
}
