import type { BulkWrite } from '../../control/object-store.js';
import { UsageError } from '../../errors.js';
import type { Attribute, Entity } from '../../model/entity.js';
import { keyPart, type Row } from '../../model/stored.js';
import type { Reader } from '../read/reader.js';
import type { Source } from '../source.js';
import type { Step } from './bulk-writes.js';
import { ALIAS, assignments, chunksOf, Parameters } from './statement-parts.js';

type Upsert = Extract<BulkWrite, { kind: 'upsert' }>;

export function upsertStatements(source: Source, reader: Reader, entity: Entity, write: Upsert): Step[] {
  const named = (names: readonly string[]): Attribute[] =>
    names.map((name) => entity.attributesByName.get(name) as Attribute);
  const [attributes, on, updated] = [write.attributes, write.on, write.updated].map(named);
  const { tables, primaryKey } = entity;
  if (
    tables.length > 1 &&
    (on.length !== primaryKey.length || on.some((attribute) => !attribute.primaryKey))
  ) {
    throw new UsageError(
      'UNSUPPORTED',
      `${entity.name} spans several tables, so upsertAll can match its rows only on the primary key`,
    );
  }
  const { quote, tableName } = source.adaptor.dialect;
  const chunks = chunksOf(source, lastOfEach(write.rows, attributes, on));
  return tables.flatMap((table) => {
    const own = attributes.filter((attribute) => attribute.primaryKey || attribute.table === table);
    const places = own.map((attribute) => attributes.indexOf(attribute));
    const columnOf = (attribute: Attribute): string =>
      attribute.primaryKey ? table.keyColumns[primaryKey.indexOf(attribute)] : attribute.column;
    const list = (some: readonly Attribute[]): string =>
      some.map((attribute) => quote(columnOf(attribute))).join(', ');
    const overrides = own.some(
      (attribute) => source.catalog.column(table, columnOf(attribute))?.identity === 'always',
    );
    const start = `INSERT INTO ${tableName(table)} AS ${ALIAS} (${list(own)})${overrides ? ' OVERRIDING SYSTEM VALUE' : ''}`;
    const set = assignments(source, entity, table, updated, ({ column }) => `excluded.${quote(column)}`);
    const counted = table === (updated[0]?.table ?? tables[0]);
    return chunks.map((chunk) => {
      const parameters = new Parameters(source);
      const rows = chunk.map((row) =>
        parameters.addRow(
          own,
          places.map((place) => row[place]),
        ),
      );
      // A row with the same key may belong to another entity of the same table.
      const where =
        set !== '' && tables.length === 1
          ? reader.condition(entity, null, ALIAS, parameters.values.length)
          : null;
      const action = set === '' ? 'NOTHING' : `UPDATE SET ${set}${where ? ` WHERE ${where.text}` : ''}`;
      const text = `${start} VALUES ${rows.join(', ')} ON CONFLICT (${list(on)}) DO ${action}`;
      const values = [...parameters.values, ...(where?.values ?? [])];
      return { statement: { text, values, prepare: chunk.length === 1 }, counted };
    });
  });
}

/** PostgreSQL refuses to write one row twice in a statement, and SQLite does not: on both, the last wins. */
function lastOfEach(rows: readonly Row[], attributes: readonly Attribute[], on: readonly Attribute[]): Row[] {
  const places = on.map((attribute) => attributes.indexOf(attribute));
  const byKey = new Map<string | number, Row>();
  for (const [i, row] of rows.entries()) {
    const matchesNothing = places.some((place) => row[place] === null);
    byKey.set(
      matchesNothing ? i : places.map((place, j) => keyPart(on[j].type.key(row[place]))).join(''),
      row,
    );
  }
  return [...byKey.values()];
}
