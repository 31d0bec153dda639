import { LockError } from '../errors.js';
import { quoted } from '../input.js';
import type { Arbiter } from './arbiter.js';
import type { Hold } from './hold.js';
import { describeLock, describeTask } from './lock-report.js';

/** A request that would wait for good, and the hold that it waits for, which in turn waits for `cause`. */
interface Blockage {
  readonly request: Hold;
  readonly blocker?: Hold;
  readonly cause?: Blockage;
}

/**
 * The error for a request whose waiting would close a cycle, if it would. The graph's nodes are holds rather
 * than tasks: a hold waits only for requests made inside it, so a task's parallel branches stay apart.
 * The search runs backwards, from the holds around the request to whoever waits for them.
 */
export function deadlockOf(request: Hold): LockError | undefined {
  const blockages: Blockage[] = [{ request }];
  const seen = new Set<Hold>();
  for (const cause of blockages) {
    for (let blocker = cause.request.enclosing; blocker !== undefined; blocker = blocker.enclosing) {
      if (seen.has(blocker)) break;
      seen.add(blocker);
      if (blocker.arbiter !== request.arbiter && !blocker.arbiter.hasNestedWaiters) continue;
      for (const blocked of blockedBy(blocker, request)) {
        if (blocked === request) return deadlockError({ request, blocker, cause });
        if (seen.has(blocked)) continue;
        seen.add(blocked);
        blockages.push({ request: blocked, blocker, cause });
      }
    }
  }
  const reader = request.mode === 'exclusive' ? request.arbiter.unboundReadOf(request.task) : undefined;
  return reader && deadlockError({ request, blocker: reader });
}

/** The requests that cannot be granted while `hold` stands, counting `newcomer` as the last of its queue. */
function blockedBy(hold: Hold, newcomer: Hold): Hold[] {
  // A `tryLock` gives up by itself, so it is part of no deadlock.
  const queue = hold.arbiter.waiters.filter((waiter) => !waiter.givesUp).map((waiter) => waiter.hold);
  if (newcomer.arbiter === hold.arbiter) queue.push(newcomer);
  if (hold.mode === 'exclusive') return queue;
  const firstWriter = queue.findIndex((request) => request.mode === 'exclusive');
  return firstWriter < 0 ? [] : queue.slice(firstWriter);
}

function deadlockError(first: Blockage): LockError {
  const steps: string[] = [];
  const locks = new Set<Arbiter>();
  for (let step: Blockage | undefined = first; step?.blocker !== undefined; step = step.cause) {
    const { arbiter, task } = step.request;
    const verb = step === first ? 'asks for' : 'waits for';
    const holder = describeTask(step.blocker.task?.name);
    const shared = step.blocker.mode === 'shared' ? ' shared' : '';
    steps.push(`${describeTask(task?.name)} ${verb} ${quoted(arbiter.name)}, which ${holder} holds${shared}`);
    locks.add(arbiter);
  }
  const states = [...locks].map((arbiter) => describeLock(arbiter.report()));
  return new LockError('DEADLOCK', `Deadlock: ${steps.join('; ')}. ${states.join('. ')}`);
}
