import type { AttributeDefinition, Exactly } from './attribute-definition.js';

/** What deleting an object does to the destinations of one of its relationships. */
export type DeleteRule = 'nullify' | 'cascade' | 'deny' | 'noAction';

/** What the two kinds of relationship have in common. */
export interface RelationshipOptions {
  /** The destination's relationship that leads back. Either side may name the other. */
  readonly inverse?: string;
  /** Joins on declared attributes: each key is one of ours, and its value the destination's. */
  readonly joins?: Readonly<Record<string, string>>;
  /** Flattens a path of relationships into one: `playlistTracks.track`. */
  readonly path?: string;
  /** `nullify` by default. */
  readonly deleteRule?: DeleteRule;
  /** A destination that is taken out of the relationship is deleted. */
  readonly ownsDestination?: boolean;
  /** The destination takes its primary key, or part of it, from the source, through `joins`. */
  readonly propagatesPrimaryKey?: boolean;
  /** How many of this relationship's faults fire together. */
  readonly batchSize?: number;
  /** Not a property of the object. Filters and paths still reach it. */
  readonly hidden?: boolean;
  /** False where the database has no foreign-key constraint for it. */
  readonly constraint?: boolean;
}

/** Options of {@link toOne}. With no `column`, `joins`, `path` or `inverse`, the column is `<name>Id`. */
export interface ToOneOptions extends RelationshipOptions {
  /** The foreign-key column, or columns. One that no attribute maps gets a hidden attribute. */
  readonly column?: string | readonly string[];
  /** The destination's unique attribute or attributes that `column` refers to. Its primary key by default. */
  readonly references?: string | readonly string[];
  /** The relationship is optional. False by default. */
  readonly nullable?: boolean;
  /** What the database's own constraint does when the destination's row is deleted. */
  readonly onDelete?: 'cascade' | 'setNull' | 'setDefault' | 'restrict' | 'noAction';
  /** The columns that `setNull` or `setDefault` sets. By default `setNull` clears those that are nullable. */
  readonly onDeleteColumns?: readonly string[];
  /** What the constraint does when the values that it refers to change. */
  readonly onUpdate?: ToOneOptions['onDelete'];
  /** A created schema makes the constraint deferrable. In an `exhaustive` model, false holds in a cycle too. */
  readonly deferrable?: boolean;
  /** Whether PostgreSQL defers a deferrable constraint unasked. A new one is `deferred` by default. */
  readonly initially?: 'deferred' | 'immediate';
  /** True adds the constraint without checking the rows that exist, on PostgreSQL. False has them checked. */
  readonly notValid?: boolean;
  /** The constraint's name. One is made from the table and the columns by default. */
  readonly constraintName?: string;
  /** False where a created schema should not index the foreign key. */
  readonly index?: boolean;
  /** The earlier name of the column, or columns, so that a migration renames them. */
  readonly renamedFrom?: string | readonly string[];
}

/** The foreign key from a join table to one of its ends. */
export type JoinTableKey = Pick<
  ToOneOptions,
  | 'onDelete'
  | 'onUpdate'
  | 'deferrable'
  | 'initially'
  | 'notValid'
  | 'constraintName'
  | 'index'
  | 'renamedFrom'
>;

/** A table that holds nothing but the pairs of a many-to-many relationship. */
export interface JoinTable {
  readonly table: string;
  readonly schema?: string;
  /** The column, or columns, that refer to the source's primary key. */
  readonly sourceColumn: string | readonly string[];
  /** The column, or columns, that refer to the destination's primary key. */
  readonly destinationColumn: string | readonly string[];
  /** The foreign key over `sourceColumn`. */
  readonly sourceKey?: JoinTableKey;
  /** The foreign key over `destinationColumn`. */
  readonly destinationKey?: JoinTableKey;
  /** As an entity's. `source` and `destination` stand for the two ends' columns. */
  readonly indexes?: readonly IndexDefinition[];
  readonly checks?: EntityDefinition['checks'];
  readonly primaryKeyIndex?: EntityDefinition['primaryKeyIndex'];
  readonly unmanaged?: readonly string[];
  /** The table's earlier name, so that a migration renames it. */
  readonly renamedFrom?: string;
}

type MemberOrder = Readonly<Record<string, 'asc' | 'desc' | 'ascIgnoreCase' | 'descIgnoreCase'>>;

/** Options of {@link toMany}. It needs one of `inverse`, `joins`, `through` and `path`. */
export interface ToManyOptions extends RelationshipOptions {
  /** Makes it many-to-many. The other side names this one as its `inverse`. */
  readonly through?: JoinTable;
  /** An object is valid only with at least one destination. */
  readonly required?: boolean;
  /** The order of its members, by their own attributes: `{ postedAt: 'desc' }`, or a list of such. */
  readonly orderBy?: MemberOrder | readonly MemberOrder[];
}

/** A relationship in a model's definition, made by {@link toOne} or {@link toMany}. */
export interface RelationshipDefinition<
  Destination extends string = string,
  Many extends boolean = boolean,
  O = object,
> {
  readonly destination: Destination;
  readonly toMany: Many;
  readonly options: O;
}

/** Defines a relationship to one object of the named entity. */
export function toOne<const Destination extends string, const O extends ToOneOptions = Record<never, never>>(
  destination: Destination,
  options?: Exactly<O, ToOneOptions>,
): RelationshipDefinition<NoInfer<Destination>, false, NoInfer<O>> {
  return { destination, toMany: false, options: (options ?? {}) as O };
}

/** Defines a relationship to many objects of the named entity. */
export function toMany<
  const Destination extends string,
  const O extends ToManyOptions = Record<never, never>,
>(
  destination: Destination,
  options?: Exactly<O, ToManyOptions>,
): RelationshipDefinition<NoInfer<Destination>, true, NoInfer<O>> {
  return { destination, toMany: true, options: (options ?? {}) as O };
}

/** An index that a created schema has. */
export interface IndexDefinition {
  /**
   * Attributes, or to-one relationships for their columns. A key may also be SQL with attributes in braces, and may
   * end in a collation, an operator class and an order: `lower({email})`, `postedAt DESC`, `name gin_trgm_ops`.
   */
  readonly on: readonly string[];
  readonly name?: string;
  readonly unique?: boolean;
  /** False makes a new unique index on PostgreSQL a bare index, with no constraint. */
  readonly constraint?: boolean;
  /** On PostgreSQL, a unique constraint that is checked at commit, so that rows can swap values. */
  readonly deferrable?: boolean;
  /** Whether a deferrable constraint is deferred unasked. A new one is `deferred` by default. */
  readonly initially?: 'deferred' | 'immediate';
  /** Makes it partial: SQL with attributes in braces, as in `{deletedAt} IS NULL`. */
  readonly where?: string;
  /** PostgreSQL's index method, such as `gin`. `btree` by default. */
  readonly using?: string;
  /** Attributes or to-ones that a PostgreSQL index holds besides its keys. */
  readonly include?: readonly string[];
  /** On PostgreSQL, a unique index takes two NULLs for the same value. */
  readonly nullsNotDistinct?: boolean;
  /** Makes it a PostgreSQL exclusion constraint, with this operator for each key: `['=', '&&']`. */
  readonly exclude?: readonly string[];
  /** PostgreSQL's storage parameters, as in `{ fillfactor: 70 }`. */
  readonly parameters?: Readonly<Record<string, string | number | boolean>>;
}

/** Whether a transaction locks each row as it reads it, or leaves it to the save to notice a conflict. */
export type LockingStrategy = 'optimistic' | 'pessimistic';

/** A PostgreSQL function or procedure that writes one row of an entity. */
export interface ProcedureDefinition {
  /** `name` or `schema.name`. */
  readonly name: string;
  /** Attributes, in the order of its parameters. By default the primary key for a delete, or else all that are written. */
  readonly arguments?: readonly string[];
  /** The other entities that it may write. All those of the data source by default. */
  readonly writes?: readonly string[];
}

/** One entity of a model. */
export interface EntityDefinition {
  /** The table or view. The entity's name by default; an abstract entity has none unless it names one. */
  readonly table?: string;
  /** The PostgreSQL schema. The search path decides by default. */
  readonly schema?: string;
  readonly attributes?: Readonly<Record<string, AttributeDefinition>>;
  readonly relationships?: Readonly<Record<string, RelationshipDefinition>>;
  /** The entity whose attributes and relationships this one inherits. */
  readonly parent?: string;
  /** How this entity maps against its parent. Needed where both have a table of their own. */
  readonly inheritance?: 'singleTable' | 'vertical' | 'horizontal';
  /** For vertical inheritance: this table's key columns, where they are not named as the parent's. */
  readonly keyColumns?: readonly string[];
  /** The entity has no objects of its own, only those of its sub-entities. */
  readonly abstract?: boolean;
  /** A filter or qualifier that every row of the entity meets. New objects take the values it equates. */
  readonly restrictingQualifier?: object;
  /** The attribute that `ec.delete` sets in place of removing the row: a nullable timestamp, or a boolean. */
  readonly softDelete?: string;
  /** Objects cannot be inserted, changed or deleted. Such an entity needs no primary key. */
  readonly readOnly?: boolean;
  /**
   * The table has no primary key. Objects can be inserted, but a stored one cannot be found again, so rows are
   * changed and deleted only by bulk writes.
   */
  readonly keyless?: boolean;
  /** The table is a view: read-only, and left out of created schemas. */
  readonly view?: boolean;
  /** The entities that its view, policies or attributes read through SQL that cannot be followed. All by default. */
  readonly dependsOn?: readonly string[];
  /** Each stack keeps the whole table in memory, and answers fetches there. */
  readonly cached?: boolean;
  /** How many faults for this entity's objects fire together. 256 by default. */
  readonly batchSize?: number;
  /** Overrides the stack's timestamp lag for this entity. */
  readonly timestampLagMs?: number;
  /** A PostgreSQL function, without arguments, that returns the next primary key. */
  readonly keyProcedure?: string;
  /** What a save calls on PostgreSQL in place of each kind of statement. Sub-entities name their own. */
  readonly procedures?: {
    readonly insert?: string | ProcedureDefinition;
    readonly update?: string | ProcedureDefinition;
    readonly delete?: string | ProcedureDefinition;
  };
  /** Overrides the stack's locking strategy for this entity and its sub-entities. */
  readonly lockingStrategy?: LockingStrategy;
  /** Named options for `ec.fetchNamed`. Their qualifiers may hold `$variables`. */
  readonly fetchSpecifications?: Readonly<Record<string, object>>;
  readonly indexes?: readonly IndexDefinition[];
  /** Check constraints by name: SQL with attributes in braces. `notValid` leaves PostgreSQL's existing rows unchecked. */
  readonly checks?: Readonly<Record<string, string | { readonly sql: string; readonly notValid?: boolean }>>;
  /** The name of a new table's primary key, and the order of its attributes where that is not theirs in the entity. */
  readonly primaryKeyIndex?: {
    readonly name?: string;
    readonly on?: readonly string[];
    /** False where a new table declares no primary key. A unique index then upholds an entity's key. */
    readonly constraint?: boolean;
  };
  /** What the table has that a model cannot say, such as `trigger audit`. Tools warn where a database lacks it. */
  readonly unmanaged?: readonly string[];
  /** The table's earlier name, or `schema.name`, so that a migration renames or moves it. */
  readonly renamedFrom?: string;
}

// biome-ignore lint/suspicious/noExplicitAny: SQL may pass any of its values, and the function knows which
type SqlArguments = any[];

/** A function that SQLite's statements, triggers and views can call: a scalar, or with `step` an aggregate. */
export type SqlFunction =
  | ((...values: SqlArguments) => unknown)
  | {
      readonly call: (...values: SqlArguments) => unknown;
      /** Equal arguments give equal results, as an index or a generated column requires. */
      readonly deterministic?: boolean;
    }
  | {
      /** The first total, or a function that makes it. Null by default. */
      readonly start?: unknown;
      /** Takes the total and one row's arguments, and returns the next total. */
      readonly step: (...values: SqlArguments) => unknown;
      readonly result?: (...total: SqlArguments) => unknown;
    };

/** A credential, or a function that gives the current one for each new connection. */
export type Secret =
  | string
  | ((login: {
      readonly host: string;
      readonly port: number;
      readonly user: string;
      readonly database: string;
    }) => string | undefined | Promise<string | undefined>);

/** The parts of a connection, which override or stand in for those of a URL. */
export interface ConnectionDictionary {
  /** `sqlite:file.db` or `postgres://…`. */
  readonly url?: string;
  readonly host?: string;
  readonly port?: number;
  readonly database?: string;
  readonly user?: string;
  /** A function suits tokens and rotated passwords. */
  readonly password?: Secret;
  /** TLS: on, off, or PEM text and checks as for `tls.connect`. */
  readonly ssl?:
    | boolean
    | {
        readonly ca?: Secret;
        readonly cert?: Secret;
        readonly key?: Secret;
        readonly servername?: string;
        readonly rejectUnauthorized?: boolean;
      };
  /** Shows in `pg_stat_activity`. */
  readonly applicationName?: string;
  /** The longest wait for a new PostgreSQL connection. 10 seconds by default. */
  readonly connectTimeoutMs?: number;
  /** The longest wait for SQLite's write lock. 10 seconds by default. */
  readonly busyTimeoutMs?: number;
  /** Whether statements are prepared by name. By default they are, unless a pooler is detected. */
  readonly preparedStatements?: boolean;
  /** URLs of read replicas. */
  readonly replicas?: readonly string[];
  /** A direct URL for the listener, where `url` leads to a pooler in transaction mode. */
  readonly listenUrl?: string;
  /** SQLite's `synchronous` setting. `full` by default. */
  readonly synchronous?: 'off' | 'normal' | 'full' | 'extra';
  /** SQLite: functions by name, or the path or URL of a module that exports them, which workers can load too. */
  readonly functions?: string | Readonly<Record<string, SqlFunction>>;
  /** SQLite: settings for every channel, such as `{ cache_size: -64000 }`. */
  readonly pragmas?: Readonly<Record<string, string | number | boolean>>;
  /** SQLite: the files of extensions that every channel loads. */
  readonly extensions?: readonly string[];
  /** SQLite: the file must exist, and is never changed. */
  readonly readOnly?: boolean;
}

/** What {@link defineModel} takes. */
export interface ModelDefinition {
  /** Also the name of its data source, unless `source` gives another. */
  readonly name: string;
  /** In a model group, models with one source share one database context. */
  readonly source?: string;
  /** The connection that options given in code merge over. */
  readonly database?: string | ConnectionDictionary;
  /** The model names every index, check, collation and `ON UPDATE` action of its tables, so migrations drop others. */
  readonly exhaustive?: boolean;
  /** The PostgreSQL extensions that its tables need. */
  readonly extensions?: readonly (string | { readonly name: string; readonly schema?: string })[];
  /** Other things that its PostgreSQL tables need. Each is created by its `sql`, in this order, where it is missing. */
  readonly prerequisites?: readonly {
    /** A domain is a `type`. */
    readonly kind:
      | 'type'
      | 'sequence'
      | 'function'
      | 'collation'
      | 'text search configuration'
      | 'text search dictionary';
    /** As SQL spells it; a function's with its arguments' types. */
    readonly name: string;
    /** The tables that must exist before it, as `name` or, off the search path, `schema.name`. */
    readonly after?: readonly string[];
    readonly sql: string;
  }[];
  /** What the database has outside its tables that a model cannot say, such as `function audit()`. */
  readonly unmanaged?: readonly string[];
  readonly entities: Readonly<Record<string, EntityDefinition>>;
}
