import { ClosedError, OverloadError } from '../core/errors.js';
import { CALL, type CallExtras, cancellation, type LiveRequest } from '../workers/protocol/messages.js';
import type { OwnStack } from '../workers/protocol/own-stack.js';
import { type Packed, pack } from '../workers/protocol/packing.js';
import type { ActionNames } from './action-names.js';
import { Call, SignalWatch } from './call.js';
import { Watches } from './live/watches.js';
import type { Tracing } from './observability/tracing.js';
import type { Limits } from './runtime-options.js';
import type { Scope } from './scope.js';
import type { SessionEntry, SessionTable } from './session-table.js';
import type { SharedResources } from './shared-resources.js';
import type { Supervisor } from './supervisor.js';

export interface RouterParts {
  readonly supervisors: readonly Supervisor[];
  readonly sessions: SessionTable;
  readonly shared: SharedResources;
  readonly limits: Limits;
  readonly actions: ActionNames;
  readonly tracing: Tracing | null;
}

/** Gives each call to a worker, or refuses it at once. */
export class Router {
  /** How many calls met an `OverloadError` here. */
  refused = 0;
  isClosed = false;
  readonly watches: Watches;
  readonly #signals = new SignalWatch();
  #turn = 0;

  constructor(readonly parts: RouterParts) {
    this.watches = new Watches(this, parts.shared, parts.limits);
  }

  /** Checks a call, and copies its arguments as they are now. */
  prepare(action: string, args: readonly unknown[]): Packed {
    this.parts.actions.check(action);
    return pack(args);
  }

  send(scope: Scope, action: string, args: Packed, streams: boolean, live?: LiveRequest): Call {
    const { limits, tracing } = this.parts;
    const { session, signal, metadata, settings, timeoutMs = limits.callTimeoutMs } = scope;
    this.checkOpen();
    if (signal?.aborted) throw cancellation('ABORTED', { cause: signal.reason });
    if (timeoutMs === 0) throw cancellation('DEADLINE_EXCEEDED');
    const entry = session === null ? undefined : this.#entryFor(session, scope.ownStack, live !== undefined);
    const call = new Call(entry?.supervisor ?? this.leastBusy(), entry, live !== undefined);
    if (live && entry && session !== null) entry.onCallEnded ??= () => this.watches.noteCallOf(session);
    const timed = timeoutMs !== Number.POSITIVE_INFINITY;
    if (timed) call.timer = setTimeout(() => call.cancel('DEADLINE_EXCEEDED'), timeoutMs);
    if (signal !== undefined) this.#signals.add(signal, call);
    call.action = action;
    call.span = tracing?.startAction(action);
    const traced = call.span !== undefined;
    let extras: CallExtras | undefined;
    if (timed || traced || streams || metadata !== undefined || live !== undefined || settings !== undefined)
      extras = {
        metadata,
        deadline: timed ? call.startedAt + timeoutMs : undefined,
        traced,
        streams,
        live,
        settings,
      };
    call.link.send([CALL, call.id, action, args, session, extras]);
    return call;
  }

  checkOpen(): void {
    if (this.isClosed) throw new ClosedError('The runtime has been closed');
  }

  /** A ready worker with room, or else one that is about to be ready. Ties go round. */
  leastBusy(countingSessions = false): Supervisor {
    const { supervisors, limits } = this.parts;
    this.#turn = (this.#turn + 1) % supervisors.length;
    let best: Supervisor | undefined;
    let least = Number.POSITIVE_INFINITY;
    for (let i = 0; i < supervisors.length; i++) {
      const supervisor = supervisors[(this.#turn + i) % supervisors.length];
      const { state, link, sessions } = supervisor;
      if (state === 'stopped' || link.load >= limits.maxQueue) continue;
      const burden = link.load + (countingSessions ? sessions : 0) + (state === 'ready' ? 0 : 2 ** 30);
      if (burden >= least) continue;
      best = supervisor;
      least = burden;
    }
    if (best !== undefined) return best;
    if (supervisors.some(({ state }) => state !== 'stopped')) throw this.#queueFull('Each worker');
    this.refused++;
    const cause = supervisors[0].lastFailure;
    throw new OverloadError('NO_WORKER', `No worker is running: ${cause?.message}`, { cause });
  }

  #entryFor(session: string, ownStack: OwnStack | null, isWatch: boolean): SessionEntry {
    const { sessions, limits } = this.parts;
    let entry: SessionEntry | undefined;
    try {
      // A watch carries on in a session that was lost, and leaves the news to its next call.
      if (!isWatch) sessions.reportLoss(session);
      entry = sessions.find(session, ownStack);
    } catch (error) {
      if (error instanceof OverloadError) this.refused++;
      throw error;
    }
    if (entry === undefined) return sessions.open(session, ownStack, this.leastBusy(true));
    if (entry.link.load >= limits.maxQueue) throw this.#queueFull("The session's worker");
    return entry;
  }

  #queueFull(who: string): Error {
    this.refused++;
    const { maxQueue } = this.parts.limits;
    return new OverloadError('QUEUE_FULL', `${who} has ${maxQueue} calls in flight, which is maxQueue`);
  }
}
