import type pg from 'pg';
import { quiet } from '../../access/channels/base-channel.js';
import { openingOf } from '../../access/statement-verbs.js';
import { isRefusal } from './errors.js';
import type { Step, Wire } from './exchange.js';

/** The last step of a reset that leaves nothing to undo. Unlike a setting, it shows whether the server got that far. */
export const MARK_AS_RESET = quiet('PREPARE eostack_reset AS SELECT');

const PIN = 'BEGIN';
/** A transaction that has failed pins the backend too. */
const PIN_UNLESS_RESET = 'BEGIN; DEALLOCATE eostack_reset; COMMIT';
const BEGINS = /^(?:begin|start)\b/;
const ENDS = /^(?:commit|end|abort|prepare\s+transaction|rollback(?!\s+to\b))\b/;

interface Ready {
  readonly status: string;
}

/**
 * A pooler takes its backend away as soon as that is in no transaction. While something is left to undo there, an
 * empty transaction keeps it. That begins in a message of its own behind the exchange, so it begins after a failure
 * too, and ends at the head of the next exchange. Neither the driver nor the channel gets to see it.
 */
export class BackendPin {
  isPinned = false;
  /** What is to follow the exchange under way. */
  #trailer: string | undefined;
  #isUnpinning = false;
  /** The end of the exchange, which is kept back until the trailer has been answered. */
  #ready: Ready | undefined;

  constructor(
    connection: pg.Connection,
    private readonly isDirty: () => boolean,
  ) {
    const emit = connection.emit.bind(connection);
    connection.emit = (event, ...details) => {
      if (event !== 'readyForQuery') return this.#hides(event, details[0]) || emit(event, ...details);
      const ready = this.#takeReady(details[0]);
      return ready === undefined || emit(event, ready);
    };
  }

  /** Has `write` send the steps, between what ends the last pin and what begins the next. */
  around(wire: Wire, steps: readonly Step[], isIdle: boolean, write: () => void): void {
    this.#trailer = this.#trailerFor(steps, isIdle);
    this.#isUnpinning = this.isPinned;
    // With no Sync of its own, at which the pooler could step in.
    if (this.isPinned) {
      wire.parse({ name: '', text: 'ROLLBACK' });
      wire.bind({ portal: '', statement: '', values: [] });
      wire.execute({ portal: '', rows: 0 });
    }
    this.isPinned = false;
    write();
    if (this.#trailer !== undefined) wire.query(this.#trailer);
  }

  #trailerFor(steps: readonly Step[], isIdle: boolean): string | undefined {
    if (!this.isDirty()) return undefined;
    if (steps[steps.length - 1].statement === MARK_AS_RESET) return PIN_UNLESS_RESET;
    const openings = steps.map(({ statement }) => openingOf(statement.text));
    const mayEndIdle =
      steps[0].kind === 'script' ||
      openings.some((opening) => ENDS.test(opening)) ||
      (isIdle && !BEGINS.test(openings[0]));
    // A COPY would take the trailer for its data, and lose the connection. That is better only than losing a pin.
    const copies = steps.some(({ statement }) => /\bfrom\s+stdin\b/i.test(statement.text));
    return mayEndIdle && (this.isPinned || !copies) ? PIN : undefined;
  }

  #hides(event: string | symbol, detail: unknown): boolean {
    const isAnswer = event === 'commandComplete';
    if (isAnswer && this.#isUnpinning) {
      this.#isUnpinning = false;
      return true;
    }
    if (this.#ready === undefined) return false;
    return isAnswer || event === 'notice' || (event === 'errorMessage' && isRefusal(detail));
  }

  /** Undefined while the exchange is not over. */
  #takeReady(ready: Ready): Ready | undefined {
    if (this.#trailer === undefined) return ready;
    const first = this.#ready;
    this.#ready = first ? undefined : ready;
    if (first === undefined) return undefined;
    this.#trailer = undefined;
    this.isPinned = first.status === 'I' && ready.status !== 'I';
    return first;
  }
}
