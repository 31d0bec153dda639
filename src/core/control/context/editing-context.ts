import { inspect } from 'node:util';
import { type OptimisticLockError, UsageError } from '../../errors.js';
import { checkInteger } from '../../input.js';
import type { Locking, LockOptions } from '../../locking/lock.js';
import { type LockHold, takeHold } from '../../locking/lock-hold.js';
import { decodeRow, decodeValue } from '../../model/attribute-values.js';
import type { Model } from '../../model/model.js';
import type { Coordinator } from '../coordinator.js';
import { deleteObject, isLeavingSoftly, restoreRecord } from '../editing/deleting.js';
import { invalidate, refault, refresh, reset, revert } from '../editing/discarding.js';
import { increment } from '../editing/incrementing.js';
import { insertRecord } from '../editing/inserting.js';
import { chooseSettings, finishSwitch } from '../editing/switching-settings.js';
import { reverse } from '../editing/undoing.js';
import { objectsOf } from '../graph/announcer.js';
import { type ContextLock, Graph, type Role } from '../graph/graph.js';
import { addHeld } from '../graph/held-reads.js';
import { bitOf, type ObjectRecord, recordFor, recordsFor } from '../graph/record.js';
import { assign } from '../objects/assigning.js';
import type { Reads } from '../read-set.js';
import type { Options } from '../reading/fetching.js';
import { afterCommit } from '../saving/after-commit.js';
import {
  type ConflictResolution,
  expectVersion,
  resolveConflicts,
  versionToken,
} from '../saving/conflicts.js';
import {
  callProcedure,
  deleteAll,
  query,
  type RawSqlOptions,
  updateAll,
  upsert,
  upsertAll,
} from '../saving/direct-writes.js';
import { saveChanges } from '../saving/saving.js';
import {
  lockRecords,
  type RetryOptions,
  retrying,
  runAction,
  type TransactionOptions,
  transaction,
} from '../saving/transactions.js';
import { type ContextSettings, checkSettings, type Settings } from '../settings.js';
import type { Sql } from '../sql-template.js';
import type { ContextHost } from './context-host.js';
import { ExclusiveLock, SharedLock } from './context-locks.js';
import { checkContextOptions, type EditingContextOptions } from './context-options.js';
import { ContextReader } from './context-reader.js';
import type { EnterpriseObject } from './enterprise-object.js';
import type { EntityName, Unchecked } from './model-types.js';
import type { NotificationCenter } from './notifications.js';
import { ParentStore } from './parent-store.js';
import type { Where } from './query-types.js';
import type { InsertArguments } from './strict-types.js';
import type { EntityOf, InsertValues, ObjectOf, Patch, UpdateValues } from './types.js';
import type { Amounts, UpsertOptions } from './write-types.js';

type Objects = EnterpriseObject | readonly EnterpriseObject[];

const exclusiveLockOf = (root: Graph): ContextLock => new ExclusiveLock(root);
const sharedLockOf = (root: Graph): ContextLock => new SharedLock(root);

/**
 * A workspace of objects, one for each row, that tracks their changes until it saves them all at once.
 * Without a type argument it stands for a context of any model, and names are checked only at run time.
 */
export class EditingContext<M extends Model = Unchecked> extends ContextReader<M> implements Locking {
  /** @internal */
  protected readonly graph: Graph;
  readonly #host: ContextHost<M>;
  #notifications: NotificationCenter | undefined;

  /** @internal */
  constructor(
    host: ContextHost<M>,
    parent: Graph | null,
    role: Role,
    options: EditingContextOptions | undefined,
  ) {
    super();
    const store = parent ? new ParentStore(parent) : host.store;
    const newLock = role === 'shared' ? sharedLockOf : exclusiveLockOf;
    this.#host = host;
    const inherits = role === 'ordinary' && parent === null;
    const ofAction = inherits ? (host.locks.currentTask?.settings as Settings | undefined) : undefined;
    const settings = options?.settings === undefined ? ofAction : checkSettings(options.settings);
    this.graph = new Graph({ context: this, host, store, parent, role, options, settings, newLock });
  }

  /** Makes a new object, which is written at the next save. */
  insert<Name extends EntityName<M>>(entity: Name, ...values: InsertArguments<M, Name>): ObjectOf<M, Name>;
  insert(entity: string, values?: unknown): unknown {
    return insertRecord(this.graph, this.graph.host.model.entity(entity), values).object;
  }

  /** With `only`, the patch may be `unknown`, as a request's body is: its keys and values are checked as it is applied. */
  assign<T extends EnterpriseObject, Given>(
    object: T,
    patch: unknown extends Given ? Given : never,
    options: { readonly only: readonly NoInfer<keyof Patch<M, EntityOf<M, T>>>[] },
  ): T;
  /** Sets the properties that the patch has, all or none. It skips `undefined`, and refuses keys outside `only`. */
  assign<T extends EnterpriseObject>(
    object: T,
    patch: NoInfer<Patch<M, EntityOf<M, T>>>,
    options?: { readonly only: readonly NoInfer<keyof Patch<M, EntityOf<M, T>>>[] },
  ): T;
  assign(object: EnterpriseObject, patch: unknown, options?: { readonly only: unknown }): EnterpriseObject {
    assign(recordFor(this.graph, object, 'assign'), patch, options);
    return object;
  }

  /** Adds to a number, 1 by default. The save adds to whatever is stored by then, so increments never conflict. */
  increment<T extends EnterpriseObject, Key extends keyof Amounts<M, EntityOf<M, T>>>(
    object: T,
    key: Key,
    by?: Amounts<M, EntityOf<M, T>>[Key],
  ): void {
    increment(recordFor(this.graph, object, 'increment'), key, by === undefined ? 1 : by);
  }

  /** Deletes an object at the next save, with whatever its delete rules call for. With `softDelete`, its row is kept. */
  delete(object: EnterpriseObject): void {
    deleteObject(this.graph, object, false);
  }

  /** As `delete`, but removes the row even where the entity has `softDelete`. */
  deletePermanently(object: EnterpriseObject): void {
    deleteObject(this.graph, object, true);
  }

  /** Brings back a soft-deleted object at the next save, with the relationships that it had. */
  restore(object: EnterpriseObject): void {
    restoreRecord(recordFor(this.graph, object, 'restore'));
  }

  /** Validates the changes and writes them in one transaction, or into the parent context. A failure changes nothing. */
  saveChanges(): Promise<void> {
    return this.run(saveChanges);
  }

  /** Calls `callback` once the work under way has committed, and never if that is rolled back, undone or discarded. */
  afterCommit(callback: () => unknown): void {
    afterCommit(this.graph, callback);
  }

  /** Whether a save would write anything. */
  get hasChanges(): boolean {
    this.graph.lentValues.collect();
    return this.graph.changes.hasAny;
  }

  /** The objects that a save would insert. */
  get insertedObjects(): EnterpriseObject[] {
    return this.#changed('insert');
  }

  /** The objects whose rows a save would update. */
  get updatedObjects(): EnterpriseObject[] {
    return this.#changed('update');
  }

  /** The objects that a save would delete. It may find more through relationships that are not loaded. */
  get deletedObjects(): EnterpriseObject[] {
    return this.#changed('delete');
  }

  /** The attributes that differ from the object's snapshot, foreign keys included. */
  changesOf(object: EnterpriseObject): Record<string, { from: unknown; to: unknown }> {
    const record = recordFor(this.graph, object, 'changesOf');
    this.graph.lentValues.collect();
    const { entity, snapshot, values } = record;
    const changed = record.changedIndexes().map((index) => entity.attributes[index]);
    return Object.fromEntries(
      changed.map((attribute) => {
        const [from, to] = [snapshot?.row, values].map((row) =>
          decodeValue(attribute, row?.[attribute.index]),
        );
        return [attribute.name, { from, to }];
      }),
    );
  }

  /** A copy of all the object's attributes, hidden keys included. */
  valuesOf(object: EnterpriseObject): Record<string, Unchecked> {
    const record = recordFor(this.graph, object, 'valuesOf');
    this.graph.lentValues.collect();
    for (const { index } of record.entity.attributes) record.noteRead(bitOf(index));
    return decodeRow(record.entity.attributes, record.values);
  }

  /** Takes back the last group of edits, saved or not. Returns false where there is none. */
  undo(): boolean {
    return this.#history().undo((group) => reverse(this.graph, group));
  }

  /** Makes again the last group of edits that was undone. Returns false where there is none. */
  redo(): boolean {
    return this.#history().redo((group) => reverse(this.graph, group));
  }

  /** Whether `undo` has a group to take back. */
  get canUndo(): boolean {
    this.graph.lentValues.collect();
    return this.graph.undoStack.canUndo;
  }

  /** Whether `redo` has a group to make again. */
  get canRedo(): boolean {
    return this.graph.undoStack.canRedo;
  }

  /** Starts a new undo group. An action, a hold of the lock, and a save outside either do so by themselves. */
  endUndoGroup(): void {
    this.#history().closeGroup();
  }

  /** Forgets what could be undone and redone. */
  clearUndo(): void {
    this.#history().clear();
  }

  /** How many groups can be undone. 0 turns undo off. */
  get undoLevels(): number {
    return this.graph.undoStack.levels;
  }

  set undoLevels(levels: number) {
    checkInteger(levels ?? null, 'undoLevels', 0, Number.POSITIVE_INFINITY);
    this.graph.undoStack.setLevels(levels);
  }

  /** How old a cached row may be; undefined leaves it to the entity and the stack. */
  get timestampLagMs(): number | undefined {
    return this.graph.timestampLagMs;
  }

  set timestampLagMs(lagMs: number | undefined) {
    checkContextOptions({ timestampLagMs: lagMs });
    this.graph.setTimestampLag(lagMs);
  }

  /**
   * The PostgreSQL settings of all its statements, as text. Assigning others makes it forget its objects, and is
   * refused while it has unsaved changes. In a session they last until the call ends.
   */
  get settings(): ContextSettings {
    return Object.freeze(Object.fromEntries(this.graph.settings.current?.entries ?? []));
  }

  set settings(settings: ContextSettings) {
    chooseSettings(this.graph, checkSettings(settings));
  }

  /** Discards all unsaved changes, and clears undo. */
  revert(): void {
    revert(this.graph);
  }

  /** Reverts, and forgets every object. Those that the program still holds can be read, but not changed. */
  reset(): void {
    reset(this.graph);
  }

  /** Discards the changes and loaded relationships of these objects, or all, and reads them again through the cache. */
  refault(objects?: Objects): Promise<void> {
    return this.run((graph) => refault(graph, this.#records(objects, 'refault'), 'cache'));
  }

  /** Reads these objects, or all, from the database, and keeps their unsaved changes on top. */
  refresh(objects?: Objects): Promise<void> {
    return this.run((graph) => refresh(graph, this.#records(objects, 'refresh')));
  }

  /** Refaults these objects, or all, and drops their rows from every cache and context of the runtime. */
  invalidate(objects?: Objects): Promise<void> {
    return this.run((graph) =>
      invalidate(graph, objects === undefined ? null : recordsFor(graph, objects, 'invalidate')),
    );
  }

  /** A nested context. It sees this one's unsaved changes, saves into it, and shares its lock. */
  child(options?: EditingContextOptions): EditingContext<M> {
    checkContextOptions(options);
    if (options?.settings !== undefined)
      throw new UsageError('UNSUPPORTED', "A child context has its parent's settings, and none of its own");
    const { graph } = this;
    if (graph.readOnly) throw new UsageError('READ_ONLY', 'The shared context cannot have children');
    return new EditingContext<M>(this.#host, graph, 'ordinary', options);
  }

  /** Prepares the context to be saved again after a conflict. Throws where some object cannot be resolved that way. */
  resolveConflicts(error: OptimisticLockError, resolution: ConflictResolution): void {
    this.graph.lock.checkHeld();
    resolveConflicts(this.graph, error, resolution);
  }

  /** Runs `work` and saves. After a conflict it takes the work back, and runs it again in its turn: 20 times by default. */
  retrying<T>(work: () => T | Promise<T>, options?: RetryOptions): Promise<T> {
    return this.#holding((graph) => retrying(graph, work, options));
  }

  /** An opaque token for the row that the object was read from, fit for an ETag or a form's hidden field. */
  versionToken(object: EnterpriseObject): string {
    return versionToken(recordFor(this.graph, object, 'versionToken'));
  }

  /** Makes the next save fail with an `OptimisticLockError` unless the object's row still has this token. */
  expectVersion(object: EnterpriseObject, token: string): void {
    expectVersion(recordFor(this.graph, object, 'expectVersion'), token);
  }

  /**
   * Runs `work` in one database transaction, then saves and commits. If it throws, the database and the context
   * go back to where they were. It runs again after a serialization failure, 3 times by default. Nested, it is a savepoint.
   */
  transaction<T>(work: () => T | Promise<T>, options?: TransactionOptions): Promise<T> {
    return this.#holding((graph) => transaction(graph, work, options));
  }

  /** Locks the objects' rows until the transaction ends. Fails if any has changed since it was read. */
  lockObjects(objects: Objects, mode: 'wait' | 'noWait' = 'wait'): Promise<void> {
    return this.run((graph) => lockRecords(graph, recordsFor(graph, objects, 'lockObjects'), mode));
  }

  /** Updates matching rows in the database at once, without hooks or undo. Resolves to their number. */
  updateAll<Name extends EntityName<M>, Keys extends string = string>(
    entity: Name,
    where: Where<M, Name, Keys>,
    values: UpdateValues<M, Name>,
  ): Promise<number> {
    return this.runOn(entity, (graph, resolved) => updateAll(graph, resolved, where, values));
  }

  /** Deletes matching rows in the database at once, without delete rules, hooks or undo. Resolves to their number. */
  deleteAll<Name extends EntityName<M>, Keys extends string = string>(
    entity: Name,
    where: Where<M, Name, Keys>,
  ): Promise<number> {
    return this.runOn(entity, (graph, resolved) => deleteAll(graph, resolved, where));
  }

  /** With `returning`, resolves to the object of each row, whether that is new or not. */
  upsertAll<Name extends EntityName<M>>(
    entity: Name,
    rows: readonly InsertValues<M, Name>[],
    options: UpsertOptions<InsertValues<M, Name>> & { readonly returning: true },
  ): Promise<ObjectOf<M, Name>[]>;
  /** Inserts rows at once, and updates those that exist: matched by the unique attributes `on`, or the primary key. */
  upsertAll<Name extends EntityName<M>>(
    entity: Name,
    rows: readonly InsertValues<M, Name>[],
    options?: UpsertOptions<InsertValues<M, Name>> & { readonly returning?: false },
  ): Promise<number>;
  upsertAll(entity: string, rows: unknown, options?: Options): Promise<unknown> {
    return this.runOn(entity, (graph, resolved) => upsertAll(graph, resolved, rows, options));
  }

  /** `upsertAll` for one row. Resolves to its object, whether that is new or not. */
  upsert<Name extends EntityName<M>>(
    entity: Name,
    values: InsertValues<M, Name>,
    options?: UpsertOptions<InsertValues<M, Name>>,
  ): Promise<ObjectOf<M, Name>> {
    return this.runOn(entity, (graph, resolved) => upsert(graph, resolved, values, options));
  }

  /** Runs a statement made by the `sql` template. `count` is the number of rows that it returned or wrote. */
  query<Row = Record<string, Unchecked>>(
    statement: Sql,
    options?: RawSqlOptions<EntityName<M>>,
  ): Promise<{ rows: Row[]; count: number }> {
    return this.run((graph) => query(graph, statement, options));
  }

  /** Calls a PostgreSQL function or procedure, and resolves to its rows or its output parameters. */
  callProcedure<Row = Record<string, Unchecked>>(
    name: string,
    args?: readonly unknown[],
    options?: RawSqlOptions<EntityName<M>>,
  ): Promise<Row[]> {
    return this.run((graph) => callProcedure(graph, name, args, options));
  }

  /** This context's notifications. */
  get notifications(): NotificationCenter {
    this.#notifications ??= this.#host.newNotificationCenter();
    this.graph.announcer.postAlsoTo(this.#notifications);
    return this.#notifications;
  }

  /** The way down to database contexts, adaptors and channels. */
  get coordinator(): Coordinator {
    const { coordinator } = this.#host;
    if (coordinator) return coordinator;
    throw new UsageError(
      'UNSUPPORTED',
      "A main-thread context's coordinator is in a worker. Reach it from an action.",
    );
  }

  /** Takes the lock, and then takes in others' saves. Until `unlock`, objects that have been read stay as they are. */
  lock(options?: LockOptions): Promise<void> {
    return this.graph.lock.lock(options);
  }

  /** As `lock`, but resolves to false if the lock cannot be had in time: by default, at once. */
  tryLock(timeoutMs?: number): Promise<boolean> {
    return this.graph.lock.tryLock(timeoutMs);
  }

  /** As `lock`, for `await using`: the lock is given back at the end of the block. */
  hold(options?: LockOptions): Promise<LockHold> {
    return takeHold(this, options);
  }

  /** Undoes one `lock` or successful `tryLock`. */
  unlock(): void {
    this.graph.lock.unlock();
  }

  /** Holds the lock while `work` runs. */
  withLock<T>(work: () => T | Promise<T>, options?: LockOptions): Promise<T> {
    return this.graph.lock.withLock(work, options);
  }

  /** @internal */
  runAction<T>(action: () => T | Promise<T>, settings?: Settings): Promise<T> {
    return runAction(this.graph, action, settings);
  }

  /** @internal */
  addHeldTo(reads: Reads): void {
    addHeld(reads, this.graph);
  }

  /** @internal */
  [inspect.custom](): string {
    return `EditingContext { changes: ${this.graph.changes.records().length} }`;
  }

  /** @internal Keeps a context out of results and JSON, where it would bring its whole stack along. */
  toJSON(): never {
    throw new UsageError('INVALID_ARGUMENT', 'An editing context is not plain data');
  }

  #holding<T>(work: (graph: Graph) => Promise<T>): Promise<T> {
    return this.graph.lock.withLock(() => this.run(work));
  }

  #history(): Graph['undoStack'] {
    this.graph.lock.checkHeld();
    this.graph.lentValues.collect();
    return this.graph.undoStack;
  }

  #changed(kind: 'insert' | 'update' | 'delete'): EnterpriseObject[] {
    finishSwitch(this.graph.root);
    return objectsOf(
      this.graph.changes.records(),
      (record) => (isLeavingSoftly(record) ? 'delete' : this.graph.changes.changeOf(record)) === kind,
    ) as EnterpriseObject[];
  }

  #records(objects: Objects | undefined, what: string): ObjectRecord[] {
    const { graph } = this;
    return objects === undefined
      ? [...new Set([...graph.identity.records(), ...graph.changes.touched])]
      : recordsFor(graph, objects, what);
  }
}
