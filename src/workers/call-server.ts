import type { RequestOf, SaveReply } from '../core/control/object-store.js';
import { now } from '../core/time.js';
import { YoungMap } from '../core/young-collections.js';
import { Invocation, type WorkerEnvironment } from './invocation.js';
import {
  CALL,
  CANCEL,
  CLOSE_SESSION,
  CREDIT,
  cancellation,
  carriesValues,
  DONE,
  FAILED,
  OPEN_SESSION,
  REQUEST,
  type Reply,
  type RequestMessage,
  type ToWorker,
} from './protocol/messages.js';
import { type Packed, pack, packThrown, unpack } from './protocol/packing.js';
import { RequestScopes } from './request-scopes.js';
import { WorkerSession } from './session.js';

/** How long calls are started before messages get a look in. */
const SLICE_MS = 1;
/**
 * How long work may go on before a reply is sent without waiting for the end of the turn. Calls that start together
 * end together, and come back together if they are answered so, which lets them share queries and commits again.
 */
const LONG_TURN_MS = 5;

/** Takes in the main thread's messages, starts their work in order, and replies as each finishes. */
export class CallServer {
  readonly #environment: WorkerEnvironment;
  readonly #requests: RequestScopes;
  readonly #sessions = new Map<string, WorkerSession>();
  readonly #invocations = new YoungMap<number, Invocation>();
  #waiting: (Invocation | RequestMessage)[] = [];
  #next = 0;
  #sliceBegan = 0;

  constructor(environment: WorkerEnvironment) {
    this.#environment = environment;
    this.#requests = new RequestScopes(environment.stacks.shared.host.store, environment.domain);
  }

  receive(messages: readonly ToWorker[]): void {
    const wasIdle = this.#waiting.length === 0;
    for (const message of messages) this.#take(message);
    // Not at once, so that a cancellation that is already in the port overtakes its call.
    if (wasIdle && this.#waiting.length > 0) setImmediate(this.#startSome);
  }

  #take(message: ToWorker): void {
    switch (message[0]) {
      case CALL: {
        const session = message[4] === null ? null : this.#session(message[4]);
        const invocation = new Invocation(this.#environment, message, session);
        session?.enter();
        this.#invocations.set(message[1], invocation);
        this.#waiting.push(invocation);
        break;
      }
      case REQUEST:
        this.#waiting.push(message);
        break;
      case CANCEL:
        this.#invocations.get(message[1])?.task.abort(cancellation(message[2]));
        break;
      case CREDIT:
        this.#invocations.get(message[1])?.sender?.grant(message[2]);
        break;
      case OPEN_SESSION:
        this.#sessions.set(message[1], new WorkerSession(message[1], this.#environment.stacks, message[2]));
        break;
      case CLOSE_SESSION: {
        const [, id, name] = message;
        const closed = this.#session(name).close();
        this.#sessions.delete(name);
        if (id !== 0) this.#answer(id, closed, pack);
        else closed.catch((err) => this.#environment.logger.error({ err }, 'A session failed to close'));
      }
    }
  }

  #session(id: string): WorkerSession {
    let session = this.#sessions.get(id);
    if (session === undefined) {
      session = new WorkerSession(id, this.#environment.stacks, null);
      this.#sessions.set(id, session);
    }
    return session;
  }

  /** In slices, so that a batch of heavy calls holds back neither replies nor cancellations. */
  readonly #startSome = (): void => {
    const waiting = this.#waiting;
    this.#environment.outbox.flush();
    this.#sliceBegan = now();
    const until = this.#sliceBegan + SLICE_MS;
    do {
      const work = waiting[this.#next++];
      if (work instanceof Invocation) this.#invoke(work);
      else this.#request(work);
    } while (this.#next < waiting.length && now() < until);
    if (this.#next < waiting.length) setImmediate(this.#startSome);
    if (this.#next * 2 < waiting.length) return;
    this.#waiting = waiting.slice(this.#next);
    this.#next = 0;
  };

  #invoke(invocation: Invocation): void {
    invocation.start().then(
      (result) => this.#finish(invocation, DONE, result),
      (error) => this.#finish(invocation, FAILED, packThrown(error)),
    );
  }

  #finish({ id, session, records }: Invocation, ending: Reply[0], outcome: Packed): void {
    this.#invocations.delete(id);
    this.#reply([ending, id, outcome, session?.leave() ?? false, records]);
  }

  #request([, id, kind, packed, inside]: RequestMessage): void {
    const answered = this.#requests.run(
      kind,
      unpack(packed, this.#environment.errors) as RequestOf<typeof kind>,
      inside,
    );
    this.#answer(id, answered, (reply) => {
      const holdsError = kind === 'save' && 'partial' in (reply as SaveReply);
      return holdsError || carriesValues(kind) ? pack(reply) : [reply];
    });
  }

  #answer(id: number, work: Promise<unknown>, wrap: (value: unknown) => Packed): void {
    work.then(wrap).then(
      (result) => this.#reply([DONE, id, result, false, undefined]),
      (error) => this.#reply([FAILED, id, packThrown(error), false, undefined]),
    );
  }

  #reply(reply: Reply): void {
    const { outbox } = this.#environment;
    outbox.send(reply);
    // Synchronous work can keep the turn from ending for a long time.
    if (now() - Math.max(this.#sliceBegan, outbox.flushedAt) >= LONG_TURN_MS) outbox.flush();
  }
}
