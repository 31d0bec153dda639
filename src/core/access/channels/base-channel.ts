import { UsageError } from '../../errors.js';
import { Lock } from '../../locking/lock.js';
import type { AdaptorEnvironment } from '../adaptor.js';
import type { Statement } from '../statement.js';

/** A statement that steers a transaction. */
export function control(text: string): Statement {
  return { text, control: true };
}

/** A control statement that is no part of what its caller asked for, and so is left out of the log. */
export function quiet(text: string, values?: readonly string[]): Statement {
  return { text, values, control: true, quiet: true };
}

/** What the channels of every database have in common: their lock, and their savepoints. */
export abstract class BaseChannel extends Lock {
  onLost: (() => void) | undefined = undefined;
  protected readonly environment: AdaptorEnvironment;
  protected savepoints = 0;

  constructor(environment: AdaptorEnvironment, database: string) {
    super(environment.domain, `channel to ${database}`);
    this.environment = environment;
  }

  abstract get inTransaction(): boolean;

  /** Runs statements that steer a transaction, even for an aborted task. */
  protected abstract steer(statements: readonly Statement[]): Promise<unknown>;

  /** `steer` for a statement that need not run before the next one does. */
  protected steerLater(statement: Statement): Promise<unknown> {
    return this.steer([statement]);
  }

  async savepoint(): Promise<void> {
    if (!this.inTransaction) throw new UsageError('INVALID_STATE', 'A savepoint needs a transaction');
    const name = `eostack_${++this.savepoints}`;
    try {
      await this.steerLater(control(`SAVEPOINT ${name}`));
    } catch (error) {
      this.savepoints--;
      throw error;
    }
  }

  async releaseSavepoint(): Promise<void> {
    const name = this.#innermost();
    await this.steerLater(control(`RELEASE SAVEPOINT ${name}`));
    // Only now, so that a savepoint that could not be released can still be rolled back to.
    this.savepoints--;
  }

  async rollbackToSavepoint(): Promise<void> {
    const name = this.#innermost();
    this.savepoints--;
    await this.steer([control(`ROLLBACK TO SAVEPOINT ${name}`), control(`RELEASE SAVEPOINT ${name}`)]);
  }

  protected expectTransaction(open: boolean): void {
    if (this.inTransaction === open) return;
    throw new UsageError('INVALID_STATE', `The channel ${open ? 'has no' : 'already has a'} transaction`);
  }

  #innermost(): string {
    if (this.savepoints === 0) throw new UsageError('INVALID_STATE', 'The channel has no savepoint');
    return `eostack_${this.savepoints}`;
  }
}
