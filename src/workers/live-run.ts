import { createHash } from 'node:crypto';
import type { EditingContext } from '../core/control/context/editing-context.js';
import { LIVE_SHARE, Recording } from '../core/control/recording.js';
import { ANY_WRITE } from '../core/control/stamps.js';
import { canonicalText } from '../core/model/canonical-text.js';
import type { Stack } from '../core/stack.js';
import type { LiveReply, LiveRequest } from './protocol/messages.js';
import type { Packed } from './protocol/packing.js';

/** One run of a watched action, in its worker. */
export class LiveRun {
  readsState = false;

  constructor(private readonly request: LiveRequest) {}

  get isFirst(): boolean {
    return this.request.digest === null;
  }

  /** Call it in the action's task. Resolves to a packed `LiveReply`. */
  async perform(ec: EditingContext, stack: Stack, action: () => Promise<Packed>): Promise<Packed> {
    const recording = new Recording(this.request.notBefore);
    const result = await recording.during(stack.host.locks, action);
    const digest = createHash('sha256').update(canonicalText(result)).digest('base64');
    const reads = recording.reads.finish();
    const { entities } = recording.reads;
    const usual = stack.coordinator.timestampLagMs;
    const lags = [...entities].map(({ timestampLagMs }) => timestampLagMs ?? usual);
    if (entities.size === 0 || reads.slots.includes(ANY_WRITE)) lags.push(usual);
    const freshForMs = LIVE_SHARE * (ec.timestampLagMs ?? Math.min(...lags));
    const [value, repairs] = digest === this.request.digest ? [] : result;
    const reply: LiveReply = { value, digest, reads, freshForMs, readsState: this.readsState };
    return [reply, repairs];
  }
}
