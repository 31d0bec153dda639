import { ROW_READER } from '../../control/graph/links.js';
import type { Entity, Table } from '../../model/entity.js';
import { isNumeric } from '../../model/increments.js';
import type { Row } from '../../model/stored.js';
import { matcher } from '../../query/evaluate.js';
import { restrictionOf } from '../../query/restrictions.js';
import type { Dialect } from '../dialect/dialect.js';
import type { RowSql, TableColumn } from '../dialect/write-sql.js';
import type { Reader } from '../read/reader.js';
import type { Source } from '../source.js';
import type { TableFacts } from '../table-facts.js';
import { columnOf } from './statement-parts.js';
import { restrictingAttributesOf, type WriteKind } from './write.js';

/** One table of an entity. */
export interface TableLayout {
  readonly table: Table;
  /** Quoted. */
  readonly name: string;
  readonly facts: TableFacts | null;
  readonly keys: readonly TableColumn[];
  /** The columns besides the key. */
  readonly others: readonly TableColumn[];
}

/** The statement that one table gets for all the writes that set the same columns. */
export interface Shape extends RowSql {
  /** A `check` compares and locks a table in which an update changes nothing; a `lock` only locks; a `call` is a procedure's. */
  readonly kind: WriteKind | 'check' | 'lock' | 'call';
  /** The slots that it returns. */
  readonly returned: readonly number[];
}

/** The entities in which each kind of write to one entity can change rows that the write does not name. */
interface AffectedEntities extends Readonly<Record<WriteKind, readonly Entity[]>> {
  /** For an update that changes no unique column, and so sets off no ON UPDATE action. */
  readonly plainUpdate: readonly Entity[];
  /** The slots that a foreign key could refer to. */
  readonly referable: readonly number[];
}

/** A constraint of the database on slots that an update can change. */
export interface Constraint {
  readonly slots: readonly number[];
  /** Those for which it allows every number between two that it allows, while the others stay as they are. */
  readonly ranges: readonly number[];
}

/** What the model and the catalog together say about writing one entity. */
export interface Layout {
  readonly entity: Entity;
  readonly tables: readonly TableLayout[];
  readonly hasTriggers: boolean;
  /** The database enforces the first table's key, so a statement cannot hit more rows than it names. */
  readonly hasUniqueKey: boolean;
  /** Only a read after all the writes gives the row as it will be. */
  readonly rereads: boolean;
  /** The slots that the database fills where an insert leaves them out. Any other takes NULL. */
  readonly defaulted: readonly number[];
  /** The slots that a successful update says nothing about, unless it wrote them. */
  readonly unchecked: readonly number[];
  /** Those are all numbers, such as counters, so an update returns them and its row can be cached. */
  readonly returnsUnchecked: boolean;
  /** The slots that decide whether a row belongs to the entity. */
  readonly restricting: readonly number[];
  /** Null where the entity has no restricting qualifier. */
  readonly meetsRestriction: ((row: Row) => boolean) | null;
  /** Row security may apply, so any change may bring a row into sight, or take it out. */
  readonly filtered: boolean;
  /** For `ReadMark.reads`. */
  readonly reads: readonly number[] | undefined;
  readonly affects: AffectedEntities;
  readonly constraints: readonly Constraint[];
  /** Statements, by what they write. */
  readonly shapes: Map<string, readonly Shape[]>;
  /** The calls of its procedures, once a save has looked them up. */
  readonly calls: Map<WriteKind, Shape>;
}

/** One data source, as saves see it. */
export class SaveStore {
  readonly source: Source;
  readonly reader: Reader;
  readonly dialect: Dialect;
  readonly #known: { layouts: Map<Entity, Layout>; version: number; hasKeyTable: boolean };

  /** It shares what is known of the schema with `like`, where they have one catalog. */
  constructor(source: Source, reader: Reader, like?: SaveStore) {
    this.#known =
      like?.source.catalog === source.catalog
        ? like.#known
        : { layouts: new Map(), version: -1, hasKeyTable: false };
    this.source = source;
    this.reader = reader;
    this.dialect = source.adaptor.dialect;
  }

  /** The key table is known to have been committed. */
  get hasKeyTable(): boolean {
    return this.#known.hasKeyTable;
  }

  set hasKeyTable(has: boolean) {
    this.#known.hasKeyTable = has;
  }

  /** The catalog must be loaded. */
  layoutOf(entity: Entity): Layout {
    const known = this.#known;
    if (known.version !== this.source.catalog.version) {
      known.version = this.source.catalog.version;
      known.layouts = new Map();
    }
    let layout = known.layouts.get(entity);
    if (layout === undefined) {
      layout = layOut(this.source, entity);
      known.layouts.set(entity, layout);
    }
    return layout;
  }
}

function layOut(source: Source, entity: Entity): Layout {
  const tables = entity.tables.map(
    (table): TableLayout => ({
      table,
      name: source.adaptor.dialect.tableName(table),
      facts: source.catalog.table(table),
      keys: entity.primaryKey.map((attribute, i) => columnOf(source, attribute, table, table.keyColumns[i])),
      others: entity.attributes
        .filter((attribute) => attribute.table === table && !attribute.primaryKey)
        .map((attribute) => columnOf(source, attribute, table, attribute.column)),
    }),
  );
  const hasTriggers = tables.some(({ facts }) => facts?.hasTriggers);
  const restriction = restrictionOf(entity);
  const unchecked = entity.attributes.filter(
    (a) => !a.primaryKey && !a.readOnly && !entity.lockingAttributes.includes(a),
  );
  const reads = source.dependencies.slotsReadBy(entity);
  return {
    entity,
    tables,
    hasTriggers,
    hasUniqueKey: tables.length > 0 && isKeyUnique(tables[0]),
    rereads:
      hasTriggers ||
      entity.attributes.some(({ options }) => options.derived !== undefined) ||
      reads !== undefined ||
      source.dependencies.isFiltered(entity, false),
    reads,
    filtered: source.dependencies.isFiltered(entity, true),
    meetsRestriction: restriction && matcher(entity, restriction, ROW_READER),
    defaulted: tables
      .flatMap(({ facts, others }) => others.filter((column) => facts?.isView || hasDefault(column)))
      .map(({ attribute }) => attribute.index),
    unchecked: unchecked.map(({ index }) => index),
    returnsUnchecked: entity.versionAttribute === null && tables.length === 1 && unchecked.every(isNumeric),
    restricting: restrictingAttributesOf(entity).map(({ index }) => index),
    affects: affectedBy(source, entity),
    constraints: tables.flatMap(constraintsOn),
    shapes: new Map(),
    calls: new Map(),
  };
}

function affectedBy({ catalog, dependencies }: Source, entity: Entity): AffectedEntities {
  const facts = entity.tables.map((table) => catalog.table(table));
  const unique = facts.flatMap((table) => table?.uniques.flatMap(({ columns }) => columns) ?? []);
  // A unique column may then change although the update does not name it.
  const indirect = facts.some(
    (table) =>
      table?.hasTriggers || table?.isView || unique.some((name) => table?.columns.get(name)?.generated),
  );
  return {
    insert: dependencies.affectedBy(entity, 'insert'),
    update: dependencies.affectedBy(entity, 'update'),
    delete: dependencies.affectedBy(entity, 'delete'),
    plainUpdate: dependencies.affectedBy(entity, indirect ? 'update' : 'plainUpdate'),
    referable: entity.attributes
      .filter(
        ({ table, column }) =>
          table !== null && unique.includes(catalog.column(table, column)?.name ?? column),
      )
      .map(({ index }) => index),
  };
}

function constraintsOn({ facts, others }: TableLayout): Constraint[] {
  return (facts?.constraints ?? []).flatMap(({ columns, isRange }) => {
    // A generated column may follow from any other.
    const isIndirect = columns.some((name) => facts?.columns.get(name)?.generated);
    const bound = others.filter((column) => isIndirect || columns.includes(column.facts?.name ?? ''));
    // Null passes any check, and then counts as 0, which need not.
    const ranges = isRange && !isIndirect ? bound.filter((column) => !column.facts?.nullable) : [];
    const slotOf = ({ attribute }: TableColumn): number => attribute.index;
    return bound.length === 0 ? [] : { slots: bound.map(slotOf), ranges: ranges.map(slotOf) };
  });
}

function isKeyUnique({ facts, keys }: TableLayout): boolean {
  const names = keys.map((column) => column.facts?.name);
  return (
    facts?.uniques.some(
      ({ columns, partial }) => !partial && columns.every((name) => names.includes(name)),
    ) === true
  );
}

function hasDefault({ facts, attribute }: TableColumn): boolean {
  return (
    facts === null ||
    facts.defaultValue !== null ||
    facts.identity !== null ||
    attribute.options.defaultSql !== undefined
  );
}

/** The column of a slot; for a key, that of the first table. Undefined for a derived attribute. */
export function columnAt({ tables }: Layout, slot: number): TableColumn | undefined {
  return tables
    .flatMap(({ keys, others }) => [...keys, ...others])
    .find(({ attribute }) => attribute.index === slot);
}

/** The slots of a table's columns, by the names that the catalog gives them. Null where one is not mapped. */
export function slotsOf({ keys, others }: TableLayout, names: readonly string[]): number[] | null {
  const slots = names.map(
    (name) => [...keys, ...others].find(({ facts }) => facts?.name === name)?.attribute.index,
  );
  return slots.includes(undefined) ? null : (slots as number[]);
}
