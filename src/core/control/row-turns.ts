import { YoungMap } from '../young-collections.js';

/** How long a queue may stand still. Its holder may have died, or be waiting for someone in it. */
const PATIENCE_MS = 200;
const TICKETS = 0x10000;
const MASK = TICKETS - 1;

/** A place in a row's queue. */
export interface RowTurn {
  readonly slot: number;
  readonly ticket: number;
  /** Undefined where its turn came at once. */
  readonly ready: Promise<void> | undefined;
}

/** Those of this thread that wait for one row. */
interface Queue {
  readonly waiters: { readonly ticket: number; readonly admit: () => void }[];
  readonly timer: NodeJS.Timeout;
  /** The ticket that was being served when the timer was last started. */
  serving: number;
  isListening: boolean;
}

/**
 * A fair queue for each row, across the threads of a runtime. It only spares conflicts and guards nothing, so a
 * queue that stands still moves on. A cell holds the next ticket in its high half, and the one being served in its low.
 */
export class RowTurns {
  readonly #queues = new YoungMap<number, Queue>();

  /** One cell of shared memory for each stamp slot. */
  constructor(private readonly cells: Int32Array) {}

  /** The turn must be passed on once it has come. */
  take(slot: number): RowTurn {
    const cell = Atomics.add(this.cells, slot, TICKETS);
    const ticket = cell >>> 16;
    if (ticket === (cell & MASK)) return { slot, ticket, ready: undefined };
    let queue = this.#queues.get(slot);
    if (queue === undefined) {
      const timer = setTimeout(() => this.#moveOn(slot), PATIENCE_MS);
      queue = { waiters: [], timer, serving: cell & MASK, isListening: false };
      this.#queues.set(slot, queue);
    }
    const { waiters } = queue;
    const ready = new Promise<void>((admit) => void waiters.push({ ticket, admit }));
    if (waiters.length === 1) this.#admit(slot);
    return { slot, ticket, ready };
  }

  pass({ slot, ticket }: RowTurn): void {
    this.#serve(slot, ticket, (ticket + 1) & MASK);
  }

  /** Does nothing unless `from` is being served. */
  #serve(slot: number, from: number, to: number): void {
    for (;;) {
      const cell = Atomics.load(this.cells, slot);
      if ((cell & MASK) !== from) return;
      if (Atomics.compareExchange(this.cells, slot, cell, (cell & ~MASK) | to) !== cell) continue;
      if (cell >>> 16 === to) return;
      Atomics.notify(this.cells, slot);
      this.#admit(slot);
      return;
    }
  }

  #moveOn(slot: number): void {
    const { serving, waiters, timer } = this.#queues.get(slot) as Queue;
    timer.refresh();
    this.#serve(slot, serving, waiters[0].ticket);
    this.#admit(slot);
  }

  /** Lets in those whose turn has come or has been passed over, and listens for other threads on behalf of the rest. */
  #admit(slot: number): void {
    const queue = this.#queues.get(slot);
    if (queue === undefined) return;
    const { waiters, timer } = queue;
    const cell = Atomics.load(this.cells, slot);
    const serving = cell & MASK;
    let admitted: number | undefined;
    while (waiters.length > 0 && ((serving - waiters[0].ticket) & MASK) < TICKETS / 2) {
      admitted = waiters[0].ticket;
      waiters.shift()?.admit();
    }
    if (waiters.length === 0) {
      clearTimeout(timer);
      this.#queues.delete(slot);
      return;
    }
    if (serving !== queue.serving) timer.refresh();
    queue.serving = serving;
    // A holder in this thread comes here by itself.
    if (admitted === serving || queue.isListening) return;
    queue.isListening = true;
    void Promise.resolve(Atomics.waitAsync(this.cells, slot, cell).value).then(() => {
      queue.isListening = false;
      this.#admit(slot);
    });
  }
}
