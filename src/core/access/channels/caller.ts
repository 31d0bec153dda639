import type { Hold } from '../../locking/hold.js';
import type { LockDomain } from '../../locking/lock-domain.js';
import type { Task } from '../../locking/task.js';

/** Where in the async code a channel, or a write lock, was asked for. */
export interface Caller {
  readonly task: Task | undefined;
  readonly hold: Hold | undefined;
}

export function currentCaller(domain: LockDomain): Caller {
  return { task: domain.currentTask, hold: domain.currentHold };
}

/**
 * Whether `inner` runs inside the work for which `owner` asked, so that this work cannot end first. That
 * work is the owner's innermost hold that still stands: a save's own, or that of a transaction's function.
 * Work that merely runs beside it has holds of its own.
 */
export function runsInside(inner: Caller, owner: Caller): boolean {
  const scope = owner.hold?.state === 'ended' ? owner.hold.enclosing : owner.hold;
  for (let hold = inner.hold; hold !== undefined; hold = hold.enclosing) if (hold === scope) return true;
  return false;
}
