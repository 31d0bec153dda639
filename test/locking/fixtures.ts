import { pino } from 'pino';
import { onTestFinished } from 'vitest';
import { LockDomain } from '../../src/core/locking/lock-domain.js';
import { Task } from '../../src/core/locking/task.js';

/** A domain that lasts for one test, with its log lines. */
export function openDomain({ level = 'warn', longHoldMs = Number.POSITIVE_INFINITY } = {}) {
  const lines = [];
  const logger = pino({ level }, { write: (line) => lines.push(JSON.parse(line)) });
  const domain = new LockDomain({ logger, longHoldMs });
  onTestFinished(() => domain.close());
  const inTask = (name, fn) => domain.run(new Task(name), fn);

  /** Has a new task take the lock and keep it until `finish` is called. */
  function holdIn(name, lock) {
    const { opened, open } = gate();
    const done = inTask(name, () => lock.withLock(() => opened));
    return () => {
      open();
      return done;
    };
  }
  return { domain, lines, inTask, holdIn };
}

export function gate() {
  let open = () => {};
  const opened = new Promise<void>((resolve) => {
    open = resolve;
  });
  return { opened, open };
}

/** A critical section that records how many were ever inside it at once. */
export function section(pause) {
  let inside = 0;
  const state = {
    most: 0,
    async run() {
      state.most = Math.max(state.most, ++inside);
      await pause();
      inside--;
    },
  };
  return state;
}
