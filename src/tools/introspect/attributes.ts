import type { SchemaDialect } from '../../core/schema/schema-dialect.js';
import { isMark, tokensOf } from '../../core/schema/sql-tokens.js';
import type { InspectedColumn, ValueShape } from '../../core/schema/table-description.js';
import type { AttributeDescription, EntityDescription } from '../model-file/description.js';
import type { InspectedTable } from './inspect-table.js';

/** An entity while it is being described. */
export interface MappedTable {
  readonly name: string;
  readonly table: InspectedTable;
  readonly entity: Required<Pick<EntityDescription, 'relationships'>> & EntityDescription;
  /** Each column's attribute. */
  readonly properties: ReadonlyMap<string, string>;
}

export function mapTable(
  name: string,
  table: InspectedTable,
  properties: MappedTable['properties'],
  dialect: SchemaDialect,
): MappedTable {
  const attributes: Record<string, AttributeDescription> = {};
  for (const column of table.columns) {
    const property = properties.get(column.name) as string;
    attributes[property] = attributeOf(column, property, table, dialect);
  }
  const view = table.kind !== 'table';
  const entity: MappedTable['entity'] = {
    table: table.name,
    schema: table.schema,
    view: view || undefined,
    keyless: (!view && table.key.length === 0) || undefined,
    attributes,
    relationships: {},
  };
  return { name, table, entity, properties };
}

function describeShape({ element, ...shape }: ValueShape): AttributeDescription {
  return { ...shape, element: element && describeShape(element) };
}

function attributeOf(
  column: InspectedColumn,
  property: string,
  table: InspectedTable,
  dialect: SchemaDialect,
): AttributeDescription {
  const { name, shape, identity, defaultSql } = column;
  const inKey = table.key.includes(name);
  const isForeign = table.references.some(({ columns }) => columns.includes(name));
  const countable = inKey && table.key.length === 1 && (shape.type === 'int' || shape.type === 'bigint');
  const constant = inKey || defaultSql === null ? undefined : constantOf(defaultSql, shape, dialect);
  const { type, values, element, ...sizes } = describeShape(shape);
  return {
    ...{ type, values, element, column: name === property ? undefined : name },
    // Left out wherever the attribute's type says enough, so that the model serves on either database.
    columnType: dialect.needsColumnType(column, table.kind !== 'table') ? column.sqlType : undefined,
    primaryKey: inKey || undefined,
    generated:
      countable && !identity && defaultSql === null
        ? false
        : (countable && identity && isForeign) || undefined,
    ...sizes,
    nullable: (column.nullable && !inKey) || undefined,
    readOnly: column.computed || (identity && !inKey) || undefined,
    default: constant,
    defaultSql: constant === undefined ? (defaultSql ?? undefined) : undefined,
  };
}

/** The value of a default that is one plain literal, which a new object can then show before it is saved. */
function constantOf(sql: string, { type, values, storedAs }: ValueShape, dialect: SchemaDialect): unknown {
  const tokens = [...tokensOf(sql, dialect)];
  const cast = tokens.findIndex((token) => isMark(token, ':'));
  const isCast = cast > 0 && /^::[\w" .]+$/.test(sql.slice(tokens[cast].start));
  const body = isCast ? sql.slice(0, tokens[cast].start) : sql;
  // SQLite takes a name in double quotes for a string here.
  const isString = (isCast ? cast : tokens.length) === 1 && /^['"]/.test(body);
  const text = isString ? tokens[0].value : body;
  if (type === 'text' || type === 'enum')
    return isString && (values?.includes(text) ?? true) ? text : undefined;
  if (type === 'boolean' && storedAs && storedAs !== '1/0')
    return isString ? [true, false][storedAs.split('/').indexOf(text)] : undefined;
  if (type === 'boolean') return /^(true|false|0|1)$/i.test(body) ? /^(true|1)$/i.test(body) : undefined;
  if (!/^-?(0|[1-9]\d{0,14})(\.\d{1,15})?$/.test(text)) return undefined;
  if (type === 'decimal') return text;
  if (type === 'float') return String(Number(text)) === text.replace(/\.0+$/, '') ? Number(text) : undefined;
  if (text.includes('.')) return undefined;
  return type === 'int' ? Number(text) : type === 'bigint' ? BigInt(text) : undefined;
}
