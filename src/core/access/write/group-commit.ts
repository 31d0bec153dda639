import { setImmediate } from 'node:timers';
import { DatabaseError } from '../../errors.js';
import type { Hold } from '../../locking/hold.js';
import { type Wait, waitsInside } from '../../locking/wait.js';
import { now } from '../../time.js';
import { YoungSet } from '../../young-collections.js';
import type { AdaptorChannel } from '../adaptor.js';
import type { Source } from '../source.js';
import { isUnknownOutcome } from '../transaction.js';
import { OwnTransaction, type Scope, undoSavepoint } from './scopes.js';

/** Bounds how long a group keeps the write lock from other workers. */
const MAX_GROUP = 256;

/** The save must be tried again in a transaction of its own. Nothing of it was committed. */
export class MustSaveAlone extends Error {}

type Turn = Scope | 'lead' | 'alone';

/** A save that waits for its turn. */
interface Follower extends Wait {
  admit(turn: Turn): void;
}

/**
 * Lets the saves that are ready together share one SQLite transaction, and so one flush to disk. Each has
 * its own savepoint, runs in its own async context, and resolves only after the commit.
 */
export class GroupCommit {
  readonly #source: Source;
  readonly #waiting = new YoungSet<Follower>();
  /** The save that the others wait for, if there is one. */
  #leader: { readonly hold: Hold | undefined } | undefined;

  constructor(source: Source) {
    this.#source = source;
  }

  async open(): Promise<Scope> {
    const source = this.#source;
    const turn = this.#leader ? await this.#wait() : 'lead';
    if (turn === 'alone') return OwnTransaction.on(source, await source.pool.acquire());
    if (turn !== 'lead') return turn;
    this.#leader = { hold: source.domain.currentHold };
    // The other saves of this turn of the event loop arrive meanwhile.
    await new Promise((resolve) => setImmediate(resolve));
    let channel: AdaptorChannel | undefined;
    try {
      channel = await source.pool.acquire();
      if (this.#waiting.size === 0) return this.#alone(channel);
      await channel.begin();
    } catch (error) {
      if (channel) source.pool.release(channel);
      // Each then waits for itself, so that their timeouts do not add up.
      for (const follower of this.#waiting) follower.admit('alone');
      this.#leader = undefined;
      throw error;
    }
    const begun = channel;
    return new Promise((resolve) => source.domain.detached(() => this.#run(begun, resolve)));
  }

  #alone(channel: AdaptorChannel): Scope {
    return new OwnTransaction(channel, () => {
      this.#source.pool.release(channel);
      this.#handOver();
    });
  }

  #wait(): Promise<Turn> {
    const { currentTask: task, currentHold: hold, waits } = this.#source.domain;
    task?.throwIfAborted();
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        stopListening?.();
        waits.remove(follower);
        this.#waiting.delete(follower);
      };
      const follower: Follower = {
        task,
        hold,
        since: now(),
        target: 'its turn after another save',
        follows: true,
        ways: () => [waitsInside(this.#leader?.hold)],
        admit(turn) {
          leave();
          resolve(turn);
        },
        fail(error) {
          leave();
          reject(error);
        },
      };
      const stopListening = task?.onAbort(follower.fail);
      this.#waiting.add(follower);
      waits.add(follower);
    });
  }

  #handOver(): void {
    const [next] = this.#waiting;
    this.#leader = next;
    next?.admit('lead');
  }

  async #run(channel: AdaptorChannel, admitLeader: (scope: Scope) => void): Promise<void> {
    let settle!: (failure: unknown) => void;
    const outcome = new Promise<unknown>((resolve) => {
      settle = resolve;
    });
    let failure: unknown = null;
    try {
      let admit: ((scope: Scope) => void) | undefined = admitLeader;
      for (let members = 1; admit !== undefined; members++) {
        const next = admit;
        await new Promise<void>((done) => next(new Member(this.#source, channel, done, outcome)));
        // Some errors make SQLite roll back the whole transaction.
        if (!channel.inTransaction || channel.broken) throw new MustSaveAlone();
        const [follower] = members < MAX_GROUP ? this.#waiting : [];
        admit = follower?.admit;
      }
      await channel.commit();
    } catch (error) {
      failure = mayBeFaultOfOne(error) ? new MustSaveAlone() : error;
      await channel.rollback();
    }
    this.#source.pool.release(channel);
    settle(failure);
    this.#handOver();
  }
}

/** A deferred constraint does not say whose save broke it, nor a full disk whose did not fit. */
function mayBeFaultOfOne(error: unknown): boolean {
  return error instanceof DatabaseError && !isUnknownOutcome(error) && error.code !== 'LOCK_NOT_AVAILABLE';
}

/** One save's turn in a group. */
class Member implements Scope {
  readonly sharing = 'group';
  #begun = false;

  constructor(
    private readonly source: Source,
    readonly channel: AdaptorChannel,
    private readonly done: () => void,
    /** Null once the group has committed, or else why it has not. */
    private readonly outcome: Promise<unknown>,
  ) {}

  async begin(): Promise<void> {
    if (this.#begun) return;
    await this.channel.savepoint();
    this.#begun = true;
  }

  async commit(): Promise<void> {
    try {
      if (this.#begun) await this.source.domain.detached(() => this.channel.releaseSavepoint());
    } catch {
      await this.channel.rollback();
    }
    this.done();
    const failure = await this.outcome;
    if (failure !== null) throw failure;
  }

  async rollback(): Promise<void> {
    if (this.#begun && this.channel.inTransaction) await undoSavepoint(this.source, this.channel);
    this.done();
    // It may have failed only because of another member's rows, which are now gone.
    if ((await this.outcome) !== null) throw new MustSaveAlone();
  }
}
