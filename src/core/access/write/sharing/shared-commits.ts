import { setImmediate } from 'node:timers';
import type { Change, Check, SaveReply } from '../../../control/object-store.js';
import { YoungMap, YoungSet } from '../../../young-collections.js';
import type { AdaptorChannel } from '../../adaptor.js';
import type { SourceRequest } from '../conflicts.js';
import type { SaveStore } from '../layout.js';
import { Group } from './group.js';
import { isOvertaken, type Member, memberFor } from './member.js';

/** A save that fits in none of so many groups goes by itself. */
const MAX_GATHERING = 4;
/** Turns of the event loop in which others can join, while other saves are under way. A lone save gives them one. */
const GATHERING_TURNS = 3;

/** Makes a save by itself. It gives back the channel, if it is given one. */
type SaveAlone = (channel?: AdaptorChannel) => Promise<SaveReply>;

/**
 * Lets the saves that are ready together share a transaction and its statements, where the database has many
 * writers. Beyond a few turns of the event loop, a save waits only for what it would have had to wait for anyway: a
 * channel, or a row's lock.
 */
export class SharedCommits {
  /** The groups that have no channel yet, and so can take more members. */
  readonly #gathering = new YoungSet<Group>();
  /** By their stamp slots, the rows of the saves under way. */
  readonly #claims = new YoungMap<number, Group>();
  #underWay = 0;

  constructor(private readonly store: SaveStore) {}

  async save(
    request: SourceRequest,
    changes: readonly Change[],
    checks: readonly Check[],
    alone: SaveAlone,
  ): Promise<SaveReply> {
    const member = memberFor(request, changes, checks);
    if (member === null) return alone();
    // Waiting here, and not in the database, lets all the increments that arrive meanwhile be summed.
    for (const ahead of this.#groupsAheadOf(member)) if (!(await ahead.landing())) return alone();
    if (isOvertaken(member)) return alone();
    this.store.source.domain.currentTask?.throwIfAborted();
    let joined: Group | undefined;
    for (const group of this.#gathering) if (joined === undefined && group.admits(member)) joined = group;
    if (joined === undefined && this.#gathering.size === MAX_GATHERING) return alone();
    const group = joined ?? new Group(this.store, member);
    for (const slot of member.rows.keys()) this.#claims.set(slot, group);
    this.#underWay++;
    try {
      return await (joined ? ((await group.follow(member)) ?? alone()) : this.#lead(group, member, alone));
    } finally {
      this.#underWay--;
      for (const slot of member.rows.keys()) if (this.#claims.get(slot) === group) this.#claims.delete(slot);
      if (group.isSent && !group.hasFollowers) group.noteLanded();
    }
  }

  #groupsAheadOf({ rows }: Member): Group[] {
    const groups: Group[] = [];
    for (const slot of this.#claims.size === 0 ? [] : rows.keys()) {
      const group = this.#claims.get(slot);
      if (group?.isSent && !groups.includes(group)) groups.push(group);
    }
    return groups;
  }

  async #lead(group: Group, member: Member, alone: SaveAlone): Promise<SaveReply> {
    const { pool, domain } = this.store.source;
    this.#gathering.add(group);
    for (let turn = 0; turn < (this.#underWay > 1 ? GATHERING_TURNS : 1); turn++)
      await new Promise((resolve) => setImmediate(resolve));
    let channel: AdaptorChannel;
    try {
      domain.currentTask?.throwIfAborted();
      channel = await pool.acquire();
    } catch (error) {
      group.disband();
      throw error;
    } finally {
      this.#gathering.delete(group);
      group.noteSent();
    }
    if (!group.hasFollowers) return alone(channel);
    return (await group.lead(member, channel)) ?? alone();
  }
}
