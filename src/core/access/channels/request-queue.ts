import { MAX_DELAY_MS } from '../../input.js';
import type { Wait } from '../../locking/wait.js';
import type { WaitGraph } from '../../locking/wait-graph.js';
import { now } from '../../time.js';
import { type Members, YoungSet } from '../../young-collections.js';
import type { AdaptorChannel } from '../adaptor.js';
import type { Caller } from './caller.js';

/** A caller that waits for a channel. */
export interface ChannelRequest extends Wait {
  /** It only reads, and runs none of the user's code. */
  readonly brief: boolean;
  resolve(channel: AdaptorChannel): void;
  reject(error: Error): void;
  stopListening: (() => void) | undefined;
}

/** The pool's side of a queue. */
export interface QueueClient {
  timeoutError(timeoutMs: number): Error;
  /** A request has left without a channel. */
  onGivingUp(): void;
  target(): string;
  waysOf(request: ChannelRequest): ReturnType<Wait['ways']>;
  relieve(): boolean;
}

/** Requests in order of arrival. All have the same timeout, so one timer serves for the oldest. */
export class RequestQueue {
  waits = 0;
  waitMs = 0;
  timeouts = 0;
  readonly #requests = new YoungSet<ChannelRequest>();
  readonly #graph: WaitGraph;
  readonly #client: QueueClient;
  #timeoutMs = Number.POSITIVE_INFINITY;
  #timer: NodeJS.Timeout | undefined;

  constructor(graph: WaitGraph, client: QueueClient) {
    this.#graph = graph;
    this.#client = client;
  }

  get size(): number {
    return this.#requests.size;
  }

  get requests(): Members<ChannelRequest> {
    return this.#requests;
  }

  set timeoutMs(timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
    this.#arm();
  }

  add({ task, hold }: Caller, brief: boolean): Promise<AdaptorChannel> {
    const client = this.#client;
    return new Promise((resolve, reject) => {
      const request: ChannelRequest = {
        task,
        hold,
        brief,
        since: now(),
        resolve,
        reject,
        stopListening: undefined,
        target: client.target(),
        ways: () => client.waysOf(request),
        relieve: client.relieve,
        fail: (reason) => {
          this.remove(request).reject(reason);
          client.onGivingUp();
        },
      };
      request.stopListening = task?.onAbort(request.fail);
      this.waits++;
      this.#requests.add(request);
      if (this.#timer === undefined) this.#arm();
      else this.#timer.ref();
      this.#graph.add(request);
    });
  }

  first(): ChannelRequest | undefined {
    return this.#requests[Symbol.iterator]().next().value;
  }

  remove(request: ChannelRequest): ChannelRequest {
    this.#requests.delete(request);
    this.#graph.remove(request);
    request.stopListening?.();
    this.waitMs += now() - request.since;
    // The timer stays, since a busy queue empties and fills all the time.
    if (this.#requests.size === 0) this.#timer?.unref();
    return request;
  }

  rejectAll(error: Error): void {
    for (const request of this.#requests) this.remove(request).reject(error);
    this.#arm();
  }

  #arm(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const oldest = this.first();
    if (oldest === undefined) return;
    const delay = Math.min(oldest.since + this.#timeoutMs - now(), MAX_DELAY_MS);
    this.#timer = setTimeout(() => this.#expire(), Math.max(delay, 1));
  }

  #expire(): void {
    for (const request of this.#requests) {
      if (now() - request.since < this.#timeoutMs) break;
      this.timeouts++;
      this.remove(request).reject(this.#client.timeoutError(this.#timeoutMs));
    }
    this.#arm();
    this.#client.onGivingUp();
  }
}
