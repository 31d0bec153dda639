import type { Converter, TableColumn } from '../../../access/dialect/write-sql.js';
import type { ColumnFacts } from '../../../access/table-facts.js';
import type { Attribute } from '../../../model/entity.js';
import type { TypeName, ValueType } from '../../../model/value-type.js';

/**
 * Names a parameter of this type, and returns SQL for it. An `ordinary` type has an exact `=`, and an array
 * type that takes values as the driver sends them.
 */
export type Parameter = (type: string, ordinary: boolean) => string;

const NATURAL_TYPES: Readonly<Record<Exclude<TypeName, 'array'>, string>> = {
  ...{ int: 'int4', bigint: 'int8', float: 'float8', decimal: 'numeric', text: 'text', boolean: 'bool' },
  ...{ date: 'date', time: 'time', timestamp: 'timestamp', timestamptz: 'timestamptz', bytes: 'bytea' },
  ...{ uuid: 'uuid', json: 'jsonb', enum: 'text', opaque: 'text' },
};
const NUMBERS = new Set(['int2', 'int4', 'int8', 'float4', 'float8', 'numeric']);
const ORDINARY = new Set([...NUMBERS, ...Object.values(NATURAL_TYPES), 'varchar', 'bpchar']);

const INTEGERS = ['int2', 'int4', 'int8'];
const TEXTS = ['text', 'varchar'];

/** The PostgreSQL types that keep every value of an attribute type. */
const KEEPS: Readonly<Record<TypeName, readonly string[]>> = {
  ...{ int: INTEGERS, bigint: INTEGERS, float: ['float8'], decimal: ['numeric'], boolean: ['bool'] },
  ...{ text: TEXTS, enum: TEXTS, opaque: TEXTS, uuid: ['uuid', ...TEXTS], json: ['json', 'jsonb', ...TEXTS] },
  ...{ date: ['date'], time: ['time'], timestamp: ['timestamp'], timestamptz: ['timestamptz'] },
  ...{ bytes: ['bytea'], array: [] },
};

function naturalType({ name, element }: ValueType): string {
  return name === 'array' ? `${naturalType(element as ValueType)}[]` : NATURAL_TYPES[name];
}

/** A wider type where the column's own would round, so that a column widened meanwhile gets the whole value. */
function assignedType({ type, primaryKey }: Attribute, { baseType, castType }: ColumnFacts): string {
  if (primaryKey) return castType;
  if (baseType === 'float4') return 'float8';
  if (baseType === '_float4') return 'float8[]';
  return baseType === 'date' && type.name.startsWith('timestamp') ? naturalType(type) : castType;
}

/** A format stands between the value and the column, so that the column's type says nothing of the value's. */
function directFacts({ attribute, facts }: TableColumn): ColumnFacts | null {
  return attribute.options.writeFormat === undefined ? facts : null;
}

export function converter(column: TableColumn): Converter {
  return column.attribute.type.name === 'boolean' && NUMBERS.has(directFacts(column)?.baseType ?? '')
    ? (stored) => (typeof stored === 'boolean' ? Number(stored) : stored)
    : null;
}

/** SQL for what is written to the column. */
export function writtenSql(column: TableColumn, parameter: Parameter): string {
  const { attribute, facts } = column;
  const { type, options } = attribute;
  const direct = directFacts(column);
  if (direct) return parameter(assignedType(attribute, direct), ORDINARY.has(direct.baseType));
  const wide = type.name === 'int' && (facts?.baseType === 'int8' || facts?.baseType === 'numeric');
  const value = parameter(wide ? 'int8' : naturalType(type), type.name !== 'array');
  const formatted = options.writeFormat?.replaceAll('%V', () => `(${value})`) ?? value;
  return facts ? `CAST(${formatted} AS ${facts.castType})` : formatted;
}

/** SQL for the column's value plus an amount, which may be wider than the column. */
export function sumSql({ attribute, name, facts }: TableColumn, alias: string, parameter: Parameter): string {
  const type = attribute.type.name === 'int' ? 'int8' : naturalType(attribute.type);
  const isNumber = facts === null || NUMBERS.has(facts.baseType);
  const stored = `${alias}.${name}${isNumber ? '' : `::${type}`}`;
  const sum = `${facts?.nullable ? `COALESCE(${stored}, 0)` : stored} + ${parameter(type, true)}`;
  return isNumber ? sum : `CAST(${sum} AS ${facts.castType})`;
}

/** Whether the column is compared as it is, with a parameter of an `ordinary` type. */
export function isOrdinary({ attribute, facts }: TableColumn): boolean {
  return (
    facts !== null &&
    attribute.options.readFormat === undefined &&
    !facts.isEnum &&
    ORDINARY.has(facts.baseType)
  );
}

/** SQL that is true while the column of `t` is as a snapshot has it. */
export function matchSql({ attribute, name, facts }: TableColumn, parameter: Parameter): string {
  const { readFormat } = attribute.options;
  const read = readFormat === undefined ? `t.${name}` : `(${readFormat.replaceAll('%P', () => `t.${name}`)})`;
  const operator = attribute.primaryKey ? '=' : 'IS NOT DISTINCT FROM';
  if (facts === null || readFormat !== undefined) {
    const type = attribute.type.name === 'int' ? 'int8' : naturalType(attribute.type);
    return `${read}::${type} ${operator} ${parameter(type, attribute.type.name !== 'array')}`;
  }
  const { castType, baseType, isArray, isEnum, collation } = facts;
  // A domain over an enum has no `=` of its own.
  if (isEnum) return `${read}::${castType} ${operator} ${parameter(castType, false)}`;
  if (attribute.primaryKey) return `${read} = ${parameter(castType, ORDINARY.has(baseType))}`;
  const exactly = collation === null ? '' : ' COLLATE "C"';
  // Some types have no `=` (json, point), and others a loose one (citext, box).
  if (!ORDINARY.has(isArray ? baseType.slice(1) : baseType))
    return `${read}::text${exactly} ${operator} ${parameter('text', false)}`;
  return `${read}${exactly} ${operator} ${parameter(castType, !isArray)}`;
}

export function keeps(
  { type, options }: Attribute,
  { baseType, declaredType, castType, isEnum }: ColumnFacts,
): boolean {
  if (isEnum) return true;
  if (!KEEPS[type.name].includes(baseType)) return false;
  // A declared scale or precision rounds, and a domain may hide one.
  if (baseType === 'numeric') {
    const scale = /^numeric\(\d+,(\d+)\)$/.exec(declaredType)?.[1];
    return scale === undefined ? declaredType === 'numeric' : Number(scale) === options.scale;
  }
  return (
    !baseType.startsWith('time') ||
    declaredType === castType ||
    /^time(stamp)?(\(6\))? with/.test(declaredType)
  );
}
