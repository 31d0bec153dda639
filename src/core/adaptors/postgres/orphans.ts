import type pg from 'pg';
import type { Backend, BackendProcess, BackendWatch, BackendWatchOptions } from '../../access/backends.js';
import { BackOff } from '../../access/channels/back-off.js';
import { control } from '../../access/channels/base-channel.js';
import { CredentialsError } from '../../access/credentials.js';
import type { DatabaseError } from '../../errors.js';
import type { DatabaseValue } from '../../model/stored.js';
import { now } from '../../time.js';
import { requestCancel } from './cancel-request.js';
import { reasonOf } from './errors.js';
import { cutAfter, endSession, openSession } from './session.js';

interface Orphan {
  readonly backend: Backend;
  readonly since: number;
  mayCommit: boolean;
  /** Called when it is gone, or its server is found to be out of reach. */
  readonly waiters: (() => void)[];
}

/** While a commit may still land, no cached row outlives this. */
const DISTRUST_MS = 1000;
/** The longest that an error waits for its commit to be decided. */
const WAIT_MS = 2000;
/** PgBouncer's default for how long a statement may queue. */
const POOLED_MS = 120_000;
/** About as long as TCP goes on resending. */
const GIVE_UP_MS = 15 * 60_000;
const ANSWER_MS = 10_000;
const EXIT_CHECK_MS = 5;
const EXIT_CHECKS = 20;

/** A role that the connection's options set would hide the login's backends. */
const DROP_ROLE = control("SELECT set_config('role', 'none', true)");
/** Signals those that are still there, and returns their positions. The CASE keeps the signal from any other. */
const TERMINATE = `SELECT orphan.position::text FROM pg_stat_activity backend
  JOIN unnest($1::int[], $2::timestamptz[], $3::timestamptz[])
    WITH ORDINALITY orphan(pid, alive_at, server_started_at, position) ON backend.pid = orphan.pid
  WHERE CASE WHEN backend.pid = orphan.pid AND backend.backend_start <= orphan.alive_at
    AND pg_postmaster_start_time() = orphan.server_started_at AND backend.usename = session_user
    THEN pg_terminate_backend(backend.pid) IS NOT NULL ELSE false END`;

/**
 * Ends the backends whose channels were lost in the middle of their work. The server may never hear of the
 * loss, and would keep their row locks; and a commit that is still on its way would land with nobody to stamp it.
 */
export class Orphans implements BackendWatch {
  readonly #options: BackendWatchOptions;
  readonly #orphans = new Map<string, Orphan>();
  /** The logins for which a connection is at work. Only a backend's own user is sure to be allowed to end it. */
  readonly #pursued = new Set<string>();
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(options: BackendWatchOptions) {
    this.#options = options;
  }

  opened(backend: Backend): void {
    this.#options.report?.(backend, true);
  }

  serverChanged(): void {
    this.#options.distrustCaches();
  }

  closed(backend: Backend): void {
    this.#options.report?.(backend, false);
  }

  async orphaned(backend: Backend, mayCommit: boolean): Promise<void> {
    if (this.#closed) return;
    const orphan = this.#orphans.get(backend.id) ?? { backend, since: now(), mayCommit, waiters: [] };
    orphan.mayCommit ||= mayCommit;
    this.#orphans.set(backend.id, orphan);
    this.#timer ??= setInterval(() => this.#tick(), DISTRUST_MS).unref();
    if (backend.process === null) return;
    void this.#pursue(backend);
    if (!mayCommit) return;
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, WAIT_MS);
      orphan.waiters.push(() => resolve(clearTimeout(timer)));
    });
  }

  close(): void {
    this.#closed = true;
    this.#forget([...this.#orphans.values()]);
  }

  #tick(): void {
    const all = [...this.#orphans.values()];
    if (all.some(({ mayCommit }) => mayCommit)) this.#options.distrustCaches();
    this.#forget(
      all.filter(({ backend, since }) => now() - since > (backend.process ? GIVE_UP_MS : POOLED_MS)),
    );
  }

  #forget(orphans: readonly Orphan[]): void {
    if (orphans.some(({ mayCommit }) => mayCommit)) this.#options.distrustCaches();
    for (const orphan of orphans) {
      this.#orphans.delete(orphan.backend.id);
      this.closed(orphan.backend);
      wake(orphan);
    }
    if (this.#orphans.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  #orphansOf(login: string): Orphan[] {
    return [...this.#orphans.values()].filter(
      ({ backend }) => backend.process && backend.server.name === login,
    );
  }

  async #pursue({ server: { name } }: Backend): Promise<void> {
    if (this.#pursued.has(name)) return;
    this.#pursued.add(name);
    const backOff = new BackOff();
    while (this.#orphansOf(name).length > 0) {
      try {
        await this.#terminate(name);
      } catch (error) {
        const message = `A lost channel's backend cannot be ended yet: ${reasonOf(error)}`;
        if (backOff.failures === 0) this.#options.logger.warn({ group: 'channels', database: name }, message);
        for (const orphan of this.#orphansOf(name)) wake(orphan);
      }
      if (this.#orphansOf(name).length === 0) break;
      backOff.fail();
      await new Promise((resolve) => setTimeout(resolve, backOff.remainingMs).unref());
    }
    this.#pursued.delete(name);
  }

  async #terminate(login: string): Promise<void> {
    // The newest has the password that is likeliest to work.
    const { server } = (this.#orphansOf(login).at(-1) as Orphan).backend;
    let client: pg.Client;
    try {
      ({ client } = await openSession(server));
    } catch (error) {
      return this.#terminateWithoutLogin(login, error as DatabaseError);
    }
    const timer = cutAfter(client, ANSWER_MS, 'no answer');
    try {
      await client.query('SET ROLE NONE');
      await this.#signal(
        login,
        async (values) => (await client.query({ text: TERMINATE, values, rowMode: 'array' })).rows,
      );
    } finally {
      clearTimeout(timer);
      await endSession(client);
    }
  }

  /**
   * As at a connection limit, where the orphan itself may hold the last place. One that is cancelled gives up its
   * locks, and leaves when it finds its socket closed. A connection that is open already does the rest.
   */
  async #terminateWithoutLogin(login: string, refusal: DatabaseError): Promise<void> {
    if (refusal.databaseCode === undefined && !(refusal.cause instanceof CredentialsError)) throw refusal;
    await Promise.all(this.#orphansOf(login).map(({ backend }) => requestCancel(backend, WAIT_MS)));
    await this.#signal(login, async (values) => {
      const statements = [DROP_ROLE, { text: TERMINATE, values, control: true }];
      const rows = await this.#options.runOnOpenConnection?.(login, statements);
      if (rows === undefined) throw refusal;
      return rows;
    });
  }

  async #signal(login: string, terminate: (values: string[][]) => Promise<DatabaseValue[][]>): Promise<void> {
    for (let checks = 0; checks < EXIT_CHECKS; checks++) {
      const orphans = this.#orphansOf(login);
      const processes = orphans.map(({ backend }) => backend.process as BackendProcess);
      const columns = (['pid', 'aliveAt', 'serverStartedAt'] as const).map((key) =>
        processes.map((one) => one[key]),
      );
      const alive = new Set((await terminate(columns)).map(([position]) => Number(position) - 1));
      this.#forget(orphans.filter((_, i) => !alive.has(i)));
      if (this.#orphansOf(login).length === 0) return;
      await new Promise((resolve) => setTimeout(resolve, EXIT_CHECK_MS));
    }
  }
}

function wake({ waiters }: Orphan): void {
  for (const waiter of waiters.splice(0)) waiter();
}
