import type { EditingContextOptions } from '../core/control/context/context-options.js';
import type { EditingContext } from '../core/control/context/editing-context.js';
import type { Stack } from '../core/stack.js';
import type { OwnStack } from './protocol/own-stack.js';
import type { Stacks } from './stacks.js';

const UNDO_LEVELS = 10;

/** What a session keeps in its worker. The main thread decides when it ends. */
export class WorkerSession {
  readonly id: string;
  state: unknown = undefined;
  readonly #stacks: Stacks;
  readonly #ownStack: OwnStack | null;
  #opening: Promise<Stack> | undefined = undefined;
  #ec: EditingContext | undefined = undefined;
  /** Its objects stay as first read, so that a later save can conflict. That is worth something too. */
  #keepsReads = false;
  #calls = 0;
  #onIdle: (() => void) | undefined = undefined;

  constructor(id: string, stacks: Stacks, ownStack: OwnStack | null) {
    this.id = id;
    this.#stacks = stacks;
    this.#ownStack = ownStack && stacks.received(ownStack);
  }

  stack(): Stack | Promise<Stack> {
    if (this.#ownStack === null) return this.#stacks.shared;
    this.#opening ??= this.#stacks.openOwn(this.#ownStack).catch((error) => {
      this.#opening = undefined;
      throw error;
    });
    return this.#opening;
  }

  context(stack: Stack, options: EditingContextOptions | undefined): EditingContext {
    this.#ec ??= stack.host.editingContext(
      { ...options, undoLevels: options?.undoLevels ?? UNDO_LEVELS },
      'session',
    );
    this.#keepsReads = options?.mergeSaves === false;
    return this.#ec;
  }

  /** A watch has a context of its own, so no lock keeps it behind the calls that were made before it. */
  async earlierCalls(): Promise<void> {
    if (this.#calls > 1) await this.#ec?.withLock(() => {}).catch(() => {});
  }

  enter(): void {
    this.#calls++;
  }

  /** Ends a call, and tells whether the session has anything that a fresh one would lack. */
  leave(): boolean {
    // The next action may have begun, and its context is not ours to look into. Its own reply will tell.
    if (--this.#calls > 0) return true;
    this.#onIdle?.();
    const ec = this.#ec;
    if (this.state !== undefined || this.#keepsReads) return true;
    return ec !== undefined && (ec.canUndo || ec.canRedo || ec.hasChanges);
  }

  /** Lets the calls that have arrived finish first. */
  async close(): Promise<void> {
    if (this.#calls > 0) {
      await new Promise<void>((resolve) => {
        this.#onIdle = resolve;
      });
    }
    if (this.#opening !== undefined) await this.#stacks.closeOwn(await this.#opening);
  }
}
