import { decodeValue } from '../../model/attribute-values.js';
import type { Attribute } from '../../model/entity.js';
import type { Stored } from '../../model/stored.js';
import { sameSlot } from './graph.js';
import type { ObjectRecord } from './record.js';

const HELD_STRONGLY = 1000;

interface Loan {
  readonly attribute: Attribute;
  /** What the slot held when the value was lent, or last collected. */
  stored: Stored;
  /** The value's own stored form at that time, which a converter need not make equal to `stored`. */
  baseline: Stored;
  value: object;
  /** Once a Buffer is held weakly: the view that the program has. `value` is then a second view of its bytes. */
  lent: WeakRef<object> | null;
}

/** Watches values that cannot be frozen, such as Buffers, so that a change in place is saved like an assignment. */
export class Loans {
  readonly #byRecord = new Map<ObjectRecord, Loan[]>();
  #sinceLoosened = 0;

  constructor(
    private readonly assign: (record: ObjectRecord, attribute: Attribute, value: unknown) => void,
  ) {}

  read(record: ObjectRecord, attribute: Attribute): unknown {
    const stored = record.values[attribute.index];
    const loans = this.#byRecord.get(record) ?? [];
    const loan = loans.find((other) => other.attribute === attribute);
    if (loan && sameSlot(record.entity, attribute.index, loan.stored, stored))
      return loan.lent?.deref() ?? this.#renew(loan);
    const value = decodeValue(attribute, stored);
    if (typeof value !== 'object' || value === null || Object.isFrozen(value)) return value;
    const baseline = attribute.definition.details.converter ? attribute.type.encode(value) : stored;
    this.#byRecord.set(record, [
      ...loans.filter((other) => other !== loan),
      { attribute, stored, baseline, value, lent: null },
    ]);
    this.#sinceLoosened++;
    return value;
  }

  /** Turns changes made in place into edits. */
  collect(): void {
    for (const [record, loans] of this.#byRecord) {
      for (const loan of loans) {
        const { attribute } = loan;
        if (!sameSlot(record.entity, attribute.index, loan.stored, record.values[attribute.index])) continue;
        if (!hasChanged(record, loan)) continue;
        try {
          this.assign(record, attribute, loan.value);
        } catch (error) {
          // A refused change is reported once, and must not wedge the context.
          this.#byRecord.set(
            record,
            loans.filter((other) => other !== loan),
          );
          throw error;
        }
        loan.stored = record.values[attribute.index];
        loan.baseline = loan.stored;
      }
    }
  }

  /** Forgets changes made in place, so that the next read gives the object's own value again. */
  discard(): void {
    for (const [record, loans] of this.#byRecord) {
      this.#byRecord.set(
        record,
        loans.filter((loan) => !hasChanged(record, loan)),
      );
    }
  }

  /** Keeps a long-lived context from holding every value that it ever lent. */
  loosen(): void {
    if (this.#sinceLoosened <= HELD_STRONGLY) return;
    this.#sinceLoosened = 0;
    this.collect();
    for (const [record, loans] of this.#byRecord) {
      const kept = loans.filter(weaken);
      if (kept.length > 0) this.#byRecord.set(record, kept);
      else this.#byRecord.delete(record);
    }
  }

  #renew(loan: Loan): object {
    loan.lent = null;
    return loan.value;
  }
}

function hasChanged(record: ObjectRecord, { attribute, baseline, value }: Loan): boolean {
  if (value instanceof Uint8Array && !attribute.definition.details.converter) {
    return (
      Buffer.compare(value, baseline instanceof Uint8Array ? baseline : Buffer.from(String(baseline))) !== 0
    );
  }
  try {
    return !sameSlot(record.entity, attribute.index, baseline, attribute.type.encode(value));
  } catch {
    // Assigning it gives the error its object and key.
    return true;
  }
}

/** Returns whether the loan must still be watched. */
function weaken(loan: Loan): boolean {
  const { value } = loan;
  if (loan.lent !== null) return loan.lent.deref() !== undefined;
  if (!(value instanceof Uint8Array)) {
    // Its later changes could not be seen, so they are refused.
    Object.freeze(value);
    return false;
  }
  loan.lent = new WeakRef(value);
  loan.value = Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  return true;
}
