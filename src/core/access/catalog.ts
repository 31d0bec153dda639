import { SCHEMA, type Stamps } from '../control/stamps.js';
import type { Table } from '../model/entity.js';
import type { AdaptorChannel } from './adaptor.js';
import { EffectGraph, type Operation } from './catalog-effects.js';
import type { Pool } from './channels/channel-pool.js';
import { SharedWork } from './read/shared-work.js';
import { SqlScanner } from './sql-scanner.js';
import type { ColumnFacts, Description, TableFacts } from './table-facts.js';

/** The schema at one moment. */
export interface Schema extends Omit<Description, 'tables'> {
  readonly tables: ReadonlyMap<Table, TableFacts | null>;
}

/** What the database says about the tables of one data source. Read at first need, and again when it may have changed. */
export class Catalog {
  /** Called when `schema` has become another. */
  onChange: (() => void) | undefined;
  readonly #pool: Pool;
  readonly #tables: readonly Table[];
  readonly #stamps: Stamps | undefined;
  /** The one that answers: the committed one, unless a transaction that sees another has asked since. */
  #schema: Schema = { tables: new Map(), graph: new EffectGraph(), scanner: new SqlScanner() };
  #committed: { schema: Schema; epoch: number; stamp: number } | undefined;
  /** The channels whose open transactions have changed the schema, with what they see once that has been read. */
  readonly #uncommitted = new Map<AdaptorChannel, Schema | null>();
  #version = 0;
  #columns: string | undefined;
  #columnsVersion = 0;
  #hasUnreadable = false;
  #refreshes = 0;
  #statementsStamp = 0;
  #loading: SharedWork<void> | undefined;

  constructor(pool: Pool, tables: Iterable<Table>, stamps?: Stamps) {
    this.#pool = pool;
    this.#tables = [...new Set(tables)];
    this.#stamps = stamps;
  }

  /** While this is false, await `load` before asking anything. */
  get isLoaded(): boolean {
    return this.#committed?.epoch === this.#epoch() && this.#answersAsCommitted();
  }

  /** False where the schema may have changed since it was read, so that no read set or write set can be trusted. */
  get isCurrent(): boolean {
    return this.#committed?.stamp === this.#stamp() && this.#answersAsCommitted();
  }

  /** Changes with each load, so that SQL built from older facts can be dropped. 0 before the first. */
  get version(): number {
    return this.#version;
  }

  /** Changes when a load finds the columns otherwise than they were. */
  get columnsVersion(): number {
    return this.#columnsVersion;
  }

  /** Whether some table is unreadable, which is rare. */
  get hasUnreadable(): boolean {
    return this.#hasUnreadable;
  }

  /** It is empty before the first load. */
  get schema(): Schema {
    return this.#schema;
  }

  /** A caller that holds a channel must pass it, since the pool may have no other. */
  async load(channel?: AdaptorChannel | null): Promise<void> {
    if (this.isLoaded) return;
    this.dropOutdatedStatements();
    if (channel && this.#uncommitted.has(channel)) {
      const schema = this.#uncommitted.get(channel) ?? (await this.#describe(channel));
      if (this.#uncommitted.has(channel)) this.#uncommitted.set(channel, schema);
      return this.#use(schema);
    }
    const wanted = this.#epoch();
    while (this.#committed === undefined || this.#committed.epoch < wanted) {
      // What such a transaction sees may be from before the change, and so serves nobody else.
      if (channel?.readsSnapshot && this.#committed) return this.#use(await this.#describe(channel));
      await (channel ? this.#read(channel) : this.#readShared());
    }
    this.#use(this.#committed.schema);
  }

  /** Makes the next `load` read again. The old facts answer until then. */
  refresh(): void {
    this.#refreshes++;
    this.forgetUncommitted();
  }

  /** The channel's transaction has changed the schema. Call the result when that ends. */
  changedOn(channel: AdaptorChannel): () => void {
    this.#uncommitted.set(channel, null);
    this.#pool.adaptor.forgetStatements();
    return () => {
      if (this.#uncommitted.delete(channel)) this.#pool.adaptor.forgetStatements();
    };
  }

  /** For when a change may have been rolled back to a savepoint. */
  forgetUncommitted(): void {
    for (const channel of this.#uncommitted.keys()) this.changedOn(channel);
  }

  /** `load` does this too. A prepared statement keeps the types that its parameters first had. */
  dropOutdatedStatements(): void {
    const stamp = this.#stamp();
    if (stamp !== this.#statementsStamp) this.#pool.adaptor.forgetStatements();
    this.#statementsStamp = stamp;
  }

  /** Null where the database has no such table. Someone may yet create it, so the next `load` looks again. */
  table(table: Table): TableFacts | null {
    const facts = this.#schema.tables.get(table);
    if (facts === null) this.#refreshes++;
    return facts ?? null;
  }

  column(table: Table, name: string): ColumnFacts | null {
    const columns = this.table(table)?.columns;
    if (columns === undefined) return null;
    return columns.get(name) ?? this.#pool.adaptor.dialect.columnNamed(columns, name) ?? null;
  }

  #stamp(): number {
    return this.#stamps?.valueAt(SCHEMA) ?? 0;
  }

  /** Rises with every reason to read again. */
  #epoch(): number {
    return this.#stamp() + this.#refreshes + this.#pool.adaptor.stalePlans;
  }

  #answersAsCommitted(): boolean {
    return this.#schema === this.#committed?.schema && this.#uncommitted.size === 0;
  }

  #readShared(): Promise<void> {
    const { domain } = this.#pool.environment;
    domain.currentTask?.throwIfAborted();
    if (this.#loading === undefined || this.#loading.abandoned) {
      const loading: SharedWork<void> = new SharedWork(domain, 'load of the catalog', () =>
        this.#pool
          .readPrimary((own) => this.#read(own))
          .finally(() => {
            if (this.#loading === loading) this.#loading = undefined;
          }),
      );
      this.#loading = loading;
    }
    return this.#loading.join();
  }

  async #read(channel: AdaptorChannel): Promise<void> {
    const [epoch, stamp] = [this.#epoch(), this.#stamp()];
    if (this.#committed?.epoch === epoch) return;
    const schema = await this.#describe(channel);
    if (epoch > (this.#committed?.epoch ?? -1)) this.#committed = { schema, epoch, stamp };
  }

  async #describe(channel: AdaptorChannel): Promise<Schema> {
    const { tables, graph, scanner } = await channel.adaptor.describeTables(channel, this.#tables);
    const withEffects = (facts: Omit<TableFacts, 'affects'>): TableFacts => {
      const of = (operation: Operation): readonly Table[] => {
        const changed = graph.changedThrough(facts.id, operation);
        return this.#tables.filter((_, i) => changed === null || changed.has(tables[i]?.id ?? ''));
      };
      const updates = { update: of('update'), plainUpdate: of('plainUpdate') };
      return { ...facts, affects: { insert: of('insert'), delete: of('delete'), ...updates } };
    };
    const all = tables.map((facts, i) => [this.#tables[i], facts && withEffects(facts)] as const);
    return { tables: new Map(all), graph, scanner };
  }

  #use(schema: Schema): void {
    if (schema === this.#schema) return;
    const columns = JSON.stringify([...schema.tables.values()].map((facts) => facts && [...facts.columns]));
    if (this.#columns !== undefined && columns !== this.#columns) {
      this.#columnsVersion++;
      this.#pool.adaptor.forgetStatements();
    }
    this.#columns = columns;
    this.#schema = schema;
    this.#hasUnreadable = [...schema.tables.values()].some((facts) => facts?.isUnreadable);
    this.#version++;
    this.onChange?.();
  }
}
