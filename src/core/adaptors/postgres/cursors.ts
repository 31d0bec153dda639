import type { Cursor } from '../../access/adaptor.js';
import { control } from '../../access/channels/base-channel.js';
import type { Statement } from '../../access/statement.js';
import { UsageError } from '../../errors.js';
import type { Task } from '../../locking/task.js';
import type { DatabaseValue } from '../../model/stored.js';
import { Step } from './exchange.js';
import { frameBesideCursor, framed, stepOf, UNDO_GUARD } from './frames.js';
import type { Link } from './link.js';
import { applying } from './local-settings.js';
import type { Shape } from './result-types.js';
import { type Runner, resultOf } from './runner.js';
import type { SessionState } from './session-state.js';

/** Whatever the server's default, since reads beside the cursor must see the latest commits. */
const BEGIN = control('BEGIN ISOLATION LEVEL READ COMMITTED');
const MAX_FETCH = 2 ** 31 - 1;

/** What cursors need of their channel. */
export interface CursorChannel {
  readonly link: Link;
  readonly runner: Runner;
  readonly state: SessionState;
  inTurn<T>(work: (task: Task | undefined) => Promise<T>): Promise<T>;
  /** The statements travel with the next exchange. */
  beginWith(statements: Statement[]): void;
  exchange(steps: readonly Step[], task: Task | undefined, cancellable: boolean): Promise<void>;
  rollBack(task: Task | undefined): Promise<void>;
}

/** The open cursors of one channel, each on a portal. Call it only in the channel's turn. */
export class Cursors {
  readonly #portals = new Set<string>();
  #opened = 0;
  /** A portal needs a transaction. This is the one that was begun for them, where the caller had none. */
  #transaction: Pick<Statement, 'settings'> | undefined;

  constructor(private readonly channel: CursorChannel) {}

  get areOpen(): boolean {
    return this.#portals.size > 0;
  }

  get haveOwnTransaction(): boolean {
    return this.#transaction !== undefined;
  }

  async open(statement: Statement, inTransaction: boolean, task: Task | undefined): Promise<Cursor> {
    const { channel } = this;
    const portal = `eostack_${++this.#opened}`;
    const step = new Step(statement, 'open', portal);
    if (!inTransaction) {
      if (statement.writes) throw new UsageError('UNSUPPORTED', 'A cursor cannot write');
      if (this.#transaction === undefined) channel.beginWith([BEGIN, ...applying(statement.settings)]);
      this.#transaction ??= { settings: statement.settings };
    }
    this.#portals.add(portal);
    channel.state.note([step]);
    try {
      await channel.exchange([step], task, true);
      const shape = channel.runner.knownShape(step) ?? (await channel.runner.learnShape(step, task));
      return this.#cursor(statement, portal, shape);
    } catch (error) {
      await this.#close(statement, portal, task);
      throw error;
    }
  }

  /** Sends reads in the cursors' own transaction. */
  async sendBeside(steps: readonly Step[], task: Task | undefined): Promise<void> {
    const { channel } = this;
    try {
      const frame = frameBesideCursor(steps, channel.state, this.#transaction?.settings);
      await channel.exchange(framed(steps, frame), task, true);
    } catch (error) {
      if (channel.link.status === 'E')
        await channel.exchange(UNDO_GUARD.map(stepOf), task, false).catch(() => {});
      throw error;
    }
  }

  refuseWrites(): void {
    if (this.haveOwnTransaction)
      throw new UsageError('INVALID_STATE', 'The channel cannot write while it streams');
  }

  /** The transaction has ended, and its portals with it. */
  forget(): void {
    this.#transaction = undefined;
    this.#portals.clear();
  }

  #cursor(statement: Statement, portal: string, shape: Shape): Cursor {
    const { channel } = this;
    let exhausted = false;
    const read = (count: number) =>
      channel.inTurn<DatabaseValue[][]>(async (task) => {
        if (exhausted || count < 1) return [];
        if (!this.#portals.has(portal))
          throw new UsageError('INVALID_STATE', 'The cursor has been closed, or its transaction has ended');
        const step = new Step(statement, 'fetch', portal, Math.min(count, MAX_FETCH));
        await channel.exchange([step], task, true);
        exhausted = step.rows.length < count;
        return resultOf(step, shape).rows;
      });
    return { read, close: () => channel.inTurn((task) => this.#close(statement, portal, task)) };
  }

  async #close(statement: Statement, portal: string, task: Task | undefined): Promise<void> {
    const { channel } = this;
    if (!this.#portals.delete(portal)) return;
    if (this.haveOwnTransaction && !this.areOpen) await channel.rollBack(task);
    else if (channel.link.status === 'T')
      await channel
        .exchange([new Step(statement, 'close', portal)], task, false)
        .catch(() => channel.link.close());
  }
}
