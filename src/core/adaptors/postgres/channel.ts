import type {
  Adaptor,
  AdaptorChannel,
  AdaptorEnvironment,
  BeginOptions,
  Cursor,
} from '../../access/adaptor.js';
import { BaseChannel, control, quiet } from '../../access/channels/base-channel.js';
import type { PostgresServer } from '../../access/connection-url.js';
import type { Marks, Statement, StatementResult } from '../../access/statement.js';
import { DatabaseError } from '../../errors.js';
import type { Task } from '../../locking/task.js';
import { Cursors } from './cursors.js';
import { lostError } from './errors.js';
import { Step } from './exchange.js';
import type { Failover } from './failover.js';
import { type Frame, frameAlone, framed, stepOf } from './frames.js';
import { Link } from './link.js';
import { applying } from './local-settings.js';
import { COMMIT, ROLLBACK, Runner, resultOf, type ServerKnowledge } from './runner.js';
import { SETTINGS, type Session, WRITE_BARS_NOW } from './session.js';
import { SessionState } from './session-state.js';

const BEGIN = control('BEGIN');
/** Any exchange ends a pin. */
const NOTHING = quiet('SELECT');
const RESTORE = control(SETTINGS);
const ASK_WRITE_BARS = control(`SELECT ${WRITE_BARS_NOW}`);
const READ_ONLY_TRANSACTION = '25006';
const ISOLATION = {
  readCommitted: 'READ COMMITTED',
  repeatableRead: 'REPEATABLE READ',
  serializable: 'SERIALIZABLE',
};

/** A channel to a PostgreSQL server. It leaves no state in the session that a pooler would lose. */
export class PostgresChannel extends BaseChannel implements AdaptorChannel {
  inTransaction = false;
  readonly #session: Session;
  readonly #failover: Failover;
  #isolation: BeginOptions['isolation'];
  #begunReadOnly = false;
  readonly #link: Link;
  readonly #runner: Runner;
  readonly #state: SessionState;
  /** What is to travel with the next statement: a BEGIN, and the starts and ends of savepoints. */
  #pending: Statement[] = [];
  readonly #cursors: Cursors;
  #busy = false;
  readonly #turns: (() => void)[] = [];

  constructor(
    readonly adaptor: Adaptor,
    environment: AdaptorEnvironment,
    server: PostgresServer,
    knowledge: ServerKnowledge,
    session: Session,
  ) {
    super(environment, adaptor.name);
    this.#session = session;
    this.#failover = knowledge.failover;
    this.#link = new Link(
      session,
      environment.backends,
      () => this.onLost?.(),
      environment.domain,
      () => this.#state.isDirty,
    );
    this.#runner = new Runner(
      this.#link,
      knowledge,
      environment,
      server.preparedStatements ?? !session.pooled,
    );
    this.#state = new SessionState(session, this.#runner, knowledge.sessionChanges);
    this.#cursors = new Cursors({
      ...{ link: this.#link, runner: this.#runner, state: this.#state },
      inTurn: (work) => this.#inTurn(work),
      beginWith: (statements) => {
        this.#pending = statements;
      },
      exchange: (steps, task, cancellable) => this.#exchange(steps, task, cancellable),
      rollBack: (task) => this.#rollBack(task),
    });
  }

  get broken(): boolean {
    return this.#link.loss !== undefined;
  }

  get outdated(): boolean {
    return this.#failover.isOutdated(this.#session);
  }

  get readsSnapshot(): boolean {
    return (
      this.inTransaction && (this.#isolation ? this.#isolation !== 'readCommitted' : this.#session.strict)
    );
  }

  get streaming(): boolean {
    return this.#cursors.areOpen;
  }

  run(statement: Statement): Promise<StatementResult> {
    return this.#inTurn(async (task) => {
      const step = new Step(statement);
      await this.#send([step], task);
      return resultOf(step, this.#runner.knownShape(step) ?? (await this.#runner.learnShape(step, task)));
    });
  }

  runAll(statements: readonly Statement[]): Promise<StatementResult[]> {
    return this.#inTurn(async (task) => {
      const steps = statements.map(stepOf);
      if (steps.length > 0) await this.#send(steps, task);
      return this.#resultsOf(steps, task);
    });
  }

  runAndCommit(statements: readonly Statement[]): Promise<StatementResult[]> {
    return this.#inTurn(async (task) => {
      this.expectTransaction(true);
      const steps = statements.map(stepOf);
      try {
        this.#state.note(steps);
        await this.#conclude([...steps, new Step(COMMIT)], task, true);
      } finally {
        if (this.#pending.length === 0 && this.#link.status === 'I') this.#endTransaction();
      }
      return this.#resultsOf(steps, task);
    });
  }

  runScript(text: string, marks?: Marks): Promise<void> {
    return this.#inTurn(async (task) => {
      if (this.#pending.length > 0) await this.#send([], task);
      await this.#send([new Step({ text, writes: true, ...marks }, 'script')], task);
      this.#runner.expectSchemaChange();
    });
  }

  openCursor(statement: Statement): Promise<Cursor> {
    return this.#inTurn((task) => this.#cursors.open(statement, this.inTransaction, task));
  }

  begin({ isolation, readOnly, lockTimeoutMs, settings }: BeginOptions = {}): Promise<void> {
    return this.#inTurn(async (task) => {
      this.expectTransaction(false);
      this.#cursors.refuseWrites();
      task?.throwIfAborted();
      const level = isolation ? ` ISOLATION LEVEL ${ISOLATION[isolation]}` : '';
      this.#pending = [
        isolation || readOnly ? control(`BEGIN${level}${readOnly ? ' READ ONLY' : ''}`) : BEGIN,
        ...applying(settings),
      ];
      if (lockTimeoutMs !== undefined)
        this.#pending.push(control(`SET LOCAL lock_timeout = ${lockTimeoutMs}`));
      this.#isolation = isolation;
      this.#begunReadOnly = readOnly === true;
      this.inTransaction = true;
    });
  }

  commit(): Promise<void> {
    return this.#inTurn(async (task) => {
      this.expectTransaction(true);
      if (!this.#endTransaction()) return;
      if (this.#link.loss) throw lostError(this.adaptor.name, this.#link.loss, false);
      const step = new Step(COMMIT);
      await this.#conclude([step], task, false);
      // The server answers the COMMIT of a failed transaction with a rollback, and no error.
      if (step.tag !== 'COMMIT') {
        const message = 'The transaction was rolled back, because a statement in it had failed';
        throw new DatabaseError('DATABASE_ERROR', message, { databaseCode: '25P02' });
      }
    });
  }

  rollback(): Promise<void> {
    return this.#inTurn(async (task) => {
      if (this.inTransaction) await this.#rollBack(task);
    });
  }

  async lacksWriteAccess(): Promise<boolean> {
    const { writeBars } = this.#session;
    const [[bars]] = (await this.run(ASK_WRITE_BARS)).rows;
    writeBars.clear();
    for (const bar of String(bars).match(/\S+/g) ?? []) writeBars.add(bar);
    return this.#failover.isAmiss(this.#session);
  }

  /** For what could not be undone with the end of its transaction. The next user's statements queue behind it. */
  reset(): void {
    const state = this.#state;
    state.endLoan();
    const { pin } = this.#link;
    if (!(state.isDirty || pin?.isPinned) || this.broken || this.streaming) return;
    const undo = async (): Promise<void> => {
      while (state.isResetDue) await this.#conclude([], undefined, false);
      if (pin?.isPinned) await this.#exchange([new Step(NOTHING)], undefined, false);
    };
    void this.environment.domain.detached(() =>
      this.#inTurn(() =>
        undo().catch(() => {
          void this.close();
          this.onLost?.();
        }),
      ),
    );
  }

  setStatementTimeout(timeoutMs: number): void {
    this.#link.timeoutMs = timeoutMs;
  }

  close(): Promise<void> {
    return this.#link.close();
  }

  protected steer(statements: readonly Statement[]): Promise<unknown> {
    const steps = statements.map(stepOf);
    return this.#inTurn((task) => this.#exchange(steps, task, false));
  }

  protected override steerLater(statement: Statement): Promise<unknown> {
    return this.#inTurn(async (task) => {
      // The caller must learn now that the transaction has failed.
      if (this.#hasFailed() || this.broken) await this.#exchange([new Step(statement)], task, false);
      else this.#pending.push(statement);
    });
  }

  async #resultsOf(steps: readonly Step[], task: Task | undefined): Promise<StatementResult[]> {
    const results = [];
    for (const step of steps)
      results.push(
        resultOf(step, this.#runner.knownShape(step) ?? (await this.#runner.learnShape(step, task))),
      );
    return results;
  }

  async #inTurn<T>(work: (task: Task | undefined) => Promise<T>): Promise<T> {
    const task = this.environment.domain.currentTask;
    if (this.#busy) await new Promise<void>((resolve) => this.#turns.push(resolve));
    this.#busy = true;
    try {
      // Raw SQL may have changed how values are spelt, which must not outlast its transaction.
      if (this.#link.altered.size > 0 && this.#link.status === 'I')
        await this.#runner.exchange([new Step(RESTORE, 'script')], task, false).catch(() => this.close());
      return await work(task);
    } catch (error) {
      if ((error as DatabaseError).databaseCode === READ_ONLY_TRANSACTION) this.#noteRefusedWrite();
      throw error;
    } finally {
      // Raw SQL may have begun a transaction, which must not reach the channel's next user.
      if (this.#link.status !== 'I' && !this.#cursors.haveOwnTransaction && !this.broken)
        this.inTransaction = true;
      const next = this.#turns.shift();
      if (next === undefined) this.#busy = false;
      else next();
    }
  }

  /** A transaction may be read-only by its own choice. Where no pooler hides them, the server's settings tell. */
  #noteRefusedWrite(): void {
    const { pooled, writeBars } = this.#session;
    if (this.#begunReadOnly || (!pooled && writeBars.size === 0)) return;
    this.#failover.refused();
    this.onLost?.();
  }

  #send(steps: readonly Step[], task: Task | undefined): Promise<void> {
    this.#state.note(steps);
    if (this.#cursors.haveOwnTransaction) return this.#sendBesideCursor(steps, task);
    const isAlone = this.#link.status === 'I' && this.#pending.length === 0;
    const frame = isAlone ? frameAlone(steps, this.#state) : null;
    return frame ? this.#sendAlone(steps, frame, task) : this.#exchange(steps, task, true);
  }

  async #sendAlone(steps: readonly Step[], frame: Frame, task: Task | undefined): Promise<void> {
    const all = framed(steps, frame);
    if (frame.behind.length === 0) return this.#exchange(all, task, true);
    try {
      await this.#conclude(all, task, true);
    } catch (error) {
      if (this.#link.status !== 'I') await this.#rollBack(task);
      throw error;
    }
  }

  /** For steps that end a transaction. */
  #conclude(steps: readonly Step[], task: Task | undefined, cancellable: boolean): Promise<void> {
    if (!this.#state.isResetDue) return this.#exchange(steps, task, cancellable);
    return this.#state.resetAfter(steps, (all) => this.#exchange(all, task, cancellable));
  }

  #exchange(steps: readonly Step[], task: Task | undefined, cancellable: boolean): Promise<void> {
    if (this.#pending.length === 0) return this.#runner.exchange(steps, task, cancellable);
    const ahead = this.#pending.map(stepOf);
    return this.#runner.exchange([...ahead, ...steps], task, cancellable).finally(() => {
      // They stay where nothing was sent, or later statements would each commit.
      if (ahead[ahead.length - 1].tag !== '') this.#pending = [];
      // A cancellation hit one of them, so the savepoints are no longer those that we count.
      else if (this.#hasFailed()) void this.close();
    });
  }

  async #sendBesideCursor(steps: readonly Step[], task: Task | undefined): Promise<void> {
    if (steps.some((step) => step.statement.writes)) this.#cursors.refuseWrites();
    if (!this.#hasFailed()) return this.#cursors.sendBeside(steps, task);
    // The cursor has failed, and its reader has been told.
    await this.#rollBack(task);
    return this.#send(steps, task);
  }

  #hasFailed(): boolean {
    return this.#link.status === 'E';
  }

  async #rollBack(task: Task | undefined): Promise<void> {
    if (!this.#endTransaction() || this.broken) return;
    await this.#conclude([new Step(ROLLBACK)], task, false).catch(() => this.close());
  }

  /** False where the server never heard of the transaction. */
  #endTransaction(): boolean {
    const begun = this.#link.status !== 'I' || this.#pending.length === 0 || this.broken;
    this.#pending = [];
    this.inTransaction = this.#begunReadOnly = false;
    this.savepoints = 0;
    this.#cursors.forget();
    return begun;
  }
}
