import { setImmediate as turn } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { Lock } from '../../src/core/locking/lock.js';
import { createLockMemory, NamedLocks } from '../../src/core/locking/named-locks.js';
import { ReadWriteLock } from '../../src/core/locking/read-write-lock.js';
import { openDomain } from './fixtures.js';

function open() {
  const fixture = openDomain();
  const [a, b] = ['a', 'b'].map((name) => new Lock(fixture.domain, name));
  const nest = (name, outer, inner) =>
    fixture.inTask(name, () => outer.withLock(() => turn().then(() => inner.withLock(() => 'done'))));
  return { ...fixture, a, b, nest };
}

const outcomes = (promises) => Promise.all(promises.map((promise) => promise.catch((error) => error.code)));

it('fails the request that closes a cycle, naming everyone in it', async () => {
  const { a, b, nest } = open();
  const [first, second] = [nest('first', a, b), nest('second', b, a)];
  await expect(second).rejects.toThrow(
    '"second" asks for "a", which "first" holds; "first" waits for "b", which "second" holds',
  );
  expect(await first).toBe('done');
});

it('follows a cycle through every kind of lock', async () => {
  const { a, nest, domain } = open();
  const rw = new ReadWriteLock(domain, 'rw');
  const named = new NamedLocks(domain, createLockMemory(), 1);
  const tasks = [nest('1', a, rw.write), nest('2', rw.read, named.get('n')), nest('3', named.get('n'), a)];
  expect(await outcomes(tasks)).toEqual(['done', 'done', 'DEADLOCK']);
});

it('sees a reader that is held up only by a queued writer', async () => {
  const { a, nest, domain, holdIn } = open();
  const rw = new ReadWriteLock(domain, 'rw');
  const tasks = [nest('reader', rw.read, a), nest('late reader', a, rw.read), holdIn('writer', rw.write)()];
  expect(await outcomes(tasks)).toEqual(['done', 'DEADLOCK', undefined]);
});

it('sees a cycle between two functions that lock by hand, outside any task', async () => {
  const { a, b } = open();
  async function both(outer, inner) {
    await outer.lock();
    try {
      await turn();
      return await inner.withLock(() => 'done');
    } finally {
      outer.unlock();
    }
  }
  expect(await outcomes([both(a, b), both(b, a)])).toEqual(['done', 'DEADLOCK']);
});

it('sees none where one branch of a task holds a lock and another branch waits', async () => {
  const { a, b, nest, inTask, domain } = open();
  const other = nest('other', b, a);
  const branches = inTask('branches', () =>
    Promise.all([a.withLock(() => expect.poll(() => domain.stats.waits).toBe(2)), b.withLock(() => {})]),
  );
  expect(await other).toBe('done');
  await branches;
});

it('sees none where a tryLock will back off', async () => {
  const { a, b, nest, inTask } = open();
  const careful = inTask('careful', () => a.withLock(() => turn().then(() => b.tryLock(20))));
  expect(await Promise.all([careful, nest('bold', b, a)])).toEqual([false, 'done']);
});
