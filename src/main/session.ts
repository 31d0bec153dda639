import { checkCrossesThreads } from '../core/access/connection-dictionary.js';
import type { ContextSettings, Settings } from '../core/control/settings.js';
import { checkKeys, checkType, invalidArgument, mapLeaves } from '../core/input.js';
import { checkStackOptions, type StackSettings } from '../core/stack-options.js';
import { type OwnStack, sessionSettings } from '../workers/protocol/own-stack.js';
import { Caller, type Served } from './caller.js';
import type { Router } from './router.js';

/** A session's settings, or a stack of its own. `database`, `databases` and `channels` merge over the runtime's. */
export interface SessionOptions extends OwnStack {
  /** Its own snapshots and channels. `database`, `databases` and `channels` imply it. */
  readonly ownStack?: boolean;
  /** PostgreSQL settings for the calls made through this handle. They need no stack of their own. */
  readonly settings?: ContextSettings;
}

/** A handle on one session, which opens at its first call. Handles are cheap, and one id is one session. */
export class Session<A extends Served> extends Caller<A> {
  readonly #id: string;
  readonly #router: Router;

  /** @internal */
  constructor(router: Router, id: string, ownStack: OwnStack | null, settings: Settings | undefined) {
    super(router, {
      session: id,
      ownStack,
      signal: undefined,
      timeoutMs: undefined,
      metadata: undefined,
      settings,
    });
    this.#id = id;
    this.#router = router;
  }

  /** Discards its unsaved changes and state, once the calls already made are over. A later call starts afresh. */
  close(): Promise<void> {
    this.#router.watches.endThoseOf(this.#id);
    return this.#router.parts.sessions.close(this.#id);
  }
}

/** Null for a session on its worker's shared stack. */
export function ownStackOf(options: SessionOptions, settings: StackSettings): OwnStack | null {
  checkKeys(options, ['ownStack', 'database', 'databases', 'channels', 'settings'], 'A session');
  const { ownStack, database, databases, channels } = options;
  checkType(ownStack, 'boolean', 'ownStack');
  const overrides = { database, databases, channels };
  const differs = Object.values(overrides).some((value) => value !== undefined);
  if (differs && ownStack === false)
    throw invalidArgument(
      "database, databases and channels need a session's own stack, but ownStack is false",
    );
  if (!differs && !ownStack) return null;
  checkStackOptions(overrides);
  for (const given of [database, ...Object.values(databases ?? {})]) checkCrossesThreads(given);
  if (Object.values(sessionSettings(settings, overrides).connections).some(({ inMemory }) => inMemory))
    throw invalidArgument("A session's own stack cannot share an in-memory database. Use a file.");
  return mapLeaves(overrides);
}
