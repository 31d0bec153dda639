import { type Entity, familyOf, type Table } from '../../../model/entity.js';
import type { Stored } from '../../../model/stored.js';
import { keysAfter } from '../../dialect/key-sql.js';
import type { Statement } from '../../statement.js';
import type { SaveStore } from '../layout.js';
import type { Scope } from '../scopes.js';

/** A stored format: docs/saving.md describes it, and other versions of eostack share it. */
export const KEY_TABLE = 'eostack_keys';

export const CREATE_KEY_TABLE = `CREATE TABLE IF NOT EXISTS ${KEY_TABLE} (name TEXT NOT NULL PRIMARY KEY, last_key BIGINT NOT NULL)`;

/** The entity's row in the key table. A whole hierarchy shares one, since its keys must not clash. */
export function counterName({ root }: Entity): string {
  const [table] = root.tables;
  if (table === undefined) return root.name;
  return table.schema === undefined ? table.name : `${table.schema}.${table.name}`;
}

function highestKeySql({ source }: SaveStore, table: Table): string {
  const { dialect } = source.adaptor;
  const [name] = table.keyColumns;
  // As text, 9 is above 10. A number is cast last, so that the index can answer.
  const isText = /text|char/.test(source.catalog.column(table, name)?.baseType ?? '');
  const highest = isText
    ? `max(CAST(${dialect.quote(name)} AS BIGINT))`
    : `CAST(max(${dialect.quote(name)}) AS BIGINT)`;
  return `COALESCE((SELECT ${highest} FROM ${dialect.tableName(table)}), 0)`;
}

/** Takes `count` keys that are above `floor`, every row that we may read, and every key handed out before. */
export async function keysFromTable(
  store: SaveStore,
  scope: Scope,
  entity: Entity,
  count: number,
  floor: bigint,
  mayRead: boolean,
): Promise<Stored[]> {
  const { dialect, singleWriter } = store.source.adaptor;
  const { greatest, createOnce } = dialect.keys;
  const tables = new Set(familyOf(entity.root).flatMap(({ tables }) => tables.slice(0, 1)));
  const highest = mayRead ? [...tables].map((table) => highestKeySql(store, table)) : ['0'];
  const [name, above, more, again] = [1, 2, 3, 4].map((position) => dialect.placeholder(position));
  const take: Statement = {
    text: `INSERT INTO ${KEY_TABLE} (name, last_key) VALUES (${name}, ${greatest}(${highest.join(', ')}, CAST(${above} AS BIGINT)) + ${more}) ON CONFLICT (name) DO UPDATE SET last_key = ${greatest}(${KEY_TABLE}.last_key + ${again}, excluded.last_key) RETURNING last_key`,
    values: [counterName(entity), floor, count, count],
  };
  // Among many writers this commits by itself where it can, so that the counter is not locked for the whole save.
  if (singleWriter) await scope.begin();
  const create: Statement = { text: createOnce(KEY_TABLE, CREATE_KEY_TABLE), prepare: false };
  const known = store.hasKeyTable;
  store.hasKeyTable = false;
  const results = await scope.channel.runAll(known ? [take] : [create, take]);
  store.hasKeyTable = known || !scope.channel.inTransaction;
  return keysAfter(BigInt(results[results.length - 1].rows[0][0] as number) - BigInt(count), count);
}
