import { describe, expect, test } from 'vitest';
import { failureOf, start } from '../runtime/fixtures.js';
import { databases, OUTSIDER, postgres } from '../support/databases.js';
import app from './app.js';
import { follow, LIVE, newRoom, vote, watchStats } from './fixtures.js';

const HERE = { ...LIVE, app, workers: 0 };

describe.each(databases)('a watch on $kind', ({ create }) => {
  test('survives its worker, and leaves a session its notice of the loss', async () => {
    const { runtime } = await start(create, LIVE);
    const { notes } = await newRoom(runtime, 1);
    const session = runtime.session('reader');
    await session.call.signIn(1);
    const all = [follow(runtime.watch.votes(notes[0])), follow(session.watch.votes(notes[0]))];
    await Promise.all(all.map(({ shows }) => shows(1)));
    expect(await failureOf(runtime.call.crash())).toMatchObject({ code: 'WORKER_LOST' });
    await vote(runtime, notes[0], 2);
    await Promise.all(all.map(({ shows }) => shows(2)));
    expect(await failureOf(session.call.signIn(1))).toMatchObject({ code: 'SESSION_LOST' });
  });

  test('shows an outside write within the lag, never goes back from it, and ends at close', async () => {
    const { runtime, database } = await start(create, HERE);
    const { room, notes } = await newRoom(runtime, 0);
    const all = [follow(runtime.watch.votes(notes[0])), follow(runtime.watch.rooms.cached(room))];
    await Promise.all(all.map(({ shows }) => shows(0)));
    await runtime.configure({ timestampLagMs: 50 });
    const { runs } = await watchStats(runtime);
    await expect.poll(async () => (await watchStats(runtime)).runs).toBeGreaterThan(runs + 2);
    await database.exec('UPDATE "Note" SET votes = 1');
    await Promise.all(all.map(({ shows }) => shows(1)));
    const unstarted = runtime.watch.votes(0);
    await runtime.close();
    for (const { seen, ended } of all) expect([seen, await ended]).toEqual([[0, 1], null]);
    await expect(unstarted.next()).rejects.toMatchObject({ code: 'CLOSED' });
  });

  test('shares a short queue with ordinary calls', async () => {
    const { runtime } = await start(create, { ...HERE, maxQueue: 4 });
    const { room, notes } = await newRoom(runtime, 0);
    const all = Array.from({ length: 30 }, (_, i) =>
      follow(runtime.with({ metadata: { i } }).watch.rooms.fetched(room)),
    );
    await vote(runtime, notes[0], 1);
    await Promise.all(all.map(({ shows }) => shows(1)));
    expect((await runtime.stats()).refused).toBe(0);
  });
});

test("another process's save arrives, also after every connection was cut", async () => {
  const { runtime, database } = await start(postgres.create, HERE);
  const { runtime: other } = await start(async () => database, HERE);
  const { room, notes } = await newRoom(other, 0, 0);
  const voted = follow(runtime.watch.rooms.filtered(room));
  await voted.shows(0);
  await vote(other, notes[0], 1);
  await voted.shows(1);
  await database.query(
    'SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND application_name <> ?',
    [OUTSIDER],
  );
  await expect.poll(() => failureOf(vote(other, notes[1], 1))).toBeNull();
  await voted.shows(2);
});
