import { rejection } from '../core/locking/user-frames.js';
import { now } from '../core/time.js';
import { CANCEL, type CancelCode, cancellation } from '../workers/protocol/messages.js';
import type { StoreRecord } from '../workers/protocol/store-records.js';
import type { Link, Pending } from './link.js';
import type { ActionSpan } from './observability/tracing.js';
import type { SessionEntry } from './session-table.js';
import type { Supervisor } from './supervisor.js';

/** A call or a watcher. */
interface Cancellable {
  unwatch: (() => void) | undefined;
  cancel(code: CancelCode, options?: ErrorOptions): void;
}

/** One listener for each signal, however many calls share it: Node warns of more than ten. */
export class SignalWatch {
  readonly #calls = new WeakMap<AbortSignal, { calls: Set<Cancellable>; abort: () => void }>();

  add(signal: AbortSignal, call: Cancellable): void {
    let entry = this.#calls.get(signal);
    if (entry === undefined) {
      const calls = new Set<Cancellable>();
      const abort = (): void => {
        for (const each of calls) each.cancel('ABORTED', { cause: signal.reason });
      };
      entry = { calls, abort };
      this.#calls.set(signal, entry);
      signal.addEventListener('abort', abort);
    }
    entry.calls.add(call);
    // Named first, since V8 makes a function that is written as a property's new value in the old generation.
    const unwatch = (): void => this.#remove(signal, call);
    call.unwatch = unwatch;
  }

  #remove(signal: AbortSignal, call: Cancellable): void {
    const entry = this.#calls.get(signal);
    if (!entry?.calls.delete(call) || entry.calls.size > 0) return;
    signal.removeEventListener('abort', entry.abort);
    this.#calls.delete(signal);
  }
}

/** One call in flight. A cancelled one settles at once, but counts as its worker's load until the reply. */
export class Call implements Pending {
  readonly id: number;
  readonly link: Link;
  readonly result: Promise<unknown>;
  readonly startedAt = now();
  onItem: ((item: unknown) => void) | undefined = undefined;
  /** The action's name, for the stack of a failure. */
  action = '';
  span: ActionSpan | undefined = undefined;
  timer: NodeJS.Timeout | undefined = undefined;
  unwatch: (() => void) | undefined = undefined;
  /** Why the caller was told to wait no longer. */
  cancelled: Error | undefined = undefined;
  readonly #supervisor: Supervisor;
  readonly #entry: SessionEntry | undefined;
  #resolve!: (value: unknown) => void;

  #settled = false;

  constructor(
    supervisor: Supervisor,
    entry: SessionEntry | undefined,
    private readonly isWatch: boolean,
  ) {
    this.#supervisor = supervisor;
    this.#entry = entry;
    this.link = supervisor.link;
    this.id = this.link.expect(this);
    this.result = new Promise((resolve) => {
      this.#resolve = resolve;
    });
    if (entry !== undefined) entry.calls++;
  }

  end(
    succeeded: boolean,
    outcome: unknown,
    holdsState: boolean | undefined,
    records: readonly StoreRecord[] | undefined,
  ): void {
    const time = now();
    const entry = this.#entry;
    if (entry !== undefined) {
      entry.calls--;
      entry.idleSweeps = 0;
      entry.holdsState = holdsState ?? entry.holdsState;
      if (!this.isWatch) entry.onCallEnded?.();
    }
    this.#supervisor.counts.record(succeeded && !this.#settled, time - this.startedAt);
    this.#settle(succeeded, outcome, records);
  }

  cancel(code: CancelCode, options?: ErrorOptions): void {
    if (this.#settled) return;
    this.link.send([CANCEL, this.id, code]);
    this.cancelled = cancellation(code, options);
    this.#settle(false, this.cancelled, undefined);
  }

  #settle(succeeded: boolean, outcome: unknown, records: readonly StoreRecord[] | undefined): void {
    if (this.#settled) return;
    this.#settled = true;
    if (this.timer !== undefined) clearTimeout(this.timer);
    this.unwatch?.();
    this.span?.end({ worker: this.link.worker, records, error: succeeded ? undefined : outcome });
    if (succeeded) this.#resolve(outcome);
    else this.#resolve(rejection(outcome, `action ${this.action} (worker ${this.link.worker})`));
  }
}
