import type pg from 'pg';
import type { Backend, BackendWatch } from '../../access/backends.js';
import { DatabaseError } from '../../errors.js';
import type { LockDomain } from '../../locking/lock-domain.js';
import type { Task } from '../../locking/task.js';
import { BackendPin } from './backend-pin.js';
import { BackendWaits } from './backend-waits.js';
import { requestCancel } from './cancel-request.js';
import { isRefusal } from './errors.js';
import { Exchange, type Step, type Wire } from './exchange.js';
import { endSession, REPORTED_SETTINGS, type Session, socketOf } from './session.js';

/** How an exchange failed. */
export interface Failure {
  /** The server's refusal, or what broke the connection. */
  readonly error: Error;
  /** The step that failed; past the last where it was the commit at the end. */
  readonly at: number;
  readonly lost: boolean;
  /** The abort or the timeout for which the exchange was interrupted. */
  readonly interruption: Error | undefined;
}

/** How long a server may take to act on a cancel request before its connection is given up. */
const CANCEL_GRACE_MS = 3000;

/** One connection's round trips, one at a time: their cancellation, their timeout, and the connection's end. */
export class Link {
  timeoutMs = 0;
  /** What broke the connection. */
  loss: Error | undefined;
  /** The server's word after the last exchange: idle, in a transaction, or in a failed one. */
  status: 'I' | 'T' | 'E' = 'I';
  /** The settings that raw SQL has changed from ours. */
  readonly altered = new Set<string>();

  /** Present behind a pooler. */
  readonly pin: BackendPin | undefined;

  readonly #client: pg.Client;
  readonly #backend: Backend;
  readonly #watch: BackendWatch | undefined;
  readonly #onLost: () => void;
  readonly #waits: BackendWaits;
  #exchange: Exchange | undefined;
  /** Ends the exchange under way. */
  #finish: (() => void) | undefined;
  #ending: Promise<void> | undefined;

  constructor(
    { client, backend, pooled }: Session,
    watch: BackendWatch | undefined,
    onLost: () => void,
    domain: LockDomain,
    isDirty: () => boolean,
  ) {
    this.pin = pooled ? new BackendPin(client.connection, isDirty) : undefined;
    this.#client = client;
    this.#backend = backend;
    this.#watch = watch;
    watch?.opened(backend);
    this.#onLost = onLost;
    this.#waits = new BackendWaits(backend, domain, this);
    // The driver reports a refusal at once, but the exchange is over only when the server is ready again.
    client.connection.on('readyForQuery', ({ status }: { status: Link['status'] }) => {
      this.status = status;
      if (this.#exchange?.stage === 'answered') this.#finish?.();
    });
    client.connection.on('parameterStatus', ({ parameterName, parameterValue }: Record<string, string>) => {
      if (REPORTED_SETTINGS.get(parameterName)?.test(parameterValue) === false)
        this.altered.add(parameterName);
      else this.altered.delete(parameterName);
    });
    client.on('error', (error) => this.#lose(error));
  }

  /** Resolves to null on success. An exchange that is not `cancellable` gets some time to end by itself. */
  send(
    steps: readonly Step[],
    discarded: readonly string[],
    task: Task | undefined,
    cancellable: boolean,
  ): Promise<Failure | null> {
    return new Promise((resolve) => {
      let error: Error | undefined;
      let interruption: Error | undefined;
      let cancelling: Promise<void> | undefined;
      let timer: NodeJS.Timeout | undefined;
      const onError = (failed: Error): void => {
        error = failed;
        if (!isRefusal(failed)) this.#lose(failed);
      };
      const { pin, status } = this;
      const around =
        pin && ((wire: Wire, write: () => void) => pin.around(wire, steps, status === 'I', write));
      const exchange = new Exchange(steps, discarded, onError, around);
      const interrupt = (reason: Error, cancel = cancellable) => {
        if (interruption !== undefined) return;
        interruption = reason;
        clearTimeout(timer);
        timer = setTimeout(() => this.#lose(new Error('the server stopped answering')), CANCEL_GRACE_MS);
        if (cancel) cancelling = this.#cancel(exchange);
      };
      const stopListening = task?.onAbort(interrupt);
      const finish = () => {
        this.#exchange = this.#finish = undefined;
        this.#waits.answered();
        clearTimeout(timer);
        stopListening?.();
        const cause = this.loss ?? error;
        const outcome = cause
          ? { error: cause, at: exchange.at, lost: cause === this.loss, interruption }
          : null;
        if (cancelling === undefined || this.loss) resolve(outcome);
        else void cancelling.then(() => resolve(outcome));
      };
      this.#exchange = exchange;
      this.#finish = finish;
      if (task?.abortReason) interrupt(task.abortReason);
      else if (this.timeoutMs > 0)
        timer = setTimeout(() => interrupt(this.#timeoutError(), true), this.timeoutMs);
      this.#waits.sent(cancellable ? interrupt : undefined);
      exchange.start(this.#client);
    });
  }

  /** After a loss under a commit. Resolves once that can no longer land, or soon if there is no telling. */
  async decideCommit(): Promise<void> {
    await this.#watch?.orphaned(this.#backend, true);
  }

  close(): Promise<void> {
    if (this.#ending) return this.#ending;
    // The server would not notice a closed socket until the statement had ended.
    const busy = this.#finish !== undefined;
    const cancelling = busy ? requestCancel(this.#backend, CANCEL_GRACE_MS) : undefined;
    if (this.loss === undefined) this.#watch?.closed(this.#backend);
    this.loss ??= new Error('the channel was closed');
    this.#ending = Promise.resolve(cancelling).then(() => endSession(this.#client));
    this.#finish?.();
    return this.#ending;
  }

  /** A request that arrives before the statement has started is ignored, so it is repeated. */
  async #cancel(exchange: Exchange): Promise<void> {
    for (let pauseMs = 20; this.#exchange === exchange; pauseMs *= 2) {
      // While it is queued, the request would hit somebody else's query.
      if (exchange.stage !== 'queued' && !(await requestCancel(this.#backend, CANCEL_GRACE_MS))) {
        this.#lose(new Error('a cancel request went unanswered'));
      } else if (this.#exchange === exchange) {
        await new Promise<void>((resolve) => {
          const wake = () => {
            clearTimeout(timer);
            this.#client.connection.off('readyForQuery', wake);
            resolve();
          };
          const timer = setTimeout(wake, pauseMs);
          this.#client.connection.on('readyForQuery', wake);
        });
      }
    }
  }

  #lose(error: Error): void {
    if (this.loss !== undefined) return;
    this.loss = error;
    socketOf(this.#client).destroy();
    if (this.#finish === undefined && this.status === 'I') this.#watch?.closed(this.#backend);
    else void this.#watch?.orphaned(this.#backend, false);
    this.#finish?.();
    this.#onLost();
  }

  #timeoutError(): Error {
    const message = `A statement ran for over ${this.timeoutMs} ms (channels.statementTimeoutMs), and was cancelled`;
    return new DatabaseError('STATEMENT_TIMEOUT', message, { databaseCode: '57014' });
  }
}
