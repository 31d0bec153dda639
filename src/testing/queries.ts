import { AssertionError } from 'node:assert';
import { randomUUID } from 'node:crypto';
import type { CapturedQuery } from '../core/access/channels/query-captures.js';
import { UsageError } from '../core/errors.js';
import { checkInteger, checkKeys, checkType, invalidArgument, kindOf } from '../core/input.js';
import { Stack } from '../core/stack.js';
import { Runtime } from '../main/runtime.js';

/** A stack or a runtime, of any model. */
type Recorded = Pick<Stack, 'stats'> | Pick<Runtime, 'stats'>;

const LISTED = 50;
const LISTED_LENGTH = 1000;

async function capturing<T>(target: Recorded, work: () => T): Promise<[Awaited<T>, string[]]> {
  if (!(target instanceof Stack || target instanceof Runtime))
    throw invalidArgument(`Queries are recorded on a stack or a runtime, not ${kindOf(target)}`);
  checkType(work ?? null, 'function', 'The work whose queries are recorded');
  const id = randomUUID();
  await target.captures.start(id);
  let result: Awaited<T>;
  let queries: CapturedQuery[] | undefined;
  try {
    result = await work();
  } finally {
    queries = await target.captures.stop(id);
  }
  if (queries === undefined)
    throw new UsageError(
      'INVALID_STATE',
      'A worker stopped during the work, and took its record of queries along',
    );
  return [result, queries.sort((a, b) => a.began - b.began).map(({ sql }) => sql)];
}

/** The SQL of every query that a stack, or any worker of a runtime, sends while `work` runs, in order. */
export async function recordQueries(target: Recorded, work: () => unknown): Promise<string[]> {
  return (await capturing(target, work))[1];
}

/** Resolves to the result of `work` if it took that many queries, and otherwise fails with their SQL. */
export async function assertQueries<T>(
  target: Recorded,
  count: number | { readonly max: number },
  work: () => T,
): Promise<Awaited<T>> {
  const isLimit = typeof count === 'object';
  if (isLimit) checkKeys(count, ['max'], 'A limit on queries');
  const expected = isLimit ? count.max : count;
  checkInteger(expected ?? null, 'The number of queries', 0, Number.MAX_SAFE_INTEGER);
  const [result, queries] = await capturing(target, work);
  const actual = queries.length;
  if (isLimit ? actual <= expected : actual === expected) return result;
  const lines = [
    `Expected ${isLimit ? 'at most ' : ''}${expected} ${expected === 1 ? 'query' : 'queries'}, but ${actual} ran`,
    ...queries
      .slice(0, LISTED)
      .map((sql, i) => `${i + 1}. ${sql.slice(0, LISTED_LENGTH)}${sql.length > LISTED_LENGTH ? '…' : ''}`),
    ...(actual > LISTED ? [`and ${actual - LISTED} more`] : []),
  ];
  throw new AssertionError({ message: lines.join('\n'), actual, expected });
}
