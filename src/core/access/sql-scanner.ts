/** SQL that we did not write: an expression, a statement, or the body of a routine. */
export interface Code {
  /** Null where it is compiled, or in a language that we cannot read. */
  readonly text: string | null;
  /** The relations and routines that the catalog says it refers to, besides those that its text names. */
  readonly uses?: readonly string[];
  /** False where it can write only by calling something else. */
  readonly mayWrite: boolean;
}

/** What some code may do, with all that it calls. Relations are known by the adaptor's ids. */
export interface Footprint {
  readonly reads: Set<string>;
  readonly writes: Set<string>;
  readsAnything: boolean;
  writesAnything: boolean;
  changesSchema: boolean;
  /** It asks for a setting or for the user, so each transaction may get another answer. */
  asksSession: boolean;
  /** It may leave something on the connection that outlasts the transaction. */
  changesSession: boolean;
}

/** The words of one database that tell more than a name does. They are matched in lower case. */
export interface Vocabulary {
  /** Reaches tables that the text need not name. */
  readonly dynamic: RegExp;
  readonly session: RegExp;
  /** Leaves something on the connection. */
  readonly lasting?: RegExp;
}

const WORD = /[\w$\u0080-\uffff]+/g;
const PLAIN_NAME = /^[\w$\u0080-\uffff]+$/;
/** An expression without these cannot read a table, whatever its columns and strings are called. */
const READS = /\b(?:from|table|using)\b|\bin\b\s*[^\s(]/;
const WRITES = /\b(?:insert|update|delete|merge|truncate|copy|refresh|alter|replace\s+into)\b/;
/** As a trigger compares them with its operation. */
const QUOTED_VERBS = /'(?:insert|update|delete|truncate)'/g;
const DEFINES =
  /\b(?:create|alter|drop)\s+(?:or|unique|unlogged|foreign|materialized|recursive|constraint|table|view|index|trigger|rule|policy|function|procedure|routine|type|domain|schema|role|extension)\b/;

/**
 * Tells what code may read and write from the names in it. It parses nothing: a name in a string or a comment
 * counts, and so does a namesake in another schema, so that every mistake is on the safe side.
 */
export class SqlScanner {
  readonly #relations = new Set<string>();
  readonly #routines = new Map<string, Code>();
  readonly #plainNames = new Map<string, string[]>();
  /** Operators, and names that need quotes. */
  readonly #otherNames = new Map<string, string[]>();
  readonly #direct = new WeakMap<Code, { text: string; ids: readonly string[] }>();

  constructor(private readonly vocabulary?: Vocabulary) {}

  addRelation(id: string, name: string): void {
    this.#relations.add(id);
    this.addName(id, name);
  }

  addRoutine(id: string, code: Code): void {
    this.#routines.set(id, code);
  }

  addName(id: string, name: string): void {
    const key = normalized(name);
    const names = PLAIN_NAME.test(key) ? this.#plainNames : this.#otherNames;
    if (!names.get(key)?.push(id)) names.set(key, [id]);
  }

  isRelation(id: string): boolean {
    return this.#relations.has(id);
  }

  /** By its own words. Code that cannot be followed may do so even if it cannot write. */
  mayChangeSession(text: string | null): boolean {
    const { dynamic, lasting } = this.vocabulary ?? {};
    if (dynamic === undefined || lasting === undefined) return false;
    return text === null || [dynamic, lasting].some((words) => words.test(normalized(text)));
  }

  footprintOf(start: Code): Footprint {
    const footprint: Footprint = {
      ...{ reads: new Set(), writes: new Set() },
      ...{ readsAnything: false, writesAnything: false, changesSchema: false },
      ...{ asksSession: false, changesSession: false },
    };
    const reached = new Set([start]);
    for (const code of reached) {
      const { text, ids } = this.#scan(code);
      const opaque = code.text === null || this.vocabulary?.dynamic.test(text) === true;
      const writes = code.mayWrite && WRITES.test(text);
      footprint.readsAnything ||= opaque;
      footprint.writesAnything ||= opaque && code.mayWrite;
      footprint.changesSchema ||= code.mayWrite && DEFINES.test(text);
      footprint.asksSession ||= this.vocabulary?.session.test(text) === true;
      // A foreign table's code runs in another session.
      footprint.changesSession ||= (code.text !== null || code !== start) && this.mayChangeSession(code.text);
      for (const id of ids) {
        const routine = this.#routines.get(id);
        if (routine) reached.add(routine);
        if (!this.#relations.has(id)) continue;
        footprint.reads.add(id);
        if (writes) footprint.writes.add(id);
      }
    }
    return footprint;
  }

  #scan(code: Code): { text: string; ids: readonly string[] } {
    let direct = this.#direct.get(code);
    if (direct === undefined) {
      const text = normalized(code.text ?? '').replace(QUOTED_VERBS, '');
      const named = [...new Set(text.match(WORD))].flatMap((word) => this.#plainNames.get(word) ?? []);
      for (const [name, ids] of this.#otherNames) if (text.includes(name)) named.push(...ids);
      const namesTables = READS.test(text) || WRITES.test(text);
      const ids = named.filter((id) => namesTables || !this.#relations.has(id));
      direct = { text, ids: [...ids, ...(code.uses ?? [])] };
      this.#direct.set(code, direct);
    }
    return direct;
  }
}

/** A quote inside a quoted name is doubled. */
function normalized(text: string): string {
  return text.toLowerCase().replace(/(["'`])\1+/g, '$1');
}
