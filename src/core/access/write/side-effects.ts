import type { Entity, Table } from '../../model/entity.js';
import type { Source } from '../source.js';
import type { WriteKind } from './write.js';

/** The entities in which each kind of write to one entity can change rows that the write does not name. */
export interface Reach extends Readonly<Record<WriteKind, readonly Entity[]>> {
  /** For an update that changes no unique column, and so sets off no ON UPDATE action. */
  readonly plainUpdate: readonly Entity[];
  /** The slots that a foreign key could refer to. */
  readonly referable: readonly number[];
}

/** A table without a schema may be the one that another entity names with its schema. */
function mayBeSame(a: Table, b: Table): boolean {
  return a.name.toLowerCase() === b.name.toLowerCase() && (a.schema ?? b.schema) === (b.schema ?? a.schema);
}

function entitiesIn(source: Source, entity: Entity, changed: readonly Table[]): Entity[] {
  return source.entities.filter(({ tables, root }) =>
    tables.some(
      (table) =>
        changed.includes(table) ||
        (root !== entity.root && entity.tables.some((own) => mayBeSame(own, table))),
    ),
  );
}

function affectedTables(source: Source, entity: Entity, kind: WriteKind): Table[] {
  return entity.tables.flatMap((table) => source.catalog.table(table)?.affects[kind] ?? []);
}

/** Those reached through triggers, cascades and views, and other hierarchies on the same table. */
export function affectedEntities(source: Source, entity: Entity, kind: WriteKind): readonly Entity[] {
  return entitiesIn(source, entity, affectedTables(source, entity, kind));
}

export function reachOf(source: Source, entity: Entity): Reach {
  const { catalog } = source;
  const facts = entity.tables.map((table) => catalog.table(table));
  const unique = facts.flatMap((table) => table?.uniques.flatMap(({ columns }) => columns) ?? []);
  const indirect = facts.some((table) => table?.hasTriggers || table?.isView);
  const computed = facts.some((table) => unique.some((name) => table?.columns.get(name)?.generated));
  const updated = affectedTables(source, entity, 'update');
  return {
    insert: affectedEntities(source, entity, 'insert'),
    update: entitiesIn(source, entity, updated),
    delete: affectedEntities(source, entity, 'delete'),
    plainUpdate: entitiesIn(
      source,
      entity,
      updated.filter((table) => indirect || computed || catalog.table(table)?.isView),
    ),
    referable: entity.attributes
      .filter(
        ({ table, column }) =>
          table !== null && unique.includes(catalog.column(table, column)?.name ?? column),
      )
      .map(({ index }) => index),
  };
}
