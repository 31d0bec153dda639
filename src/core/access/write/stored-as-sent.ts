import type { Attribute } from '../../model/entity.js';
import type { TypeName } from '../../model/value-type.js';
import type { Adaptor } from '../adaptor.js';
import type { ColumnFacts } from '../catalog.js';
import type { Column } from './columns.js';

const INTEGERS = ['int2', 'int4', 'int8'];
const TEXTS = ['text', 'varchar'];

/** The PostgreSQL types that keep every value of an attribute type. */
const KEEPS: Readonly<Record<TypeName, readonly string[]>> = {
  ...{ int: INTEGERS, bigint: INTEGERS, float: ['float8'], decimal: ['numeric'], boolean: ['bool'] },
  ...{ text: TEXTS, enum: TEXTS, opaque: TEXTS, uuid: ['uuid', ...TEXTS], json: ['json', 'jsonb', ...TEXTS] },
  ...{ date: ['date'], time: ['time'], timestamp: ['timestamp'], timestamptz: ['timestamptz'] },
  ...{ bytes: ['bytea'], array: [] },
};

/** The decimal digits that survive a trip through a double. */
const DOUBLE_DIGITS = 15;

/** Whether the column keeps any value as it was sent, so that there is no need to read it back. */
export function isStoredAsSent(kind: Adaptor['kind'], { attribute, facts }: Column): boolean {
  const { readFormat, writeFormat } = attribute.options;
  if (facts === null || readFormat !== undefined || writeFormat !== undefined) return false;
  return kind === 'sqlite' ? sqliteKeeps(attribute, facts.baseType) : postgresKeeps(attribute, facts);
}

function postgresKeeps(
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

function sqliteKeeps({ type, options }: Attribute, affinity: string): boolean {
  const keepsText = affinity === 'text' || affinity === 'blob';
  switch (type.name) {
    case 'text':
    case 'enum':
    case 'opaque':
      return keepsText;
    case 'decimal':
      return keepsText || (options.scale !== undefined && (options.precision ?? Number.NaN) <= DOUBLE_DIGITS);
    case 'int':
      return affinity !== 'text';
    case 'bigint':
      return affinity !== 'real';
    case 'float':
      return affinity !== 'text';
    default:
      return true;
  }
}
