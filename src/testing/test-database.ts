import { resolveConnection } from '../core/access/connection.js';
import { checkedDictionary } from '../core/access/connection-dictionary.js';
import type { Address, ScratchDatabase } from '../core/access/scratch-database.js';
import { CREATE_KEY_TABLE } from '../core/access/write/keys/key-table.js';
import { scratchDatabaseFor } from '../core/adaptors/adaptor-for.js';
import { withChannel } from '../core/adaptors/with-channel.js';
import { ClosedError, UsageError } from '../core/errors.js';
import { checkKeys, invalidArgument, isPlainObject, kindOf, quoted, suggestion } from '../core/input.js';
import type { ConnectionDictionary } from '../core/model/definition.js';
import type { DataSource } from '../core/model/entity.js';
import type { Model } from '../core/model/model.js';
import { type OpenStackOptions, openStack } from '../core/open-stack.js';
import { createSchema } from '../core/schema/create-schema.js';
import type { Stack } from '../core/stack.js';
import { checkModel, type DatabaseOptions } from '../core/stack-options.js';
import type { Served } from '../main/caller.js';
import { createRuntime } from '../main/create-runtime.js';
import { inThisThread } from '../main/placement.js';
import type { Runtime } from '../main/runtime.js';
import type { RuntimeOptions } from '../main/runtime-options.js';
import { applyMigrations } from '../tools/migrations/apply-migrations.js';
import type { App } from '../workers/protocol/app.js';
import { appOf } from '../workers/protocol/app-module.js';
import { isAbandoned, newScratchName } from './scratch-names.js';

/** What {@link createTestDatabase} takes. */
export interface TestDatabaseOptions<M extends Model = Model> {
  readonly model: M;
  /**
   * The PostgreSQL server on which to make it, by the URL of any database there, which is left as it is. Without one,
   * or with a SQLite URL, it is a temporary SQLite file.
   */
  readonly server?: string | ConnectionDictionary;
  /** The same for data sources of a model group, by name. The others use `server`. */
  readonly servers?: Readonly<Record<string, string | ConnectionDictionary | undefined>>;
  /** The folder of the migrations that build it, or for a group the folders by data source. Otherwise the model does. */
  readonly migrations?: string | Readonly<Record<string, string>>;
}

type WithoutDatabase<Options, More extends string = never> = Omit<Options, keyof DatabaseOptions | More>;

/** Only the kind of database is taken from it. */
const TEMPORARY_FILE = 'sqlite::memory:';

/** A database for each of a model's data sources, made for tests. Made by `createTestDatabase`. */
export class TestDatabase<M extends Model = Model> implements AsyncDisposable {
  /** By data source, as `openStack` and `createRuntime` take them. */
  readonly databases: Readonly<Record<string, ConnectionDictionary & { readonly url: string }>>;
  readonly #model: M;
  readonly #scratch: readonly ScratchDatabase[];
  readonly #closers: (() => Promise<void>)[] = [];
  /** The end of the latest request. A test that has timed out may still be opening a runtime. */
  #queue: Promise<unknown> = Promise.resolve();
  #isDropped = false;

  /** @internal */
  constructor(model: M, scratch: readonly ScratchDatabase[]) {
    this.#model = model;
    this.#scratch = scratch;
    this.databases = Object.fromEntries(model.sources.map(({ name }, i) => [name, scratch[i].address]));
  }

  /** Its URL, for code that connects by itself. It stays the same over resets. */
  get url(): string {
    if (this.#scratch.length === 1) return this.#scratch[0].address.url;
    throw new UsageError(
      'INVALID_STATE',
      'The model has several data sources, so take their URLs from databases',
    );
  }

  /** Opens a stack on it, which the next `reset` or `drop` closes. */
  openStack(options: WithoutDatabase<OpenStackOptions, 'model'> = {}): Promise<Stack<M>> {
    return this.#inTurn(async () => {
      checkLeavesOut(options, ['model', 'database', 'databases'], 'openStack');
      const stack = await openStack({ ...options, model: this.#model, databases: this.databases });
      this.#closers.push(() => stack.close());
      return stack;
    });
  }

  /** Runs the app in this thread, until the next `reset` or `drop`. */
  createRuntime<A extends Served>(
    options: WithoutDatabase<RuntimeOptions, 'app' | 'workers'> & { readonly app: A; readonly workers?: 0 },
  ): Promise<Runtime<A>>;
  /** Runs the app's module in workers, one by default, until the next `reset` or `drop`. */
  createRuntime<A extends Served = App>(options: WithoutDatabase<RuntimeOptions>): Promise<Runtime<A>>;
  createRuntime(
    options: WithoutDatabase<RuntimeOptions, 'app'> & { readonly app: unknown },
  ): Promise<unknown> {
    return this.#inTurn(async () => {
      checkLeavesOut(options, ['database', 'databases'], 'createRuntime');
      const { app, workers = appOf(app) ? 0 : 1 } = options;
      const own = await inThisThread(app)
        .loadApp()
        .then(
          (loaded) => loaded.app.model,
          () => undefined,
        );
      // Any other data source would be the model's own database.
      const stray = (own ?? options.model)?.sources.find(({ name }) => !Object.hasOwn(this.databases, name));
      if (stray)
        throw invalidArgument(
          `The test database lacks the app's data source ${quoted(stray.name)}. Give createTestDatabase the app's model.`,
        );
      // Workers refuse to start with another model than the main thread's.
      const model = options.model ?? (own ? undefined : this.#model);
      const runtime = await createRuntime({
        ...(options as RuntimeOptions),
        workers,
        model,
        databases: this.databases,
      });
      this.#closers.push(() => runtime.close({ timeoutMs: 0 }));
      return runtime;
    });
  }

  /** Closes the stacks and runtimes that it opened, and puts rows, keys and schema back to how they were built. */
  reset(): Promise<void> {
    return this.#inTurn(async () => {
      await this.#closeAll();
      await allOf(this.#scratch.map((database) => database.reset()));
    });
  }

  /** Closes what it opened, and removes the databases. Calling it again does nothing. */
  drop(): Promise<void> {
    return this.#enqueue(async () => {
      this.#isDropped = true;
      await this.#closeAll().finally(() => allOf(this.#scratch.map((database) => database.drop())));
    });
  }

  /** Drops it, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.drop();
  }

  async #closeAll(): Promise<void> {
    await allOf(this.#closers.splice(0).map((close) => close()));
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    return this.#enqueue(() =>
      this.#isDropped ? Promise.reject(new ClosedError('The test database has been dropped')) : work(),
    );
  }

  #enqueue<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#queue.then(work);
    this.#queue = result.catch(() => {});
    return result;
  }
}

/** Unlike `Promise.all`, it fails only when none is still at work. */
async function allOf<T>(promises: readonly Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(promises);
  return Promise.all(promises);
}

function checkLeavesOut(options: unknown, keys: readonly string[], what: string): void {
  if (!isPlainObject(options)) throw invalidArgument(`${what} takes a plain object, not ${kindOf(options)}`);
  const given = keys.find((key) => options[key] !== undefined);
  if (given) throw invalidArgument(`A test database gives ${what} its own ${given}, so leave that out`);
}

function bySource<T>(model: Model, given: Readonly<Record<string, T>> = {}, what: string): Map<string, T> {
  if (!isPlainObject(given))
    throw invalidArgument(`${what} must be a plain object, by data source, not ${kindOf(given)}`);
  const names = model.sources.map(({ name }) => name);
  for (const name of Object.keys(given))
    if (!names.includes(name))
      throw invalidArgument(
        `${what}: the model has no data source ${quoted(name)}. ${suggestion(name, names)}`,
      );
  return new Map(Object.entries(given));
}

function foldersOf({ model, migrations }: TestDatabaseOptions): Map<string, string> {
  if (typeof migrations !== 'string') return bySource(model, migrations, 'migrations');
  if (model.sources.length === 1) return new Map([[model.sources[0].name, migrations]]);
  throw invalidArgument('The model has several data sources, so give the folders of migrations by name');
}

function serverAddress(server: string | ConnectionDictionary = TEMPORARY_FILE): Address {
  const { url, ...rest } = checkedDictionary(server);
  // The model's own URL would fill the gap, and may be that of production.
  if (url === undefined) throw invalidArgument("A test database's server needs a url");
  return { ...rest, url, readOnly: false };
}

function scratchFor(
  model: Model,
  source: DataSource,
  server: Address,
  folder?: string,
): Promise<ScratchDatabase> {
  const connectionTo = (address: Address) => resolveConnection(source.database, address);
  return scratchDatabaseFor(connectionTo(server), {
    server,
    name: newScratchName(),
    isAbandoned,
    withChannel: (address, fn) => withChannel(connectionTo(address), fn),
    async build(address) {
      const connection = connectionTo(address);
      if (folder !== undefined) await applyMigrations({ database: connection.dictionary, folder });
      await withChannel(connection, async (channel) => {
        if (folder === undefined) await createSchema(model, source.name, channel);
        // A save would make it, and a reset would then have a changed schema to mend.
        await channel.runScript(CREATE_KEY_TABLE);
      });
    },
  });
}

/** Makes a new database with the model's schema. No database that exists is used, not even the model's own. */
export async function createTestDatabase<M extends Model>(
  options: TestDatabaseOptions<M>,
): Promise<TestDatabase<M>> {
  checkKeys(options, ['model', 'server', 'servers', 'migrations'], 'createTestDatabase');
  const { model, server } = options;
  checkModel(model);
  const servers = bySource(model, options.servers, 'servers');
  const folders = foldersOf(options);
  const making = model.sources.map(async (source) =>
    scratchFor(model, source, serverAddress(servers.get(source.name) ?? server), folders.get(source.name)),
  );
  try {
    return new TestDatabase(model, await allOf(making));
  } catch (error) {
    await Promise.allSettled(making.map(async (database) => (await database).drop()));
    throw error;
  }
}
