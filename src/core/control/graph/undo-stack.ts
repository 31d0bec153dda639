import { groupBy } from '../../grouping.js';
import { incremented } from '../../model/increments.js';
import type { Snapshot } from '../object-store.js';
import type { Graph } from './graph.js';
import { type Increment, signedAmount, type Tally } from './increments.js';
import type { Reversal } from './journal.js';
import { type ObjectRecord, type Presence, type Slot, sameSlot } from './record.js';
import { youngArray } from './young-arrays.js';

/** The `index` of an edit to an object's presence. */
export const PRESENCE = -1;

/** What one slot of one object, or its presence, was before a change. */
export class Edit implements Reversal<ObjectRecord> {
  owner: object;
  /** The row that it expects to find, once another save has changed that. */
  expected: Snapshot | null = null;
  /** For a presence: the clock since when others' rows may have come to refer to the object. */
  clock = -1;

  constructor(
    readonly record: ObjectRecord,
    readonly index: number,
    public value: Slot | Presence,
  ) {
    this.owner = record.graph;
  }

  /** Returns the edit that puts it back, or null where nothing changed. */
  restore(): Edit | null {
    return this.record.graph.apply(this.record, this.index, this.value);
  }
}

/** An increment that was switched on or off. It is taken back by the opposite amount, whatever the value is by then. */
export class IncrementEdit extends Edit {
  readonly #applied: boolean;
  readonly #result: Slot;

  constructor(
    record: ObjectRecord,
    index: number,
    value: Slot,
    private readonly increment: Increment,
  ) {
    super(record, index, value);
    this.#applied = increment.applied;
    this.#result = record.values[index];
  }

  /** What taking it back would make of a value. */
  reversed(value: Slot): Slot {
    const { record, index, increment } = this;
    if (increment.applied !== this.#applied) return value;
    return incremented(record.entity.attributes[index], value, signedAmount(increment, !this.#applied));
  }

  override restore(): Edit | null {
    const { record, index, increment } = this;
    // Subtracting would not give back null, or the last digit of a float.
    const exact = record.values[index] === this.#result ? this : undefined;
    return record.graph.applyIncrement(record, index, increment, !this.#applied, exact);
  }
}

/** An assignment that replaced unsaved increments. Until a save, taking it back makes them increments again. */
export class OverwriteEdit extends Edit {
  constructor(
    record: ObjectRecord,
    index: number,
    value: Slot | Presence,
    readonly tally: Tally,
  ) {
    super(record, index, value);
  }

  get isUnsaved(): boolean {
    return this.record.graph.increments.tallyOf(this.record, this.index) === this.tally;
  }

  override restore(): Edit | null {
    const { record, index, tally } = this;
    if (record.snapshot === null || !this.isUnsaved) return super.restore();
    return record.graph.resumeIncrements(record, index, tally, record.snapshot.row[index]);
  }
}

/** Applies a group, and returns the group that would put it back. */
type Reverse = (group: readonly Edit[]) => Edit[];

const NO_GROUPS: readonly Edit[][] = [];

/** Groups of edits that can be undone and redone. The lists are replaced, never changed, so noting them is cheap. */
export class UndoStack {
  #done = NO_GROUPS;
  #undone = NO_GROUPS;
  #open: Edit[] | null = null;
  /** The group that the next edit opens, where `currentGroup` has already named it. */
  #next: Edit[] | null = null;
  #levels: number;
  #everUndone = false;
  #notedIn = -1;
  /** For each of the two directions, each record's edits in the order in which they would be applied. */
  #byRecord: Map<ObjectRecord, Edit[]>[] | null = null;

  constructor(
    private readonly graph: Graph,
    levels: number,
  ) {
    this.#levels = levels;
  }

  get levels(): number {
    return this.#levels;
  }

  get canUndo(): boolean {
    return this.#open !== null || this.#done.length > 0;
  }

  get canRedo(): boolean {
    return this.#undone.length > 0;
  }

  /** The group that an edit made now would join; null where undo is off. */
  currentGroup(): readonly Edit[] | null {
    if (this.#levels === 0) return null;
    if (this.#open === null) this.#next ??= youngArray();
    return this.#open ?? this.#next;
  }

  add(edit: Edit): void {
    if (this.#levels === 0) return;
    this.#willChange();
    if (this.#open === null) {
      this.#open = this.#next ?? youngArray();
      this.#next = null;
      this.#undone = NO_GROUPS;
    }
    this.#open.push(edit);
  }

  /**
   * Files the consequences that a save drew, each with the latest edit of its cause, so that they undo together.
   * Returns the function that takes them out again.
   */
  attach(consequences: readonly { cause: ObjectRecord; edit: Edit }[]): () => void {
    const groupOf = new Map<ObjectRecord, Edit[]>();
    for (const group of [...this.#done, this.#open ?? []])
      for (const { record } of group) groupOf.set(record, group);
    const grown = new Set<Edit[]>();
    for (const { cause, edit } of consequences) {
      const group = groupOf.get(cause);
      if (group === undefined) continue;
      group.push(edit);
      grown.add(group);
      groupOf.set(edit.record, group);
    }
    const detach = (): void => {
      const attached = new Set(consequences.map(({ edit }) => edit));
      for (const group of grown) {
        let kept = 0;
        for (const edit of group) if (!attached.has(edit)) group[kept++] = edit;
        group.length = kept;
      }
      this.#byRecord = null;
    };
    this.#byRecord = null;
    this.graph.note(null, detach);
    return detach;
  }

  /**
   * Call it before the record takes in another's save: its new row, or null where that is gone. An undo or a redo
   * that would replace a value of that save is then applied to the row as it was, so that saving it conflicts.
   */
  noteOvertaken(record: ObjectRecord, row: readonly Slot[] | null): void {
    const { entity, snapshot } = record;
    if (snapshot === null || entity.synthesized || !this.#hasEdited(record)) return;
    const differs = (index: number): boolean =>
      index === PRESENCE
        ? entity.attributes.some(
            (attribute) => !attribute.readOnly && !attribute.options.version && differs(attribute.index),
          )
        : row === null ||
          (snapshot.row[index] !== undefined && !sameSlot(entity, index, snapshot.row[index], row[index]));

    for (const [direction, edits] of this.#editsOf(record).entries()) {
      for (const [index, ofSlot] of groupBy(edits, (edit) => edit.index)) {
        if (!differs(index)) continue;
        // The edits behind the first replace what that one wrote.
        if (row === null || index === PRESENCE) ofSlot[0].expected ??= snapshot;
        else this.#noteNewValue(ofSlot, snapshot, row[index], direction === 0);
      }
    }
  }

  /** `noteOvertaken` for the edits of one attribute, in the order in which they would be applied. */
  #noteNewValue(edits: readonly Edit[], snapshot: Snapshot, next: Slot, isUndo: boolean): void {
    const [{ record, index }] = edits;
    const base = snapshot.row[index];
    let value: Slot = record.values[index];
    let at = -1;
    if (value !== base && !this.graph.increments.pending(record, index)) {
      // An unsaved value stays on top. The save lies under the edit that made the first of those.
      at = edits.findIndex(
        (edit) =>
          (edit instanceof OverwriteEdit && edit.isUnsaved) ||
          (!(edit instanceof IncrementEdit) && sameSlot(record.entity, index, edit.value, base)),
      );
      if (!isUndo || at < 0) return;
      const edit = edits[at];
      const total = edit instanceof OverwriteEdit && edit.isUnsaved ? edit.tally.total : null;
      value = total === null ? base : edit.value;
      this.#setValue(edit, total === null ? next : incremented(record.entity.attributes[index], next, total));
    }
    // An increment suits any value, so it is the first assignment that expects one.
    for (const edit of edits.slice(at + 1)) {
      if (edit instanceof IncrementEdit) value = edit.reversed(value);
      else {
        edit.expected ??=
          value === base ? snapshot : { ...snapshot, row: snapshot.row.with(index, value ?? null) };
        return;
      }
    }
  }

  /** Another save has made the same many-to-many link, so taking back our own must not remove it. */
  keepLink(record: ObjectRecord): void {
    for (const edit of this.#editsOf(record)[0])
      if (edit.index === PRESENCE && edit.value === 'deleted') this.#setValue(edit, 'present');
  }

  /** The records whose deletes are saved and still stand, where an undo may have led others back to them. */
  savedDeletes(): ObjectRecord[] {
    const records: ObjectRecord[] = [];
    for (const group of this.#everUndone ? this.#done : NO_GROUPS) {
      for (const { record, index, expected } of group)
        if (
          index === PRESENCE &&
          expected === null &&
          record.presence === 'deleted' &&
          record.snapshot === null
        )
          records.push(record);
    }
    return records;
  }

  closeGroup(): void {
    this.#next = null;
    if (this.#open === null) return;
    this.#willChange();
    this.#done = this.#limited(this.#done.toSpliced(this.#done.length, 0, this.#open));
    this.#open = null;
  }

  undo(reverse: Reverse): boolean {
    this.closeGroup();
    const group = this.#done.at(-1);
    if (group === undefined) return false;
    this.#willChange();
    this.#everUndone = true;
    this.#done = this.#done.slice(0, -1);
    this.#undone = [...this.#undone, reverse(group)];
    return true;
  }

  redo(reverse: Reverse): boolean {
    const group = this.#undone.at(-1);
    if (group === undefined) return false;
    this.#willChange();
    this.#undone = this.#undone.slice(0, -1);
    this.#done = this.#limited([...this.#done, reverse(group)]);
    return true;
  }

  setLevels(levels: number): void {
    const before = this.#levels;
    this.graph.note(null, () => {
      this.#levels = before;
    });
    this.#willChange();
    this.#levels = levels;
    if (levels === 0) this.clear();
    else this.#done = this.#limited(this.#done);
  }

  clear(): void {
    this.#willChange();
    this.#done = NO_GROUPS;
    this.#undone = NO_GROUPS;
    this.#open = null;
  }

  #setValue(edit: Edit, value: Slot | Presence): void {
    const before = edit.value;
    edit.value = value;
    this.graph.note(edit.record, () => {
      edit.value = before;
    });
  }

  #hasEdited(record: ObjectRecord): boolean {
    return record.wasEverTouched && this.#editsByRecord().some((edits) => edits.has(record));
  }

  #editsOf(record: ObjectRecord): Edit[][] {
    return this.#editsByRecord().map((edits) => edits.get(record) ?? []);
  }

  #editsByRecord(): Map<ObjectRecord, Edit[]>[] {
    this.#byRecord ??= [[...this.#done, this.#open ?? []], this.#undone].map((groups) =>
      groupBy(groups.flat().reverse(), (edit) => edit.record),
    );
    return this.#byRecord;
  }

  #willChange(): void {
    this.#byRecord = null;
    const { journal } = this.graph;
    if (!journal.isRecording || this.#notedIn === journal.section) return;
    this.#notedIn = journal.section;
    this.#noteGroups();
  }

  #noteGroups(): void {
    const [done, undone, open] = [this.#done, this.#undone, this.#open];
    const openLength = open?.length ?? 0;
    this.graph.note(null, () => {
      this.#done = done;
      this.#undone = undone;
      this.#open = open;
      this.#byRecord = null;
      if (open !== null && open.length > openLength) open.length = openLength;
    });
  }

  #limited(groups: readonly Edit[][]): readonly Edit[][] {
    return groups.length > this.#levels ? groups.slice(groups.length - this.#levels) : groups;
  }
}
