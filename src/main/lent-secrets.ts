import { askFor } from '../core/access/credentials.js';
import type { Model } from '../core/model/model.js';
import {
  type Login,
  PASSWORD_VARIABLE,
  type SecretAnswer,
  type SecretFunction,
  secretsOf,
  withFunctions,
  withNumbers,
} from '../workers/protocol/secrets.js';

/** The credential functions that one worker may ask the main thread to call. */
export class LentSecrets {
  /** Carries an answer to the worker, once there is one. */
  reply: ((question: number, answer: SecretAnswer) => void) | undefined;
  readonly #functions = new Map<number, SecretFunction>([[PASSWORD_VARIABLE, () => process.env.PGPASSWORD]]);
  readonly #model: () => Model | undefined;
  #lent = 0;

  constructor(model: () => Model | undefined) {
    this.#model = model;
  }

  /** For what goes to the worker. */
  sendable<T>(value: T): T {
    return withNumbers(value, (secret) => {
      this.#functions.set(this.#lent, secret);
      return this.#lent++;
    });
  }

  /** For what has come from the worker. The result needs the worker no more. */
  receive<T>(value: T): T {
    return withFunctions(value, (number) => this.#functionOf(number));
  }

  async answer(question: number, number: number, login: Login): Promise<void> {
    const answer = await askFor(this.#functionOf(number), login).then(
      (text) => ({ text }),
      ({ message }: Error) => ({ failure: message }),
    );
    this.reply?.(question, answer);
  }

  takeBack(number: number): void {
    this.#functions.delete(number);
  }

  #functionOf(number: number): SecretFunction {
    return this.#functions.get(number) ?? ((login) => this.#callModel(-1 - number, login));
  }

  #callModel(index: number, login: Login): ReturnType<SecretFunction> {
    const model = this.#model();
    const secret = model && secretsOf(model)[index];
    if (typeof secret === 'function') return secret(login);
    throw new Error(
      "it is in the workers' model but not the main thread's. Give it to createRuntime instead",
    );
  }
}
