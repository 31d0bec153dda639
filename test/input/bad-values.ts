import { inspect } from 'node:util';
import { EostackError } from 'eostack';

export const SECRET = 'hunter2';

const LONG_TEXT = 'x'.repeat(300_000);

function nested(wrap) {
  let value = 1;
  for (let depth = 0; depth < 20_000; depth++) value = wrap(value);
  return value;
}

const cyclic = (value, key) => Object.assign(value, { [key]: value });

/** What programs pass by mistake, or pass on from a request. Each is made anew, since a call may change it. */
export const BAD_VALUES = {
  undefined: () => undefined,
  null: () => null,
  true: () => true,
  negative: () => -1,
  fraction: () => 1.5,
  NaN: () => Number.NaN,
  'huge number': () => 1e300,
  'huge bigint': () => 2n ** 70n,
  symbol: () => Symbol('s'),
  function: () => () => {},
  'empty text': () => '',
  word: () => 'nonsense',
  'inherited name': () => 'constructor',
  'text __proto__': () => '__proto__',
  NUL: () => 'a\0b',
  'lone surrogate': () => 'a\ud800',
  'long text': () => LONG_TEXT,
  'invalid Date': () => new Date(Number.NaN),
  Map: () => new Map([['a', 1]]),
  promise: () => Promise.resolve(1),
  'bare object': () => Object.create(null),
  'unknown key': () => ({ nonsense: 1 }),
  'long key': () => ({ [LONG_TEXT]: 1 }),
  'key __proto__': () => JSON.parse('{"__proto__": {"polluted": true}}'),
  'cyclic object': () => cyclic({}, 'and'),
  'deep object': () => nested((inner) => ({ not: inner })),
  'empty array': () => [],
  'array of null': () => [null],
  'sparse array': () => new Array(2),
  'cyclic array': () => cyclic([], 0),
  'deep array': () => nested((inner) => [inner]),
};

export type BadValue = keyof typeof BAD_VALUES;

/** One place where a value goes in, and the bad values that are in fact good there. */
export type Entry = readonly [
  call: (value, fixture) => unknown,
  ...accepted: (BadValue | readonly BadValue[])[],
];

export const ANY = Object.keys(BAD_VALUES) as BadValue[];
/** Options that may be left out, or be empty. */
export const OPTIONS: BadValue[] = ['undefined', 'bare object'];
export const FLAG: BadValue[] = ['undefined', 'true'];
export const CALLBACK: BadValue[] = ['undefined', 'function'];
export const LIST: BadValue[] = ['undefined', 'empty array'];
export const NAME: BadValue[] = ['word', 'inherited name', 'text __proto__'];
export const TEXT: BadValue[] = [...NAME, 'empty text', 'long text'];
export const ANY_TEXT: BadValue[] = [...TEXT, 'NUL', 'lone surrogate'];

function faultOf(error): string | null {
  if (!(error instanceof EostackError)) return `threw ${String(error).slice(0, 120)}`;
  if (error.message.length > 20_000) return `made a message of ${error.message.length} characters`;
  if (/\[object |is not a function|is not iterable|Cannot read prop|call stack/.test(error.message))
    return `did not name the cause: ${error.message}`;
  return inspect(error, { depth: 6 }).includes(SECRET) ? 'showed the password' : null;
}

/** Tries every bad value at every entry, and lists what was not refused as it should be. */
export async function sweep(entries: Record<string, Entry>, makeFixture = () => ({})): Promise<string[]> {
  const faults = [];
  for (const [name, [call, ...accepted]] of Object.entries(entries)) {
    const found = new Map();
    let passed = 0;
    for (const kind of ANY) {
      const fixture = await makeFixture();
      let fault: string | null;
      try {
        await call(BAD_VALUES[kind](), fixture);
        passed++;
        fault = accepted.flat().includes(kind) ? null : 'accepted';
      } catch (error) {
        fault = faultOf(error);
      }
      if (fault !== null) found.set(fault, [...(found.get(fault) ?? []), kind]);
    }
    // Then something else in the call is wrong, and its refusals prove nothing.
    if (accepted.flat().length > 0 && passed === 0) faults.push(`${name}: refused even what is good`);
    for (const [fault, kinds] of found) faults.push(`${name}: ${fault} (${kinds.join(', ')})`);
  }
  if ('polluted' in {}) faults.push('Object.prototype was changed');
  return faults;
}

/** An entry for each key of an options object. */
export function eachOption(
  what: string,
  call,
  keys: Record<string, readonly BadValue[]>,
): Record<string, Entry> {
  return Object.fromEntries(
    Object.entries(keys).map(([key, accepted]) => [
      `${what} ${key}`,
      [(value, fixture) => call({ [key]: value }, fixture), 'undefined', accepted],
    ]),
  );
}
