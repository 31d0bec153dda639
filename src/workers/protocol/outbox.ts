import type { MessagePort } from 'node:worker_threads';

/** Sends the messages of one event-loop turn as one, since a post costs far more than what it carries. */
export class Outbox<Message> {
  readonly #port: MessagePort;
  #messages: Message[] = [];
  #scheduled = false;

  constructor(port: MessagePort) {
    this.#port = port;
  }

  /** The message must be cloneable, and must not change afterwards. */
  send(message: Message): void {
    this.#messages.push(message);
    if (this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(this.#endTurn);
  }

  flush(): void {
    if (this.#messages.length === 0) return;
    const messages = this.#messages;
    this.#messages = [];
    this.#port.postMessage(messages);
  }

  readonly #endTurn = (): void => {
    this.#scheduled = false;
    this.flush();
  };
}
