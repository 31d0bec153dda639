import { setTimeout as sleep, setImmediate as turn } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { Lock } from '../../src/core/locking/lock.js';
import { gate, openDomain } from './fixtures.js';

it('knows the current task across awaits and holds, but not in detached work', async () => {
  const { domain, inTask } = openDomain();
  const lock = new Lock(domain, 'x');
  const look = () => turn().then(() => [domain.currentTask?.name, lock.isHeld]);
  expect(await inTask('a', () => lock.withLock(() => Promise.all([look(), domain.detached(look)])))).toEqual([
    ['a', true],
    [undefined, false],
  ]);
  expect(domain.currentTask).toBeUndefined();
});

it('releases what a task forgot to unlock, with a warning', async () => {
  const { domain, inTask, lines } = openDomain();
  const lock = new Lock(domain, 'x');
  const careless = inTask('careless', async () => {
    await lock.lock();
    throw new Error('failed');
  });
  const next = lock.withLock(() => 'served');
  await expect(careless).rejects.toThrow('failed');
  expect(await next).toBe('served');
  expect(lines).toMatchObject([{ level: 40, group: 'locks', lock: 'x', task: 'careless' }]);
});

it('leaves an acquired hold in place when its task ends', async () => {
  const { domain, inTask, lines } = openDomain();
  const lock = new Lock(domain, 'x');
  const release = await inTask('begin', () => lock.acquire());
  expect(domain.dump()).toMatchObject([{ holders: [{ task: 'begin' }] }]);
  release();
  expect(lines).toEqual([]);
});

it('dumps holders and waiters, counts waits, and logs them at debug level', async () => {
  const { domain, holdIn, lines } = openDomain({ level: 'debug' });
  const lock = new Lock(domain, 'x');
  const finishers = [holdIn('a', lock), holdIn('b', lock)];
  const party = (task) => ({ task, mode: 'exclusive', ageMs: expect.any(Number) });
  expect(structuredClone(domain.dump())).toEqual([
    { name: 'x', holders: [party('a')], waiters: [party('b')] },
  ]);
  await Promise.all(finishers.map((finish) => finish()));
  expect(domain.stats.waits).toBe(1);
  expect(domain.stats.waitMs).toBeGreaterThan(0);
  expect(lines).toMatchObject([1, 2].map(() => ({ level: 20, group: 'locks', task: 'b' })));
});

it('logs a long hold once', async () => {
  const { domain, holdIn, lines } = openDomain({ longHoldMs: 4 });
  const finish = holdIn('slow', new Lock(domain, 'x'));
  await expect.poll(() => lines.length).toBeGreaterThan(0);
  await sleep(20);
  await finish();
  expect(lines).toMatchObject([{ level: 40, msg: expect.stringContaining('"x" is held by "slow"') }]);
});

it('rejects waiters when it closes, and lets holders finish', async () => {
  const { domain } = openDomain();
  const lock = new Lock(domain, 'x');
  const { opened, open } = gate();
  const holder = lock.withLock(() => opened.then(() => lock.withLock(() => 'finished')));
  const waiter = lock.withLock(expect.unreachable);
  domain.close();
  await expect(waiter).rejects.toMatchObject({ code: 'CLOSED' });
  open();
  expect(await holder).toBe('finished');
});
