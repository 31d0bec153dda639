import type pg from 'pg';
import type { Statement } from '../../access/statement.js';
import type { DatabaseValue } from '../../model/stored.js';
import { now } from '../../time.js';
import { isServerError } from './driver.js';
import { concealSettings } from './local-settings.js';
import type { Field } from './result-types.js';
import type { NamedStatement } from './statement-cache.js';

/** One statement's part in an exchange. */
export class Step {
  /** `fetch` continues a portal, `close` ends one, and `script` is sent alone by the simple protocol. */
  readonly kind: 'run' | 'open' | 'fetch' | 'close' | 'script';
  values: (string | Buffer | null)[] = [];
  named: NamedStatement | undefined;
  /** The server had prepared it before this exchange. */
  reused = false;
  fields: readonly Field[] | undefined;
  /** As the server's text. */
  rows: DatabaseValue[][] = [];
  /** The server's summary, such as `UPDATE 3`. */
  tag = '';
  endedAt = 0;

  constructor(
    readonly statement: Statement,
    kind: Step['kind'] = 'run',
    readonly portal = '',
    readonly limit = 0,
  ) {
    this.kind = kind;
  }

  /** The rows returned, or else those written. */
  get count(): number {
    return this.rows.length || Number(this.tag.slice(this.tag.lastIndexOf(' ') + 1)) || 0;
  }

  /** Forgets a failed attempt. */
  reset(): void {
    this.rows = [];
    this.fields = undefined;
    this.tag = '';
  }
}

/** The part of the driver's connection that its own cursors use. Its typings are out of date. */
export interface Wire {
  readonly stream: { cork(): void; uncork(): void };
  query(text: string): void;
  parse(message: { name: string; text: string }): void;
  bind(message: { portal: string; statement: string; values: unknown[] }): void;
  describe(message: { type: 'P'; name: string }): void;
  execute(message: { portal: string; rows: number }): void;
  close(message: { type: 'S' | 'P'; name: string }): void;
  sync(): void;
  sendCopyFail(reason: string): void;
}

/** What the driver passes to a query's callback, as far as tracers read it. */
interface Result {
  readonly command: string;
  readonly rowCount: number;
  readonly rows: readonly unknown[];
  readonly fields: readonly Field[];
}

/** What `Client.query` takes. The driver calls the methods. */
interface Query extends pg.Submittable {
  /** Only for tracers to show. What they write here is not sent. */
  readonly text: string;
  readonly values: readonly unknown[] | undefined;
  /** The driver puts the callback here, and tracers and its `query_timeout` wrap it. */
  callback: ((error: Error | null, result?: Result) => void) | undefined;
  handleRowDescription(message: { fields: Field[] }): void;
  handleDataRow(message: { fields: DatabaseValue[] }): void;
  handleCommandComplete(message: { text: string }): void;
  handleEmptyQuery(): void;
  handlePortalSuspended(): void;
  handleCopyInResponse(wire: Wire): void;
  handleCopyData(): void;
  handleError(error: Error): void;
  handleReadyForQuery(): void;
}

const MAX_SHOWN_LENGTH = 16_384;

/**
 * Several statements in one write, closed by one Sync: the server stops at the first failure. The driver's
 * own queries take a Sync each, and build a result object and a row that we would only throw away.
 */
export class Exchange {
  /** The step that the server is answering, or that failed. */
  at = 0;
  /** It may queue behind a tracer's own query. Once it is answered, the server's next ReadyForQuery is for it. */
  stage: 'queued' | 'sent' | 'answered' = 'queued';
  readonly #steps: readonly Step[];
  readonly #discarded: readonly string[];
  readonly #onError: (error: Error) => void;
  readonly #around: ((wire: Wire, write: () => void) => void) | undefined;

  /** `discarded` names prepared statements that the server may forget. `around` may add to the write. */
  constructor(
    steps: readonly Step[],
    discarded: readonly string[],
    onError: (error: Error) => void,
    around?: (wire: Wire, write: () => void) => void,
  ) {
    this.#around = around;
    this.#steps = steps;
    this.#discarded = discarded;
    this.#onError = onError;
  }

  /** With a callback, since that is how whatever wraps `Client.query` learns of the end. */
  start(client: pg.Client): void {
    // A wrapper may also refuse the query, in any of three ways, and the driver then never sees it.
    const callback = (error: Error | null): void => {
      if (error) this.#fail(error);
    };
    try {
      const returned: unknown = Reflect.apply(client.query, client, [this.#query(), callback]);
      if (returned instanceof Promise) returned.catch(callback);
    } catch (error) {
      callback(error as Error);
    }
  }

  /** Its members are all its own, because some wrappers pass a shallow copy on. */
  #query(): Query {
    const [exchange, steps] = [this, this.#steps];
    const endStep = (tag: string): void => {
      const step = steps[this.at];
      step.tag = tag;
      step.endedAt = now();
      if (step.kind !== 'script') this.at++;
    };
    return {
      text: shownText(steps),
      values: steps.length === 1 ? steps[0].values : undefined,
      callback: undefined,
      submit: (connection) => this.#submit(connection as pg.Connection & Wire),
      handleRowDescription: ({ fields }) => {
        steps[this.at].fields = fields;
      },
      handleDataRow: ({ fields }) => {
        const step = steps[this.at];
        if (step.kind !== 'script') step.rows.push(fields);
      },
      handleCommandComplete: ({ text }) => endStep(text),
      handleEmptyQuery: () => endStep(''),
      handlePortalSuspended: () => endStep(''),
      handleCopyInResponse(wire) {
        wire.sendCopyFail('eostack does not support COPY FROM STDIN');
        // The server ignored the first Sync while it waited for data.
        if (steps[0].kind !== 'script') wire.sync();
      },
      handleCopyData() {},
      handleError(error) {
        const step = steps[exchange.at];
        if (step && isServerError(error)) concealSettings(error, step.statement);
        if (exchange.#fail(error)) this.callback?.(error);
      },
      handleReadyForQuery() {
        if (exchange.stage === 'answered') return;
        exchange.stage = 'answered';
        this.callback?.(null, shownResult(steps));
      },
    };
  }

  /** False where it had ended already. */
  #fail(error: Error): boolean {
    const { stage } = this;
    if (stage === 'answered') return false;
    this.stage = 'answered';
    // Before it is sent, even the server's error is not for it, and no ReadyForQuery will follow.
    this.#onError(stage === 'queued' ? new Error(error.message, { cause: error }) : error);
    return true;
  }

  #submit(wire: Wire): void {
    this.stage = 'sent';
    wire.stream.cork();
    if (this.#around) this.#around(wire, () => this.#write(wire));
    else this.#write(wire);
    wire.stream.uncork();
  }

  #write(wire: Wire): void {
    for (const name of this.#discarded) wire.close({ type: 'S', name });
    if (this.#steps[0].kind === 'script') {
      wire.query(this.#steps[0].statement.text);
    } else {
      for (const step of this.#steps) send(wire, step);
      wire.sync();
    }
  }
}

function send(wire: Wire, { kind, portal, named, statement, values, limit, reused }: Step): void {
  if (kind === 'close') {
    wire.close({ type: 'P', name: portal });
    return;
  }
  if (kind !== 'fetch') {
    const name = named?.name ?? '';
    if (!named?.sent) wire.parse({ name, text: statement.text });
    if (named) named.sent = true;
    wire.bind({ portal, statement: name, values });
    if (!reused || !named?.shape) wire.describe({ type: 'P', name: portal });
  }
  if (kind !== 'open') wire.execute({ portal, rows: limit });
}

/** As the SQL log has them, and a run of equal statements once. */
function shownText(steps: readonly Step[]): string {
  const isAllQuiet = steps.every(({ statement }) => statement.quiet);
  let [shown, last] = ['', ''];
  for (const { statement } of steps) {
    if (statement.quiet && !isAllQuiet) continue;
    const text = statement.counts ?? statement.text;
    if (text !== last) shown = shown === '' ? text : `${shown}; ${text}`;
    if (shown.length > MAX_SHOWN_LENGTH) break;
    last = text;
  }
  return shown;
}

/** That of the first statement which does more than steer a transaction. */
function shownResult(steps: readonly Step[]): Result {
  const step = steps.find(({ statement }) => !statement.control) ?? steps[0];
  const { tag, rows, fields = [] } = step;
  return { command: tag.slice(0, `${tag} `.indexOf(' ')), rowCount: step.count, rows, fields };
}
