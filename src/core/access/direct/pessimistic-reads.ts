import type { Found, RequestOf, Snapshot } from '../../control/object-store.js';
import { type Entity, familyOf } from '../../model/entity.js';
import type { Row } from '../../model/stored.js';
import type { AdaptorChannel } from '../adaptor.js';
import type { ReadCursor, Reader } from '../read/reader.js';
import type { Source } from '../source.js';
import type { Transaction } from '../transaction.js';

/** Reads objects for a transaction that may write, and locks the rows of entities whose strategy is pessimistic. */
export class PessimisticReads {
  constructor(
    private readonly source: Source,
    private readonly reader: Reader,
    private readonly transaction: Transaction,
  ) {}

  async fetch(request: RequestOf<'fetch'>, channel: AdaptorChannel | null): Promise<readonly Snapshot[]> {
    const { source, reader } = this;
    const { specification } = request;
    const entity = source.model.entity(specification.entity);
    if (specification.lock !== null) return this.#noted(entity, await reader.fetch(request, channel));
    if (!(channel && (await this.#locks(entity, channel)))) return reader.fetch(request, channel);
    // A fetch with a lock would leave out the rows that a policy lets us read but not update.
    if (!source.dependencies.isFiltered(entity, true))
      return this.fetch({ ...request, specification: { ...specification, lock: 'wait' } }, channel);
    return (await this.#lock(entity, await reader.fetch(request, channel), channel)).filter(
      (row) => row !== null,
    );
  }

  async lookup(request: RequestOf<'lookup'>, channel: AdaptorChannel | null): Promise<readonly Found[]> {
    const lookup = this.source.model.lookups[request.lookup];
    const { entity } = lookup;
    const found = await this.reader.lookup(request, channel);
    if (!(channel && (await this.#locks(entity, channel)))) return found;
    const locked = await this.#lock(
      entity,
      found.flatMap(({ snapshots }) => snapshots),
      channel,
    );
    let next = 0;
    return found.map((one) => ({
      ...one,
      // Whoever held a row may have moved it meanwhile.
      snapshots: one.snapshots.flatMap(({ row }) => {
        const current = locked[next++];
        return current && lookup.keyOf(current.row) === lookup.keyOf(row) ? [current] : [];
      }),
    }));
  }

  async members(request: RequestOf<'members'>, channel: AdaptorChannel | null): Promise<Snapshot[][]> {
    return this.#lockGroups(request, await this.reader.members(request, channel), channel);
  }

  async fetchBySql(request: RequestOf<'fetchBySql'>, channel: AdaptorChannel | null): Promise<Snapshot[]> {
    return (await this.#lockGroups(request, [await this.reader.fetchBySql(request, channel)], channel))[0];
  }

  async readByKey(
    entity: Entity,
    keys: readonly Row[],
    channel: AdaptorChannel,
  ): Promise<(Snapshot | null)[]> {
    return (await this.#locks(entity, channel))
      ? this.#lockKeys(entity, keys, channel)
      : this.reader.readByKey(entity, keys, channel);
  }

  async openCursor(request: RequestOf<'openCursor'>, channel: AdaptorChannel | null): Promise<ReadCursor> {
    const entity = this.source.model.entity(request.specification.entity);
    const locks = request.paths === null && channel && (await this.#locks(entity, channel));
    const cursor = await this.reader.openCursor(request, channel);
    if (!locks) return cursor;
    const read = async (count: number): Promise<Snapshot[]> => {
      const seen = (await cursor.read(count)) as readonly Snapshot[];
      const rows = (await this.#lock(entity, seen, channel)).filter((row) => row !== null);
      // Too few rows would mean the end.
      return seen.length === count && rows.length < count
        ? [...rows, ...(await read(count - rows.length))]
        : rows;
    };
    return { read, close: cursor.close };
  }

  async #lockGroups(
    { specification }: RequestOf<'members' | 'fetchBySql'>,
    groups: Snapshot[][],
    channel: AdaptorChannel | null,
  ): Promise<Snapshot[][]> {
    const entity = this.source.model.entity(specification.entity);
    if (!(channel && (await this.#locks(entity, channel)))) return groups;
    const locked = await this.#lock(entity, groups.flat(), channel);
    let next = 0;
    return groups.map((group) => group.flatMap(() => locked[next++] ?? []));
  }

  async #locks(entity: Entity, channel: AdaptorChannel): Promise<boolean> {
    const { adaptor, catalog, lockingStrategy } = this.source;
    if ((entity.root.definition.lockingStrategy ?? lockingStrategy) === 'optimistic') return false;
    // Without row locks, the transaction holds the lock of the whole database.
    if (entity.synthesized || adaptor.dialect.rowLocks === undefined) return false;
    await catalog.load(channel);
    return familyOf(entity).every(
      ({ readOnly, tables }) => !readOnly && !tables.some((table) => catalog.table(table)?.isView),
    );
  }

  /** A delegate may have answered a fetch by itself, or taken its lock away. */
  #noted<Rows extends readonly (Snapshot | null)[]>(entity: Entity, rows: Rows): Rows {
    if (this.source.delegate === undefined) for (const row of rows) this.transaction.locked.add(entity, row);
    return rows;
  }

  /** Each row as it is once locked, or null where it has gone. */
  async #lock(
    entity: Entity,
    rows: readonly Snapshot[],
    channel: AdaptorChannel,
  ): Promise<(Snapshot | null)[]> {
    if (rows.length === 0) return [];
    const keys = rows.map(({ row }) => entity.primaryKey.map(({ index }) => row[index]));
    return this.#lockKeys(entity, keys, channel);
  }

  async #lockKeys(
    entity: Entity,
    keys: readonly Row[],
    channel: AdaptorChannel,
  ): Promise<(Snapshot | null)[]> {
    const locked = this.#noted(entity, await this.reader.readByKey(entity, keys, channel, 'wait'));
    if (!locked.includes(null) || !this.source.dependencies.isFiltered(entity, true)) return locked;
    return this.reader.readByKey(entity, keys, channel);
  }
}
