import { invalidArgument, isPlainObject, kindOf, quoted } from '../../core/input.js';

export type AnyAction = (this: unknown, context: object, ...args: unknown[]) => unknown;

/** Where an action is found. It is looked up at each call, and called as its group's method. */
export interface ActionEntry {
  /** The names of its groups, and then its own. */
  readonly path: readonly string[];
  readonly group: Readonly<Record<string, AnyAction>>;
  readonly key: string;
}

const MAX_DEPTH = 16;

/** What an action goes by in messages, logs, spans and lock reports. */
export function fullNameOf(path: readonly string[]): string {
  return path.join('.');
}

/** Checks a tree of groups, and lists its actions by full name. */
export function actionsIn(actions: unknown): Map<string, ActionEntry> {
  if (!isPlainObject(actions))
    throw invalidArgument(`actions must be a plain object of functions, not ${kindOf(actions)}`);
  const entries = new Map<string, ActionEntry>();
  const taken = new Set<string>();
  const visit = (group: Record<string, unknown>, above: readonly string[]): void => {
    for (const [key, member] of Object.entries(group)) {
      const path = [...above, key];
      const name = fullNameOf(path);
      if (key === 'then')
        throw invalidArgument(
          `No action or group can be named "then", which would make ${fullNameOf(['runtime.call', ...above])} look like a promise`,
        );
      if (taken.has(name)) throw invalidArgument(`Two actions or groups have the full name ${quoted(name)}`);
      taken.add(name);
      if (typeof member === 'function')
        entries.set(name, { path, group: group as ActionEntry['group'], key });
      else if (!isPlainObject(member))
        throw invalidArgument(
          `The action ${quoted(name)} must be a function, or a plain object for a group, not ${kindOf(member)}`,
        );
      else if (Object.keys(member).length === 0)
        throw invalidArgument(`The group ${quoted(name)} has no actions`);
      else if (path.length > MAX_DEPTH)
        throw invalidArgument(
          `The group ${quoted(name)} holds itself, or is nested more than ${MAX_DEPTH} deep`,
        );
      else visit(member, path);
    }
  };
  visit(actions, []);
  return entries;
}
