import type { ObjectRecord, Presence, Slot } from './record.js';

/** The `index` of an edit to an object's presence. */
export const PRESENCE = -1;

/** What one slot of one object, or its presence, was before a change. */
export interface Edit {
  readonly record: ObjectRecord;
  readonly index: number;
  readonly value: Slot | Presence;
}

export interface UndoState {
  readonly done: readonly Edit[][];
  readonly undone: readonly Edit[][];
  readonly open: Edit[] | null;
  readonly openLength: number;
}

const NO_GROUPS: readonly Edit[][] = [];

/** Groups of edits that can be undone and redone. The lists are replaced, never changed, so a state is cheap. */
export class UndoStack {
  #done = NO_GROUPS;
  #undone = NO_GROUPS;
  #open: Edit[] | null = null;
  #everUndone = false;

  constructor(public levels: number) {}

  get canUndo(): boolean {
    return this.#open !== null || this.#done.length > 0;
  }

  get canRedo(): boolean {
    return this.#undone.length > 0;
  }

  add(edit: Edit): void {
    if (this.levels === 0) return;
    if (this.#open === null) {
      this.#open = [];
      this.#undone = NO_GROUPS;
    }
    this.#open.push(edit);
  }

  /** Files the consequences that a save drew, each with the latest edit of its cause, so that they undo together. */
  attach(consequences: readonly { cause: ObjectRecord; edit: Edit }[]): void {
    if (consequences.length === 0) return;
    const groupOf = new Map<ObjectRecord, Edit[]>();
    for (const group of [...this.#done, this.#open ?? []])
      for (const { record } of group) groupOf.set(record, group);
    for (const { cause, edit } of consequences) {
      const group = groupOf.get(cause);
      if (group === undefined) continue;
      group.push(edit);
      groupOf.set(edit.record, group);
    }
  }

  /** The records whose deletes are saved and still stand, where an undo may have led others back to them. */
  savedDeletes(): ObjectRecord[] {
    const records: ObjectRecord[] = [];
    for (const group of this.#everUndone ? this.#done : NO_GROUPS) {
      for (const { record, index } of group)
        if (index === PRESENCE && record.presence === 'deleted' && record.snapshot === null)
          records.push(record);
    }
    return records;
  }

  closeGroup(): void {
    if (this.#open === null) return;
    this.#done = this.#limited([...this.#done, this.#open]);
    this.#open = null;
  }

  /** `reverse` applies a group, and returns the group that would put it back. */
  undo(reverse: (group: readonly Edit[]) => Edit[]): boolean {
    this.closeGroup();
    const group = this.#done.at(-1);
    if (group === undefined) return false;
    this.#everUndone = true;
    this.#done = this.#done.slice(0, -1);
    this.#undone = [...this.#undone, reverse(group)];
    return true;
  }

  redo(reverse: (group: readonly Edit[]) => Edit[]): boolean {
    const group = this.#undone.at(-1);
    if (group === undefined) return false;
    this.#undone = this.#undone.slice(0, -1);
    this.#done = this.#limited([...this.#done, reverse(group)]);
    return true;
  }

  setLevels(levels: number): void {
    this.levels = levels;
    if (levels === 0) this.clear();
    else this.#done = this.#limited(this.#done);
  }

  clear(): void {
    this.#done = NO_GROUPS;
    this.#undone = NO_GROUPS;
    this.#open = null;
  }

  capture(): UndoState {
    return { done: this.#done, undone: this.#undone, open: this.#open, openLength: this.#open?.length ?? 0 };
  }

  restore({ done, undone, open, openLength }: UndoState): void {
    this.#done = done;
    this.#undone = undone;
    this.#open = open;
    if (open !== null && open.length > openLength) open.length = openLength;
  }

  #limited(groups: readonly Edit[][]): readonly Edit[][] {
    return groups.length > this.levels ? groups.slice(groups.length - this.levels) : groups;
  }
}
