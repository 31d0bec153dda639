import { invalidArgument, quoted, suggestion } from '../core/input.js';
import { fullNameOf } from '../workers/protocol/actions.js';

/** The members of a group: an action's full name, or another group. */
export class NameGroup {
  readonly members = new Map<string, string | NameGroup>();

  constructor(readonly path: readonly string[]) {}
}

/** The names of an app's actions, as a tree and in full. */
export class ActionNames {
  readonly root = new NameGroup([]);
  readonly all = new Set<string>();

  constructor(paths: readonly (readonly string[])[]) {
    for (const path of paths) {
      let group = this.root;
      for (const name of path.slice(0, -1)) {
        if (!group.members.has(name)) group.members.set(name, new NameGroup([...group.path, name]));
        group = group.members.get(name) as NameGroup;
      }
      group.members.set(path[path.length - 1], fullNameOf(path));
      this.all.add(fullNameOf(path));
    }
  }

  check(name: string): void {
    if (!this.all.has(name))
      throw invalidArgument(`The app has no action ${quoted(name)}. ${suggestion(name, this.all)}`);
  }
}
