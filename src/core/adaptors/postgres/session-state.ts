import { quiet } from '../../access/channels/base-channel.js';
import type { Statement } from '../../access/statement.js';
import { MARK_AS_RESET } from './backend-pin.js';
import { Step } from './exchange.js';
import { setConfigCalls } from './local-settings.js';
import { isPlain } from './plain-statements.js';
import type { Runner } from './runner.js';
import type { Session } from './session.js';
import type { SessionChanges } from './session-changes.js';

const RESET_SETTINGS = ['RESET ALL', 'RESET SESSION AUTHORIZATION'].map((text) => quiet(text));
/** DISCARD ALL would take our prepared statements too, and could not share a round trip. */
const DROP_OBJECTS = ['CLOSE ALL', 'UNLISTEN *', 'DISCARD TEMP'].map((text) => quiet(text));
const DEALLOCATE = quiet('DEALLOCATE ALL');
/** How many statements the protocol has prepared, or null if SQL has prepared any. */
const PREPARED = `(SELECT CASE WHEN pg_catalog.bool_or(from_sql) THEN NULL ELSE pg_catalog.count(*) END
  FROM pg_catalog.pg_prepared_statement())`;

/** Whether the program's SQL or the database's own code may have left something in a session, and how to undo it. */
export class SessionState {
  /** Those that bring back the settings and the role that the session had after login. */
  readonly restoring: readonly Statement[];
  readonly #runner: Runner;
  readonly #changes: SessionChanges;
  readonly #isPooled: boolean;
  readonly #settle: Statement;
  readonly #settleAndCount: Statement;
  #isDirty = false;
  #isLent = false;
  #hasStrayStatements = false;

  constructor({ loginSettings, pooled }: Session, runner: Runner, changes: SessionChanges) {
    const calls = setConfigCalls(loginSettings.length, false);
    const values = loginSettings.flat();
    const settle = (first: string) =>
      quiet(`SELECT ${first}pg_catalog.pg_advisory_unlock_all(), ${calls}`, values);
    this.restoring = [...RESET_SETTINGS, quiet(`SELECT ${calls}`, values)];
    this.#settle = settle('');
    this.#settleAndCount = settle(`${PREPARED}, `);
    this.#runner = runner;
    this.#changes = changes;
    this.#isPooled = pooled;
  }

  get isDirty(): boolean {
    return this.#isDirty;
  }

  /** Call it before the steps are sent. */
  note(steps: readonly Step[]): void {
    for (const { statement, kind } of steps) {
      this.#isDirty ||= !statement.control && this.#changes.areMadeBy(statement.text);
      if (statement.origin === undefined) continue;
      this.#isDirty ||= kind === 'script' || !this.#changes.isKnown || !isPlain(statement.text);
      if (statement.origin === 'borrower') this.#isLent = true;
    }
  }

  endLoan(): void {
    this.#isLent = false;
  }

  /** A borrower keeps what it has set from one transaction to the next. */
  get isResetDue(): boolean {
    return this.#isDirty && !this.#isLent;
  }

  /**
   * Sends `steps`, which end a transaction, with the reset behind them in the same round trip.
   * A failure of the reset alone is none of theirs, and leaves the session dirty.
   */
  async resetAfter(steps: readonly Step[], send: (all: readonly Step[]) => Promise<void>): Promise<void> {
    const deallocates = this.#runner.preparedCount === null || this.#hasStrayStatements;
    // All unnamed: a prepared one that had been deallocated would have the whole round trip sent again.
    const reset = [
      ...RESET_SETTINGS,
      ...DROP_OBJECTS,
      ...(deallocates ? [DEALLOCATE, this.#settle] : [this.#settleAndCount]),
      ...(deallocates && this.#isPooled ? [MARK_AS_RESET] : []),
    ].map((statement) => new Step(statement));
    try {
      await send([...steps, ...reset]);
    } catch (error) {
      if (steps.at(-1)?.tag) return;
      throw error;
    }
    if (deallocates) this.#runner.forgetPrepared();
    const found = reset[reset.length - 1].rows[0]?.[0];
    // A pooler that prepares statements for us has a count of its own.
    const ours = this.#isPooled ? 0 : (this.#runner.preparedCount ?? 0);
    this.#hasStrayStatements = !deallocates && (found === null || Number(found) < ours);
    this.#isDirty = this.#hasStrayStatements;
  }
}
