import type { TypeName } from '../model/value-type.js';
import type { DatabaseKind, ValueShape } from './table-description.js';

const POSTGRES_TYPES: Readonly<Record<Exclude<TypeName, 'array'>, string>> = {
  ...{ int: 'integer', bigint: 'bigint', float: 'double precision', decimal: 'numeric', text: 'text' },
  ...{ boolean: 'boolean', date: 'date', time: 'time', timestamp: 'timestamp', timestamptz: 'timestamptz' },
  ...{ bytes: 'bytea', uuid: 'uuid', json: 'jsonb', enum: 'text', opaque: 'text' },
};

/** `_TEXT` gives a column TEXT affinity, without which SQLite would turn digits into floats. */
const SQLITE_TYPES: Readonly<Record<Exclude<TypeName, 'array'>, string>> = {
  ...{ int: 'INTEGER', bigint: 'BIGINT', float: 'REAL', decimal: 'DECIMAL_TEXT', text: 'TEXT' },
  ...{ boolean: 'BOOLEAN', date: 'DATE', time: 'TIME', timestamp: 'TIMESTAMP', timestamptz: 'TIMESTAMPTZ' },
  ...{ bytes: 'BLOB', uuid: 'UUID_TEXT', json: 'JSON_TEXT', enum: 'TEXT', opaque: 'TEXT' },
};

const POSTGRES_ALIASES = new Map(
  Object.entries({
    ...{ int: 'integer', int4: 'integer', serial: 'integer', serial4: 'integer', int2: 'smallint' },
    ...{
      smallserial: 'smallint',
      serial2: 'smallint',
      int8: 'bigint',
      bigserial: 'bigint',
      serial8: 'bigint',
    },
    ...{ float4: 'real', float8: 'double precision', float: 'double precision', decimal: 'numeric' },
    ...{ bool: 'boolean', 'character varying': 'varchar', character: 'char', 'bit varying': 'varbit' },
    ...{ 'timestamp without time zone': 'timestamp', 'timestamp with time zone': 'timestamptz' },
    ...{ 'time without time zone': 'time', 'time with time zone': 'timetz' },
  }),
);

const POSTGRES_SHAPES = new Map<string, TypeName>([
  ...(['smallint', 'integer'] as const).map((name) => [name, 'int'] as const),
  ...(['real', 'double precision'] as const).map((name) => [name, 'float'] as const),
  ...(['text', 'varchar', 'char', 'bpchar', 'citext', 'name'] as const).map(
    (name) => [name, 'text'] as const,
  ),
  ...(['bigint', 'boolean', 'date', 'time', 'timestamp', 'timestamptz', 'uuid', 'json'] as const).map(
    (name) => [name, name] as const,
  ),
  ['numeric', 'decimal'],
  ['bytea', 'bytes'],
  ['jsonb', 'json'],
]);

/** The first match decides. What none matches is left to the values that the column holds. */
const SQLITE_SHAPES: readonly (readonly [RegExp, TypeName])[] = [
  [/^bool(ean)?$|^bit$/, 'boolean'],
  [/^(uuid|guid|uniqueidentifier)(_text)?$/, 'uuid'],
  [/^jsonb?(_text)?$/, 'json'],
  [/^(decimal|numeric|dec|number|(small)?money|currency)(_text)?$/, 'decimal'],
  [/^timestamptz$|^timestamp with time zone$|^datetimeoffset$/, 'timestamptz'],
  [/^timestamp|datetime/, 'timestamp'],
  [/^date$/, 'date'],
  [/^time( without time zone)?$/, 'time'],
  [/big ?int|^int8$/, 'bigint'],
  [/(?<!po)int(?!erval)/, 'int'],
  [/char|clob|text|^string$/, 'text'],
  [/blob|binary|^bytea$|^image$/, 'bytes'],
  [/real|floa|doub/, 'float'],
];

const MAX_VARCHAR = 10_485_760;

/** The SQL type that a created schema gives an attribute without a `columnType`. */
export function defaultSqlType(shape: ValueShape, kind: DatabaseKind): string {
  const { type, maxLength, precision, scale, element } = shape;
  if (type === 'array') {
    const inner = defaultSqlType(element as ValueShape, kind);
    return kind === 'postgres' ? `${inner}[]` : inner.replace(/^\w+/, '$&_ARRAY');
  }
  const name = (kind === 'postgres' ? POSTGRES_TYPES : SQLITE_TYPES)[type];
  if (type === 'decimal' && (precision ?? scale) !== undefined) {
    return `${name}(${precision ?? 1000}${scale === undefined ? '' : `,${scale}`})`;
  }
  if (maxLength === undefined || maxLength > MAX_VARCHAR) return name;
  if (kind === 'sqlite') return `${type === 'text' ? 'VARCHAR' : name}(${maxLength})`;
  return type === 'text' ? `varchar(${maxLength})` : name;
}

/** On SQLite, a `columnType` that was meant for PostgreSQL gives way where it would alter values. */
export function sqlTypeFor(shape: ValueShape, columnType: string | undefined, kind: DatabaseKind): string {
  if (columnType === undefined) return defaultSqlType(shape, kind);
  if (kind === 'postgres') return columnType;
  const usual = defaultSqlType(shape, kind);
  const spellable = /^\w+( \w+)*(\(\d+(, ?\d+)?\))?$/.test(columnType);
  const same = spellable && sqliteShape(columnType).type === shape.type;
  return same && affinityOf(columnType) === affinityOf(usual) ? columnType : usual;
}

function affinityOf(declared: string): 'integer' | 'text' | 'blob' | 'real' | 'numeric' {
  if (/int/i.test(declared)) return 'integer';
  if (/char|clob|text/i.test(declared)) return 'text';
  if (/blob|^$/i.test(declared)) return 'blob';
  return /real|floa|doub/i.test(declared) ? 'real' : 'numeric';
}

function parseType(sqlType: string): { name: string; sizes: number[]; array: boolean } {
  const sizes = /\(([\d\s,-]+)\)/.exec(sqlType)?.[1].split(',').map(Number) ?? [];
  const name = sqlType
    .replace(/\([^)]*\)|\[\d*\]/g, ' ')
    .replace(/"[^"]*"|[A-Z]+/g, (part) => (part[0] === '"' ? part.slice(1, -1) : part.toLowerCase()))
    .replace(/\s+/g, ' ')
    .trim();
  return { name, sizes, array: /\]\s*$/.test(sqlType) };
}

/** One spelling for each type, so that `int4` equals `integer`. */
export function canonicalType(sqlType: string, kind: DatabaseKind): string {
  const parsed = parseType(sqlType);
  const bare = parsed.name.replace(/^(public|pg_catalog)\./, '');
  const name = kind === 'postgres' ? (POSTGRES_ALIASES.get(bare) ?? bare) : parsed.name;
  const sizes = parsed.sizes.filter((size, i) => i === 0 || size !== 0);
  if (name === 'char' && sizes.length === 0 && !sqlType.startsWith('"')) sizes.push(1);
  return `${name}${sizes.length > 0 ? `(${sizes})` : ''}${parsed.array ? '[]' : ''}`;
}

function sized(type: TypeName, [first, second]: readonly number[]): ValueShape {
  if (first === undefined || !(first >= 1)) return { type };
  if (type === 'text' || type === 'bytes') return first < 2 ** 31 ? { type, maxLength: first } : { type };
  const spellable = first <= 1000 && (second ?? 0) >= 0 && (second ?? 0) <= first;
  if (type !== 'decimal' || !spellable) return { type };
  return second === undefined ? { type, precision: first } : { type, precision: first, scale: second };
}

/** `labels` are those of the enum type that it is, or is an array of. */
export function postgresShape(sqlType: string, labels?: readonly string[]): ValueShape {
  const { name, sizes, array } = parseType(sqlType);
  const type = POSTGRES_SHAPES.get(POSTGRES_ALIASES.get(name) ?? name) ?? 'opaque';
  const shape: ValueShape = labels?.length ? { type: 'enum', values: labels } : sized(type, sizes);
  if (!array) return shape;
  return shape.type === 'opaque' || shape.type === 'bytes'
    ? { type: 'opaque' }
    : { type: 'array', element: shape };
}

/** Opaque where the declared type says nothing. */
export function sqliteShape(declared: string): ValueShape {
  if (/^\w+_array\b/i.test(declared)) {
    const element = sqliteShape(declared.replace(/_array/i, ''));
    if (!['opaque', 'bytes', 'array'].includes(element.type)) return { type: 'array', element };
  }
  const { name, sizes } = parseType(declared);
  return sized(SQLITE_SHAPES.find(([pattern]) => pattern.test(name))?.[1] ?? 'opaque', sizes);
}

/** For messages: `text(40)`, `decimal(10,2)`, `array of int`. */
export function shapeLabel({ type, maxLength, precision, scale, values, element }: ValueShape): string {
  if (element) return `array of ${shapeLabel(element)}`;
  const details = values ?? [maxLength, precision, scale].filter((size) => size !== undefined);
  return details.length > 0 ? `${type}(${details.join(',')})` : type;
}
