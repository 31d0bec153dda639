import type { Footprint } from './sql-scanner.js';

export type Write = 'insert' | 'update' | 'delete';
export const WRITES: readonly Write[] = ['insert', 'update', 'delete'];

/** What is done to a relation. A `plainUpdate` changes no unique column, and so sets off no cascade. */
export type Operation = Write | 'plainUpdate' | 'select';

/** Whether row security is off, on for some roles, or on for ours. */
export type RowSecurity = 'none' | 'possible' | 'active';

type Step = readonly [relation: string, operation: Operation];

/** A set for each key. */
class Edges<T> {
  readonly #sets = new Map<string, Set<T>>();

  add(from: string, to: T): void {
    this.#sets.set(from, (this.#sets.get(from) ?? new Set<T>()).add(to));
  }

  of(from: string): Iterable<T> {
    return this.#sets.get(from) ?? [];
  }
}

/** Adds all that the edges lead to. */
function extend(set: Set<string>, ...edges: Edges<string>[]): Set<string> {
  for (const from of set) for (const some of edges) for (const to of some.of(from)) set.add(to);
  return set;
}

/** How reads and writes spread among all the tables and views of a database, each known by an id of the adaptor's. */
export class EffectGraph {
  readonly #causes = new Edges<Step>();
  readonly #cascades = new Edges<Step>();
  readonly #writesAnything = new Set<string>();
  readonly #changesSession = new Set<string>();
  readonly #readsRows = new Set<string>();
  readonly #deferred: Footprint[] = [];
  readonly #shows = new Edges<string>();
  readonly #shownIn = new Edges<string>();
  readonly #showsAnything = new Set<string>();
  readonly #heirs = new Edges<string>();
  readonly #parents = new Edges<string>();
  readonly #rowSecurity = new Map<string, RowSecurity>();

  /** One write makes the database do others. */
  causes(relation: string, write: Write, other: string, otherWrites: readonly Write[]): void {
    for (const otherWrite of otherWrites) this.#causes.add(`${write} ${relation}`, [other, otherWrite]);
  }

  /** As `causes`, but only where a unique value comes or goes. */
  cascades(table: string, write: Write, other: string, otherWrite: Write): void {
    this.#cascades.add(`${write} ${table}`, [other, otherWrite]);
  }

  /** The operations run code: a trigger, a rule, a default or a check. */
  runs(relation: string, operations: readonly Operation[], code: Footprint): void {
    for (const operation of operations) {
      if (code.writesAnything) this.#writesAnything.add(`${operation} ${relation}`);
      if (code.changesSession) this.#changesSession.add(`${operation} ${relation}`);
      if (operation !== 'select' && (code.readsAnything || code.reads.size > 0))
        this.#readsRows.add(relation);
      for (const step of stepsOf(code)) this.#causes.add(`${operation} ${relation}`, step);
    }
  }

  /** Some code that `runs` was told of may wait for the commit. */
  defers(code: Footprint): void {
    this.#deferred.push(code);
  }

  /** Code decides what a read of the relation gives: it is a view, or has a policy. */
  shows(relation: string, code: Footprint): void {
    this.runs(relation, ['select'], code);
    if (code.readsAnything) this.#showsAnything.add(relation);
    for (const other of code.reads) {
      this.#shows.add(relation, other);
      this.#shownIn.add(other, relation);
    }
  }

  /** A partition, or a child table: its rows are also its parent's, and can be written through the parent. */
  inherits(child: string, parent: string): void {
    this.#heirs.add(parent, child);
    this.#parents.add(child, parent);
  }

  filters(relation: string, security: RowSecurity): void {
    this.#rowSecurity.set(relation, security);
  }

  rowSecurityOf(relation: string): RowSecurity {
    return this.#rowSecurity.get(relation) ?? 'none';
  }

  /** The relation and those whose rows it includes. */
  familyOf(relation: string): Set<string> {
    return extend(new Set([relation]), this.#heirs);
  }

  /** Whether writing one of its rows runs code that reads others, as a default or a check can. */
  readsWhenWritten(relation: string): boolean {
    return [...this.familyOf(relation)].some((member) => this.#readsRows.has(member));
  }

  /** What a row of the relation depends on besides itself. */
  readThrough(relation: string): Reads {
    const family = [...this.familyOf(relation)];
    return this.readBy({
      reads: new Set(family.flatMap((member) => [...this.#shows.of(member)])),
      readsAnything: family.some((member) => this.#showsAnything.has(member)),
    });
  }

  readBy(code: Reads): Reads {
    const reads = extend(new Set(code.reads), this.#shows, this.#heirs);
    const readsAnything = code.readsAnything || [...reads].some((id) => this.#showsAnything.has(id));
    return { reads, readsAnything };
  }

  /** The relations in which the operation can change rows besides those that it names. Null for all. */
  changedThrough(relation: string, operation: Operation): Set<string> | null {
    const changed = this.#written([[relation, operation]], false);
    if (changed === null || operation === 'select') return this.#withReaders(changed);
    // The rows that the write itself names may lie in any of these.
    const family = this.familyOf(relation);
    for (const member of family) {
      for (const view of this.#shownIn.of(member)) changed.add(view);
      for (const parent of this.#parents.of(member)) if (!family.has(parent)) changed.add(parent);
    }
    this.#withReaders(changed);
    for (const member of family) if (member !== relation) changed.add(member);
    return changed;
  }

  /** The relations in which the code can change rows. Null for all. */
  changedBy(code: Footprint): Set<string> | null {
    return code.writesAnything ? null : this.#withReaders(this.#written(stepsOf(code), true));
  }

  /** Whether the code, or any that its reads and writes set off, may leave something on the connection. */
  changesSession(code: Footprint): boolean {
    return code.changesSession || this.#written(stepsOf(code), true, this.#changesSession) === null;
  }

  /** What each deferred trigger can change. */
  changedAtCommit(): (Set<string> | null)[] {
    return this.#deferred.map((code) => this.changedBy(code));
  }

  #withReaders(changed: Set<string> | null): Set<string> | null {
    return changed && extend(changed, this.#shownIn, this.#parents);
  }

  /** Null where the steps lead to one of `stops`. */
  #written(first: readonly Step[], countsFirst: boolean, stops = this.#writesAnything): Set<string> | null {
    const written = new Set<string>();
    const seen = new Set<string>();
    const open = first.map((step) => ({ step, counts: countsFirst }));
    const follow = (steps: Iterable<Step>): void => {
      for (const step of steps) open.push({ step, counts: true });
    };
    for (const { step, counts } of open) {
      const [relation, operation] = step;
      const id = `${counts} ${operation} ${relation}`;
      if (seen.has(id)) continue;
      seen.add(id);
      const event = operation === 'plainUpdate' ? 'update' : operation;
      for (const member of this.familyOf(relation)) {
        if (counts && event !== 'select') written.add(member);
        // An update through the parent may move a row from one partition to another.
        const events = event === 'update' && member !== relation ? WRITES : [event];
        for (const key of [...events, 'select'].map((one) => `${one} ${member}`)) {
          if (stops.has(key)) return null;
          follow(this.#causes.of(key));
        }
        follow(this.#cascades.of(`${operation} ${member}`));
      }
    }
    return written;
  }
}

export type Reads = Pick<Footprint, 'reads' | 'readsAnything'>;

function stepsOf({ reads, writes }: Footprint): Step[] {
  return [
    ...[...reads].map((relation): Step => [relation, 'select']),
    ...[...writes].flatMap((relation) => WRITES.map((write): Step => [relation, write])),
  ];
}
