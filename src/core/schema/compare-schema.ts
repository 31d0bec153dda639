import { alignNames, type Rename } from './align-names.js';
import { type ColumnChange, compareColumns } from './compare-columns.js';
import { readSchema } from './read-schema.js';
import type { SchemaChannel } from './schema-channel.js';
import {
  columnsKey,
  type DatabaseKind,
  type Index,
  isOwnTable,
  isUniqueIn,
  type LiveColumn,
  type LiveIndex,
  type LiveTable,
  type Reference,
  sameColumnSet,
  tableKey,
  type WantedColumn,
  type WantedIndex,
  type WantedReference,
  type WantedTable,
} from './table-description.js';

/** How a table that both sides have differs. All names are the database's present ones. */
export interface TableDifference {
  readonly wanted: WantedTable;
  readonly live: LiveTable;
  readonly missingColumns: readonly WantedColumn[];
  readonly changedColumns: readonly ColumnChange[];
  readonly extraColumns: readonly LiveColumn[];
  readonly keyChanged: boolean;
  readonly missingIndexes: readonly WantedIndex[];
  /** Only those that a model could have described. The rest are never touched. */
  readonly extraIndexes: readonly LiveIndex[];
  readonly missingReferences: readonly Reference[];
  /** Only those that a model could have described, and those of extra columns. */
  readonly extraReferences: readonly Reference[];
}

export interface SchemaDifference {
  readonly kind: DatabaseKind;
  readonly missingTables: readonly WantedTable[];
  readonly tables: readonly TableDifference[];
  readonly unknownTables: readonly LiveTable[];
  readonly renames: readonly Rename[];
}

export async function compareSchema(
  channel: SchemaChannel,
  wantedTables: readonly WantedTable[],
): Promise<SchemaDifference> {
  const { kind } = channel;
  const liveTables = await readSchema(channel);
  const { pairs, renames } = alignNames(wantedTables, liveTables, kind);
  const modelled = new Map(pairs.map(({ wanted }) => [tableKey(wanted, kind), wanted]));
  const tables: TableDifference[] = [];
  for (const { wanted, live } of pairs)
    if (live) tables.push(await compareTable(channel, wanted, live, modelled));
  const known = new Set(pairs.map(({ live }) => live));
  return {
    kind,
    missingTables: pairs.filter(({ live }) => !live).map(({ wanted }) => wanted),
    tables,
    unknownTables: liveTables.filter((table) => !known.has(table) && !isOwnTable(table)),
    renames,
  };
}

/** Whether they join the same columns, whatever their actions. */
export function sameJoin(a: Reference, b: Reference, kind: DatabaseKind): boolean {
  const key = ({ columns, target, targetColumns }: Reference): string =>
    JSON.stringify([tableKey(target, kind), columns.map((column, i) => [column, targetColumns[i]]).sort()]);
  return key(a) === key(b);
}

async function compareTable(
  channel: SchemaChannel,
  wanted: WantedTable,
  live: LiveTable,
  modelled: ReadonlyMap<string, WantedTable>,
): Promise<TableDifference> {
  const { kind } = channel;
  const view = wanted.view || live.kind !== 'table';
  const missingColumns: WantedColumn[] = [];
  const changedColumns: ColumnChange[] = [];
  for (const column of live.problem ? [] : wanted.columns) {
    const other = live.columns.find(({ name }) => name === column.name);
    const inKey = wanted.primaryKey.includes(column.name);
    const change =
      other && (await compareColumns(channel, column, other, { view, inKey, implied: wanted.implied }));
    if (change) changedColumns.push(change);
    if (!other) missingColumns.push(column);
  }
  const columns = { wanted, live, missingColumns, changedColumns };
  if (view || live.problem) {
    const none = { missingIndexes: [], extraIndexes: [], missingReferences: [], extraReferences: [] };
    return { ...columns, ...none, extraColumns: [], keyChanged: false };
  }

  const meets = (ours: WantedReference, theirs: Reference): boolean =>
    sameJoin(ours, theirs, kind) &&
    (wanted.implied ||
      ours.implied === 'constraint' ||
      (ours.onDelete === theirs.onDelete &&
        (ours.implied === 'deferral' || ours.deferrable === theirs.deferrable)));
  const missingReferences = wanted.references.filter(
    (one) => one.implied !== 'constraint' && !live.references.some((other) => meets(one, other)),
  );
  const sameIndex = (a: Index, b: Index): boolean =>
    a.unique === b.unique &&
    a.deferrable === b.deferrable &&
    columnsKey(a.columns, kind) === columnsKey(b.columns, kind);
  const starts = (columns: readonly string[], first: readonly string[]): boolean =>
    sameColumnSet(columns.slice(0, first.length), first, kind);
  const plain = live.indexes.filter((index) => index.plain);
  // A key that the table does not declare will do, so long as its columns are unique.
  const standIn =
    live.primaryKey.length === 0 && (wanted.implied || isUniqueIn(live, wanted.primaryKey, kind));
  const isNeeded = (index: WantedIndex): boolean => {
    if (!index.implied) return !plain.some((other) => sameIndex(index, other));
    const isNew = index.columns.some((name) => missingColumns.some((column) => column.name === name));
    return (
      isNew ||
      (missingReferences.some(({ columns }) => starts(index.columns, columns)) &&
        !plain.some(({ columns }) => starts(columns, index.columns)))
    );
  };
  const isSpare = (index: LiveIndex): boolean =>
    !wanted.implied &&
    !wanted.indexes.some((other) => sameIndex(index, other)) &&
    !sameColumnSet(index.columns, wanted.primaryKey, kind);
  return {
    ...columns,
    extraColumns: live.columns.filter(({ name }) => !wanted.columns.some((column) => column.name === name)),
    keyChanged:
      wanted.primaryKey.length > 0 && !standIn && !sameColumnSet(wanted.primaryKey, live.primaryKey, kind),
    missingIndexes: wanted.indexes.filter(isNeeded),
    extraIndexes: plain.filter(isSpare),
    missingReferences,
    extraReferences: live.references.filter(
      (one) =>
        !wanted.references.some((other) => meets(other, one)) &&
        (wanted.references.some((other) => sameJoin(one, other, kind)) ||
          one.columns.some((name) => !wanted.columns.some((column) => column.name === name)) ||
          isDescribable(one, wanted, modelled.get(tableKey(one.target, kind)), kind)),
    ),
  };
}

const JOIN_FAMILIES: Readonly<Record<string, string>> = {
  bigint: 'int',
  decimal: 'int',
  enum: 'text',
  opaque: 'text',
};

/** Whether a model lets attributes of these types join. */
export function canJoin(a: string, b: string): boolean {
  return (JOIN_FAMILIES[a] ?? a) === (JOIN_FAMILIES[b] ?? b);
}

function isDescribable(
  { columns, targetColumns }: Reference,
  holder: WantedTable,
  target: WantedTable | undefined,
  kind: DatabaseKind,
): boolean {
  if (!target || holder.primaryKey.length === 0 || target.primaryKey.length === 0) return false;
  const typeOf = (table: WantedTable, column: string): string =>
    table.columns.find(({ name }) => name === column)?.shape.type ?? '';
  return (
    isUniqueIn(target, targetColumns, kind) &&
    columns.every((column, i) => canJoin(typeOf(holder, column), typeOf(target, targetColumns[i])))
  );
}
