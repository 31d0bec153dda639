import { mapLeaves } from '../../core/input.js';
import type { Secret } from '../../core/model/definition.js';
import type { Model } from '../../core/model/model.js';

// A connection's functions cannot be copied between threads, so each travels as a number: a bigint, since a
// connection holds no other. Those from 0 up are the main thread's. Those below are the model's, of which
// each thread has its own copy.

/** Stands for the main thread's `PGPASSWORD`. */
export const PASSWORD_VARIABLE = Number.MAX_SAFE_INTEGER;

export type SecretFunction = Exclude<Secret, string>;

export type Login = Parameters<SecretFunction>[0];

/** The text, or why there is none. */
export type SecretAnswer = { readonly text: string | undefined } | { readonly failure: string };

export function withNumbers<T>(value: T, numberOf: (secret: SecretFunction) => number): T {
  return mapLeaves(value, (leaf) =>
    typeof leaf === 'function' ? BigInt(numberOf(leaf as SecretFunction)) : leaf,
  );
}

export function withFunctions<T>(value: T, functionOf: (number: number) => SecretFunction): T {
  return mapLeaves(value, (leaf) => (typeof leaf === 'bigint' ? functionOf(Number(leaf)) : leaf));
}

/** The function that goes by -1 comes first, with gaps where the model has text or nothing. */
export function secretsOf(model: Model): unknown[] {
  return model.sources.flatMap(({ database }) => {
    const { password, ssl } = Object(database);
    return [password, ssl?.ca, ssl?.cert, ssl?.key];
  });
}
