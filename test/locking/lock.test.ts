import { getEventListeners } from 'node:events';
import { setImmediate as turn } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { Lock } from '../../src/core/locking/lock.js';
import { createLockMemory, NamedLocks } from '../../src/core/locking/named-locks.js';
import { ReadWriteLock } from '../../src/core/locking/read-write-lock.js';
import { Task } from '../../src/core/locking/task.js';
import { gate, openDomain, section } from './fixtures.js';

describe.each([
  { kind: 'a plain lock', make: (domain) => new Lock(domain, 'x') },
  { kind: 'a write lock', make: (domain) => new ReadWriteLock(domain, 'x').write },
  { kind: 'a named lock', make: (domain) => new NamedLocks(domain, createLockMemory(), 1).get('x') },
])('$kind', ({ make }) => {
  function open() {
    const fixture = openDomain();
    return { ...fixture, lock: make(fixture.domain) };
  }

  it('serves waiters in order, with no barging at a release', async () => {
    const { lock, domain } = open();
    const order = [];
    const release = await lock.acquire();
    const waiters = [1, 2, 3].map((n) => lock.withLock(() => order.push(n)));
    release();
    await Promise.all([...waiters, lock.withLock(() => order.push(4))]);
    expect(order).toEqual([1, 2, 3, 4]);
    expect(domain.dump()).toEqual([]);
  });

  it('passes on results and errors, and releases after each', async () => {
    const { lock, domain } = open();
    expect(await lock.withLock(() => 1)).toBe(1);
    expect(await lock.withLock(async () => 2)).toBe(2);
    await expect(lock.withLock(() => JSON.parse('{'))).rejects.toThrow(SyntaxError);
    await expect(lock.withLock(() => Promise.reject(new Error('no')))).rejects.toThrow('no');
    expect(domain.dump()).toEqual([]);
  });

  it('lets its holder in again, in parallel branches too, past waiters', async () => {
    const { lock, holdIn } = open();
    const inner = section(turn);
    await lock.withLock(async () => {
      void holdIn('waiter', lock)();
      await turn();
      await Promise.all([lock.withLock(inner.run), lock.withLock(inner.run)]);
      expect(lock.isHeld).toBe(true);
    });
    expect(inner.most).toBe(2);
    expect(lock.isHeld).toBe(false);
  });

  it('keeps sibling calls of one task apart', async () => {
    const { lock, inTask } = open();
    const critical = section(turn);
    async function bare() {
      await lock.lock();
      await critical.run();
      lock.unlock();
    }
    const siblings = () => Promise.all([bare(), bare(), lock.withLock(critical.run), bare()]);
    await inTask('a', siblings);
    await siblings();
    expect(critical.most).toBe(1);
  });

  it('keeps the callbacks of one interval apart', async () => {
    const { lock } = open();
    const answers = [];
    const { opened, open: finish } = gate();
    const timer = setInterval(async () => {
      const got = await lock.tryLock();
      answers.push(got);
      await opened;
      if (got) lock.unlock();
    }, 1);
    await expect.poll(() => answers.length).toBeGreaterThan(2);
    clearInterval(timer);
    finish();
    expect(answers.slice(0, 3)).toEqual([true, false, false]);
  });

  it('does not count work that outlives a hold as a holder', async () => {
    const { lock, holdIn } = open();
    const { opened, open: proceed } = gate();
    const { late } = await lock.withLock(() => ({ late: opened.then(() => lock.tryLock()) }));
    const finish = holdIn('other', lock);
    proceed();
    expect(await late).toBe(false);
    await finish();
  });

  it('stays held until an inner hold that nobody awaited is over', async () => {
    const { lock } = open();
    const { opened, open: finish } = gate();
    const { inner } = await lock.withLock(() => ({ inner: lock.withLock(() => opened) }));
    expect(lock.tryAcquire()).toBeNull();
    finish();
    await inner;
    expect(await lock.tryLock()).toBe(true);
    lock.unlock();
  });

  it('needs one unlock for each lock, outside any task too', async () => {
    const { lock } = open();
    await lock.lock();
    await turn();
    expect(await lock.tryLock()).toBe(true);
    lock.unlock();
    expect(lock.isHeld).toBe(true);
    lock.unlock();
    expect(() => lock.unlock()).toThrow(expect.objectContaining({ code: 'LOCK_NOT_HELD' }));
  });

  it("refuses to unlock another's hold, or withLock's", async () => {
    const { lock, holdIn } = open();
    const finish = holdIn('owner', lock);
    expect(() => lock.unlock()).toThrow(/does not hold it.*"owner"/);
    await finish();
    await expect(lock.withLock(() => lock.unlock())).rejects.toThrow(/through withLock/);
  });

  it('times out, naming the holder and the waiters', async () => {
    const { lock, holdIn, inTask, domain } = open();
    const finish = holdIn('slow', lock);
    expect(await lock.tryLock(5)).toBe(false);
    await expect(inTask('hasty', () => lock.lock({ timeoutMs: 5 }))).rejects.toMatchObject({
      code: 'LOCK_TIMEOUT',
      message: expect.stringMatching(/held by "slow".*waited for by "hasty"/),
    });
    const patient = inTask('patient', () => lock.tryLock(60_000));
    await finish();
    expect(await patient).toBe(true);
    expect(domain.dump()).toEqual([]);
  });

  it('leaves the queue when a signal or the task aborts', async () => {
    const { lock, holdIn, domain } = open();
    const finish = holdIn('holder', lock);
    const [controller, task, reason] = [new AbortController(), new Task('t'), new Error('deadline')];
    const signalled = lock.withLock(expect.unreachable, { signal: controller.signal });
    const cancelled = domain.run(task, () => lock.withLock(expect.unreachable));
    const last = lock.withLock(() => 'served');
    controller.abort('why');
    task.abort(reason);
    await expect(signalled).rejects.toMatchObject({ code: 'ABORTED', cause: 'why' });
    await expect(cancelled).rejects.toBe(reason);
    await expect(domain.run(task, () => lock.lock())).rejects.toBe(reason);
    await finish();
    expect(await last).toBe('served');
    await expect(lock.lock({ signal: controller.signal })).rejects.toMatchObject({ code: 'ABORTED' });
  });

  it('leaves no listener on a signal', async () => {
    const { lock } = open();
    const { signal } = new AbortController();
    await Promise.all([lock.withLock(turn), lock.withLock(turn, { signal })]);
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });

  it('queues a second acquire, and ignores a second release', async () => {
    const { lock, inTask } = open();
    await inTask('a', async () => {
      const releaseFirst = await lock.acquire();
      const second = lock.acquire();
      releaseFirst();
      const releaseSecond = await second;
      releaseFirst();
      expect(lock.tryAcquire()).toBeNull();
      releaseSecond();
    });
  });

  it.each([
    [(lock) => lock.lock({ timeout: 5 }), /no option "timeout"/],
    [(lock) => lock.lock(5), /plain object/],
    [(lock) => lock.acquire(null), /plain object/],
    [(lock) => lock.lock({ signal: {} }), /AbortSignal/],
    [(lock) => lock.lock({ timeoutMs: 2 ** 31 }), /timeoutMs/],
    [(lock) => lock.tryLock(-1), /timeoutMs/],
    [(lock) => lock.tryLock('5'), /timeoutMs/],
    [(lock) => lock.withLock(Promise.resolve()), /needs a function/],
  ])('refuses %s', async (call, message) => {
    const { lock, domain } = open();
    const refusal = { code: 'INVALID_ARGUMENT', message: expect.stringMatching(message) };
    await expect(call(lock)).rejects.toMatchObject(refusal);
    expect(domain.dump()).toEqual([]);
  });
});

it('counts its depth', async () => {
  const lock = new Lock(openDomain().domain, 'x');
  const state = () => [lock.depth, lock.isFree];
  expect(await lock.withLock(() => lock.withLock(state))).toEqual([2, false]);
  expect(state()).toEqual([0, true]);
});

it('unlocks in any order, and forgets the holds that are over', async () => {
  const { domain } = openDomain();
  const locks = [new Lock(domain, 'a'), new Lock(domain, 'b')];
  await locks[0].lock();
  for (let i = 1; i <= 100; i++) {
    await locks[i % 2].lock();
    locks[(i + 1) % 2].unlock();
  }
  expect(locks.map((lock) => lock.isHeld)).toEqual([true, false]);
  expect(domain.currentHold.outer?.outer).toBeUndefined();
  locks[0].unlock();
});
