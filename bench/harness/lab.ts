import { copyFileSync, existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inTurn } from '../../src/tools/tune/rounds.js';
import { type PostgresServer, startPostgres } from '../../test/support/postgres-server.js';
import { type Database, type DatabaseKind, type Dataset, withWitness } from '../shop/database.js';
import { ORDERS } from '../shop/rows.js';
import { type DateForm, seedPostgres, seedSqlite } from '../shop/seed.js';
import { buildPeers } from './build.js';
import { type Child, startChild } from './child.js';
import { type NodeBinary, node22, THIS_NODE } from './node-22.js';
import type { Options } from './options.js';
import { compiled } from './paths.js';

/** How long an experiment measures in a full run. A quick run cuts it down, and the flags override both. */
export interface Effort {
  readonly rounds: number;
  readonly warmUpMs: number;
  readonly sampleMs: number;
}

const QUICK_SHARE = 1 / 10;
const QUICK_LIMIT_MS = 100;

const SERVER_SETTINGS = {
  // The data is in memory. At the default, the peers' join scans every product for each order.
  random_page_cost: 1.1,
  // Autovacuum and checkpoints would land in whichever sample happened to be running.
  autovacuum: 'off',
  shared_buffers: '512MB',
  checkpoint_timeout: '1h',
  max_wal_size: '8GB',
};

let arePeersBuilt = false;

function databaseAt({ url }: PostgresServer, name: string): Database {
  return { kind: 'postgres', location: new URL(name, url).href, synchronous: 'normal' };
}

/** The databases and processes of one part. Everything that it starts ends with it. */
export class Lab {
  readonly #folder = mkdtempSync(join(tmpdir(), 'eostack-bench-'));
  readonly #children = new Set<Child<unknown>>();
  /** By whether they sync their commits. */
  readonly #servers = new Map<boolean, PostgresServer & { templates: Set<string>; copies: string[] }>();
  readonly #removeFolder = () => rmSync(this.#folder, { recursive: true, force: true });
  #copies = 0;
  /** Set once a contender has needed it. */
  node22: NodeBinary | undefined;
  postgresVersion: string | null = null;

  constructor(
    readonly options: Options,
    readonly progress: (text: string) => void,
    /** Where the measured processes write CPU profiles, if they do. */
    readonly profiles: string | null,
  ) {
    process.on('exit', this.#removeFolder);
  }

  effort(full: Effort): Effort {
    const { quick, rounds, seconds } = this.options;
    const sampleMs = quick ? Math.min(QUICK_LIMIT_MS, full.sampleMs * QUICK_SHARE) : full.sampleMs;
    return {
      rounds: rounds ?? (quick ? 1 : full.rounds),
      warmUpMs: quick ? 0 : full.warmUpMs,
      sampleMs: seconds ? seconds * 1000 : sampleMs,
    };
  }

  /** Warms up every case, then samples each once a round. Gives each case's samples. */
  async measure<Case, Sample>(
    title: string,
    cases: readonly Case[],
    full: Effort | ((one: Case) => Effort),
    sample: (one: Case, durationMs: number) => Promise<Sample>,
  ): Promise<Sample[][]> {
    const efforts = cases.map((one) => this.effort(typeof full === 'function' ? full(one) : full));
    const rounds = Math.max(...efforts.map((effort) => effort.rounds));
    const samples = cases.map((): Sample[] => []);
    if (efforts.some(({ warmUpMs }) => warmUpMs > 0)) this.progress(`${title}: warming up`);
    for (const [index, { warmUpMs }] of efforts.entries())
      if (warmUpMs > 0) await sample(cases[index], warmUpMs);
    for (let round = 0; round < rounds; round++) {
      this.progress(`${title}: round ${round + 1} of ${rounds}`);
      for (const [index, one] of inTurn([...cases.entries()], round, rounds)) {
        if (round < efforts[index].rounds) samples[index].push(await sample(one, efforts[index].sampleMs));
      }
    }
    return samples;
  }

  /** A new copy of the shop, so that no contender meets another's writes. */
  async database(kind: DatabaseKind, { orders = ORDERS, dates = 'iso' as DateForm } = {}): Promise<Database> {
    if (kind === 'postgres')
      return this.postgres({ name: `shop_${orders}`, seed: (template) => seedPostgres(template, orders) });
    const location = this.#copySqlite(`shop_${++this.#copies}`, orders, dates);
    return { kind, location, synchronous: this.options.durable ? 'full' : 'normal' };
  }

  /** A new copy of a dataset. A durable one is on a second server, unless the whole run is durable. */
  async postgres(dataset: Dataset, durable = false): Promise<Database> {
    const server = await this.#server(durable || this.options.durable);
    const name = `copy_${++this.#copies}`;
    await withWitness(databaseAt(server, 'postgres'), async ({ query }) => {
      this.postgresVersion ??= (
        await query<{ server_version: string }>('SHOW server_version')
      )[0].server_version;
      if (!server.templates.has(dataset.name)) {
        await query(`CREATE DATABASE ${dataset.name}`);
        await dataset.seed(databaseAt(server, dataset.name));
        server.templates.add(dataset.name);
      }
      await query(`CREATE DATABASE ${name} TEMPLATE ${dataset.name} STRATEGY file_copy`);
    });
    server.copies.push(name);
    return databaseAt(server, name);
  }

  /** Frees the disk and the buffers that PostgreSQL's copies take. */
  async dropCopies(): Promise<void> {
    for (const server of this.#servers.values()) {
      await withWitness(databaseAt(server, 'postgres'), async ({ query }) => {
        for (const name of server.copies.splice(0)) await query(`DROP DATABASE ${name} WITH (FORCE)`);
      });
    }
  }

  /** The file of a contender's module. The peers are installed when the first is asked for. */
  module(path: string): string {
    if (path.startsWith('peers/')) this.#buildPeers();
    return compiled(path);
  }

  /** Starts a module of bench/processes. Only one that is given a name is profiled. */
  start<Api>(module: string, name?: string, needsNode22 = false): Child<Api> {
    if (needsNode22) {
      this.#buildPeers();
      this.node22 ??= node22();
    }
    const { execPath, execArgv } = (needsNode22 && this.node22) || THIS_NODE;
    const profiling =
      name && this.profiles ? ['--cpu-prof', `--cpu-prof-dir=${join(this.profiles, name)}`] : [];
    const child = startChild<Api>(
      compiled(`processes/${module}`),
      ['--expose-gc', ...execArgv, ...profiling],
      execPath,
    );
    this.#children.add(child);
    return child;
  }

  async stopProcesses(): Promise<void> {
    // The last first, since a server may still need the proxy that was started for it.
    for (const child of [...this.#children].reverse()) await child.stop();
    this.#children.clear();
  }

  async close(): Promise<void> {
    await this.stopProcesses();
    for (const server of this.#servers.values()) await server.stop();
    process.off('exit', this.#removeFolder);
    this.#removeFolder();
  }

  #buildPeers(): void {
    if (this.options.build && !arePeersBuilt) buildPeers();
    arePeersBuilt = true;
  }

  #copySqlite(name: string, orders: number, dates: DateForm): string {
    const [template, file] = [`${orders}-${dates}`, name].map((base) => join(this.#folder, `${base}.db`));
    if (!existsSync(template)) seedSqlite(template, orders, dates);
    copyFileSync(template, file);
    return file;
  }

  async #server(fsync: boolean) {
    const server = this.#servers.get(fsync) ?? {
      ...(await startPostgres({ fsync, maxConnections: 600, settings: SERVER_SETTINGS })),
      templates: new Set<string>(),
      copies: [],
    };
    this.#servers.set(fsync, server);
    return server;
  }
}
