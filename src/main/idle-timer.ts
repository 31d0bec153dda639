/** Fires once nothing has been using something for a while. It starts out unused. */
export class IdleTimer {
  readonly #timer: NodeJS.Timeout | undefined;
  #users = 0;
  #stopped = false;

  constructor(idleMs: number, onIdle: () => void) {
    if (!Number.isFinite(idleMs)) return;
    this.#timer = setTimeout(() => {
      if (this.#users > 0) return;
      this.stop();
      onIdle();
    }, idleMs).unref();
  }

  enter(): void {
    this.#users++;
  }

  leave(): void {
    if (--this.#users === 0 && !this.#stopped) this.#timer?.refresh();
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }
}
