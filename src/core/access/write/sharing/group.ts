import type { SaveReply } from '../../../control/object-store.js';
import { ConstraintError, DatabaseError } from '../../../errors.js';
import { addToGroup } from '../../../grouping.js';
import { Task } from '../../../locking/task.js';
import { type Wait, waitsInside } from '../../../locking/wait.js';
import { now } from '../../../time.js';
import type { AdaptorChannel } from '../../adaptor.js';
import { type Caller, currentCaller } from '../../channels/caller.js';
import { Missed } from '../../dialect/write-sql.js';
import { isUnknownOutcome } from '../../transaction.js';
import type { SaveStore } from '../layout.js';
import { MAX_MEMBERS, saveJointly } from './joint-save.js';
import type { Member, MemberRow } from './member.js';
import { addsUp } from './sums.js';

/** Under the number at which a save stamps its whole entity. */
const MAX_ROWS = 2000;
/** How long a group waits for a row lock, which most likely only one of its members needs. */
const PATIENCE_MS = 100;
/** How long a member that was cancelled in flight waits to learn whether it has committed. */
const GRACE_MS = 3000;
/** How many tries a group that has met a lock makes, to find the members that do not need it. */
const MAX_SIFTINGS = 128;
/** How long it then waits for a lock. PostgreSQL takes 0 for no limit. */
const NO_PATIENCE_MS = 1;

/** A member's place in its group. */
interface Seat extends Wait {
  readonly member: Member;
  /** Null tells it to save by itself. */
  answer(reply: SaveReply | null): void;
}

/** Saves that share one transaction and its statements. The first to come asks for the channel. */
export class Group {
  readonly #store: SaveStore;
  readonly #leader: Caller;
  /** Those that have had no answer yet. */
  readonly #seats = new Set<Seat>();
  readonly #rows = new Map<number, MemberRow[]>();
  #size = 0;
  #task: Task | undefined;
  #sentAt = Number.POSITIVE_INFINITY;
  #hasLanded = false;
  /** Some of its members, which now go by themselves, are still waiting for that lock. */
  #hasMetLock = false;
  #siftings = 0;
  #landing: { readonly promise: Promise<boolean>; land(): void } | undefined;

  /** Call it in the leader's async context. */
  constructor(store: SaveStore, first: Member) {
    this.#store = store;
    this.#leader = currentCaller(store.source.domain);
    this.#count(first);
  }

  get hasFollowers(): boolean {
    return this.#seats.size > 0;
  }

  get isSent(): boolean {
    return this.#sentAt !== Number.POSITIVE_INFINITY;
  }

  /** Two members can share a row only where their writes can be summed. */
  admits({ changes, rows }: Member): boolean {
    if (this.#seats.size + 1 >= MAX_MEMBERS || this.#size + changes.length > MAX_ROWS) return false;
    for (const [slot, { write, sums }] of rows) {
      if (
        this.#rows
          .get(slot)
          ?.some((other) => !(sums && other.sums && addsUp(this.#store, other.write, write)))
      )
        return false;
    }
    return true;
  }

  /** Resolves once the member's save has committed, or to null where it has not and must go by itself. */
  follow(member: Member): Promise<SaveReply | null> {
    this.#count(member);
    return this.#seat(member, true);
  }

  /** As `follow` for the leader, which sends them all. The channel is given back afterwards. */
  lead(member: Member, channel: AdaptorChannel): Promise<SaveReply | null> {
    const { domain, pool } = this.#store.source;
    const followers = [...this.#seats];
    // From here on they wait only for the database, and not for long.
    for (const seat of followers) domain.waits.remove(seat);
    const reply = this.#seat(member, false);
    const seats = [[...this.#seats][followers.length], ...followers];
    this.#task = new Task('a shared commit');
    void domain.run(this.#task, () =>
      this.#send(seats, channel).finally(() => {
        pool.release(channel);
        this.disband();
      }),
    );
    return reply;
  }

  /** Sends every member that has had no answer off by itself. */
  disband(): void {
    for (const seat of this.#seats) seat.answer(null);
  }

  noteSent(): void {
    this.#sentAt = now();
  }

  /** Its members' saves are over. */
  noteLanded(): void {
    this.#hasLanded = true;
    this.#landing?.land();
  }

  /** Resolves to true when it has landed, or to false once it has taken so long that it must be waiting for a lock. */
  landing(): Promise<boolean> {
    if (this.#hasLanded) return Promise.resolve(!this.#hasMetLock);
    if (this.#landing === undefined) {
      let land = (): void => {};
      const promise = new Promise<boolean>((resolve) => {
        const timer = setTimeout(resolve, Math.max(0, this.#sentAt + PATIENCE_MS - now()), false);
        land = () => {
          clearTimeout(timer);
          resolve(true);
        };
      });
      this.#landing = { promise, land };
    }
    return this.#landing.promise;
  }

  #count({ changes, rows }: Member): void {
    this.#size += changes.length;
    for (const [slot, row] of rows) addToGroup(this.#rows, slot, row);
  }

  #seat(member: Member, follows: boolean): Promise<SaveReply | null> {
    const { currentTask: task, currentHold: hold, waits } = this.#store.source.domain;
    return new Promise((resolve, reject) => {
      let grace: NodeJS.Timeout | undefined;
      const leave = (): void => {
        clearTimeout(grace);
        stopListening?.();
        waits.remove(seat);
        this.#seats.delete(seat);
      };
      const seat: Seat = {
        member,
        task,
        hold,
        since: now(),
        target: 'its turn after another save',
        follows: true,
        ways: () => [waitsInside(this.#leader.hold)],
        answer(reply) {
          leave();
          resolve(reply);
        },
        fail(error) {
          leave();
          reject(error);
        },
      };
      const stopListening = task?.onAbort((reason) => {
        // Leaving at once would give up the caller's locks while its rows may yet be written.
        if (this.#task === undefined) seat.fail(reason);
        else grace = setTimeout(() => this.#giveUp(seat, reason), GRACE_MS);
      });
      this.#seats.add(seat);
      if (follows) waits.add(seat);
    });
  }

  #giveUp(seat: Seat, cause: Error): void {
    const message = 'The save was cancelled while it shared a commit, which may or may not take effect';
    seat.fail(new DatabaseError('COMMIT_UNKNOWN', message, { cause }));
    if (this.#seats.size === 0) this.#task?.abort(cause);
  }

  /**
   * Where they fail together, it halves them until those at fault are on their own. Those that need a held lock are
   * kept to the end, since by themselves they could take every channel before the rest had one.
   */
  async #send(all: readonly Seat[], channel: AdaptorChannel): Promise<void> {
    const seats = all.filter(({ task }) => task?.abortReason === undefined);
    const isSifting = this.#hasMetLock;
    if (isSifting && ++this.#siftings > MAX_SIFTINGS) return;
    try {
      if (seats.length > (isSifting ? 0 : 1)) {
        const members = seats.map(({ member }) => member);
        const replies = await saveJointly(
          this.#store,
          members,
          channel,
          isSifting ? NO_PATIENCE_MS : PATIENCE_MS,
        );
        for (const [i, reply] of replies.entries()) seats[i].answer(reply);
      }
    } catch (error) {
      const isLock = error instanceof DatabaseError && error.code === 'LOCK_NOT_AVAILABLE';
      this.#hasMetLock ||= isLock;
      if (isUnknownOutcome(error)) {
        const { message, cause, databaseCode } = error as DatabaseError;
        for (const seat of seats)
          seat.fail(new DatabaseError('COMMIT_UNKNOWN', message, { cause, databaseCode }));
      } else if (seats.length > 1 && (isLock || isFaultOfSome(error))) {
        const half = seats.length >> 1;
        await this.#send(seats.slice(0, half), channel);
        await this.#send(seats.slice(half), channel);
      }
    }
    if (!this.#hasMetLock) for (const seat of all) if (this.#seats.has(seat)) seat.answer(null);
  }
}

/** Halving would not help with a lost connection. */
function isFaultOfSome(error: unknown): boolean {
  return (
    error instanceof Missed ||
    error instanceof ConstraintError ||
    (error instanceof DatabaseError && error.code === 'DATABASE_ERROR')
  );
}
