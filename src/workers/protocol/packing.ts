import { types } from 'node:util';
import { recordIn } from '../../core/control/graph/record.js';
import { toPlainData } from '../../core/control/objects/plain-data.js';
import * as ownErrors from '../../core/errors.js';
import { isError } from '../../core/input.js';

export type ErrorClass = abstract new (...args: never[]) => Error;

/** The classes that one thread can give back to arriving errors, by name. */
export interface ErrorClasses {
  readonly byName: ReadonlyMap<string, ErrorClass>;
  /** An error that never left this thread keeps its own class, whether or not that is known. */
  readonly keepsOwn: boolean;
}

/** What a structured clone would drop from an error. */
interface ErrorRepair {
  readonly target: Error;
  /** Its class, and then those that the class extends. */
  readonly classes: readonly string[];
  readonly fields: [key: string, value: unknown, enumerable: boolean][];
}

/** A Uint8Array here is one that was a Buffer. */
type Repair = Uint8Array | ErrorRepair;

/** A value on its way to another thread. A clone keeps identity, so the repairs point into the value. */
export type Packed = readonly [value: unknown, repairs?: readonly Repair[]];

/** The prototype of the error that each repair's target stands for. A clone of the target has none. */
const ORIGINS = new WeakMap<Error, object>();
const MAX_DEPTH = 500;
const BUILT_IN = { Error, TypeError, RangeError, SyntaxError, ReferenceError, URIError, AggregateError };

export function isErrorClass(value: unknown): value is ErrorClass {
  return typeof value === 'function' && (value === Error || value.prototype instanceof Error);
}

export function errorClassesIn(exports: object): ErrorClass[] {
  return Object.values(exports).filter(isErrorClass);
}

/** `exported` is null where the app came without its module, so that what it exports is not known. */
export function knownErrorClasses(
  exported: readonly ErrorClass[] | null,
  listed: readonly ErrorClass[] = [],
): ErrorClasses {
  const all = [...errorClassesIn(BUILT_IN), ...(exported ?? []), ...listed, ...errorClassesIn(ownErrors)];
  return { byName: new Map(all.map((errorClass) => [errorClass.name, errorClass])), keepsOwn: !exported };
}

/**
 * Copies a value as plain data, or throws. Messages wait for their batch, so without the copy a change made
 * after the call would travel too, and one value that cannot be cloned would fail the whole batch.
 */
export function pack(value: unknown): Packed {
  const packing = new Packing();
  const copy = packing.copy(value, 0);
  return packing.repairs === undefined ? [copy] : [copy, packing.repairs];
}

/** As `pack`, but never fails. */
export function packThrown(thrown: unknown): Packed {
  try {
    return pack(thrown);
  } catch (cause) {
    return pack(new Error('Something that is not plain data was thrown', { cause }));
  }
}

export function unpack(packed: Packed, known: ErrorClasses): unknown {
  if (packed[1] !== undefined) for (const repair of packed[1]) mend(repair, known);
  return packed[0];
}

function mend(repair: Repair, known: ErrorClasses): void {
  if (types.isUint8Array(repair)) {
    Object.setPrototypeOf(repair, Buffer.prototype);
    return;
  }
  const { target, classes, fields } = repair;
  const nearest = classes.map((name) => known.byName.get(name)).find(Boolean) ?? Error;
  Object.setPrototypeOf(target, (known.keepsOwn && ORIGINS.get(target)) || nearest.prototype);
  for (const [key, value, enumerable] of fields)
    Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
}

class Packing {
  repairs: Repair[] | undefined = undefined;
  #errors: Map<Error, Error> | undefined = undefined;

  // Whatever is out of the ordinary goes to `toPlainData`, which converts it or says why it cannot.
  copy(value: unknown, depth: number): unknown {
    if (typeof value !== 'object' || value === null) return toPlainData(value);
    if (depth > MAX_DEPTH) return toPlainData(value, depth);
    if (Array.isArray(value)) {
      const members = [];
      for (let i = 0; i < value.length; i++) members.push(this.copy(value[i], depth + 1));
      return members;
    }
    const prototype = Object.getPrototypeOf(value);
    if (prototype !== Object.prototype && prototype !== null) return this.#copyInstance(value, depth);
    const members: Record<string, unknown> = { ...value };
    let empty = true;
    for (const key in members) {
      empty = false;
      const member = members[key];
      if (typeof member !== 'string' && typeof member !== 'number')
        members[key] = this.copy(member, depth + 1);
    }
    return empty ? toPlainData(members) : members;
  }

  #copyInstance(value: object, depth: number): unknown {
    if (value instanceof Date) return new Date(value.getTime());
    if (recordIn(value)) return this.copy(toPlainData(value, depth), depth + 1);
    if (types.isDate(value)) return new Date(value.getTime());
    if (isError(value)) return this.#errors?.get(value) ?? this.#copyError(value, depth);
    if (Buffer.isBuffer(value)) return this.#repaired(new Uint8Array(value));
    if (types.isMap(value)) return new Map(this.copy([...value], depth) as [unknown, unknown][]);
    if (types.isSet(value)) return new Set(this.copy([...value], depth) as unknown[]);
    if (ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value) || types.isRegExp(value))
      return structuredClone(value);
    return this.copy(toPlainData(value, depth), depth + 1);
  }

  #copyError(error: Error, depth: number): Error {
    const target = new Error();
    this.#errors ??= new Map();
    this.#errors.set(error, target);
    if (error instanceof Error) ORIGINS.set(target, Object.getPrototypeOf(error));
    const classes: string[] = [];
    for (let from = Object.getPrototypeOf(error); from !== null; from = Object.getPrototypeOf(from))
      classes.push(String(from.constructor?.name));
    const { fields } = this.#repaired<ErrorRepair>({ target, classes, fields: [] });
    const inherited = ['name', 'message', 'stack', 'code'].filter((key) => key in error);
    for (const key of new Set([...inherited, ...Object.getOwnPropertyNames(error)])) {
      try {
        const enumerable = Object.prototype.propertyIsEnumerable.call(error, key);
        fields.push([key, this.copy(Reflect.get(error, key), depth + 1), enumerable]);
      } catch {
        // A field such as a socket stays behind; the error matters more.
      }
    }
    return target;
  }

  #repaired<T extends Repair>(repair: T): T {
    this.repairs ??= [];
    this.repairs.push(repair);
    return repair;
  }
}
