import type { Settings } from '../core/control/settings.js';
import type { OwnStack } from '../workers/protocol/own-stack.js';
import type { Packed } from '../workers/protocol/packing.js';

/** What a caller adds to each of its calls. All of it has been checked. */
export interface Scope {
  readonly session: string | null;
  readonly ownStack: OwnStack | null;
  readonly signal: AbortSignal | undefined;
  readonly timeoutMs: number | undefined;
  readonly metadata: Packed | undefined;
  readonly settings?: Settings | undefined;
  /** For watches alone. */
  readonly minIntervalMs?: number | undefined;
}
