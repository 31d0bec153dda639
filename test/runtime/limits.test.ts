import { describe, expect, it } from 'vitest';
import { OverloadError, UsageError } from '../../src/index.js';
import { databases, OUTSIDER, postgres, sqlite } from '../support/databases.js';
import { balanceOf, failureOf, gate, sessionInEachWorker, shared, start, total } from './fixtures.js';

describe.each(databases)('the limits of a runtime on $kind', ({ create }) => {
  const my = shared(create, { workers: 2, maxQueue: 20, channels: { max: 2 } });

  it('refuse at once what does not fit in the queues, and recover', async () => {
    const [door, [session]] = [gate(), await sessionInEachWorker(my.runtime)];
    const admitted = Array.from({ length: 40 }, () => my.runtime.call.wait(door.cells));
    const ec = my.runtime.editingContext();
    for (const call of [my.runtime.call.echo(1), session.call.echo(1), ec.count('Account')]) {
      const refusal = await failureOf(call);
      expect(refusal).toBeInstanceOf(OverloadError);
      expect(refusal.code).toBe('QUEUE_FULL');
    }
    expect(await my.runtime.stats()).toMatchObject({
      refused: 3,
      workers: [{ queueDepth: 20 }, { queueDepth: 20 }],
    });
    door.open();
    await Promise.all(admitted);
    expect(await session.call.echo(1)).toBe(1);
  });

  it('on channels can be raised under waiting calls', async () => {
    const door = gate();
    const calls = Array.from({ length: 8 }, () => my.runtime.call.holdChannel(door.cells));
    await door.reached(4);
    await expect.poll(() => total(my.runtime, ({ stack }) => stack.channels.waiting)).toBe(4);
    await my.runtime.configure({ channels: { max: 4 } });
    await door.reached(8);
    door.open();
    await Promise.all(calls);
    for (const tuning of [{ workers: 3 }, { timestampLagMs: -1 }, { channels: { min: 5 } }, undefined])
      await expect(my.runtime.configure(tuning as never)).rejects.toBeInstanceOf(UsageError);
  });

  it('include named locks, which keep the workers apart', async () => {
    const id = await my.runtime.call.open('Ada');
    await Promise.all(Array.from({ length: 40 }, () => my.runtime.call.incrementLocked(id)));
    expect(await balanceOf(my.database, id)).toBe(40);
    expect(await total(my.runtime, ({ stack }) => stack.conflicts)).toBe(0);
  });

  it('show who holds and who waits, in every thread', async () => {
    const [door, [first]] = [gate(), await sessionInEachWorker(my.runtime)];
    const calls = [first.call.hold('vault', door.cells)];
    await door.reached();
    const [[, second], [, third]] = [
      await sessionInEachWorker(my.runtime),
      await sessionInEachWorker(my.runtime),
    ];
    calls.push(
      second.call.hold('vault', door.cells),
      third.call.hold('vault', door.cells),
      first.call.save(),
    );
    const named = async () => (await my.runtime.dumpLocks()).filter(({ name }) => name === 'vault');
    const waiter = { task: 'hold', worker: 2 };
    await expect
      .poll(named)
      .toMatchObject([{ worker: null, holders: [{ task: 'hold', worker: 1 }], waiters: [waiter, waiter] }]);
    const contexts = async () =>
      (await my.runtime.editingContext().withLock(() => my.runtime.dumpLocks()))
        .filter(({ name }) => name === 'editing context')
        .map(({ worker, waiters }) => [worker, ...waiters.map(({ task }) => task)]);
    await expect.poll(contexts).toEqual([[0], [1, 'save'], [2], [2]]);
    door.open();
    await Promise.all(calls);
    expect(await my.runtime.dumpLocks()).toEqual([]);
  });
});

describe('connections, as PostgreSQL sees them', () => {
  it.each([
    ['the maximum of each stack', { channels: { min: 1, max: 3, idleTimeoutMs: 200 } }, 6],
    ['the cap of the runtime', { channels: { min: 1, max: 8, idleTimeoutMs: 200 }, maxConnections: 5 }, 5],
  ])('rise to %s, never pass it, and fall to the minimum', async (_, options, limit) => {
    const { runtime, database } = await start(postgres.create, { workers: 2, ...options });
    const LISTENER = 1;
    let most = 0;
    async function connections() {
      const rows = await database.query(
        `SELECT 1 FROM pg_stat_activity
         WHERE datname = current_database() AND backend_type = 'client backend' AND application_name <> ?`,
        [OUTSIDER],
      );
      most = Math.max(most, rows.length - LISTENER);
      return rows.length - LISTENER;
    }
    await expect.poll(connections).toBe(2);
    const door = gate();
    let busy = true;
    const load = Promise.all([
      ...Array.from({ length: 30 }, () => runtime.call.holdChannel(door.cells)),
      ...Array.from({ length: 100 }, () => runtime.call.sleepInDatabase(0.01)),
    ]).finally(() => {
      busy = false;
    });
    await expect.poll(connections).toBe(limit);
    door.open();
    while (busy) await connections();
    await load;
    await expect.poll(connections).toBe(2);
    expect(most).toBe(limit);
    expect(await total(runtime, ({ stack }) => stack.channels.reaped)).toBeGreaterThan(0);
    await runtime.close();
    await expect.poll(connections).toBe(-LISTENER);
  });
});

describe("a dead worker's share of the cap", () => {
  it('goes back to the others', async () => {
    const { runtime } = await start(sqlite.create, { maxConnections: 2 });
    for (const last of [false, true]) {
      const door = gate();
      const calls = Promise.allSettled([1, 2, 3].map(() => runtime.call.holdChannel(door.cells)));
      await door.reached(2);
      expect(await total(runtime, ({ stack }) => stack.channels.open)).toBe(2);
      if (last) door.open();
      else await failureOf(runtime.call.end('exit'));
      expect((await calls).map(({ status }) => status)).toEqual(
        Array(3).fill(last ? 'fulfilled' : 'rejected'),
      );
    }
  });
});
