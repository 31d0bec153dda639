import { now } from '../../time.js';

const FIRST_DELAY_MS = 50;
const LONGEST_DELAY_MS = 2000;

/** Spaces out attempts at something that keeps failing. Jittered, so that many clients do not return at once. */
export class BackOff {
  failures = 0;
  #notBefore = 0;

  /** How long until the next attempt may start; 0 or less where it may. */
  get remainingMs(): number {
    return this.failures === 0 ? 0 : this.#notBefore - now();
  }

  fail(): void {
    const delay = Math.min(FIRST_DELAY_MS * 2 ** this.failures++, LONGEST_DELAY_MS);
    this.#notBefore = now() + delay * (0.75 + Math.random() / 4);
  }

  succeed(): void {
    this.failures = 0;
  }
}
