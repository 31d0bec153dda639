import type { Table } from '../model/entity.js';
import type { AdaptorChannel } from './adaptor.js';
import type { ChannelPool } from './channels/channel-pool.js';

/** A column as the database has it. */
export interface ColumnFacts {
  readonly name: string;
  /** As declared: `character varying(40)`, `NUMERIC(10,2)`. A cast to it may cut a value short. */
  readonly declaredType: string;
  /** Safe to cast a parameter to: quoted as needed, under any domain, with no length or scale. */
  readonly castType: string;
  /** PostgreSQL: `pg_type.typname` under any domain (`int4`, `bpchar`, `_text`). SQLite: the affinity, in lower case. */
  readonly baseType: string;
  readonly isArray: boolean;
  /** The type, or its element type, is an enum. */
  readonly isEnum: boolean;
  readonly nullable: boolean;
  /** As SQL. */
  readonly defaultValue: string | null;
  /** How the database makes a key here. `always` refuses a value without OVERRIDING SYSTEM VALUE. */
  readonly identity: 'always' | 'byDefault' | 'serial' | 'rowid' | null;
  /** The sequence of an identity or serial column, as `nextval` takes it. */
  readonly sequence: string | null;
  /** Computed from other columns, and never written. */
  readonly generated: boolean;
  /** Null for the database's default, and for types that have none. */
  readonly collation: string | null;
}

/** A primary key, a unique constraint, or a unique index over plain columns. */
export interface UniqueFacts {
  readonly name: string;
  readonly columns: readonly string[];
  readonly primary: boolean;
  readonly deferrable: boolean;
  /** The index has a WHERE clause. */
  readonly partial: boolean;
}

export interface ForeignKeyFacts {
  /** '' on SQLite. */
  readonly name: string;
  readonly columns: readonly string[];
  readonly deferrable: boolean;
}

/** The model's tables and views in which one kind of write can change rows besides those that it names. */
export type SideEffects = Readonly<Record<'insert' | 'update' | 'delete', readonly Table[]>>;

/** A table or view as the database has it. */
export interface TableFacts {
  readonly isView: boolean;
  /** It has triggers or rules, so a row may be stored otherwise than it was written. */
  readonly hasTriggers: boolean;
  /** In the table's order. Prefer `Catalog.column`, which ignores case where the database does. */
  readonly columns: ReadonlyMap<string, ColumnFacts>;
  readonly uniques: readonly UniqueFacts[];
  readonly foreignKeys: readonly ForeignKeyFacts[];
  /** Transitive, and on the safe side. It includes the table itself where its other rows can change. */
  readonly affects: SideEffects;
}

/** PostgreSQL keeps the whole characters in a name's first 63 bytes. */
function asPostgresCutsIt(name: string): string {
  return name.slice(0, new TextEncoder().encodeInto(name, new Uint8Array(63)).read);
}

/** What the database says about the tables of one data source. Read at first need, and kept. */
export class Catalog {
  readonly #pool: ChannelPool;
  readonly #tables: readonly Table[];
  #facts = new Map<Table, TableFacts | null>();
  #loaded = false;
  #complete = false;
  #version = 0;
  #refreshes = 0;
  #loading: Promise<void> | undefined;

  constructor(pool: ChannelPool, tables: Iterable<Table>) {
    this.#pool = pool;
    this.#tables = [...new Set(tables)];
  }

  /** While this is false, await `load` before asking anything. */
  get isLoaded(): boolean {
    return this.#loaded;
  }

  /** Changes with each load, so that SQL built from older facts can be dropped. */
  get version(): number {
    return this.#version;
  }

  /** A caller that holds a channel must pass it, since the pool may have no other. */
  load(channel?: AdaptorChannel | null): Promise<void> {
    if (this.#loaded) return Promise.resolve();
    if (channel) return this.#read(channel);
    // Detached, so that one caller's abort does not fail the others.
    this.#loading ??= this.#pool.environment.domain
      .detached(() => this.#pool.readPrimary((own) => this.#read(own)))
      .finally(() => {
        this.#loading = undefined;
      });
    return this.#loading;
  }

  /** Makes the next `load` read again. The old facts answer until then. */
  refresh(): void {
    this.#loaded = false;
    this.#refreshes++;
  }

  /** Null where the database has no such table. Someone may yet create it, so the next `load` looks again. */
  table(table: Table): TableFacts | null {
    const facts = this.#facts.get(table) ?? null;
    if (facts === null && !this.#complete) this.#loaded = false;
    return facts;
  }

  column(table: Table, name: string): ColumnFacts | null {
    const columns = this.table(table)?.columns;
    const exact = columns?.get(name);
    if (exact !== undefined || columns === undefined) return exact ?? null;
    if (this.#pool.adaptor.kind === 'postgres') return columns.get(asPostgresCutsIt(name)) ?? null;
    return [...columns.values()].find((column) => column.name.toLowerCase() === name.toLowerCase()) ?? null;
  }

  async #read(channel: AdaptorChannel): Promise<void> {
    let refreshes: number;
    let facts: (TableFacts | null)[];
    do {
      if (this.#loaded) return;
      refreshes = this.#refreshes;
      facts = await channel.adaptor.describeTables(channel, this.#tables);
    } while (refreshes !== this.#refreshes);
    this.#facts = new Map(this.#tables.map((table, i) => [table, facts[i]]));
    this.#complete = !facts.includes(null);
    this.#loaded = true;
    this.#version++;
  }
}
