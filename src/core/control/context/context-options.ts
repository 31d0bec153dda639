import { checkInteger, checkKeys, checkMethods, checkType } from '../../input.js';
import { type ContextSettings, optionalSettings } from '../settings.js';
import type { EditingContext } from './editing-context.js';

/** The points at which a program can steer a context's saves. */
export interface EditingContextDelegate {
  /** Runs first in each save, and may still change objects. Throwing stops the save. */
  willSaveChanges?(ec: EditingContext): void | Promise<void>;
  /** False skips validation. Delete rules and the database's own constraints still apply. */
  shouldValidateChanges?(ec: EditingContext): boolean | Promise<boolean>;
}

/** Options of a new editing context. */
export interface EditingContextOptions {
  /** How old a cached row may be. It overrides the entity's and the stack's; 0 always asks the database. */
  readonly timestampLagMs?: number;
  /** How many groups can be undone: 100 by default, 10 in a session. 0 turns undo off. */
  readonly undoLevels?: number;
  /** Holds every object strongly. By default, unchanged ones that the program has dropped are collected. */
  readonly retainObjects?: boolean;
  /** False keeps objects as they were first read, so that a later save conflicts with any made since. */
  readonly mergeSaves?: boolean;
  readonly delegate?: EditingContextDelegate;
  /** PostgreSQL settings for all its statements, such as `app.tenant` or `role`. Inside an action, the action's by default. */
  readonly settings?: ContextSettings;
}

const KEYS = ['timestampLagMs', 'undoLevels', 'retainObjects', 'mergeSaves', 'delegate', 'settings'];

export function checkContextOptions(options: EditingContextOptions | undefined): void {
  if (options === undefined) return;
  checkKeys(options, KEYS, 'An editing context');
  checkInteger(options.timestampLagMs, 'timestampLagMs', 0, Number.POSITIVE_INFINITY);
  checkInteger(options.undoLevels, 'undoLevels', 0, Number.POSITIVE_INFINITY);
  checkType(options.retainObjects, 'boolean', 'retainObjects');
  checkType(options.mergeSaves, 'boolean', 'mergeSaves');
  checkMethods(options.delegate, ['willSaveChanges', 'shouldValidateChanges'], 'delegate');
  optionalSettings(options.settings);
}
