import { setImmediate as nextTask } from 'node:timers/promises';
import { databaseContextOf } from 'eostack';
import { pino } from 'pino';
import { describe, expect, test } from 'vitest';
import { Task } from '../../src/core/locking/task.js';
import { databases } from '../support/databases.js';
import { latch, openBank } from './bank.js';

const waiting = (stack) => stack.host.locks.dump().flatMap(({ name, waiters }) => waiters.map(() => name));

/** Holds a lock in a task of its own, until the function returned is called. */
async function hold(lockable, inside = () => {}) {
  const [held, done] = [latch(), latch()];
  const holding = lockable.withLock(async () => {
    await inside();
    held.open();
    await done.opened;
  });
  await held.opened;
  return () => {
    done.open();
    return holding;
  };
}

describe.each(databases)('$kind', ({ create }) => {
  test("the coordinator's holder works while others wait, and its stores are locked too", async () => {
    const { stack } = await openBank(create);
    const store = databaseContextOf(stack.editingContext());
    const release = await hold(stack.coordinator, async () => {
      const ec = stack.editingContext();
      (await ec.find('Account', 1)).balance = 1;
      await store.withLock(() => ec.saveChanges());
      await store.lock();
      store.unlock();
      expect(() => store.unlock()).toThrow(/Cannot unlock/);
    });
    const counting = stack.editingContext().count('Account');
    await nextTask();
    expect(waiting(stack)).toEqual(['coordinator']);
    expect(await store.tryLock(5)).toBe(false);
    await release();
    expect(await counting).toBe(2);
    expect(stack.host.locks.dump()).toEqual([]);
  });

  test("a database context's holder keeps others out, and passes a task that waits for the coordinator", async () => {
    const { stack } = await openBank(create);
    const store = databaseContextOf(stack.editingContext());
    const [held, queued] = [latch(), latch()];
    const order = [];
    const holding = store.withLock(async () => {
      held.open();
      await queued.opened;
      order.push(await stack.editingContext().count('Account'));
    });
    await held.opened;
    expect(await stack.coordinator.tryLock(5)).toBe(false);
    const locking = stack.coordinator.withLock(() => order.push('coordinator'));
    await nextTask();
    expect(waiting(stack)).toEqual(['database context Bank']);
    queued.open();
    await Promise.all([holding, locking]);
    expect(order).toEqual([2, 'coordinator']);
  });

  test('lock and unlock pair up, and an action that forgets to unlock frees the stores too', async () => {
    const { stack } = await openBank(create, { logger: pino({ level: 'silent' }) });
    const { coordinator, host } = stack;
    await coordinator.lock();
    expect(await stack.editingContext().count('Account')).toBe(2);
    coordinator.unlock();
    expect(() => coordinator.unlock()).toThrow(/Cannot unlock/);
    await host.locks.run(new Task('careless'), () => coordinator.lock());
    expect(host.locks.dump()).toEqual([]);
  });

  test('a context leads down to its adaptor and a channel, whose writes reach the cache', async () => {
    const { stack, database } = await openBank(create);
    const ec = stack.editingContext();
    await ec.find('Account', 1);
    const store = databaseContextOf(ec);
    expect(store.adaptor.kind).toBe(database.kind);
    const { count } = await store.withChannel((channel) =>
      channel.run({ text: 'UPDATE account SET balance = 3' }),
    );
    expect(count).toBe(2);
    expect((await ec.find('Account', 1)).balance).toBe(3);
    expect(stack.stats().channels.busy).toBe(0);
    expect(() => databaseContextOf({} as never)).toThrow(/takes an editing context/);
  });
});
