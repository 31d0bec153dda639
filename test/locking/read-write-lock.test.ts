import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { ReadWriteLock } from '../../src/core/locking/read-write-lock.js';
import { openDomain } from './fixtures.js';

function open() {
  const fixture = openDomain();
  return { ...fixture, lock: new ReadWriteLock(fixture.domain, 'rw') };
}

it('admits readers together and writers alone, in order of arrival', async () => {
  const { lock, holdIn, domain } = open();
  const sides = { r1: lock.read, r2: lock.read, w: lock.write, r3: lock.read, r4: lock.read };
  const [r1, r2, w, r3, r4] = Object.entries(sides).map(([name, side]) => holdIn(name, side));
  const holders = () => domain.dump()[0].holders.map(({ task }) => task);
  expect(holders()).toEqual(['r1', 'r2']);
  expect(lock.hasWriter).toBe(true);
  await Promise.all([r1(), r2()]);
  expect(holders()).toEqual(['w']);
  expect(lock.isWriteHeld).toBe(false);
  await w();
  expect(holders()).toEqual(['r3', 'r4']);
  expect(lock.hasWriter).toBe(false);
  await Promise.all([r3(), r4()]);
});

it.each([
  ['withLock', (side, fn) => side.withLock(fn)],
  ['acquire', (side, fn) => side.acquire().then((release) => fn().finally(release))],
])('lets a reader by %s read past a waiting writer, but not write', async (_, hold) => {
  const { lock, holdIn, inTask } = open();
  await inTask('reader', () =>
    hold(lock.read, async () => {
      void holdIn('writer', lock.write)();
      expect(await lock.read.withLock(() => lock.hasWriter)).toBe(true);
      expect(await lock.write.tryLock()).toBe(false);
      await expect(lock.write.lock()).rejects.toMatchObject({ code: 'DEADLOCK' });
    }),
  );
});

it('lets the writer read, write again from there, and step down to reading', async () => {
  const { lock, inTask } = open();
  await lock.write.lock();
  expect(await lock.read.withLock(() => lock.write.withLock(() => lock.isWriteHeld))).toBe(true);
  const other = inTask('other', () => lock.read.withLock(() => 'read'));
  await lock.read.lock();
  lock.write.unlock();
  expect(await other).toBe('read');
  expect(() => lock.write.unlock()).toThrow(/does not hold/);
  lock.read.unlock();
});

it('admits the readers behind a writer that gives up', async () => {
  const { lock, holdIn, inTask } = open();
  const finish = holdIn('first', lock.read);
  const writer = inTask('writer', () => lock.write.tryLock(5));
  expect(await lock.read.withLock(() => 'read')).toBe('read');
  expect(await writer).toBe(false);
  await finish();
});

it('keeps writers alone and settles every task, in any nesting of several locks', async () => {
  const step = fc.record({ index: fc.nat(2), writes: fc.boolean(), pauses: fc.nat(2) });
  const programs = fc.array(fc.array(step, { maxLength: 4 }), { minLength: 2, maxLength: 6 });
  const { domain, inTask } = openDomain();
  let deadlocks = 0;
  const property = fc.asyncProperty(programs, fc.boolean(), async (tasks, ordered) => {
    const locks = [0, 1, 2].map((i) => ({ lock: new ReadWriteLock(domain, `${i}`), inside: new Set() }));
    async function perform(task, [first, ...rest]) {
      if (!first) return;
      const { lock, inside } = locks[first.index];
      await (first.writes ? lock.write : lock.read).withLock(async () => {
        expect([...inside].filter((other) => other.task !== task && (other.writes || first.writes))).toEqual(
          [],
        );
        const visit = { task, writes: first.writes };
        inside.add(visit);
        for (let i = 0; i < first.pauses; i++) await turn();
        await perform(task, rest).finally(() => inside.delete(visit));
      });
    }
    // Tasks that take locks in one order and never upgrade cannot deadlock.
    const arrange = (steps) =>
      ordered ? steps.toSorted((a, b) => a.index - b.index || b.writes - a.writes) : steps;
    const outcomes = await Promise.allSettled(
      tasks.map((steps, i) => inTask(`${i}`, () => perform(i, arrange(steps)))),
    );
    for (const { reason } of outcomes.filter(({ status }) => status === 'rejected')) {
      if (ordered || reason.code !== 'DEADLOCK') throw reason;
      deadlocks++;
    }
    expect(domain.dump()).toEqual([]);
  });
  await fc.assert(property, { seed: 1, numRuns: 1000 });
  expect(deadlocks).toBeGreaterThan(0);
});
