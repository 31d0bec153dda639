import { control, quiet } from '../../access/channels/base-channel.js';
import type { Statement } from '../../access/statement.js';
import { ROW_VERBS, verbOf } from '../../access/statement-verbs.js';
import type { Settings } from '../../control/settings.js';
import { UsageError } from '../../errors.js';
import { Step } from './exchange.js';
import { applying } from './local-settings.js';
import type { SessionState } from './session-state.js';

/** What travels before and after statements that are in no transaction of their caller's. */
export interface Frame {
  readonly ahead: readonly Statement[];
  readonly behind: readonly Statement[];
}

/** Not spelt BEGIN and COMMIT, so that a lost connection is judged by the statements between them. */
const START = quiet('START TRANSACTION');
const END = quiet('END');
const GUARD = control('SAVEPOINT eostack_guard');
const RELEASE_GUARD = control('RELEASE SAVEPOINT eostack_guard');
export const UNDO_GUARD = [control('ROLLBACK TO SAVEPOINT eostack_guard'), RELEASE_GUARD];

export const stepOf = (statement: Statement): Step => new Step(statement);

export function framed(steps: readonly Step[], { ahead, behind }: Frame): Step[] {
  return [...ahead.map(stepOf), ...steps, ...behind.map(stepOf)];
}

/** A script has a round trip to itself, and COPY would take the next statement for its data. */
function mayBeFollowed({ kind, statement }: Step): boolean {
  return kind === 'run' && verbOf(statement.text) !== 'copy';
}

function mayCommit({ statement: { text, origin } }: Step): boolean {
  const verb = (origin !== undefined || text.startsWith('CALL')) && verbOf(text);
  return verb === 'call' || (verb === 'do' && /\b(commit|rollback|call)\b/i.test(text));
}

/** Whether the statement is sure to do inside a transaction block what it would do outside one. */
function fitsInBlock(step: Step): boolean {
  const verb = verbOf(step.statement.text);
  return (verb === 'do' || ROW_VERBS.includes(verb)) && !mayCommit(step);
}

/**
 * For statements that commit by themselves; null where they need nothing. One round trip is one transaction, so
 * settings need a block only against a procedure that would commit, and carry on without them. A reset needs one so
 * that deferred triggers run before it. That begins first where it can, so that a pooler leaves us the backend after
 * a failure too.
 */
export function frameAlone(steps: readonly Step[], state: SessionState): Frame | null {
  const { settings } = steps[0].statement;
  const resets = state.isResetDue && steps.every(mayBeFollowed);
  if (settings === undefined) {
    if (!resets) return null;
    return steps.every(fitsInBlock) ? { ahead: [START], behind: [END] } : { ahead: [], behind: [START, END] };
  }
  if (steps[0].kind === 'script')
    throw new UsageError('INVALID_STATE', 'Under settings, a script needs a transaction. Call begin first.');
  const ahead = applying(settings);
  return resets || steps.some(mayCommit)
    ? { ahead: [START, ...ahead], behind: [END] }
    : { ahead, behind: [] };
}

/**
 * For reads that share the transaction of a cursor: a savepoint, so that a failure does not take the cursor with it.
 * They may be another caller's, and then neither side may see what the other has set.
 */
export function frameBesideCursor(
  steps: readonly Step[],
  state: SessionState,
  ofCursor: Settings | undefined,
): Frame {
  const { settings, origin } = steps[0]?.statement ?? {};
  if (origin === 'borrower' || (!state.isDirty && settings?.key === ofCursor?.key))
    return { ahead: [GUARD], behind: [RELEASE_GUARD] };
  return { ahead: [GUARD, ...state.restoring, ...applying(settings)], behind: UNDO_GUARD };
}
