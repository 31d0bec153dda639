/// <reference lib="es2024.string" />
import { types } from 'node:util';
import { UsageError } from './errors.js';

/** Builds the error for a bad input, so that each layer can throw its own class. */
export type Complaint = (message: string) => Error;

export const invalidArgument: Complaint = (message) => new UsageError('INVALID_ARGUMENT', message);

/** The longest delay that `setTimeout` honours. */
export const MAX_DELAY_MS = 2 ** 31 - 1;

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Object.prototype || prototype === null) return true;
  // Under Jest, what Node itself makes, such as a structured clone, has the classes of another realm.
  return Object.getPrototypeOf(prototype) === null && Object.hasOwn(prototype, 'isPrototypeOf');
}

/** Of this realm or another. */
export function isDate(value: unknown): value is Date {
  return value instanceof Date || (typeof value === 'object' && types.isDate(value));
}

/** Of this realm or another. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value);
}

/** A copy for merging, in which an option that is undefined hides no other. */
export function withoutUndefined<T extends object>(options: T): T {
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined)) as T;
}

/** A deep copy of checked arrays and plain objects, in which `map` may replace whatever else they hold. */
export function mapLeaves<T>(value: T, map = (leaf: unknown): unknown => leaf): T {
  if (Array.isArray(value)) return value.map((member) => mapLeaves(member, map)) as T;
  if (!isPlainObject(value)) return map(value) as T;
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, mapLeaves(member, map)])) as T;
}

/** Names a value's kind without showing it, since it may be a secret. */
export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (typeof value === 'number' && !Number.isFinite(value)) return String(value);
  if (Array.isArray(value)) return 'an array';
  if (value instanceof Promise) return 'a promise';
  if (isDate(value)) return Number.isNaN(value.getTime()) ? 'an invalid Date' : 'a Date';
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}

/** Quotes a name for a message, cut short so that oversize input makes no oversize error. */
export function quoted(name: unknown): string {
  if (typeof name !== 'string') return kindOf(name);
  return JSON.stringify(name.length > 80 ? `${name.slice(0, 80)}…` : name);
}

/** The end of an "unknown name" message: the nearest known name, or else the known ones. */
export function suggestion(name: unknown, known: Iterable<string>): string {
  const names = [...known];
  if (typeof name === 'string' && name.length <= 80) {
    const distances = names.map((other) => editDistance(name.toLowerCase(), other.toLowerCase()));
    const least = Math.min(...distances);
    if (least <= 2) return `Did you mean ${quoted(names[distances.indexOf(least)])}?`;
  }
  if (names.length === 0) return 'There are none.';
  return `Known: ${names.slice(0, 20).join(', ')}${names.length > 20 ? ', …' : ''}.`;
}

/** Refuses anything but a plain object whose keys are all known. */
export function checkKeys(
  value: unknown,
  known: readonly string[],
  what: string,
  complain: Complaint = invalidArgument,
): void {
  if (!isPlainObject(value)) throw complain(`${what} must be a plain object, not ${kindOf(value)}`);
  for (const key in value) {
    if (!known.includes(key))
      throw complain(`${what} has no option ${quoted(key)}. ${suggestion(key, known)}`);
  }
}

/** Refuses anything but undefined or a whole number in the range. Infinity passes where `max` is Infinity. */
export function checkInteger(
  value: unknown,
  what: string,
  min: number,
  max: number,
  complain: Complaint = invalidArgument,
): void {
  if (value === undefined) return;
  const whole = Number.isSafeInteger(value) || value === Number.POSITIVE_INFINITY;
  if (whole && (value as number) >= min && (value as number) <= max) return;
  const range = max >= Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
  throw complain(
    `${what} must be a whole number ${range}, not ${typeof value === 'number' ? value : kindOf(value)}`,
  );
}

/** Refuses anything but undefined, Infinity, or a delay that a timer can keep. */
export function checkDuration(value: unknown, what: string, min = 1): void {
  if (value !== Number.POSITIVE_INFINITY) checkInteger(value, what, min, MAX_DELAY_MS);
}

export function checkSignal(signal: unknown): void {
  if (signal !== undefined && !(signal instanceof AbortSignal))
    throw invalidArgument(`signal must be an AbortSignal, not ${kindOf(signal)}`);
}

/** Refuses anything but well-formed text of a bounded length. No message shows it, since it may be a credential. */
export function checkIdentifier(value: unknown, what: string, maxLength: number): void {
  if (typeof value !== 'string') throw invalidArgument(`${what} must be a string, not ${kindOf(value)}`);
  const fits = value.length > 0 && value.length <= maxLength;
  const problem = fits ? textProblem(value) : `must have 1 to ${maxLength} characters, not ${value.length}`;
  if (problem !== null) throw invalidArgument(`${what} ${problem}`);
}

/** Refuses anything but undefined or a value of that `typeof`. */
export function checkType(
  value: unknown,
  type: 'string' | 'boolean' | 'function',
  what: string,
  complain: Complaint = invalidArgument,
): void {
  if (value !== undefined && typeof value !== type)
    throw complain(`${what} must be a ${type}, not ${kindOf(value)}`);
}

/** Refuses anything but undefined or one of the choices. */
export function checkChoice(
  value: unknown,
  choices: readonly string[],
  what: string,
  complain: Complaint = invalidArgument,
): void {
  if (value === undefined || choices.includes(value as string)) return;
  throw complain(`${what} must be one of ${choices.join(', ')}, not ${quoted(value)}`);
}

/** Refuses anything but undefined or an object whose members of these names, if it has them, are functions. */
export function checkMethods(value: unknown, names: readonly string[], what: string): void {
  if (value === undefined) return;
  // A promise, whose await was forgotten, would pass for an object with none of the methods.
  if (Object.prototype.toString.call(value) !== '[object Object]')
    throw invalidArgument(`${what} must be an object with methods, not ${kindOf(value)}`);
  // An instance of a class may have fields of its own.
  if (isPlainObject(value)) checkKeys(value, names, what);
  for (const name of names)
    checkType((value as Record<string, unknown>)[name], 'function', `${what}.${name}`);
}

/** Why a database could not store this text unchanged, or null where it could. */
export function textProblem(text: string): string | null {
  if (text.includes('\0')) return 'must not hold a NUL character';
  return text.isWellFormed() ? null : 'must not hold a lone surrogate';
}

function editDistance(a: string, b: string): number {
  let previous = Array.from({ length: b.length + 1 }, (_, i) => i);
  for (let i = 0; i < a.length; i++) {
    const row = [i + 1];
    for (let j = 0; j < b.length; j++) {
      row.push(Math.min(row[j] + 1, previous[j + 1] + 1, previous[j] + (a[i] === b[j] ? 0 : 1)));
    }
    previous = row;
  }
  return previous[b.length];
}
