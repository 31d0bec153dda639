import { getEventListeners } from 'node:events';
import { describe, expect, test } from 'vitest';
import { assertQueries } from '../../src/testing/index.js';
import { failureOf, gate, shared } from '../runtime/fixtures.js';
import { databases } from '../support/databases.js';
import app, { ForbiddenError, WRITE_KINDS } from './app.js';
import { follow, LIVE, newRoom, runsFor, vote, watchStats } from './fixtures.js';

describe.each(databases)('live actions on $kind', ({ create }) => {
  const world = shared(create, { ...LIVE, workers: 2, watches: { max: 20, minIntervalMs: 0 } });

  test('a find follows its row from before it exists until it is gone, and no other', async () => {
    const { runtime } = world;
    const { room, notes, newId } = await newRoom(runtime, 0);
    const id = newId();
    const note = follow(runtime.watch.votes(id));
    await note.shows(null);
    await runtime.call.put('Note', { id, roomId: room, votes: 1 });
    await note.shows(1);
    expect(await runsFor(runtime, () => vote(runtime, notes[0], 9))).toBe(0);
    await runtime.editingContext().updateAll('Note', { id }, { votes: 2 });
    await note.shows(2);
    await runtime.call.remove('Note', id);
    await note.shows(null);
    expect(note.seen).toEqual([null, 1, 2, null]);
  });

  test.each(Object.keys(app.actions.rooms))(
    'a membership that is %s follows its own rows alone',
    async (way) => {
      const { runtime } = world;
      const { room, notes, newId } = await newRoom(runtime, 1, 0);
      const other = await newRoom(runtime, 1);
      const voted = follow(runtime.with({ minIntervalMs: 0 }).watch.rooms[way](room));
      await voted.shows(1);
      const elsewhere = async () => {
        await vote(runtime, other.notes[0], 2);
        await runtime.call.put('Note', { id: newId(), roomId: other.room, votes: 1 });
        await runtime.call.put('Visit', { id: newId() });
      };
      expect(await runsFor(runtime, elsewhere)).toBe(0);
      await vote(runtime, notes[1], 1);
      await voted.shows(2);
      await runtime.call.put('Note', { id: other.notes[0], roomId: room });
      await voted.shows(3);
      await runtime.call.put('Note', { id: notes[0], roomId: other.room });
      await voted.shows(2);
    },
  );

  test('a key path and the shared context are followed', async () => {
    const { runtime } = world;
    const { room } = await newRoom(runtime, 0, 0);
    await Promise.all([1, 2, 3, 4].map(() => runtime.call.shared(room)));
    const [count, name] = [follow(runtime.watch.named('hall')), follow(runtime.watch.shared(room))];
    await Promise.all([count.shows(0), name.shows(`room ${room}`)]);
    await runtime.call.put('Room', { id: room, name: 'hall' });
    await Promise.all([count.shows(2), name.shows('hall')]);
  });

  test('raw SQL depends on everything unless it names what it reads', async () => {
    const { runtime } = world;
    const { notes, newId } = await newRoom(runtime, 0);
    const total = await runtime.call.total();
    const visit = () => runtime.call.put('Visit', { id: newId() });
    const named = follow(runtime.watch.total(['Note']));
    await named.shows(total);
    expect(await runsFor(runtime, visit)).toBe(0);
    const unnamed = follow(runtime.watch.total());
    await unnamed.shows(total);
    expect(await runsFor(runtime, visit)).toBe(1);
    await vote(runtime, notes[0], 3);
    await Promise.all([named.shows(total + 3), unnamed.shows(total + 3)]);
    await expect(runtime.watch.total(['Nope']).next()).rejects.toThrow(/Nope/);
  });

  test.each(WRITE_KINDS)('a write by %s is refused', async (kind) => {
    const { runtime, database } = world;
    await runtime.call.put('Note', { id: 1, roomId: (await newRoom(runtime)).room, votes: 0 });
    const error = await failureOf(runtime.watch.write(kind).next());
    expect(error).toMatchObject({
      code: 'READ_ONLY',
      message: expect.stringMatching(/watched action must only read/),
    });
    expect(await database.query('SELECT votes FROM "Note" WHERE id = 1')).toHaveLength(1);
  });

  test('a borrowed channel reads as it would in a call', async () => {
    const { runtime } = world;
    const { notes } = await newRoom(runtime, 1);
    const watch = follow(runtime.watch.borrowed(notes[0]));
    await watch.shows('1111');
    await vote(runtime, notes[0], 2);
    await watch.shows('2222');
  });

  test("a change of a session's state is refused, and leaves it as it was", async () => {
    const session = world.runtime.session('shopper');
    await session.call.fill();
    for (const part of ['items', 'tags', 'at', 'other']) {
      const error = await failureOf(session.watch.meddle(part).next());
      expect(error, part).toMatchObject({
        code: 'READ_ONLY',
        message: expect.stringContaining("session's state"),
      });
    }
    const cart = [true, [{ count: 1 }], new Set(['a']), new Date(0)];
    expect(await session.call.cart()).toEqual(cart);
    await follow(session.watch.cart()).shows(cart);
  });

  test.each(['raw', 'rawRows'])(
    'the named specification %s depends on what it says it reads',
    async (name) => {
      const { runtime } = world;
      const { notes, newId } = await newRoom(runtime, 0);
      const watch = follow(runtime.watch.byName(name, notes[0]));
      await watch.shows(0);
      expect(await runsFor(runtime, () => runtime.call.put('Visit', { id: newId() }))).toBe(0);
      await vote(runtime, notes[0], 1);
      await watch.shows(1);
    },
  );

  test.each(['cached', 'cachedRows'])(
    'the named specification %s keeps its answer until a save',
    async (name) => {
      const { runtime } = world;
      const { notes } = await newRoom(runtime, 0);
      const { call } = runtime.session(name);
      // A session that has state stays with its worker, and so with one cache.
      await call.signIn(0);
      await call.byName(name, notes[0]);
      expect(await assertQueries(runtime, 0, () => call.byName(name, notes[0]))).toBe(0);
      await vote(runtime, notes[0], 1);
      expect(await call.byName(name, notes[0])).toBe(1);
    },
  );

  test('a save that lands during a run is not missed, and a later watcher never gets that run', async () => {
    const { runtime } = world;
    const { notes } = await newRoom(runtime, 1);
    const held = gate();
    const watch = () => runtime.watch.heldVotes(notes[0], held.cells.buffer);
    const [first, second] = [watch(), watch()];
    const early = follow(first);
    await held.reached();
    await vote(runtime, notes[0], 2);
    const late = follow(second);
    held.open();
    await Promise.all([early.shows(2), late.shows(2)]);
    expect([early.seen, late.seen]).toEqual([[1, 2], [2]]);
  });

  test('equal results are not sent again, and each watcher has its own copy', async () => {
    const { runtime } = world;
    const { notes } = await newRoom(runtime, 1);
    const [a, b] = [follow(runtime.watch.parity(notes[0])), follow(runtime.watch.parity(notes[0]))];
    const odd = { odd: true, at: new Date(0), bytes: Buffer.from('a') };
    await Promise.all([a.shows(odd), b.shows(odd)]);
    a.seen[0].bytes[0] = 0;
    expect(await runsFor(runtime, () => vote(runtime, notes[0], 3))).toBe(1);
    expect((await watchStats(runtime)).results).toBe(1);
    await vote(runtime, notes[0], 4);
    await b.shows({ ...odd, odd: false });
    expect(b.seen).toStrictEqual([odd, { ...odd, odd: false }]);
  });

  test('a slow reader gets only the newest result, and nothing runs for it meanwhile', async () => {
    const { runtime } = world;
    const { notes } = await newRoom(runtime, 0);
    const watch = runtime.watch.votes(notes[0]);
    expect((await watch.next()).value).toBe(0);
    const burst = async () => {
      for (let votes = 1; votes <= 5; votes++) await vote(runtime, notes[0], votes);
    };
    expect(await runsFor(runtime, burst)).toBe(0);
    expect((await watch.next()).value).toBe(5);
    await watch.return();
  });

  test('a burst keeps to each watcher’s least interval, and results only go forward', async () => {
    const { runtime } = world;
    const { notes } = await newRoom(runtime, 0);
    const keen = follow(runtime.watch.votes(notes[0]));
    const calm = follow(runtime.with({ minIntervalMs: 3_600_000 }).watch.votes(notes[0]));
    await calm.shows(0);
    for (let votes = 1; votes <= 30; votes++) await vote(runtime, notes[0], votes);
    await keen.shows(30);
    expect(keen.seen).toEqual([...new Set(keen.seen)].sort((x, y) => x - y));
    expect(calm.seen).toEqual([0]);
    const paced = follow(runtime.with({ minIntervalMs: 40 }).watch.votes(notes[0]));
    await paced.shows(30);
    await vote(runtime, notes[0], 31);
    await paced.shows(31);
  });

  test('a first result waits for no interval', async () => {
    const { runtime } = world;
    const { notes } = await newRoom(runtime, 0);
    const { watch } = runtime.with({ minIntervalMs: 3_600_000 });
    await follow(watch.votes(notes[0])).shows(0);
    await vote(runtime, notes[0], 1);
    await follow(watch.votes(notes[0])).shows(1);
  });

  test('arguments whose keys are in another order are not the same', async () => {
    const { runtime } = world;
    const { room } = await newRoom(runtime, 2, 1);
    await follow(runtime.watch.ordered(room, { id: 'asc', votes: 'asc' })).shows([2, 1]);
    await follow(runtime.watch.ordered(room, { votes: 'asc', id: 'asc' })).shows([1, 2]);
  });

  test('a misused lock ends the watch', async () => {
    const { runtime } = world;
    const { notes } = await newRoom(runtime, 0);
    const watch = follow(runtime.watch.misusesLock(notes[0]));
    await watch.shows(0);
    await vote(runtime, notes[0], 1);
    expect(await watch.ended).toMatchObject({ code: 'LOCK_NOT_HELD' });
  });

  test("objects in a session's state are followed, and plain values there cost no run", async () => {
    const { runtime } = world;
    const id = (await newRoom(runtime)).newId();
    await runtime.call.put('Member', { id, allowed: true });
    const [keeper, plain] = [runtime.session('keeper'), runtime.session('plain')];
    await plain.call.put('Member', { id });
    await plain.call.signIn(id);
    await keeper.call.keep(id);
    const allowed = follow(keeper.watch.keptAllowed());
    await Promise.all([allowed.shows(true), follow(plain.watch.signedIn()).shows(id)]);
    expect(await runsFor(runtime, () => runtime.call.put('Member', { id, allowed: false }))).toBe(1);
    await allowed.shows(false);
  });

  test('metadata keeps watchers apart, and losing access ends the watch', async () => {
    const { runtime } = world;
    const { notes, newId } = await newRoom(runtime, 7);
    const members = [newId(), newId()];
    for (const id of members) await runtime.call.put('Member', { id, allowed: true });
    const [a, b] = members.map((member) =>
      follow(runtime.with({ metadata: { member } }).watch.secret(notes[0])),
    );
    await Promise.all([a.shows(`${members[0]}: 7`), b.shows(`${members[1]}: 7`)]);
    await runtime.call.put('Member', { id: members[0], allowed: false });
    expect(await a.ended).toBeInstanceOf(ForbiddenError);
    await vote(runtime, notes[0], 8);
    await b.shows(`${members[1]}: 8`);
    expect(a.seen).toHaveLength(1);
  });

  test('in a session it follows the state, and ends with the session', async () => {
    const { runtime } = world;
    const { notes, newId } = await newRoom(runtime, 7);
    const member = newId();
    await runtime.call.put('Member', { id: member, allowed: true });
    const session = runtime.session('reader');
    void session.call.signIn(member);
    const [secret, votes] = [follow(session.watch.secret(notes[0])), follow(session.watch.votes(notes[0]))];
    await Promise.all([secret.shows(`${member}: 7`), votes.shows(7)]);
    await expect(runtime.session('other').watch.secret(notes[0]).next()).rejects.toThrow(ForbiddenError);
    await session.call.signIn(null);
    expect(await secret.ended).toBeInstanceOf(ForbiddenError);
    await session.close();
    expect(await votes.ended).toBeNull();
  });

  test('it ends with its loop or its signal, and leaves nothing', async () => {
    const { runtime } = world;
    const controller = new AbortController();
    const caller = runtime.with({ signal: controller.signal });
    for await (const _ of caller.watch.votes(-2)) break;
    expect(getEventListeners(controller.signal, 'abort')).toEqual([]);
    const [aborted, kept] = [follow(caller.watch.votes(-2)), follow(runtime.watch.votes(-2))];
    await kept.shows(null);
    controller.abort();
    expect(await aborted.ended).toMatchObject({ code: 'ABORTED' });
    await expect(caller.watch.votes(-2).next()).rejects.toMatchObject({ code: 'ABORTED' });
    expect(await watchStats(runtime)).toMatchObject({ watchers: 1, results: 1 });
  });

  test('watchers beyond the limit are refused, and all of it is counted', async () => {
    const { runtime } = world;
    expect(await watchStats(runtime)).toMatchObject({ watchers: 0, results: 0, refused: 0 });
    await Promise.all(
      Array.from({ length: 20 }, (_, i) => follow(runtime.watch.votes(-(i % 2))).shows(null)),
    );
    const error = await failureOf(runtime.watch.votes(0).next());
    expect(error).toMatchObject({ name: 'OverloadError', code: 'TOO_MANY_WATCHERS' });
    expect(await runtime.metrics()).toMatch(/^eostack_watchers 20$.*^eostack_watchers_refused_total 1$/ms);
  });

  test('a cached query sees a save from any worker', async () => {
    const { runtime } = world;
    const { room, notes } = await newRoom(runtime, 0);
    for (const votes of [1, 0, 1]) {
      await vote(runtime, notes[0], votes);
      expect(await Promise.all([1, 2, 3, 4].map(() => runtime.call.rooms.cached(room)))).toEqual(
        Array(4).fill(votes),
      );
    }
  });
});
