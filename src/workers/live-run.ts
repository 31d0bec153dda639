import { createHash } from 'node:crypto';
import { types } from 'node:util';
import type { EditingContext } from '../core/control/context/editing-context.js';
import { recordIn } from '../core/control/graph/record.js';
import { LIVE_SHARE, Recording, writeInLiveAction } from '../core/control/recording.js';
import { ANY_WRITE, SCHEMA } from '../core/control/stamps.js';
import { isPlainObject } from '../core/input.js';
import { canonicalText } from '../core/model/canonical-text.js';
import type { Stack } from '../core/stack.js';
import type { LiveReply, LiveRequest } from './protocol/messages.js';
import type { Packed } from './protocol/packing.js';
import { StateCopy } from './state-copy.js';

/** Whether a session's state may lead to objects of its context: it has a function, or an instance of some class. */
export function mayHoldObjects(state: unknown): boolean {
  const found = new Set([state]);
  for (const value of found) {
    if (Object(value) !== value || types.isDate(value) || ArrayBuffer.isView(value)) continue;
    const isCollection = Array.isArray(value) || types.isMap(value) || types.isSet(value);
    if (!isCollection && (!isPlainObject(value) || recordIn(value))) return true;
    for (const member of isCollection ? value : Object.values(value)) found.add(member);
  }
  return false;
}

/** One run of a watched action, in its worker. */
export class LiveRun {
  #readsState = false;
  #copy: StateCopy | undefined;
  /** The session's own context, where `state` may lead to it. */
  behindState: EditingContext | undefined;

  constructor(private readonly request: LiveRequest) {}

  get isFirst(): boolean {
    return this.request.digest === null;
  }

  /** The state as the action gets it. Without a session it lasts for one run, as it does for one call. */
  stateFrom(state: unknown, ofSession: boolean): unknown {
    this.#readsState = true;
    if (!ofSession) return state;
    this.#copy ??= new StateCopy(state);
    return this.#copy.state;
  }

  /** Call it in the action's task. Resolves to a packed `LiveReply`. */
  async perform(ec: EditingContext, stack: Stack, action: () => Promise<Packed>): Promise<Packed> {
    const recording = new Recording(stack.readPast(this.request.notBefore));
    const result = await recording.during(stack.host.locks, action);
    if (this.#copy?.hasChanged) throw writeInLiveAction("change its session's state");
    const digest = createHash('sha256').update(canonicalText(result)).digest('base64');
    if (this.#readsState) {
      // It is stamped when a worker is lost, and so the state with it.
      recording.reads.addSlots([SCHEMA]);
      this.behindState?.addHeldTo(recording.reads);
    }
    const reads = recording.reads.finish();
    const { entities } = recording.reads;
    const usual = stack.coordinator.timestampLagMs;
    const lags = [...entities].map(({ timestampLagMs }) => timestampLagMs ?? usual);
    if (entities.size === 0 || reads.slots.includes(ANY_WRITE)) lags.push(usual);
    const freshForMs = LIVE_SHARE * (ec.timestampLagMs ?? Math.min(...lags));
    const [value, repairs] = digest === this.request.digest ? [] : result;
    const reply: LiveReply = { value, digest, reads, freshForMs, readsState: this.#readsState };
    return [reply, repairs];
  }
}
