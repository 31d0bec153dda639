import { setImmediate as turn } from 'node:timers/promises';
import { parentPort, workerData } from 'node:worker_threads';
import { pino } from 'pino';
import { LockDomain } from '../../src/core/locking/lock-domain.js';
import { NamedLocks } from '../../src/core/locking/named-locks.js';
import { Task } from '../../src/core/locking/task.js';

const { memory, ownerId, job, cells, rounds } = workerData;
const domain = new LockDomain({ logger: pino({ level: 'silent' }) });
const named = new NamedLocks(domain, memory, ownerId);
const lock = named.get('x');
const patiently = { timeoutMs: Number.POSITIVE_INFINITY };

const jobs = {
  async hold() {
    await lock.lock(patiently);
    await new Promise(() => setInterval(() => {}, 1000));
  },
  async cross() {
    await named.get('y').withLock(() => lock.withLock(() => {}, patiently));
  },
  async sign() {
    await lock.withLock(() => {
      cells[++cells[0]] = ownerId;
    }, patiently);
  },
  /** Adds with plain reads and writes, which lose updates unless the lock works. */
  async count() {
    Atomics.add(cells, 1, 1);
    while (Atomics.load(cells, 2) === 0) await turn();
    for (let i = 0; i < rounds; i++) {
      const release = lock.tryAcquire() ?? (await lock.acquire(patiently));
      const value = cells[0];
      if (i % 50 === 0) await turn();
      cells[0] = value + 1;
      release();
    }
  },
  /** Spends nearly all its time inside the lock's own code. */
  async churn() {
    parentPort.postMessage('started');
    for (;;) (lock.tryAcquire() ?? (await lock.acquire(patiently)))();
  },
};

await domain.run(new Task(job), jobs[job]);
