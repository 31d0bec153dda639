import { rejection } from '../core/locking/user-frames.js';
import { CREDIT, STREAM_WINDOW } from '../workers/protocol/messages.js';
import type { Call } from './call.js';
import { IdleTimer } from './idle-timer.js';

const REFILL = STREAM_WINDOW / 2;

/** Resolves the promise of one `next`. */
export type Reader = (result: IteratorResult<unknown> | Promise<never>) => void;

/**
 * The receiving end of a streaming action, which starts at the first `next`. Not a generator, whose `return`
 * would wait behind a `next` that may never come.
 */
export class ActionStream implements AsyncIterableIterator<unknown> {
  readonly #start: () => Call;
  readonly #abandonedAfterMs: number;
  readonly #items: unknown[] = [];
  readonly #readers: Reader[] = [];
  #call: Call | undefined;
  #idle: IdleTimer | undefined;
  #ended = false;
  #failure: { readonly error: unknown } | undefined;
  #taken = 0;

  constructor(start: () => Call, abandonedAfterMs: number) {
    this.#start = start;
    this.#abandonedAfterMs = abandonedAfterMs;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<unknown>> {
    return new Promise((resolve) => {
      if (this.#call === undefined && !this.#ended) this.#begin();
      this.#idle?.enter();
      this.#readers.push(resolve);
      this.#serve();
    });
  }

  async return(): Promise<IteratorResult<unknown>> {
    this.#end(undefined);
    this.#failure = undefined;
    this.#items.length = 0;
    this.#call?.cancel('ABORTED');
    return { done: true, value: undefined };
  }

  #begin(): void {
    let call: Call;
    try {
      call = this.#start();
    } catch (error) {
      this.#end({ error });
      return;
    }
    this.#call = call;
    this.#idle = new IdleTimer(this.#abandonedAfterMs, () => {
      const cause = new Error(
        `The stream was not read for ${this.#abandonedAfterMs} ms, which is abandonedAfterMs`,
      );
      call.cancel('ABORTED', { cause });
    });
    call.onItem = (item) => {
      if (this.#ended) return;
      this.#items.push(item);
      this.#serve();
    };
    call.result.then(
      () => this.#end(undefined),
      (error) => this.#end({ error }),
    );
  }

  #end(failure: { error: unknown } | undefined): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#failure = failure;
    this.#idle?.stop();
    // What came before the action's own failure is still delivered; a caller that cancels wants no more.
    if (this.#call?.cancelled) this.#items.length = 0;
    this.#serve();
  }

  #serve(): void {
    while (this.#readers.length > 0 && (this.#items.length > 0 || this.#ended)) {
      const reader = this.#readers.shift() as Reader;
      this.#idle?.leave();
      if (this.#items.length > 0) {
        reader({ done: false, value: this.#items.shift() });
        if (++this.#taken % REFILL === 0 && !this.#ended)
          this.#call?.link.send([CREDIT, this.#call.id, REFILL]);
      } else if (this.#failure === undefined) reader({ done: true, value: undefined });
      else {
        reader(rejection(this.#failure.error));
        this.#failure = undefined;
      }
    }
  }
}
