import type { Waiter } from './waiter.js';

/** A lock's waiters in order of arrival. Linked, since any of them may leave and queues can be long. */
export class WaitQueue {
  first: Waiter | undefined = undefined;
  /** How many wait from inside another hold. Only those can be part of a deadlock. */
  nestedCount = 0;
  #last: Waiter | undefined;

  add(waiter: Waiter): void {
    waiter.ahead = this.#last;
    if (this.#last === undefined) this.first = waiter;
    else this.#last.behind = waiter;
    this.#last = waiter;
    if (waiter.isNested) this.nestedCount++;
  }

  remove(waiter: Waiter): void {
    const { ahead, behind } = waiter;
    if (ahead === undefined) this.first = behind;
    else ahead.behind = behind;
    if (behind === undefined) this.#last = ahead;
    else behind.ahead = ahead;
    waiter.ahead = waiter.behind = undefined;
    if (waiter.isNested) this.nestedCount--;
  }

  toArray(): Waiter[] {
    const waiters = [];
    for (let waiter = this.first; waiter !== undefined; waiter = waiter.behind) waiters.push(waiter);
    return waiters;
  }
}
