import type pg from 'pg';
import type { AdaptorEnvironment } from '../../access/adaptor.js';
import { control } from '../../access/channels/base-channel.js';
import type { StatementResult } from '../../access/statement.js';
import { DatabaseError, type EostackError } from '../../errors.js';
import { invalidArgument } from '../../input.js';
import type { Task } from '../../locking/task.js';
import { now } from '../../time.js';
import { checkSql } from '../sql-text.js';
import { isServerError } from './driver.js';
import { isMiss, isStalePlan, lostError, translateRefusal } from './errors.js';
import { Step } from './exchange.js';
import type { Failover } from './failover.js';
import type { Failure, Link } from './link.js';
import { convertRows, type ResultTypes, type Shape } from './result-types.js';
import type { SessionChanges } from './session-changes.js';
import { StatementCache } from './statement-cache.js';
import { bindValue } from './values.js';

/** What the channels to one server share. */
export interface ServerKnowledge {
  readonly name: string;
  readonly failover: Failover;
  readonly sessionChanges: SessionChanges;
  types: ResultTypes;
  /** Rises when one channel finds that the schema has changed, so that the others need not find out too. */
  schemaChanges: number;
  /** How many of those changes a prepared statement ran into. */
  stalePlans: number;
}

export const MAX_PARAMETERS = 65_535;
export const COMMIT = control('COMMIT');
export const ROLLBACK = control('ROLLBACK');

const QUERY_CANCELED = '57014';
/** For statements that do not say whether they write. */
const PLAINLY_WRITES = /^\s*(insert|update|delete|merge|truncate|call|do|create|alter|drop)\b/i;

/** Runs statements over a link: prepares them, converts and logs their results, and types their errors. */
export class Runner {
  readonly #link: Link;
  readonly #server: ServerKnowledge;
  readonly #environment: AdaptorEnvironment;
  readonly #cache: StatementCache | undefined;
  #schemaChanges: number;

  constructor(link: Link, server: ServerKnowledge, environment: AdaptorEnvironment, prepares: boolean) {
    this.#link = link;
    this.#server = server;
    this.#environment = environment;
    this.#cache = prepares ? new StatementCache() : undefined;
    this.#schemaChanges = server.schemaChanges;
  }

  /** One round trip. The caller sees to it that there is no other under way. */
  async exchange(steps: readonly Step[], task: Task | undefined, cancellable: boolean): Promise<void> {
    const link = this.#link;
    for (let attempt = 1; ; attempt++) {
      if (link.loss) throw lostError(this.#server.name, link.loss, false);
      if (cancellable) task?.throwIfAborted();
      const wasIdle = link.status === 'I';
      const discarded = this.#prepare(steps);
      const began = now();
      const failure = await link.send(steps, discarded, task, cancellable);
      if (failure === null) return this.#log(steps, began, task, steps.length);
      const stale = this.#forget(steps, failure);
      if (stale && wasIdle && attempt === 1) {
        // Nothing came before in this transaction, so it can start again.
        if (link.status !== 'I') await this.exchange([new Step(ROLLBACK)], task, false);
        for (const step of steps) step.reset();
        continue;
      }
      const error = this.#errorOf(steps, failure, wasIdle, stale && !wasIdle);
      this.#log(
        steps,
        began,
        task,
        failure.at,
        isMiss(error.cause) ? 'OPTIMISTIC_LOCK' : ((error as EostackError).code ?? error.name),
      );
      if ((error as EostackError).code === 'COMMIT_UNKNOWN') await link.decideCommit();
      throw error;
    }
  }

  /** Null where a type must be looked up first. */
  knownShape(step: Step): Shape | null {
    if (step.fields === undefined && step.named?.shape) return step.named.shape;
    const shape = this.#server.types.shapeOf(step.fields ?? []);
    if (shape !== null && step.named?.hasFixedShape) step.named.shape = shape;
    return shape;
  }

  learnShape(step: Step, task: Task | undefined): Promise<Shape> {
    return this.#server.types.learn(step.fields ?? [], async (statement) => {
      const lookUp = new Step(statement);
      await this.exchange([lookUp], task, false).catch((error: Error) => {
        // The statement itself has succeeded, and outside a transaction it has committed.
        if (!step.statement.writes || this.#link.status !== 'I') throw error;
        throw lostError(this.#server.name, error, true);
      });
      return resultOf(lookUp, this.knownShape(lookUp) as Shape).rows;
    });
  }

  /** How many statements the server should have for this connection. Null where none are ever prepared. */
  get preparedCount(): number | null {
    return this.#cache?.size ?? null;
  }

  forgetPrepared(): void {
    this.#cache?.discardAll();
  }

  /** After a script, which usually changes the schema. */
  expectSchemaChange(): void {
    this.#server.schemaChanges++;
  }

  #prepare(steps: readonly Step[]): readonly string[] {
    // Whatever can throw comes first, while the cache is still as the server has it.
    for (const step of steps) {
      if (step.kind !== 'run' && step.kind !== 'open') continue;
      const { values = [] } = step.statement;
      if (values.length > MAX_PARAMETERS)
        throw invalidArgument(`A statement takes at most ${MAX_PARAMETERS} parameters, not ${values.length}`);
      step.values = Array.from(values, bindValue);
    }
    for (const { statement } of steps) checkSql(statement.text);
    const cache = this.#cache;
    if (cache === undefined) return [];
    if (this.#schemaChanges !== this.#server.schemaChanges) cache.discardAll();
    this.#schemaChanges = this.#server.schemaChanges;
    const discarded = cache.takeDiscarded();
    for (const step of steps) {
      const { text, prepare, control } = step.statement;
      // ROLLBACK and its kin stay unnamed: they must work whatever has become of the cache.
      if (step.kind !== 'run' || prepare === false || (control && !prepare)) continue;
      step.named = cache.get(text);
      step.reused = step.named.sent;
    }
    return discarded;
  }

  /** Drops what a failure may have left unprepared or out of date. True where a stale plan caused it. */
  #forget(steps: readonly Step[], { error, at, lost }: Failure): boolean {
    if (lost) return false;
    for (const step of steps.slice(at))
      if (step.named && !step.reused) this.#cache?.discard(step.statement.text);
    if (!steps[at]?.reused) return false;
    const refusal = error as pg.DatabaseError;
    // A value that does not fit may fit the column's new type.
    if (refusal.code?.startsWith('22') && !isMiss(refusal)) this.#cache?.discard(steps[at].statement.text);
    if (!isStalePlan(refusal)) return false;
    this.#server.schemaChanges++;
    this.#server.stalePlans++;
    return true;
  }

  #errorOf(steps: readonly Step[], failure: Failure, wasIdle: boolean, stale: boolean): Error {
    const { error, lost, interruption } = failure;
    if (lost) {
      const commits = (step: Step) => step.statement === COMMIT;
      const begins = (step: Step) => step.statement.control && step.statement.text.startsWith('BEGIN');
      const writes = ({ statement }: Step) => statement.writes ?? PLAINLY_WRITES.test(statement.text);
      // A server that says why it hangs up has answered all the statements that it ran.
      const neverRan = isServerError(error) && failure.at < steps.findIndex(commits);
      const unknown =
        (steps.some(commits) && !neverRan) || (wasIdle && !steps.some(begins) && steps.some(writes));
      return (!unknown && interruption) || lostError(this.#server.name, error, unknown);
    }
    const refusal = error as pg.DatabaseError;
    if (interruption && refusal.code === QUERY_CANCELED) return interruption;
    if (!stale) return translateRefusal(refusal);
    const message = `The schema changed during the transaction, which may succeed if it is run again: ${error.message}`;
    return new DatabaseError('SERIALIZATION_FAILURE', message, { cause: error, databaseCode: refusal.code });
  }

  #log(steps: readonly Step[], began: number, task: Task | undefined, failedAt: number, code?: string): void {
    const { sqlLog } = this.#environment;
    let since = began;
    for (let i = 0; i < steps.length && i <= failedAt; i++) {
      const step = steps[i];
      if (step.kind === 'fetch' || step.kind === 'close') continue;
      const failed = code !== undefined && i === Math.min(failedAt, steps.length - 1);
      // The server holds small answers back, so that of a BEGIN arrives only with those of the statements behind it.
      const isPrelude = step.statement.control && !failed && i < steps.length - 1;
      const ended = isPrelude ? since : failed || step.kind === 'open' ? now() : step.endedAt;
      sqlLog.statement(
        this.#server.name,
        step.statement,
        since,
        failed ? code : step.count,
        task,
        ended,
        steps,
      );
      since = ended;
    }
  }
}

export function resultOf(step: Step, shape: Shape): StatementResult {
  convertRows(step.rows, shape, step.statement.textColumns);
  return { rows: step.rows, count: step.count, columns: shape.columns };
}
