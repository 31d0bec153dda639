import { sharedRejection } from '../../core/locking/user-frames.js';
import { now } from '../../core/time.js';
import { type CancelCode, cancellation } from '../../workers/protocol/messages.js';
import type { Reader } from '../stream.js';

/** What a watcher follows. */
export interface Followed {
  /** Has the watcher offered a result that reflects every save so far, now or once there is one. */
  want(watcher: Watcher): void;
  leave(watcher: Watcher): void;
}

/** Which result to follow, and how closely. It is asked at the first `next`. */
export interface Subscription {
  readonly minIntervalMs: number;
  join(watcher: Watcher): Followed;
}

const DONE: IteratorResult<unknown> = Object.freeze({ done: true, value: undefined });

/**
 * One reader's end of a live action. It holds no result: each `next` asks for the newest, so nothing queues. Not a
 * generator, whose `return` would wait behind a `next` that may never come.
 */
export class Watcher implements AsyncIterableIterator<unknown> {
  readonly #minIntervalMs: number;
  /** Stops listening to its signal. */
  unwatch: (() => void) | undefined = undefined;
  #subscription: Subscription | undefined;
  #followed: Followed | undefined;
  readonly #readers: Reader[] = [];
  #digest: string | null = null;
  #deliveredAt = Number.NEGATIVE_INFINITY;
  #timer: NodeJS.Timeout | undefined;
  #failure: { readonly error: unknown } | undefined;

  constructor(subscription: Subscription) {
    this.#subscription = subscription;
    this.#minIntervalMs = subscription.minIntervalMs;
  }

  /** @internal A first result is not held back. */
  get minIntervalMs(): number {
    return this.hasHadResult ? this.#minIntervalMs : 0;
  }

  /** @internal */
  get hasHadResult(): boolean {
    return this.#digest !== null;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<unknown>> {
    return new Promise((resolve) => {
      if (this.#readers.push(resolve) === 1) this.#ask();
    });
  }

  async return(): Promise<IteratorResult<unknown>> {
    this.#failure = undefined;
    this.end(undefined);
    return DONE;
  }

  /** @internal */
  has(digest: string): boolean {
    return digest === this.#digest;
  }

  /** @internal Returns false where it is too early, and the watcher will ask again. `endedAt` is when its run ended. */
  take(digest: string, endedAt: number, copy: () => unknown): boolean {
    const wait = this.#deliveredAt + this.minIntervalMs - now();
    if (wait > 0) {
      this.#timer = setTimeout(() => this.#ask(), Math.ceil(wait));
      return false;
    }
    // A result that is handed out as its run ends must not find the next run's a moment too early.
    this.#deliveredAt = endedAt;
    this.#digest = digest;
    this.#readers.shift()?.({ done: false, value: copy() });
    if (this.#readers.length > 0) queueMicrotask(() => this.#ask());
    return true;
  }

  /** @internal */
  cancel(code: CancelCode, options?: ErrorOptions): void {
    this.end({ error: cancellation(code, options) });
  }

  /** @internal */
  end(failure: { readonly error: unknown } | undefined): void {
    const followed = this.#followed;
    this.#subscription = undefined;
    this.#followed = undefined;
    this.#failure ??= failure;
    clearTimeout(this.#timer);
    this.unwatch?.();
    followed?.leave(this);
    for (const reader of this.#readers.splice(0)) {
      reader(this.#failure ? sharedRejection(this.#failure.error) : DONE);
      this.#failure = undefined;
    }
  }

  #ask(): void {
    try {
      this.#followed ??= this.#subscription?.join(this);
      this.#subscription = undefined;
    } catch (error) {
      this.#failure = { error };
    }
    if (this.#followed) this.#followed.want(this);
    else this.end(undefined);
  }
}
