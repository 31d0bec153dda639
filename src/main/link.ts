import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import type { Backend } from '../core/access/backends.js';
import type { Model } from '../core/model/model.js';
import { YoungMap } from '../core/young-collections.js';
import { inThisRealm, LocalPort, type Port } from '../workers/protocol/local-port.js';
import {
  ASK_SECRET,
  BACKEND,
  DONE,
  type FromWorker,
  ITEM,
  LOG,
  type LogLine,
  RETURN_SECRET,
  SLOTS,
  type ToWorker,
} from '../workers/protocol/messages.js';
import { Outbox } from '../workers/protocol/outbox.js';
import { type ErrorClasses, unpack } from '../workers/protocol/packing.js';
import type { StoreRecord } from '../workers/protocol/store-records.js';
import { LentSecrets } from './lent-secrets.js';

/** Something that awaits a worker's reply. */
export interface Pending {
  /** `holdsState` is undefined where the worker never replied. */
  end(
    succeeded: boolean,
    outcome: unknown,
    holdsState: boolean | undefined,
    records: readonly StoreRecord[] | undefined,
  ): void;
  /** Gives up on it, though the worker may carry on. */
  cancel?(code: 'CLOSED'): void;
  onItem?: ((item: unknown) => void) | undefined;
}

/** Where a worker's unasked messages go. */
export interface LinkListener {
  readonly errors: ErrorClasses;
  /** The main thread's copy, once it has one. */
  readonly model: Model | undefined;
  log(line: LogLine): void;
  backendOpened(backend: Backend): void;
  announce(source: string, slots: readonly number[]): void;
}

export interface Channel {
  readonly port1: MessagePort | LocalPort;
  readonly port2: Port;
}

/** The calls to one worker thread. It exists before the thread does, and its port keeps calls until then. */
export class Link {
  /** The worker's end. */
  readonly farPort: Port;
  readonly worker: number;
  /** Those of the worker's that may be alive, by id. */
  readonly backends = new Map<string, Backend>();
  readonly secrets = new LentSecrets(() => this.#listener.model);
  readonly #port: Channel['port1'];
  readonly #outbox: Outbox<ToWorker>;
  readonly #listener: LinkListener;
  readonly #pending = new YoungMap<number, Pending>();
  #lastId = 0;
  #failure: (() => Error) | undefined;

  constructor(worker: number, listener: LinkListener, { port1, port2 }: Channel) {
    this.worker = worker;
    this.farPort = port2;
    this.#port = port1;
    this.#outbox = new Outbox(port1);
    this.#listener = listener;
    port1.on('message', (messages: FromWorker[]) => this.#receive(messages));
  }

  /** How many replies are awaited. */
  get load(): number {
    return this.#pending.size;
  }

  get isBroken(): boolean {
    return this.#failure !== undefined;
  }

  /** Returns the id for the message that is to be replied to. */
  expect(pending: Pending): number {
    if (this.#failure !== undefined) throw this.#failure();
    this.#pending.set(++this.#lastId, pending);
    return this.#lastId;
  }

  send(message: ToWorker): void {
    if (this.#failure === undefined) this.#outbox.send(message);
  }

  /** Sends a message, and resolves to its reply. */
  exchange(message: (id: number) => ToWorker): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.send(
        message(this.expect({ end: (succeeded, outcome) => (succeeded ? resolve : reject)(outcome) })),
      );
    });
  }

  cancelAll(): void {
    for (const pending of this.#pending.values()) pending.cancel?.('CLOSED');
    this.#outbox.flush();
  }

  /** Takes in what the worker had sent, and fails the rest. */
  break(failure: () => Error): void {
    if (this.#failure !== undefined) return;
    this.#failure = failure;
    const port = this.#port;
    // A local port has delivered everything already.
    if (!(port instanceof LocalPort))
      for (let next = receiveMessageOnPort(port); next; next = receiveMessageOnPort(port))
        this.#receive(next.message);
    port.close();
    const unanswered = [...this.#pending.values()];
    this.#pending.clear();
    for (const pending of unanswered) pending.end(false, failure(), undefined, undefined);
  }

  #noteBackend(backend: Backend, alive: boolean): void {
    if (alive) {
      this.backends.set(backend.id, this.secrets.receive(backend));
      this.#listener.backendOpened(backend);
    } else this.backends.delete(backend.id);
  }

  #receive(messages: readonly FromWorker[]): void {
    const listener = this.#listener;
    for (const message of inThisRealm(messages)) {
      if (message[0] === LOG) listener.log(message[1]);
      else if (message[0] === SLOTS) listener.announce(message[1], message[2]);
      else if (message[0] === BACKEND) this.#noteBackend(message[1], message[2]);
      else if (message[0] === ASK_SECRET) void this.secrets.answer(message[1], message[2], message[3]);
      else if (message[0] === RETURN_SECRET) this.secrets.takeBack(message[1]);
      else if (message[0] === ITEM)
        this.#pending.get(message[1])?.onItem?.(unpack(message[2], listener.errors));
      else {
        const pending = this.#pending.get(message[1]);
        this.#pending.delete(message[1]);
        pending?.end(message[0] === DONE, unpack(message[2], listener.errors), message[3], message[4]);
      }
    }
  }
}
