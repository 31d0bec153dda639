import type { Change, ReadMark, SaveReply, Snapshot, StoreConflict } from '../../control/object-store.js';
import type { Stamped } from '../../control/stamps.js';
import { ConstraintError, DatabaseError } from '../../errors.js';
import type { Entity } from '../../model/entity.js';
import { now } from '../../time.js';
import { isUnknownOutcome, type Transaction } from '../transaction.js';
import { WriteSet } from '../write-set.js';
import { findConflicts, readRows, reliedOn, type SourceRequest } from './conflicts.js';
import { MustSaveAlone } from './group-commit.js';
import { makeKeys } from './keys/make-keys.js';
import { PendingKeys } from './keys/pending-keys.js';
import { findUnreadInserts } from './keys/unread-inserts.js';
import type { Layout, SaveStore } from './layout.js';
import { Misses } from './misses.js';
import type { Order } from './ordering/order-writes.js';
import { perform } from './perform.js';
import { hasOperationDelegate, plan, planWithDelegate } from './plan.js';
import { layOnLockedRow, prepareCalls, procedureFor } from './procedures.js';
import type { Scope } from './scopes.js';
import { isLockable } from './shapes.js';
import type { SourceSave } from './source-save.js';
import { noteOutcome, recordSnapshots, touchedBy, writtenAtCommit } from './stamping.js';
import type { Write } from './write.js';

/** How one attempt goes about it. */
export interface AttemptOptions {
  /** Locks and compares all rows before it writes any, in place of comparing in each statement. */
  readonly careful: boolean;
  /** Deletes before it inserts, where nothing speaks against that. */
  readonly freeFirst: boolean;
  /** May share a commit with other saves. */
  readonly grouped: boolean;
  /** An earlier attempt was denied, perhaps only because it asked to see the rows that it inserted. */
  readonly wasDenied?: boolean;
}

export const QUICK: AttemptOptions = { careful: false, freeFirst: false, grouped: true };

/** Only a careful attempt can make this save. Nothing has been written. */
export class MustLockFirst extends Error {}

/** One try at a save. If it throws, nothing was committed, unless the error is COMMIT_UNKNOWN. */
export class Attempt {
  readonly #keys = new PendingKeys();
  readonly #saves: SourceSave[] = [];
  /** Those that have neither committed nor rolled back. */
  #open: SourceSave[] = [];
  #hasCommitted = false;

  constructor(
    private readonly changes: readonly Change[],
    private readonly transaction: Transaction | null,
    private readonly options: AttemptOptions,
  ) {}

  async run(
    requests: readonly SourceRequest[],
    openScope: (store: SaveStore) => Scope | Promise<Scope>,
  ): Promise<SaveReply> {
    const saves = this.#saves;
    const keys = this.#keys;
    const { careful, freeFirst, wasDenied } = this.options;
    try {
      for (const { store, writes, places } of requests) {
        const save: SourceSave = {
          store,
          writes,
          places,
          scope: await openScope(store),
          affected: new Set(),
          written: new WriteSet(store.source),
          reread: null,
        };
        saves.push(save);
        this.#open.push(save);
        if (!store.source.catalog.isLoaded) await store.source.catalog.load(save.scope.channel);
        for (const write of writes) if (write.kind !== 'delete') keys.adopt(write);
      }
      // Write locks come before any row lock, and in the model's order, so that saves cannot wait in a circle.
      if (saves.length > 1)
        for (const { store, scope } of saves) if (store.source.adaptor.singleWriter) await scope.begin();
      const began: ReadMark = { clock: saves[0].store.source.stamps.clock(), time: now() };
      for (const save of saves)
        if (wasDenied || save.store.source.catalog.hasUnreadable)
          await findUnreadInserts(save, keys.openIn(save.store.source.name), wasDenied === true);
      if (!keys.isEmpty) for (const save of saves) await makeKeys(save, keys.openIn(save.store.source.name));
      const orders: Order[] = [];
      for (const save of saves) {
        const order = hasOperationDelegate(save)
          ? planWithDelegate(save, keys, freeFirst)
          : plan(save, save.writes, keys, freeFirst);
        orders.push(order instanceof Promise ? await order : order);
      }
      // A procedure cannot carry the lock check, and a delegate may have brought one in.
      if (!careful && saves.some((save, i) => callsProcedure(save, orders[i]))) throw new MustLockFirst();
      const conflicts = careful ? await this.#verify(requests, orders) : [];
      if (conflicts.length > 0) {
        await this.#rollBack();
        return { outcome: 'conflict', conflicts };
      }
      for (const [i, save] of saves.entries())
        await this.#perform(save, orders[i], careful ? [] : requests[i].checks);
      return await this.#commit(began);
    } catch (error) {
      await this.#rollBack();
      if (!this.#hasCommitted) throw error;
      for (const save of saves) save.written.stamp(touchedBy(save, true).slots);
      throw unreadResult(error);
    } finally {
      for (const { written } of saves) written.release();
    }
  }

  async #verify(requests: readonly SourceRequest[], orders: readonly Order[]): Promise<StoreConflict[]> {
    let conflicts: StoreConflict[] = [];
    for (const [i, { store, scope }] of this.#saves.entries()) {
      await scope.begin();
      const checks = requests[i].checks.filter(({ entity }) => isLockable(store.layoutOf(entity)));
      const wanted = reliedOn({ ...requests[i], checks });
      const locked = await readRows(store, scope.channel, wanted, ({ entity }) => entity.root, true);
      conflicts = conflicts.concat(await findConflicts(requests[i], scope.channel, locked));
      if (conflicts.length > 0) continue;
      const held = new Map(wanted.map((write) => [write.before, locked.get(write)]));
      for (const write of orders[i].steps.flatMap((step) => (Array.isArray(step) ? step : []))) {
        const row = held.get(write.before);
        // A row that could not be locked may yet change, so its statement still compares it.
        if (row) write.checked = null;
        if (row !== undefined && procedureFor(store, write)) layOnLockedRow(store, write, row);
      }
    }
    return conflicts;
  }

  async #perform(save: SourceSave, order: Order, checks: SourceRequest['checks']): Promise<void> {
    const { store, scope, writes, affected } = save;
    // SQLite defers for the rest of the transaction.
    if (scope.sharing === 'group' && order.deferred.size > 0) throw new MustSaveAlone();
    const misses = new Misses(save, order, this.options.careful);
    if (misses.verified) {
      await prepareCalls(save, order.steps);
      await misses.readPriorRows();
    }
    let rereads = noteEffects(save, order);
    let commits = false;
    const beforeCommit = (): void => {
      this.#mark(save);
      commits = true;
    };
    try {
      // What a save reaches is read again inside its transaction.
      const isRead = rereads || (this.transaction !== null && affected.size > 0);
      const mayCommit = !isRead && !misses.verified && this.#saves.length === 1;
      await perform(save, order, checks, misses, mayCommit ? beforeCommit : null);
    } catch (error) {
      if (isUnknownOutcome(error)) save.written.stamp(touchedBy(save, true).slots);
      throw error instanceof ConstraintError && order.unmet.size > 0 ? cycleError(error, order) : error;
    }
    if (!misses.isEmpty) {
      await misses.confirm();
      rereads ||= writes.some(({ uncertain }) => uncertain);
    }
    this.#hasCommitted = commits;
    rereads ||= this.options.careful;
    if (!rereads) return;
    const doubtful = writes.filter(
      ({ kind, entity, uncertain }) =>
        kind !== 'delete' && (uncertain || affected.has(entity) || store.layoutOf(entity).rereads),
    );
    save.reread = await readRows(store, scope.channel, doubtful, ({ entity }) => entity, false);
  }

  #mark(save: SourceSave): void {
    const { slots } = touchedBy(save, false);
    if (this.transaction === null) save.written.mark(slots);
    else for (const slot of slots) this.transaction.touch(save.store.source, slot);
  }

  async #commit(began: ReadMark): Promise<SaveReply> {
    const { changes, transaction } = this;
    const snapshots: (Snapshot | null | undefined)[] = new Array(changes.length).fill(undefined);
    const affected: string[] = [];
    const committed: string[] = [];
    let applied: Map<number, Stamped> | undefined;
    this.#open = this.#commitOrder();
    for (let save = this.#open[0]; save !== undefined; save = this.#open[0]) {
      const { source } = save.store;
      // Worked out first, so that nothing can fail between the commit and the stamps.
      noteOutcome(save, began);
      const touched = touchedBy(save, false);
      transaction?.expectAtCommit(writtenAtCommit(save).map(({ name }) => name));
      if (transaction) for (const slot of touched.slots) transaction.touch(source, slot);
      else save.written.mark(touched.slots);
      this.#open.shift();
      try {
        const committing = save.scope.commit();
        if (committing) await committing;
        this.#hasCommitted ||= transaction === null;
      } catch (cause) {
        if (isUnknownOutcome(cause)) save.written.stamp(touched.slots);
        if (committed.length === 0 || transaction) throw cause;
        const failed = [save, ...this.#open].map(({ store }) => store.source.name);
        await this.#rollBack();
        return { outcome: 'saved', snapshots, affected, partial: { committed, failed, cause } };
      }
      const stamped = transaction ? null : save.written.stamp(touched.slots);
      recordSnapshots(save, changes, began, touched, stamped, snapshots);
      if (transaction?.hasSentCommit === false && save.store.dialect.rowLocks)
        for (const [i, { entity, lenient }] of save.writes.entries())
          if (!lenient) transaction.locked.add(entity, snapshots[save.places[i]]);
      if (stamped) applied = applied ? new Map([...applied, ...stamped]) : stamped;
      committed.push(source.name);
      for (const { name } of save.affected) affected.push(name);
    }
    return { outcome: 'saved', snapshots, stamped: applied, affected };
  }

  /**
   * A source whose new keys another has taken goes first, so that no committed row refers to one that was
   * rolled back. Otherwise one with many writers does, as the likelier to be refused. One that has
   * only checks goes last, so that it holds them until the rest has committed.
   */
  #commitOrder(): SourceSave[] {
    if (this.#open.length === 1) return this.#open;
    const rank = ({ store, writes }: SourceSave): number =>
      writes.length === 0 ? 2 : Number(store.source.adaptor.singleWriter);
    const left = this.#open.toSorted((a, b) => rank(a) - rank(b));
    const waits = (save: SourceSave): boolean =>
      left.some(
        (other) => other !== save && this.#keys.givesKeys(other.store.source.name, save.store.source.name),
      );
    const order: SourceSave[] = [];
    while (left.length > 0) {
      const ready = left.findIndex((save) => !waits(save));
      order.push(...left.splice(Math.max(0, ready), 1));
    }
    return order;
  }

  async #rollBack(): Promise<void> {
    await Promise.all(this.#open.splice(0).map(({ scope }) => scope.rollback()));
  }
}

/** For a failure after the commit. Any other error would say that nothing was written, and have the save repeated. */
export function unreadResult(cause: unknown): DatabaseError {
  const message = `The save has committed, but its result could not be read: ${(cause as Error).message}`;
  return new DatabaseError('COMMIT_UNKNOWN', message, { cause });
}

function callsProcedure({ store }: SourceSave, { steps }: Order): boolean {
  return steps.some((step) => Array.isArray(step) && procedureFor(store, step[0]) !== undefined);
}

/** The entities in which triggers and cascades may change rows, for writes of one kind. */
export function reachOf({ affects }: Layout, writes: readonly Write[]): readonly Entity[] {
  const [{ kind }] = writes;
  const plain =
    kind === 'update' &&
    !writes.some(({ changed }) => changed.some((slot) => affects.referable.includes(slot)));
  return plain ? affects.plainUpdate : affects[kind];
}

/** Notes what triggers and cascades may reach. Returns whether any saved row must be read again. */
function noteEffects({ store, writes, affected }: SourceSave, { steps }: Order): boolean {
  let rereads = false;
  for (const step of steps) {
    if (!Array.isArray(step)) continue;
    const [{ entity, kind }] = step;
    const layout = store.layoutOf(entity);
    for (const other of reachOf(layout, step)) affected.add(other);
    if (layout.rereads && kind !== 'delete') rereads = true;
    if ((entity.tables.length > 1 || step[0].rights) && step.some(({ uncertain }) => uncertain))
      rereads = true;
  }
  return (
    rereads ||
    (affected.size > 0 && writes.some(({ kind, entity }) => kind !== 'delete' && affected.has(entity)))
  );
}

function cycleError(error: ConstraintError, { unmet }: Order): ConstraintError {
  const wanted =
    error.code === 'UNIQUE_VIOLATION'
      ? ['frees']
      : error.code === 'FOREIGN_KEY_VIOLATION'
        ? ['refers', 'releases']
        : [];
  const names = [...unmet]
    .filter(({ reason }) => wanted.includes(reason))
    .flatMap(({ reason, earlier, later, slots }) => {
      const { entity } = reason === 'refers' ? later : earlier;
      return slots.map((slot) => `${entity.name}.${entity.attributes[slot].name}`);
    });
  if (names.length === 0) return error;
  const { code, message, databaseCode, table, columns, constraint } = error;
  return new ConstraintError(
    code,
    `Rows of this save wait for each other in a cycle through ${[...new Set(names)].join(', ')}, and no order of statements suits the constraint. Make it deferrable, or save in two steps. ${message}`,
    { cause: error, databaseCode, table, columns, constraint },
  );
}
