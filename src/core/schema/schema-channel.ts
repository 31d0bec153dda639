import type { AdaptorChannel } from '../access/adaptor.js';
import { type DatabaseKind, foldName, type TableName } from './table-description.js';

/** "eostack" in ASCII. Every release must take the same advisory lock, or two could migrate at once. */
const SCHEMA_LOCK = 0x656f737461636bn;

/** A channel as schema work needs it: rows by column name, scripts, and one lock for all who change a schema. */
export class SchemaChannel {
  readonly kind: DatabaseKind;

  constructor(readonly channel: AdaptorChannel) {
    this.kind = channel.adaptor.kind;
  }

  async rows<T = Record<string, unknown>>(text: string, values: readonly unknown[] = []): Promise<T[]> {
    const { rows, columns } = await this.channel.run({ text, values, prepare: false });
    return rows.map((row) => Object.fromEntries(columns.map(({ name }, i) => [name, row[i]])) as T);
  }

  script(text: string): Promise<void> {
    return this.channel.runScript(text);
  }

  /** For each name, whether the database has a table or view of that name. */
  async present(tables: readonly TableName[]): Promise<boolean[]> {
    const found = await this.rows<{ schema: string; name: string; visible: boolean | number }>(
      this.kind === 'sqlite'
        ? `SELECT '' AS schema, name, 1 AS visible FROM sqlite_schema WHERE type IN ('table', 'view')`
        : `SELECT nspname::text AS schema, relname::text AS name, nspname = ANY (current_schemas(false)) AS visible
           FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE relkind IN ('r', 'p', 'v', 'm', 'f')`,
    );
    const key = (schema: string, name: string): string =>
      `${foldName(schema, this.kind)}\0${foldName(name, this.kind)}`;
    const keys = new Set(
      found.flatMap(({ schema, name, visible }) => [key(schema, name), ...(visible ? [key('', name)] : [])]),
    );
    return tables.map(({ schema = '', name }) => keys.has(key(schema, name)));
  }

  /** Runs `fn` in one transaction, which no other that holds this lock overlaps, in any process. */
  async underSchemaLock<T>(fn: () => Promise<T>): Promise<T> {
    await this.channel.begin();
    try {
      // On SQLite the write lock serves. Here, whoever waited must then see what the last holder committed.
      if (this.kind === 'postgres') {
        await this.script(
          `SET TRANSACTION ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock(${SCHEMA_LOCK})`,
        );
      }
      const result = await fn();
      await this.channel.commit();
      return result;
    } finally {
      await this.channel.rollback();
    }
  }
}
