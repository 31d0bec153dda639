import { now } from '../../core/time.js';
import type { Port } from './local-port.js';

/** Sends the messages of one event-loop turn as one, since a post costs far more than what it carries. */
export class Outbox<Message> {
  readonly #port: Port;
  #messages: Message[] = [];
  #scheduled = false;
  #flushedAt = 0;

  constructor(port: Port) {
    this.#port = port;
  }

  get flushedAt(): number {
    return this.#flushedAt;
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
    this.#flushedAt = now();
  }

  readonly #endTurn = (): void => {
    this.#scheduled = false;
    this.flush();
  };
}
