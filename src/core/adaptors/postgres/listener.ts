import { randomBytes } from 'node:crypto';
import type pg from 'pg';
import type { Logger } from 'pino';
import type { Backend } from '../../access/backends.js';
import { BackOff } from '../../access/channels/back-off.js';
import type { PostgresServer } from '../../access/connection-url.js';
import type {
  InvalidationOptions,
  InvalidationStats,
  Invalidations,
} from '../../access/invalidations/invalidations.js';
import { INVALIDATION_CHANNEL, Inbox, Outbox } from '../../access/invalidations/messages.js';
import type { Statement } from '../../access/statement.js';
import type { Stamps } from '../../control/stamps.js';
import type { DatabaseValue } from '../../model/stored.js';
import { now } from '../../time.js';
import { guardedNameOf } from './doubtful-names.js';
import { reasonOf } from './errors.js';
import { Failover } from './failover.js';
import { cutAfter, endSession, openSession, type Session, socketOf } from './session.js';

const DEFAULT_HEARTBEAT_MS = 5000;
/**
 * The pause after a message, for each row that it names. PostgreSQL commits one notifying transaction at a time, and
 * a busy writer would otherwise send nearly as many messages as it does saves.
 */
const SPACING_MS = 2;
const MOST_SPACING_MS = 10;
/** How long a probe may take to arrive once it has been sent. */
const PROBE_MS = 1000;
const LEAST_PATIENCE_MS = 3000;
const BEATS_PER_PROBE = 12;
const SEND = `SELECT pg_notify('${INVALIDATION_CHANNEL}', message) FROM unnest($1::text[]) message`;

/** A runtime's one connection for LISTEN and NOTIFY. Whenever it may have missed a message, it stamps everything. */
export class Listener implements Invalidations {
  readonly #server: PostgresServer;
  /** The name of the channels' login. */
  readonly #primary: string;
  readonly #failover: Failover;
  /** The servers that channels have reached. */
  readonly #followed = new Set<string>();
  readonly #stamps: Stamps;
  readonly #logger: Logger;
  readonly #heartbeatMs: number;
  readonly #id = randomBytes(8).toString('hex');
  readonly #outbox = new Outbox(this.#id);
  readonly #inbox: Inbox;
  readonly #backOff = new BackOff();
  readonly #counts = { sent: 0, received: 0, losses: 0 };
  #state: InvalidationStats['state'] = 'down';
  #session: Session | undefined;
  #connecting: Promise<void> | undefined;
  /** The connection does one thing at a time. */
  #sending: Promise<void> | undefined;
  /** How many wait to run statements of their own, which go ahead of the next message. */
  #borrowers = 0;
  #nextAt = 0;
  /** Until the next heartbeat, or the next attempt to connect. */
  #timer: NodeJS.Timeout | undefined;
  #heartbeatDue = false;
  #deafBeats = 0;
  #onProbe: (() => void) | undefined;
  #closing: Promise<void> | undefined;

  constructor(
    server: PostgresServer,
    { connection, stamps, logger, entities, heartbeatMs }: InvalidationOptions,
  ) {
    this.#primary = connection.name;
    this.#failover = new Failover(server);
    this.#server = { ...server, applicationName: `${server.applicationName} listener` };
    this.#stamps = stamps;
    this.#logger = logger;
    this.#heartbeatMs = heartbeatMs ?? DEFAULT_HEARTBEAT_MS;
    this.#inbox = new Inbox(stamps, entities);
  }

  start(): Promise<void> {
    this.#connecting = this.#connect();
    return this.#connecting;
  }

  announce(slots: Iterable<number>): void {
    this.#outbox.add(slots);
    this.#wake();
  }

  announceEverything(): void {
    this.#outbox.addEverything();
    this.#wake();
  }

  follow({ server, process }: Backend): void {
    if (server.name !== this.#primary || !process || this.#followed.has(process.serverStartedAt)) return;
    this.#followed.add(process.serverStartedAt);
    const session = this.#session;
    if (session && session.serverStartedAt !== process.serverStartedAt)
      this.#lose(session, new Error('the channels have reached another server'));
  }

  async runOnOpenConnection(
    login: string,
    statements: readonly Statement[],
  ): Promise<DatabaseValue[][] | undefined> {
    if (login !== this.#server.name) return undefined;
    this.#borrowers++;
    while (this.#sending) await this.#sending;
    this.#borrowers--;
    const session = this.#session;
    if (session === undefined) return undefined;
    let rows: DatabaseValue[][] | undefined;
    await this.#occupy(session, async () => {
      await this.#ask(session, 'BEGIN');
      try {
        let last: DatabaseValue[][] = [];
        for (const { text, values = [] } of statements)
          last = await this.#ask(session, { text, values: [...values], rowMode: 'array' });
        rows = last;
      } finally {
        await this.#ask(session, 'COMMIT');
      }
    });
    return rows;
  }

  stats(): InvalidationStats {
    return { state: this.#state, ...this.#counts };
  }

  close(): Promise<void> {
    this.#closing ??= (async () => {
      clearTimeout(this.#timer);
      this.#onProbe?.();
      // Only unsent slots are worth waiting for a server that may be down.
      if (this.#session === undefined && !this.#outbox.isEmpty) {
        await this.#connecting;
        if (this.#session === undefined) await this.#connect();
      }
      while (this.#sending) await this.#sending;
      const session = this.#session;
      this.#session = undefined;
      this.#state = 'off';
      if (session) await endSession(session.client);
    })();
    return this.#closing;
  }

  async #connect(): Promise<void> {
    let session: Session | undefined;
    try {
      session = await openSession(this.#server);
      const opened = session;
      this.#failover.opened(session);
      session.client.on('error', (error) => this.#lose(opened, error));
      session.client.on('notification', ({ channel, payload = '' }) => this.#hear(channel, payload));
      const hears = await this.#listen(session);
      if (this.#state === 'off') return await endSession(session.client);
      this.#session = session;
      this.#become(hears ? 'listening' : 'deaf');
    } catch (error) {
      if (session) socketOf(session.client).destroy();
      this.#retry(error);
      return;
    }
    socketOf(session.client).unref();
    this.#backOff.succeed();
    // Now that new messages arrive, forget whatever was read while they did not.
    this.#stamps.stampEverything();
    this.#scheduleHeartbeat();
    this.#wake();
  }

  async #listen(session: Session): Promise<boolean> {
    await this.#ask(session, `LISTEN ${INVALIDATION_CHANNEL}; LISTEN eostack_${this.#id}`);
    const hears = !session.pooled || this.#closing !== undefined || (await this.#hearsOthers());
    // A pooler's backend would go on sending our messages to its other clients.
    if (!hears) await this.#ask(session, 'UNLISTEN *');
    return hears;
  }

  /** The probe may only have been slow, or the pooler may have been set up anew. */
  async #listenAgain(session: Session): Promise<void> {
    this.#deafBeats = 0;
    if (!(await this.#listen(session)) || this.#closing || this.#session !== session) return;
    this.#state = 'listening';
    this.#stamps.stampEverything();
    this.#log('info', 'The listener hears again');
  }

  /** Behind a pooler, a connection's own NOTIFY can reach it although nobody else's does. */
  async #hearsOthers(): Promise<boolean> {
    const prober = await openSession(this.#server);
    let heard = false;
    let timer: NodeJS.Timeout | undefined;
    try {
      await new Promise<void>((resolve, reject) => {
        this.#onProbe = () => {
          heard = true;
          resolve();
        };
        this.#ask(prober, `NOTIFY eostack_${this.#id}`).then(() => {
          if (!heard) timer = setTimeout(() => setImmediate(resolve), PROBE_MS);
        }, reject);
      });
      return heard;
    } finally {
      clearTimeout(timer);
      this.#onProbe = undefined;
      await endSession(prober.client);
    }
  }

  #hear(channel: string, payload: string): void {
    if (channel !== INVALIDATION_CHANNEL) {
      this.#onProbe?.();
    } else if (!this.#outbox.isOwn(payload)) {
      this.#counts.received++;
      this.#inbox.receive(payload);
    }
  }

  #wake(): void {
    if (this.#session === undefined || this.#sending !== undefined || this.#borrowers > 0) return;
    const session = this.#session;
    if (this.#heartbeatDue || !this.#outbox.isEmpty) void this.#occupy(session, () => this.#send(session));
  }

  #occupy(session: Session, work: () => Promise<void>): Promise<void> {
    this.#sending = work()
      .catch((error) => this.#lose(session, error))
      .then(() => {
        this.#sending = undefined;
        this.#wake();
      });
    return this.#sending;
  }

  async #send(session: Session): Promise<void> {
    if (this.#deafBeats >= BEATS_PER_PROBE) await this.#listenAgain(session);
    do {
      // Later, so that the saves of one turn, and of the pause, share a message.
      const pauseMs = this.#nextAt - now();
      await new Promise((resolve) => (pauseMs > 0 ? setTimeout(resolve, pauseMs) : setImmediate(resolve)));
      // One slot is the entity's.
      const rows = Math.max(1, this.#outbox.size - 1);
      const messages = this.#outbox.take();
      this.#heartbeatDue = false;
      this.#nextAt = now() + Math.min(rows * SPACING_MS, MOST_SPACING_MS);
      try {
        // With no messages, this is the heartbeat.
        const name = (this.#server.preparedStatements ?? !session.pooled) ? 'eostack_announce' : undefined;
        await this.#ask(session, { name, text: SEND, values: [messages], rowMode: 'array' });
      } catch (error) {
        if (messages.length > 0) this.#outbox.addEverything();
        throw error;
      }
      this.#counts.sent += messages.length;
    } while (!this.#outbox.isEmpty && this.#borrowers === 0);
    if (this.#failover.isOutdated(session)) throw new Error('the server has become read-only');
  }

  /** A connection that was cut without a word is noticed only by its silence. */
  async #ask({ client }: Session, query: string | pg.QueryArrayConfig): Promise<DatabaseValue[][]> {
    const timer = cutAfter(client, Math.max(this.#heartbeatMs, LEAST_PATIENCE_MS));
    try {
      return (await client.query(query)).rows;
    } finally {
      clearTimeout(timer);
    }
  }

  #scheduleHeartbeat(): void {
    if (this.#closing) return;
    this.#timer = setTimeout(() => {
      if (this.#state === 'deaf') {
        this.#stamps.stampEverything();
        this.#deafBeats++;
      }
      this.#heartbeatDue = true;
      this.#wake();
      this.#scheduleHeartbeat();
    }, this.#heartbeatMs).unref();
  }

  #lose(session: Session, error: unknown): void {
    if (this.#session !== session) return;
    this.#session = undefined;
    this.#counts.losses++;
    socketOf(session.client).destroy();
    this.#retry(error);
  }

  #retry(error: unknown): void {
    clearTimeout(this.#timer);
    if (this.#closing) return;
    this.#state = 'down';
    if (this.#backOff.failures === 0)
      this.#log(
        'warn',
        `The listener is down, so cached rows are dropped until it is back: ${reasonOf(error)}`,
      );
    this.#stamps.stampEverything();
    this.#backOff.fail();
    this.#timer = setTimeout(() => void this.start(), this.#backOff.remainingMs).unref();
  }

  #become(state: 'listening' | 'deaf'): void {
    this.#state = state;
    if (state === 'deaf') {
      this.#log(
        'warn',
        'The listener hears nothing, as behind PgBouncer in transaction mode. Set listenUrl to reach PostgreSQL ' +
          `directly. Until then, cached rows are dropped every ${this.#heartbeatMs} ms`,
      );
    } else if (this.#backOff.failures > 0) this.#log('info', 'The listener is back');
  }

  #log(level: 'info' | 'warn', message: string): void {
    this.#logger[level]({ group: 'channels', database: guardedNameOf(this.#server) }, message);
  }
}
