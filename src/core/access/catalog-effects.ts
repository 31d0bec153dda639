import type { Table } from '../model/entity.js';
import type { SideEffects } from './catalog.js';

export type Write = keyof SideEffects;
export const WRITES: readonly Write[] = ['insert', 'update', 'delete'];

/** How writes spread among all the tables and views of a database, each known by an id of the adaptor's. */
export class EffectGraph {
  readonly #causes = new Map<string, [table: string, write: Write][]>();
  readonly #unbounded = new Set<string>();
  readonly #shownIn = new Map<string, Set<string>>();
  readonly #heirs = new Map<string, Set<string>>();

  /** One write makes the database do another: a cascade, or a trigger. */
  causes(table: string, write: Write, other: string, otherWrites: readonly Write[]): void {
    const known = this.#causes.get(`${write} ${table}`) ?? [];
    this.#causes.set(`${write} ${table}`, known);
    for (const otherWrite of otherWrites) known.push([other, otherWrite]);
  }

  /** The write runs code that could do anything. */
  causesAnything(table: string, write: Write): void {
    this.#unbounded.add(`${write} ${table}`);
  }

  /** A view shows the table's rows. */
  shows(view: string, table: string): void {
    this.#shownIn.set(table, (this.#shownIn.get(table) ?? new Set()).add(view));
  }

  /** A partition, or a child table: its rows are also its parent's, and can be written through the parent. */
  inherits(child: string, parent: string): void {
    this.#heirs.set(parent, (this.#heirs.get(parent) ?? new Set()).add(child));
    this.shows(parent, child);
  }

  /** `ids` holds the id of each of the model's tables, or null where the database lacks it. */
  effectsOf(id: string, tables: readonly Table[], ids: readonly (string | null)[]): SideEffects {
    const of = (write: Write) => {
      const reached = this.#reach(id, write);
      return reached === null ? tables : tables.filter((_, i) => reached.has(ids[i] as string));
    };
    return { insert: of('insert'), update: of('update'), delete: of('delete') };
  }

  #reach(id: string, first: Write): Set<string> | null {
    // The rows that the write itself names may lie in any of these.
    const family = new Set([id]);
    for (const table of family) for (const heir of this.#heirs.get(table) ?? []) family.add(heir);
    const reached = new Set<string>();
    const seen = new Set<string>();
    const open = [...family].map((table): [string, Write] => [table, first]);
    for (const [table, write] of open) {
      const key = `${write} ${table}`;
      if (this.#unbounded.has(key)) return null;
      if (seen.has(key)) continue;
      seen.add(key);
      for (const next of this.#causes.get(key) ?? []) {
        const targets = new Set([next[0]]);
        for (const target of targets) {
          for (const heir of this.#heirs.get(target) ?? []) targets.add(heir);
          reached.add(target);
          open.push([target, next[1]]);
        }
      }
    }
    for (const table of family) {
      for (const view of this.#shownIn.get(table) ?? []) if (!family.has(view)) reached.add(view);
    }
    for (const table of reached) for (const view of this.#shownIn.get(table) ?? []) reached.add(view);
    for (const table of family) if (table !== id) reached.add(table);
    return reached;
  }
}
