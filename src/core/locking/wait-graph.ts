import { YoungSet } from '../young-collections.js';
import { type Dependencies, deadlocksOf } from './deadlock.js';
import { Survey } from './survey.js';
import { deadlockError, type Obstacle, partyOfWait, UNOBSTRUCTED, type Wait } from './wait.js';

/** What this thread knows by itself. A key is left to the survey. */
const LOCAL: Dependencies<Obstacle> = {
  waysOf: (node) => (typeof node === 'string' ? UNOBSTRUCTED : node.ways()),
  partyOf: (node) => partyOfWait(node as Wait),
};

/**
 * Who waits for whom in one thread. Every kind of wait takes part, and only while it waits. A hold waits
 * only for what was asked inside it, so a task's parallel branches stay apart.
 */
export class WaitGraph {
  readonly survey: Survey;
  readonly #waits = new YoungSet<Wait>();

  /** `detached` runs a function outside any task and any hold. */
  constructor(detached: <T>(fn: () => T) => T) {
    this.survey = new Survey(this.#waits, detached);
  }

  has(wait: Wait): boolean {
    return this.#waits.has(wait);
  }

  /** If the wait completes a deadlock, it or another party has failed by the time this returns. */
  add(wait: Wait): void {
    this.#waits.add(wait);
    for (let hold = wait.hold; hold !== undefined; hold = hold.enclosing) {
      hold.waits ??= new Set();
      hold.waits.add(wait);
    }
    this.survey.schedule();
    wait.task?.onWait?.(wait);
    this.check([wait]);
  }

  remove(wait: Wait): void {
    if (!this.#waits.delete(wait)) return;
    for (let hold = wait.hold; hold !== undefined; hold = hold.enclosing) hold.waits?.delete(wait);
  }

  /** Breaks the deadlocks that these waits are in. For when their obstacles have changed. */
  check(waits: Iterable<Wait>): void {
    for (;;) {
      const [deadlock] = deadlocksOf<Obstacle>(
        [...waits].filter((wait) => this.#waits.has(wait)),
        LOCAL,
      );
      if (deadlock === undefined || deadlock.members.some((wait) => (wait as Wait).relieve?.())) return;
      const victim = deadlock.victim as Wait;
      this.remove(victim);
      victim.fail(deadlockError(deadlock.cycle));
    }
  }
}
