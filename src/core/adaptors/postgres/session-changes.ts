import { LRUCache } from 'lru-cache';
import type { Description } from '../../access/table-facts.js';

const BLANKS = String.raw`(?:\s|--.*\r?\n|/\*(?:(?!\*/)[^])*\*/)*`;
/** Where a statement may begin in the body of a routine, or in a string that it executes. */
const STATEMENT_START = String.raw`(?:^|[;'$]|\b(?:begin|then|else|loop)\b)${BLANKS}`;
const LOCAL_ARGUMENTS = String.raw`\s*\((?:[^()]|\([^()]*\))*,\s*true\s*\)`;

/** What, in a routine, leaves something on the connection. A false alarm only costs a reset. */
export const LASTING_WORDS = new RegExp(
  [
    String.raw`${STATEMENT_START}(?:set(?!\s+(?:local|constraints|transaction)\b)|reset|listen|prepare)\s`,
    String.raw`\bset_config\b(?!${LOCAL_ARGUMENTS})`,
    String.raw`\bpg_(?:try_)?advisory_lock`,
    String.raw`\btemp(?:orary)?\s+(?:table|view|sequence)\b|\bpg_temp\.|\bwith\s+hold\b|\bupdate\s+\S*pg_settings\b`,
  ].join('|'),
  'i',
);

/** The model's own SQL, such as a derived attribute, may call these with no code of the database's in between. */
const LASTING_CALL = /set_config|advisory_lock/i;
const MOST_CHARACTERS = 2 ** 20;

/** Tells the statements that reach a trigger, view, policy or routine which leaves something on the connection. */
export class SessionChanges {
  /** Whether the catalog has been read. Only a borrower's statements can come before that. */
  isKnown = false;
  /** Undefined where the database has no such code, so that most pay nothing. */
  #verdicts: LRUCache<string, boolean> | undefined;

  /** Call it whenever the catalog has been read. */
  learn({ graph, scanner }: Description, hasAny: boolean): void {
    this.isKnown = true;
    this.#verdicts = hasAny
      ? new LRUCache({
          maxSize: MOST_CHARACTERS,
          sizeCalculation: (_, text) => text.length + 1,
          memoMethod: (text) => graph.changesSession(scanner.footprintOf({ text, mayWrite: true })),
        })
      : undefined;
  }

  areMadeBy(text: string): boolean {
    return this.#verdicts?.memo(text) ?? (LASTING_CALL.test(text) && LASTING_WORDS.test(text));
  }
}
