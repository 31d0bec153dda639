import type { AdaptorChannel } from '../../access/adaptor.js';
import { serverFrom, urlParts } from '../../access/connection-url.js';
import type { Address, ScratchDatabase, ScratchPlan } from '../../access/scratch-database.js';
import { DatabaseError } from '../../errors.js';
import { quoteName } from '../../schema/sql-text.js';
import { type Baseline, readBaseline, returnToBaseline } from './baseline.js';

const INSUFFICIENT_PRIVILEGE = '42501';
const UNUSED = `SELECT datname::text FROM pg_database d
  WHERE pg_has_role(datdba, 'USAGE') AND NOT EXISTS (SELECT FROM pg_stat_activity WHERE datid = d.oid)`;

/** A database of its own on the server. */
export async function createScratchDatabase(plan: ScratchPlan): Promise<ScratchDatabase> {
  // What the server's URL leaves out must not come from the model's own database, which may be that of production.
  const { host, port } = serverFrom(urlParts(plan.server.url), plan.server);
  const database = new PostgresScratchDatabase({ ...plan, server: { ...plan.server, host, port } });
  await database.create();
  return database;
}

function addressOf(server: Address, name: string): Address {
  const [, origin, query = ''] = /^([^/]*\/\/[^/?]*)[^?]*(?:\?(.*))?$/s.exec(server.url) as string[];
  const parameters = query.split('&').filter((pair) => !/^(dbname=|database=|$)/.test(pair));
  const url = `${origin}/${name}${parameters.length > 0 ? '?' : ''}${parameters.join('&')}`;
  // Replicas and the listener's URL would lead back to the server's own database.
  return { ...server, url, database: name, replicas: undefined, listenUrl: undefined };
}

class PostgresScratchDatabase implements ScratchDatabase {
  readonly address: Address;
  readonly #plan: ScratchPlan;
  /** The names of those that this object has created, which are all that it drops. */
  readonly #made = new Set<string>();
  #baseline: Baseline | undefined;

  constructor(plan: ScratchPlan) {
    this.#plan = plan;
    this.address = addressOf(plan.server, plan.name);
  }

  async create(): Promise<void> {
    const { name, isAbandoned } = this.#plan;
    await this.#onServer(async (channel) => {
      const unused = (await channel.run({ text: UNUSED })).rows.flat() as string[];
      // Another process may be at the same work.
      for (const other of unused.filter(isAbandoned))
        await channel.runScript(`DROP DATABASE IF EXISTS ${quoteName(other)}`).catch(() => {});
    });
    try {
      await this.#build(name);
      this.#baseline = await this.#plan.withChannel(this.address, readBaseline);
    } catch (error) {
      await this.drop();
      throw error;
    }
  }

  /** Deleting rows is quick. A new copy is right whatever was done to the old one. */
  async reset(): Promise<void> {
    const { name, withChannel } = this.#plan;
    const baseline = this.#baseline;
    if (baseline && (await withChannel(this.address, (channel) => returnToBaseline(channel, baseline))))
      return;
    this.#baseline = undefined;
    await this.#drop(name);
    // A copy lacks what ALTER DATABASE has set.
    if (baseline?.hasSettings === false) await this.#create(name, await this.#template());
    else await this.#build(name);
    this.#baseline = await withChannel(this.address, readBaseline);
  }

  async drop(): Promise<void> {
    // Each drop waits for a checkpoint, and those that run together share one.
    await Promise.all([...this.#made].map((name) => this.#drop(name)));
  }

  /** Built at first need, since most test files never have it. */
  async #template(): Promise<string> {
    const name = `${this.#plan.name}_t`;
    if (!this.#made.has(name)) await this.#build(name);
    return name;
  }

  async #build(name: string): Promise<void> {
    await this.#create(name, 'template0');
    const address = addressOf(this.#plan.server, name);
    const { schema } = urlParts(address.url);
    try {
      if (schema !== undefined)
        await this.#plan.withChannel(address, (channel) =>
          channel.runScript(`CREATE SCHEMA IF NOT EXISTS ${quoteName(schema)}`),
        );
      await this.#plan.build(address);
    } catch (error) {
      await this.#drop(name);
      throw error;
    }
  }

  async #create(name: string, template: string): Promise<void> {
    try {
      await this.#onServer((channel) =>
        channel.runScript(`CREATE DATABASE ${quoteName(name)} TEMPLATE ${quoteName(template)}`),
      );
    } catch (cause) {
      if ((cause as DatabaseError).databaseCode !== INSUFFICIENT_PRIVILEGE) throw cause;
      const message = 'Tests get databases of their own, so their role needs CREATEDB: ALTER ROLE … CREATEDB';
      throw new DatabaseError('DATABASE_ERROR', message, { cause, databaseCode: INSUFFICIENT_PRIVILEGE });
    }
    this.#made.add(name);
  }

  async #drop(name: string): Promise<void> {
    if (!this.#made.has(name)) return;
    const drop = (how: string): Promise<void> =>
      this.#onServer((channel) => channel.runScript(`DROP DATABASE IF EXISTS ${quoteName(name)}${how}`));
    // Only a superuser may force autovacuum out, though a plain drop stops it.
    await drop(' WITH (FORCE)').catch((error: DatabaseError) =>
      error.databaseCode === INSUFFICIENT_PRIVILEGE ? drop('') : Promise.reject(error),
    );
    this.#made.delete(name);
  }

  #onServer<T>(fn: (channel: AdaptorChannel) => Promise<T>): Promise<T> {
    return this.#plan.withChannel(this.#plan.server, fn);
  }
}
