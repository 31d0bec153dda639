import { checkMethods } from '../input.js';
import { FETCH_DELEGATE_POINTS, type FetchDelegate } from './read/fetch-delegate.js';
import type { SaveDelegate } from './write/save-delegate.js';

type Id = Readonly<Record<string, unknown>>;

/** The points at which a program can steer a stack's fetches, saves and row locks. */
export interface DatabaseContextDelegate extends FetchDelegate, SaveDelegate {
  /** Asked for each object of `ec.lockObjects`. False leaves its row unlocked, for a program with locks of its own. */
  shouldLockObject?(entity: string, id: Id): boolean | Promise<boolean>;
  /** Asked where a row to be locked has changed or is gone. False lets `ec.lockObjects` pass all the same. */
  shouldRaiseForLockFailure?(entity: string, id: Id): boolean | Promise<boolean>;
}

const METHODS: readonly (keyof DatabaseContextDelegate)[] = [
  ...FETCH_DELEGATE_POINTS,
  'newPrimaryKey',
  'willOrderOperations',
  'willPerformOperations',
  'shouldLockObject',
  'shouldRaiseForLockFailure',
];

export function checkDelegate(delegate: DatabaseContextDelegate | undefined): void {
  checkMethods(delegate, METHODS, 'delegate');
}
