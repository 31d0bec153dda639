import { CredentialsError } from '../core/access/credentials.js';
import type { Model } from '../core/model/model.js';
import { ASK_SECRET, type FromWorker, RETURN_SECRET } from './protocol/messages.js';
import type { Outbox } from './protocol/outbox.js';
import {
  type Login,
  PASSWORD_VARIABLE,
  type SecretAnswer,
  type SecretFunction,
  secretsOf,
  withFunctions,
  withNumbers,
} from './protocol/secrets.js';

/** A worker's stand-ins for the credential functions of the main thread. Each call asks that thread. */
export class BorrowedSecrets {
  readonly #outbox: Outbox<FromWorker>;
  readonly #numbers = new WeakMap<SecretFunction, number>();
  readonly #asking = new Map<number, (answer: SecretAnswer) => void>();
  /** A session's function may outlive the session, for as long as one of its backends is still to be ended. */
  readonly #unused = new FinalizationRegistry<number>((number) => this.#outbox.send([RETURN_SECRET, number]));
  #questions = 0;

  constructor(outbox: Outbox<FromWorker>, model: Model) {
    this.#outbox = outbox;
    for (const [i, secret] of secretsOf(model).entries())
      if (typeof secret === 'function') this.#numbers.set(secret as SecretFunction, -1 - i);
  }

  /** For what has come from the main thread. */
  receive<T>(value: T): T {
    return withFunctions(value, (number) => {
      const standIn: SecretFunction = (login) => this.#ask(number, login);
      this.#numbers.set(standIn, number);
      this.#unused.register(standIn, number);
      return standIn;
    });
  }

  /** For what goes to the main thread. */
  sendable<T>(value: T): T {
    return withNumbers(value, (secret) => this.#numbers.get(secret) as number);
  }

  passwordVariable(login: Login): Promise<string | undefined> {
    return this.#ask(PASSWORD_VARIABLE, login);
  }

  answer(question: number, answer: SecretAnswer): void {
    this.#asking.get(question)?.(answer);
    this.#asking.delete(question);
  }

  async #ask(number: number, login: Login): Promise<string | undefined> {
    const answer = await new Promise<SecretAnswer>((resolve) => {
      this.#asking.set(++this.#questions, resolve);
      this.#outbox.send([ASK_SECRET, this.#questions, number, login]);
    });
    if ('failure' in answer) throw new CredentialsError(answer.failure);
    return answer.text;
  }
}
