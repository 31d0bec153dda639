import { describe, expect, it } from 'vitest';
import { databases } from '../support/databases.js';
import { appNamed, type Bank, HOUR_MS, sessionInEachWorker, start, total } from './fixtures.js';

const LANES = 8;

/** Saves in one worker's session and reads in another's, and counts what was stale. */
async function staleReads(runtime: Bank, rounds: number) {
  const stale = { attributes: 0, memberships: 0, deletes: 0, rounds: 0 };
  const lanes = [];
  for (let lane = 0; lane < LANES; lane++) lanes.push(await sessionInEachWorker(runtime));
  async function run(sessions) {
    const id = await runtime.call.open('Lane');
    const [writer, ...readers] = sessions;
    let replaced = 0;
    for (let round = 1; round <= rounds / LANES; round++) {
      const entry = await writer.call.restate(id, round);
      // Each reader comes twice running, so that it holds the very rows that the save replaced.
      const seen = await readers[(round >> 1) % readers.length].call.statement(id, replaced);
      if (seen.balance !== round) stale.attributes++;
      if (seen.entries.join() !== String(entry)) stale.memberships++;
      if (seen.entryExists) stale.deletes++;
      await readers[((round + 1) >> 1) % readers.length].call.statement(id, entry);
      stale.rounds++;
      replaced = entry;
    }
  }
  // Every worker writes in some lanes and reads in the others.
  await Promise.all(
    lanes.map((all, i) => run([...all.slice(i % all.length), ...all.slice(0, i % all.length)])),
  );
  return stale;
}

describe.each(databases)('freshness across workers on $kind', ({ create }) => {
  it('gives no stale read in 10,000 rounds, and serves an unchanged row with no query', async () => {
    const { runtime } = await start(create, { workers: 4, timestampLagMs: HOUR_MS });
    expect(await staleReads(runtime, 10_000)).toEqual({
      attributes: 0,
      memberships: 0,
      deletes: 0,
      rounds: 10_000,
    });

    const [quiet, loud] = [await runtime.call.open('Quiet'), await runtime.call.open('Loud')];
    for (const session of await sessionInEachWorker(runtime)) await session.call.read(quiet);
    await runtime.call.increment(loud);
    const queries = await total(runtime, ({ stack }) => stack.queries);
    for (let i = 0; i < 20; i++) expect((await runtime.call.read(quiet)).name).toBe('Quiet');
    expect(await total(runtime, ({ stack }) => stack.queries)).toBe(queries);
  }, 600_000);

  it('fails the same check when saves are not stamped', async () => {
    const { runtime } = await start(create, {
      app: appNamed('bank-unstamped'),
      workers: 2,
      timestampLagMs: HOUR_MS,
    });
    const stale = await staleReads(runtime, 80);
    for (const kind of ['attributes', 'memberships', 'deletes']) expect(stale[kind]).toBeGreaterThan(0);
  });

  it('follows a change of the lag, and forgets everything when a worker dies', async () => {
    const { runtime, database } = await start(create, { workers: 2, timestampLagMs: HOUR_MS });
    const id = await runtime.call.open('Ada');
    const [survivor, victim] = await sessionInEachWorker(runtime);
    async function afterOutsider(session, name: string) {
      await session.call.read(id);
      await database.query('UPDATE account SET name = ?', [name]);
      return (await session.call.read(id)).name;
    }
    expect(await afterOutsider(survivor, 'Unstamped')).toBe('Ada');
    await expect(victim.call.end('exit')).rejects.toThrow();
    expect((await survivor.call.read(id)).name).toBe('Unstamped');

    await runtime.configure({ timestampLagMs: 0 });
    await expect.poll(async () => (await runtime.health()).status, { timeout: 50_000 }).toBe('ok');
    for (const [i, session] of (await sessionInEachWorker(runtime)).entries())
      expect(await afterOutsider(session, `Name ${i}`)).toBe(`Name ${i}`);
  });
});
