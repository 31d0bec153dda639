import { LockError } from '../../errors.js';
import { type Caller, runsInside } from './caller.js';
import type { Pooled } from './channel-supply.js';

/** A stream outlives the call that opened it, so its consumer is known only by its task. */
function waitsFor({ owner, channel }: Pooled, caller: Caller): boolean {
  if (owner === null) return false;
  return runsInside(caller, owner) || (channel.streaming && owner.task === caller.task);
}

/** Whether every channel's holder is itself waiting, for `caller` or for a request in the queue. */
export function isStuck(channels: Iterable<Pooled>, caller: Caller, queued: Iterable<Caller>): boolean {
  const others: Pooled[] = [];
  let ownsOne = false;
  for (const pooled of channels) {
    if (pooled.owner === null) return false;
    if (waitsFor(pooled, caller)) ownsOne = true;
    else others.push(pooled);
  }
  if (!ownsOne) return false;
  const waiting = others.length === 0 ? [] : [...queued];
  return others.every((pooled) => waiting.some((request) => waitsFor(pooled, request)));
}

export function selfWaitError(database: string, channels: number): LockError {
  return new LockError(
    'DEADLOCK',
    `Every channel to ${database} (${channels}) is held by a save, transaction or stream that is itself waiting ` +
      'for a channel. Do this work outside it, or through its own editing context, or raise channels.max',
  );
}
