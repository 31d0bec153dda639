import { DatabaseError } from '../errors.js';
import { canonicalType, postgresShape, sqliteShape } from './column-types.js';
import type { SchemaChannel } from './schema-channel.js';
import { tokensOf } from './sql-tokens.js';
import type { DatabaseKind, LiveColumn, ValueShape, WantedColumn } from './table-description.js';

/** How a column that both sides have differs. */
export interface ColumnChange {
  readonly wanted: WantedColumn;
  readonly live: LiveColumn;
  readonly type: boolean;
  /** The values that an enum allows. */
  readonly values: boolean;
  readonly nullable: boolean;
  readonly default: boolean;
  /** The model would have the database make keys, and it does not. */
  readonly identity: boolean;
}

function sameShape(wanted: ValueShape, live: ValueShape, kind: DatabaseKind, sizes: boolean): boolean {
  if (wanted.element && live.element) return sameShape(wanted.element, live.element, kind, sizes);
  if (live.type === 'enum') return wanted.type === 'text';
  if (wanted.type === 'int' && live.type === 'bigint') return true;
  if (wanted.type === 'bigint' && live.type === 'int') return kind === 'sqlite' || !sizes;
  const size = ({ maxLength, precision, scale }: ValueShape): string =>
    `${maxLength},${precision},${scale ?? 0}`;
  return wanted.type === live.type && (!sizes || size(wanted) === size(live));
}

function sameType(wanted: WantedColumn, live: LiveColumn, kind: DatabaseKind, view: boolean): boolean {
  if (wanted.formatted) return true;
  if (wanted.columnType !== undefined) {
    const named = canonicalType(wanted.columnType, kind);
    if ([live.sqlType, live.baseType].some((type) => canonicalType(type, kind) === named)) return true;
    if (kind === 'postgres') return false;
  }
  if (wanted.shape.type === 'opaque') return true;
  // SQLite's views and undeclared columns hold whatever they hold.
  if (kind === 'sqlite' && (view || live.shape.type === 'opaque')) return true;
  const shapeOf = kind === 'postgres' ? postgresShape : sqliteShape;
  const checked = live.shape.type === 'enum' && (kind === 'sqlite' || live.valuesConstraint !== undefined);
  return sameShape(shapeOf(wanted.sqlType), checked ? shapeOf(live.baseType) : live.shape, kind, !view);
}

function sameValues({ shape: wanted, formatted }: WantedColumn, { shape: live }: LiveColumn): boolean {
  const [ours, theirs] = [wanted, live].map(({ values }) => JSON.stringify([...new Set(values)].sort()));
  return formatted || wanted.type === 'opaque' || ours === theirs;
}

function spelling(sql: string, kind: DatabaseKind): string {
  const words = [...tokensOf(sql, kind)].map((token) =>
    token.kind === 'string' || token.kind === 'name' ? `'${token.value}` : token.value,
  );
  while (words[0] === '(' && words.at(-1) === ')') words.splice(0, words.length, ...words.slice(1, -1));
  return words
    .join(' ')
    .replace(/^TRUE$/, '1')
    .replace(/^FALSE$/, '0')
    .replace(/^'?(-?) ?(\d+)(?: ?\. ?(\d*?)0*)?$/, (_, sign, whole, part) => `${sign}${whole}.${part ?? ''}`);
}

/** PostgreSQL respells a default when it stores it, so it is asked to respell both. EXPLAIN runs neither. */
async function sameDefault(channel: SchemaChannel, sql: string, live: LiveColumn): Promise<boolean> {
  if (live.defaultSql === null) return false;
  // Most are text literals, to which PostgreSQL only adds a cast. That saves two round trips for each.
  if (sql === live.defaultSql || sql === live.defaultSql.replace(/'::(text|character varying)$/, "'"))
    return true;
  if (channel.kind === 'sqlite') return spelling(sql, 'sqlite') === spelling(live.defaultSql, 'sqlite');
  const plan = async (expression: string): Promise<string> =>
    JSON.stringify(
      await channel.rows(`EXPLAIN (VERBOSE, COSTS OFF) SELECT (${expression})::${live.baseType}`),
    );
  try {
    return (await plan(sql)) === (await plan(live.defaultSql));
  } catch (error) {
    if (error instanceof DatabaseError && /^(22|42)/.test(error.databaseCode ?? '')) return false;
    throw error;
  }
}

/** Null where they agree. */
export async function compareColumns(
  channel: SchemaChannel,
  wanted: WantedColumn,
  live: LiveColumn,
  place: { readonly view: boolean; readonly inKey: boolean; readonly implied: boolean },
): Promise<ColumnChange | null> {
  const { view, inKey, implied } = place;
  const databaseOwns =
    live.identity || live.computed || (wanted.defaultSql === null && (inKey || wanted.readOnly));
  const defaultAgrees =
    view ||
    databaseOwns ||
    (wanted.defaultSql === null
      ? live.defaultSql === null
      : await sameDefault(channel, wanted.defaultSql, live));
  const change = {
    type: !sameType(wanted, live, channel.kind, view),
    values: !view && !implied && !sameValues(wanted, live),
    nullable: !view && !implied && wanted.nullable !== live.nullable,
    default: !defaultAgrees,
    identity: !view && wanted.identity && !live.identity && live.defaultSql === null,
  };
  return Object.values(change).includes(true) ? { wanted, live, ...change } : null;
}

const digitsBeforePoint = ({ precision = Number.POSITIVE_INFINITY, scale = 0 }: ValueShape): number =>
  precision - scale;
const digitsAfterPoint = ({ precision, scale }: ValueShape): number =>
  scale ?? (precision === undefined ? Number.POSITIVE_INFINITY : 0);

/**
 * Whether a change of type can alter a value without a word. One that can only fail, such as to a shorter text,
 * counts too where SQLite would let the value through.
 */
export function canLoseData({ wanted, live }: ColumnChange, kind: DatabaseKind): boolean {
  const shapeOf = kind === 'postgres' ? postgresShape : sqliteShape;
  // A `columnType` may hold less than the attribute says.
  const [from, to] = [shapeOf(live.baseType), wanted.shape.values ? wanted.shape : shapeOf(wanted.sqlType)];
  const limit = ({ maxLength = Number.POSITIVE_INFINITY }: ValueShape): number => maxLength;
  const narrowed =
    kind === 'postgres' &&
    /^(real|smallint|char\(|time(stamp)?(tz)?\()/.test(canonicalType(wanted.sqlType, kind));
  if (narrowed) return true;
  if (to.type === 'text' || to.type === 'enum') {
    // SQLite turns a float into text of 15 digits.
    const inexact = from.type === 'bytes' || (from.type === 'float' && kind === 'sqlite');
    return inexact || limit(to) < limit(from);
  }
  if (to.type === 'decimal') {
    if (from.type === 'int' || from.type === 'bigint')
      return digitsBeforePoint(to) < (from.type === 'int' ? 10 : 19);
    const shorter =
      digitsBeforePoint(to) < digitsBeforePoint(from) || digitsAfterPoint(to) < digitsAfterPoint(from);
    return from.type !== 'decimal' || shorter;
  }
  if (from.type === to.type) return to.type === 'array' || to.type === 'opaque' || limit(to) < limit(from);
  const exact = [
    'int bigint',
    'int float',
    'date timestamp',
    'date timestamptz',
    'timestamp timestamptz',
    'timestamptz timestamp',
  ];
  return !exact.includes(`${from.type} ${to.type}`);
}
