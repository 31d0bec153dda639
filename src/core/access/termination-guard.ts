const INSIDE = 1;
const DOOMED = 2;

/**
 * Keeps a thread from being terminated inside better-sqlite3. The driver aborts the whole process if a
 * statement fails while its thread is being terminated, since it cannot make the error object then.
 */
export class TerminationGuard {
  readonly #state: Int32Array;

  constructor(readonly memory = new SharedArrayBuffer(4)) {
    this.#state = new Int32Array(memory);
  }

  /** For the guarded thread. Calls do not nest. Once it is doomed, this waits for the end instead. */
  around<T>(nativeCall: () => T): T {
    while (Atomics.compareExchange(this.#state, 0, 0, INSIDE) === DOOMED)
      Atomics.wait(this.#state, 0, DOOMED);
    try {
      return nativeCall();
    } finally {
      Atomics.and(this.#state, 0, DOOMED);
    }
  }

  /** For the thread that terminates it. Bars further calls, and tells whether the last one is over. */
  doom(): boolean {
    return (Atomics.or(this.#state, 0, DOOMED) & INSIDE) === 0;
  }
}
