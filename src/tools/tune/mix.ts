import { checkInteger, checkKeys, checkType, invalidArgument, kindOf } from '../../core/input.js';

/** One kind of call in the mix that `tune` runs. */
export interface TuneCall {
  /** The name of one of the app's actions, such as `list` or `users.register`. */
  readonly action: string;
  /** Its arguments, or a function that makes them from the number of the call, counted from 0 for each kind. */
  readonly args?: readonly unknown[] | ((call: number) => readonly unknown[]);
  /** How often it is made, against the other kinds: a whole number up to 1,000. 1 by default. */
  readonly weight?: number;
  /** Each caller makes it in a session of its own. */
  readonly session?: boolean;
}

const MAX_KINDS = 100;

export function checkMix(calls: readonly TuneCall[]): void {
  if (!Array.isArray(calls) || calls.length === 0 || calls.length > MAX_KINDS)
    throw invalidArgument(
      `calls must be an array of 1 to ${MAX_KINDS} kinds of call, such as [{ action: 'list' }]`,
    );
  for (const [index, call] of calls.entries()) {
    const what = `calls[${index}]`;
    checkKeys(call, ['action', 'args', 'weight', 'session'], what);
    const { action = null, args = [], weight, session } = call;
    checkType(action, 'string', `${what}.action`);
    checkInteger(weight, `${what}.weight`, 1, 1000);
    checkType(session, 'boolean', `${what}.session`);
    if (!Array.isArray(args) && typeof args !== 'function')
      throw invalidArgument(`${what}.args must be an array or a function, not ${kindOf(args)}`);
  }
}

/** Deals out calls by weight, evenly spread and in a fixed order, so that all settings meet the same mix. */
export class Mix {
  readonly #made: number[];
  readonly #turns: number[];
  #turn = 0;

  constructor(readonly kinds: readonly TuneCall[]) {
    this.#made = kinds.map(() => 0);
    this.#turns = kinds
      .flatMap(({ weight = 1 }, kind) =>
        Array.from({ length: weight }, (_, n) => ({ kind, at: (n + 0.5) / weight })),
      )
      .sort((a, b) => a.at - b.at)
      .map(({ kind }) => kind);
  }

  /** The next call, or else the next of one kind. */
  next(kind = this.#turns[this.#turn++ % this.#turns.length]) {
    const { action, args = [], session = false } = this.kinds[kind];
    const made = typeof args === 'function' ? args(this.#made[kind]++) : args;
    if (!Array.isArray(made))
      throw invalidArgument(`calls[${kind}].args must return an array, not ${kindOf(made)}`);
    return { action, args: made, session };
  }
}
