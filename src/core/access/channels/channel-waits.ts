import type { Holder, Holding } from '../../locking/survey.js';
import { type Obstacle, UNOBSTRUCTED, type Wait, waitsInside } from '../../locking/wait.js';
import type { Members } from '../../young-collections.js';
import type { ChannelSupply, Pooled } from './channel-supply.js';
import type { PooledStreams } from './pooled-streams.js';

/** A pool's part in the wait-for graph: any one channel ends a wait, and each is kept by its holder's waits. */
export class ChannelWaits implements Holder {
  constructor(
    private readonly supply: ChannelSupply,
    private readonly streams: PooledStreams,
    private readonly requests: Members<Wait>,
  ) {}

  /** The ways in which a request could be served, where the pool may have `max` channels. */
  ways(max: number): ReturnType<Wait['ways']> {
    const { open, size, places, failure } = this.supply;
    if (size > open.size || this.streams.isChanging) return UNOBSTRUCTED;
    // A stream that can give its channel up is asked to, even where the pool might yet grow.
    if (size < max && !this.streams.canVacate) {
      if (failure !== undefined || !Number.isFinite(places)) return UNOBSTRUCTED;
      return Array.from({ length: places }, (_, place) => [keyOf(place)]);
    }
    const ways: Obstacle[][] = [];
    for (const pooled of open.values()) {
      const way = this.#obstaclesOf(pooled);
      if (way.length === 0) return UNOBSTRUCTED;
      ways.push(way);
    }
    return ways;
  }

  /** The pool's places under the runtime's cap. */
  *holdings(): Iterable<Holding> {
    if (!Number.isFinite(this.supply.places)) return;
    for (const { place, idleSince, owner, channel } of this.supply.open.values())
      if (owner !== null && !channel.streaming)
        yield { key: keyOf(place), since: idleSince, obstacles: waitsInside(owner.hold) };
  }

  #obstaclesOf({ owner, channel }: Pooled): Wait[] {
    if (owner === null) return [];
    const inside = waitsInside(owner.hold);
    if (!channel.streaming || channel.inTransaction) return inside;
    // A stream outlives the call that opened it, so its consumer is known only by its task.
    const ofTask = [...this.requests].filter(({ task }) => task === owner.task);
    // A stream that began later than a wait is not held up by it.
    return [...inside, ...ofTask].filter(({ since }) => since >= this.streams.lastOpenedAt);
  }
}

function keyOf(place: number): string {
  return `place ${place}`;
}
