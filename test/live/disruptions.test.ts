import { describe, expect, test } from 'vitest';
import { attr, defineApp, defineModel } from '../../src/index.js';
import { failureOf, start } from '../runtime/fixtures.js';
import { databases, OUTSIDER, postgres } from '../support/databases.js';
import app, { model } from './app.js';
import { follow, LIVE, newRoom, runsFor, vote, watchStats } from './fixtures.js';

const HERE = { ...LIVE, app, workers: 0 };

describe.each(databases)('a watch on $kind', ({ create }) => {
  test('survives its worker, and leaves a session its notice of the loss', async () => {
    const { runtime } = await start(create, LIVE);
    const { notes } = await newRoom(runtime, 1);
    const session = runtime.session('reader');
    await session.call.signIn(1);
    const all = [follow(runtime.watch.votes(notes[0])), follow(session.watch.votes(notes[0]))];
    const signedIn = follow(session.watch.signedIn());
    await Promise.all([...all, signedIn].map(({ shows }) => shows(1)));
    expect(await failureOf(runtime.call.crash())).toMatchObject({ code: 'WORKER_LOST' });
    await vote(runtime, notes[0], 2);
    await Promise.all(all.map(({ shows }) => shows(2)));
    expect(await failureOf(session.call.signIn(1))).toMatchObject({ code: 'SESSION_LOST' });
    await signedIn.shows(null);
    await session.call.signIn(2);
    await signedIn.shows(2);
  });

  test('keeps its session from expiring, however long the lag or a stall', async () => {
    const { runtime } = await start(create, { ...HERE, sessions: { idleTimeoutMs: 600 } });
    const [watched, idle] = [runtime.session('watched'), runtime.session('idle')];
    await watched.call.signIn(1);
    const signedIn = follow(watched.watch.signedIn());
    await signedIn.shows(1);
    await idle.call.signIn(1);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 700);
    await expect.poll(async () => (await runtime.stats()).sessions).toBeLessThan(2);
    await watched.call.signIn(2);
    await signedIn.shows(2);
  });

  test('reads nothing from the shared context that is older than its last run', async () => {
    const { runtime, database } = await start(create, HERE);
    const { room, notes } = await newRoom(runtime, 0);
    const both = follow(runtime.watch.sharedBeside(room, notes[0]));
    await both.shows([`room ${room}`, 0]);
    await database.exec(`UPDATE "Room" SET name = 'hall'`);
    await vote(runtime, notes[0], 1);
    await both.shows(['hall', 1]);
  });

  test("follows whatever a delegate's own statement reads", async () => {
    const shouldSelectObjects = (_fetch, { text, values }) => ({
      text: `SELECT * FROM (${text}) usual WHERE EXISTS (SELECT 1 FROM "Visit")`,
      values,
    });
    const delegated = defineApp({ model, actions: app.actions, delegate: { shouldSelectObjects } });
    const { runtime } = await start(create, { ...HERE, app: delegated });
    const { room, newId } = await newRoom(runtime, 1);
    const voted = follow(runtime.watch.rooms.fetched(room));
    await voted.shows(0);
    await runtime.call.put('Visit', { id: newId() });
    await voted.shows(1);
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

test('an entity whose reading may write is read so that it cannot, and does not run itself again', async () => {
  const id = attr.int({ primaryKey: true });
  const entities = {
    Opaque: { attributes: { id, n: attr.int({ derived: 'opaque()' }) } },
    Audited: { attributes: { id, n: attr.int({ derived: 'audited()' }) } },
    Visit: { attributes: { id } },
  };
  const actions = {
    found: async ({ ec }, entity) => (await ec.find(entity, 1)).n,
    rows: async ({ ec }, entity) => (await ec.fetchRows(entity, { select: ['n'], cache: true }))[0].n,
    votes: () => null,
    visit: ({ ec }) => ec.upsert('Visit', { id: 1 }).then(() => null),
  };
  const database = await postgres.create();
  await database.exec(`
    CREATE TABLE "Visit" (id integer PRIMARY KEY);
    CREATE TABLE "Opaque" AS SELECT 1 AS id;
    CREATE TABLE "Audited" AS SELECT 1 AS id;
    CREATE FUNCTION opaque() RETURNS integer LANGUAGE plpgsql
      AS $$ DECLARE n integer; BEGIN EXECUTE 'SELECT count(*) FROM "Visit"' INTO n; RETURN n; END $$;
    CREATE FUNCTION audited() RETURNS integer LANGUAGE sql AS $$ INSERT INTO "Visit" VALUES (7) RETURNING id $$`);
  const { runtime } = await start(async () => database, {
    ...HERE,
    app: defineApp({ model: defineModel({ name: 'Audit', entities }), actions }),
    createSchema: false,
    watches: { minIntervalMs: 0 },
  });
  for (const way of ['found', 'rows'])
    expect(await failureOf(runtime.watch[way]('Audited').next())).toMatchObject({ code: 'READ_ONLY' });
  expect(await database.query('SELECT id FROM "Visit"')).toEqual([]);
  const all = [follow(runtime.watch.found('Opaque')), follow(runtime.watch.rows('Opaque'))];
  await Promise.all(all.map(({ shows }) => shows(0)));
  expect(await runsFor(runtime, () => database.query('SELECT 1'))).toBe(0);
  await runtime.call.visit();
  await Promise.all(all.map(({ shows }) => shows(1)));
});
