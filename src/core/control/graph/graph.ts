import { UsageError } from '../../errors.js';
import type { HoldableLock, LockOptions } from '../../locking/lock.js';
import type { Entity, Lookup } from '../../model/entity.js';
import { incremented } from '../../model/increments.js';
import { isTemporary, type Key, type Row } from '../../model/stored.js';
import type { Found, ObjectStore } from '../object-store.js';
import { runningRecording } from '../recording.js';
import type { Settings } from '../settings.js';
import { Announcer } from './announcer.js';
import { ChangeSet } from './change-set.js';
import { CommitCallbacks } from './commit-callbacks.js';
import { ConflictState } from './conflict-state.js';
import { Freshness } from './freshness.js';
import type { GraphOptions, Host } from './host.js';
import { IdentityMap } from './identity-map.js';
import { type Increment, Increments, type Tally } from './increments.js';
import { Journal } from './journal.js';
import { LentValues } from './lent-values.js';
import { Loads } from './loads.js';
import { isResolved, type ObjectRecord, type Presence, resolvedSlot, type Slot, sameSlot } from './record.js';
import { type OpenTransaction, SaveState } from './save-state.js';
import { SettingsState } from './settings-state.js';
import { Turn } from './turn.js';
import { Edit, IncrementEdit, OverwriteEdit, PRESENCE, UndoStack } from './undo-stack.js';

const DEFAULT_UNDO_LEVELS = 100;
const NO_GRAPHS: readonly Graph[] = [];

/** The lock of a context and its children. Each outermost hold is a turn, which starts by taking in others' saves. */
export interface ContextLock extends HoldableLock {
  /** Whether the running operation is the only hold, so that the program itself holds none. */
  readonly isOutermost: boolean;
  /** Whether an operation, or another holder, is at work beside the caller. */
  readonly hasOtherHolds: boolean;
  /** `prepare` runs under the lock, before the turn begins. */
  withLock<T>(fn: () => T | Promise<T>, options?: LockOptions, prepare?: () => void): Promise<T>;
  /** Runs an operation, and takes the lock for it if the caller has not. */
  run<T>(graph: Graph, operation: () => T | Promise<T>): Promise<T>;
  /** Whether an operation that never waits may run right now. It starts a turn if it needs one. */
  enterAtOnce(graph: Graph): boolean;
  /** Comes before each use of the context. In strict mode, it refuses a caller that does not hold the lock. */
  checkHeld(): void;
}

/** What a graph is for: `throwaway` serves one call, so it never has a next turn, and `session` has many. */
export type Role = 'ordinary' | 'throwaway' | 'session' | 'shared';

/** What a graph is made from. */
export interface GraphParts {
  readonly context: object;
  readonly host: Host;
  readonly store: ObjectStore;
  readonly parent: Graph | null;
  readonly role: Role;
  readonly options: GraphOptions | undefined;
  readonly settings: Settings | undefined;
  newLock(root: Graph): ContextLock;
}

/**
 * The state of one editing context, in parts that each have one owner, and the one primitive that edits an
 * object. Everything that a context does is a function over this, in a module of its own.
 */
export class Graph {
  readonly context: object;
  readonly host: Host;
  /** Only `useSettings` replaces it. */
  store: ObjectStore;
  readonly parent: Graph | null;
  readonly retainObjects: boolean;
  readonly mergeSaves: boolean;
  readonly delegate: GraphOptions['delegate'];
  readonly #role: Role;

  // A child shares these four with its parent.
  readonly settings: SettingsState;
  readonly lock: ContextLock;
  readonly turn: Turn;
  readonly journal: Journal<ObjectRecord>;

  readonly identity = new IdentityMap();
  readonly changes = new ChangeSet(this);
  readonly increments = new Increments<ObjectRecord>(this);
  readonly commitCallbacks = new CommitCallbacks(this);
  readonly undoStack: UndoStack;
  readonly lentValues = new LentValues();
  readonly conflicts = new ConflictState(this);
  readonly freshness = new Freshness(this);
  readonly loads = new Loads();
  readonly saves = new SaveState();
  readonly announcer = new Announcer(this);

  #timestampLagMs: number | undefined;
  #children: Set<WeakRef<Graph>> | null = null;

  constructor({ context, host, store, parent, role, options, settings, newLock }: GraphParts) {
    this.context = context;
    this.host = host;
    this.settings = parent?.settings ?? new SettingsState(settings);
    this.store = parent ? store : this.settings.over(store);
    this.parent = parent;
    this.retainObjects = options?.retainObjects ?? false;
    this.mergeSaves = options?.mergeSaves ?? true;
    this.delegate = options?.delegate;
    this.#role = role;
    this.lock = parent?.lock ?? newLock(this);
    this.turn = parent?.turn ?? new Turn();
    this.journal = parent?.journal ?? new Journal(this);
    this.undoStack = new UndoStack(this, options?.undoLevels ?? DEFAULT_UNDO_LEVELS);
    this.#timestampLagMs = options?.timestampLagMs ?? parent?.timestampLagMs;
    if (parent === null) return;
    parent.#children ??= new Set();
    parent.#children.add(new WeakRef(this));
  }

  get readOnly(): boolean {
    return this.#role === 'shared';
  }

  get isThrowaway(): boolean {
    return this.#role === 'throwaway';
  }

  get isSession(): boolean {
    return this.#role === 'session';
  }

  get root(): Graph {
    return this.parent?.root ?? this;
  }

  /** The contexts nested in this one, at any depth, each before its own children. */
  descendants(): readonly Graph[] {
    if (this.#children === null) return NO_GRAPHS;
    return [...this.#children].flatMap((reference) => {
      const child = reference.deref();
      if (child === undefined) this.#children?.delete(reference);
      return child ? [child, ...child.descendants()] : [];
    });
  }

  /** A child works within its outermost context's. */
  get transaction(): OpenTransaction | null {
    return this.parent === null ? this.saves.transaction : this.parent.transaction;
  }

  get transactionId(): number | null {
    return this.transaction?.id ?? null;
  }

  /** The id of the transaction that `what` needs for its row locks. */
  requireTransaction(what: string): number {
    if (this.transaction !== null) return this.transaction.id;
    throw new UsageError(
      'INVALID_STATE',
      `${what} needs ec.transaction(), since a row lock lasts until its transaction ends`,
    );
  }

  get timestampLagMs(): number | undefined {
    return this.#timestampLagMs;
  }

  setTimestampLag(lagMs: number | undefined): void {
    this.#timestampLagMs = lagMs;
  }

  useSettings(settings: Settings | undefined): void {
    this.settings.hold(settings);
    this.store = this.settings.over(this.host.store);
  }

  lagFor(entity: Entity): number {
    return this.#timestampLagMs ?? entity.timestampLagMs ?? this.store.timestampLagMs;
  }

  /** Rows that this context holds are young enough if they were read at or after this time. */
  fetchTimestamp(entity: Entity): number {
    const usual = this.transaction?.time ?? this.turn.time - this.lagFor(entity);
    // The shared context is one more cache to a live action.
    return this.readOnly ? (runningRecording(this.host.locks)?.since(usual) ?? usual) : usual;
  }

  /** The same for rows that the store has cached. With no lag none will do, but a child follows its parent. */
  since(entity: Entity): number {
    const lag = this.lagFor(entity);
    return lag === 0 && this.parent === null ? Number.POSITIVE_INFINITY : this.turn.time - lag;
  }

  peek(lookup: Lookup, key: Key): Found | undefined {
    if (this.saves.transaction !== null || isTemporary(key)) return undefined;
    return this.store.peek(lookup, key, this.since(lookup.entity));
  }

  /** Has a rollback call `restore`. */
  note(record: ObjectRecord | null, restore: () => void): void {
    this.journal.note({ owner: this, record, restore });
  }

  /** Sets or deletes a record's entry in a map, so that a rollback puts it back. */
  setNoted<Value>(
    map: Pick<WeakMap<ObjectRecord, Value>, 'get' | 'delete'> & {
      set(record: ObjectRecord, value: Value): unknown;
    },
    record: ObjectRecord,
    value: Value | undefined,
  ): void {
    const set = (next: Value | undefined): unknown =>
      next === undefined ? map.delete(record) : map.set(record, next);
    const before = map.get(record);
    if (before !== value) this.note(record, () => set(before));
    set(value);
  }

  /** A change that the program made, and can undo. */
  edit(record: ObjectRecord, index: number, value: Slot | Presence): void {
    const edit = this.apply(record, index, value);
    if (edit !== null) this.undoStack.add(edit);
  }

  /** Sets one slot, or the presence. Returns the edit that puts it back, or null where nothing changed. */
  apply(record: ObjectRecord, index: number, value: Slot | Presence): Edit | null {
    const before = index === PRESENCE ? record.presence : record.values[index];
    const changed =
      index === PRESENCE
        ? this.#setPresence(record, value as Presence)
        : this.#setSlot(record, index, resolvedSlot(value));
    const tally = this.increments.pending(record, index);
    if (tally === undefined) return changed ? this.#noted(new Edit(record, index, before)) : null;
    tally.assigned = true;
    return this.#noted(new OverwriteEdit(record, index, before, tally));
  }

  /** As `apply`, for switching an increment on or off. `exact` is the result, where that is known. */
  applyIncrement(
    record: ObjectRecord,
    index: number,
    increment: Increment,
    applied: boolean,
    exact?: { readonly value: Slot },
  ): Edit | null {
    if (increment.applied === applied) return null;
    const before = record.values[index];
    const isAssigned =
      record.snapshot === null ||
      !Object.is(before, record.snapshot.row[index]) ||
      this.changes.assigned.get(record)?.includes(index) === true;
    const sum = this.increments.set(record, index, increment, applied, isAssigned);
    this.#setSlot(
      record,
      index,
      exact && this.increments.tallyOf(record, index)?.assigned ? exact.value : sum,
    );
    return this.#noted(new IncrementEdit(record, index, before, increment));
  }

  /** As `apply`, for taking back an assignment that replaced increments which are still unsaved. */
  resumeIncrements(record: ObjectRecord, index: number, tally: Tally, base: Slot): Edit {
    const before = record.values[index];
    tally.assigned = false;
    this.#setSlot(record, index, incremented(record.entity.attributes[index], base, tally.total));
    return this.#noted(new Edit(record, index, before));
  }

  #noted(edit: Edit): Edit {
    this.journal.note(edit);
    this.touch(edit.record);
    return edit;
  }

  touch(record: ObjectRecord): void {
    this.changes.touch(record);
    this.freshness.noteEdit(record);
    this.announcer.noteEdit(record);
  }

  #setPresence(record: ObjectRecord, presence: Presence): boolean {
    const found = presence === 'unknown' ? this.changes.linkWasStored(record) : null;
    const next = typeof found === 'boolean' ? (found ? 'present' : 'deleted') : presence;
    if (record.presence === next) return false;
    record.presence = next;
    // A row that comes back may point at objects whose keys have been made since.
    if (record.snapshot === null && record.values.some(isResolved)) {
      record.values = record.values.map(resolvedSlot) as Row;
    }
    this.identity.file(record);
    return true;
  }

  #setSlot(record: ObjectRecord, index: number, given: Slot): boolean {
    const attribute = record.entity.attributes[index];
    const { snapshot } = record;
    const current = record.values[index];
    let value = given;
    // Undo may reach back to before the key was fixed, or the attribute was first set.
    if (snapshot !== null && this.parent === null) {
      if (attribute.primaryKey || (value === undefined && !attribute.nullable)) return false;
      value ??= null;
    }
    if (sameSlot(record.entity, index, current, value)) return false;
    const original = snapshot?.row[index];
    if (record.shared) {
      record.values = record.values.slice();
      record.shared = false;
    }
    const back = original !== current && sameSlot(record.entity, index, original, value);
    (record.values as Slot[])[index] = back ? original : value;
    if (attribute.primaryKey) this.identity.file(record);
    return true;
  }
}
