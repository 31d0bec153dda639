import { isAnyRowSlot, isSlot, SCHEMA, type Stamps, wholeEntitySlot } from '../../control/stamps.js';
import { addToGroup } from '../../grouping.js';
import type { Entity } from '../../model/entity.js';

/** The NOTIFY channel. Runtimes of different releases, and generated triggers, meet on it. */
export const INVALIDATION_CHANNEL = 'eostack';
/** The name of the generated triggers, and of their function. */
export const ANNOUNCER = 'eostack_announce';
/** A trigger's message is this, and then the name of the table. */
export const TABLE_PREFIX = 'table:';

/** A runtime's message is this, its id, a colon, and then `*` or slots in base 36 between commas. */
const SLOTS_PREFIX = 'slots1:';
const EVERYTHING = '*';
/** At five bytes a slot, this is under PostgreSQL's limit of 8,000 bytes. */
const SLOTS_PER_MESSAGE = 1500;
/** Beyond this, so much of the table of stamps has moved that listing the slots saves little. */
const MAX_UNSENT = 60_000;

/** The slots that wait to be announced. Its size is bounded, however long the database is away. */
export class Outbox {
  readonly #header: string;
  #slots = new Set<number>();
  #everything = false;

  constructor(sender: string) {
    this.#header = `${SLOTS_PREFIX}${sender}:`;
  }

  get isEmpty(): boolean {
    return !this.#everything && this.#slots.size === 0;
  }

  get size(): number {
    return this.#slots.size;
  }

  add(slots: Iterable<number>): void {
    if (this.#everything) return;
    for (const slot of slots) this.#slots.add(slot);
    if (this.#slots.size > MAX_UNSENT) this.addEverything();
  }

  addEverything(): void {
    this.#everything = true;
    this.#slots.clear();
  }

  isOwn(payload: string): boolean {
    return payload.startsWith(this.#header);
  }

  /** Empties the outbox into messages. */
  take(): string[] {
    const slots = this.#everything ? [EVERYTHING] : Array.from(this.#slots, (slot) => slot.toString(36));
    this.#slots = new Set();
    this.#everything = false;
    const messages = [];
    for (let at = 0; at < slots.length; at += SLOTS_PER_MESSAGE)
      messages.push(this.#header + slots.slice(at, at + SLOTS_PER_MESSAGE).join());
    return messages;
  }
}

/** Turns other processes' messages into stamps. What it cannot understand invalidates everything. */
export class Inbox {
  readonly #stamps: Stamps;
  /** By the table's name alone: a namesake in another schema costs a refetch. */
  readonly #slotsByTable = new Map<string, number[]>();
  readonly #knowsTables: boolean;
  /** The entities' slots in the messages so far, while the last was full and so may be continued. */
  #continued: number[] = [];

  constructor(stamps: Stamps, entities: Iterable<Entity> | undefined) {
    this.#stamps = stamps;
    this.#knowsTables = entities !== undefined;
    for (const entity of entities ?? [])
      for (const { name } of entity.tables) addToGroup(this.#slotsByTable, name, wholeEntitySlot(entity));
  }

  receive(payload: string): void {
    const slots = this.#slotsOf(payload);
    // A key's slot counts for a watch only together with its entity's, so that is stamped again with each part.
    const all = slots && [...new Set([...this.#continued, ...slots])];
    if (all === null) this.#stamps.stampEverything();
    else for (const slot of all) this.#stamps.stamp(slot);
    this.#continued = all !== null && slots?.length === SLOTS_PER_MESSAGE ? all.filter(isAnyRowSlot) : [];
  }

  #slotsOf(payload: string): readonly number[] | null {
    if (payload.startsWith(TABLE_PREFIX) && this.#knowsTables)
      return this.#slotsByTable.get(payload.slice(TABLE_PREFIX.length)) ?? [];
    if (!payload.startsWith(SLOTS_PREFIX)) return null;
    const listed = payload.slice(payload.lastIndexOf(':') + 1).split(',');
    const slots = listed.map((slot) => Number.parseInt(slot, 36));
    // The sender's model may lack entities that its change of the schema bears on.
    return slots.every(isSlot) && !slots.includes(SCHEMA) ? slots : null;
  }
}
