import { types } from 'node:util';
import { recordIn } from '../core/control/graph/record.js';
import { isPlainObject } from '../core/input.js';

const isPrimitive = (value: unknown): boolean => Object(value) !== value;

/** One of its kind that is still to be filled. Undefined for what has no need of a copy, or would not survive one. */
function blankOf(value: unknown): object | undefined {
  if (isPrimitive(value)) return undefined;
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Map.prototype) return new Map();
  if (prototype === Set.prototype) return new Set();
  if (prototype === Date.prototype) return new Date(value as Date);
  if (prototype === Buffer.prototype) return Buffer.from(value as Buffer);
  if (prototype !== Array.prototype && (!isPlainObject(value) || recordIn(value))) return undefined;
  if (Object.isFrozen(value) && membersOf(value as object).every(isPrimitive)) return undefined;
  return Array.isArray(value) ? [] : Object.create(prototype);
}

function membersOf(value: object): unknown[] {
  if (types.isMap(value)) return [...value].flat();
  if (types.isSet(value)) return [...value];
  if (types.isDate(value)) return [value.getTime()];
  if (Buffer.isBuffer(value)) return [value.toString('latin1')];
  return Reflect.ownKeys(value).flatMap((key) => [key, Object.getOwnPropertyDescriptor(value, key)?.value]);
}

/** A session's state for a live action, with its plain data copied. Instances of classes are the session's own. */
export class StateCopy {
  readonly state: unknown;
  /** Each part of the copy, with what it held at first. */
  readonly #parts: (readonly [part: object, members: unknown[]])[] = [];

  constructor(state: unknown) {
    const copies = new Map<unknown, object>();
    const copyOf = (value: unknown): unknown => {
      const copy = copies.get(value) ?? blankOf(value);
      if (copy !== undefined) copies.set(value, copy);
      return copy ?? value;
    };
    this.state = copyOf(state);
    for (const [original, copy] of copies) {
      if (types.isMap(original) && types.isMap(copy))
        for (const [key, value] of original) copy.set(copyOf(key), copyOf(value));
      else if (types.isSet(original) && types.isSet(copy))
        for (const value of original) copy.add(copyOf(value));
      else if (!Buffer.isBuffer(original)) {
        for (const key of Reflect.ownKeys(original as object)) {
          const member = Object.getOwnPropertyDescriptor(original, key) as PropertyDescriptor;
          Object.defineProperty(
            copy,
            key,
            'value' in member ? { ...member, value: copyOf(member.value) } : member,
          );
        }
      }
      this.#parts.push([copy, membersOf(copy)]);
    }
  }

  get hasChanged(): boolean {
    return this.#parts.some(([part, before]) => {
      const after = membersOf(part);
      return after.length !== before.length || after.some((member, i) => !Object.is(member, before[i]));
    });
  }
}
