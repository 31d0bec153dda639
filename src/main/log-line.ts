/** A member of a JSON object. */
export type Member = readonly [key: string, value: unknown];

const LONG_INTEGER = /^-?\d{16,}$/;

/** The members of a logger's line. `JSON.parse` would round large integers, and merge and reorder keys. */
export function membersOf(line: string): Member[] {
  const tokens = tokensOf(line);
  let at = 1;

  function until<T>(end: string, read: () => T): T[] {
    const items: T[] = [];
    while (tokens[at] !== end) items.push(read());
    at++;
    return items;
  }

  const member = (): Member => [JSON.parse(tokens[at++]), value()];

  function value(): unknown {
    const token = tokens[at++];
    if (token === '{') return Object.fromEntries(until('}', member));
    if (token === '[') return until(']', value);
    return LONG_INTEGER.test(token) && String(Number(token)) !== token ? BigInt(token) : JSON.parse(token);
  }

  return until('}', member);
}

/** Without commas and colons. A pattern for a whole string would run out of stack on a long one. */
function tokensOf(line: string): string[] {
  const tokens: string[] = [];
  const [start, stop] = [/["{}[\]]|[^\s"{}[\],:]+/g, /\\.|"/g];
  for (let match = start.exec(line); match !== null; match = start.exec(line)) {
    if (match[0] === '"') {
      stop.lastIndex = start.lastIndex;
      while (stop.exec(line)?.[0].length === 2);
      start.lastIndex = stop.lastIndex || line.length;
    }
    tokens.push(line.slice(match.index, start.lastIndex));
  }
  return tokens;
}

/** The fewest objects that hold the members in their order: one, unless a key comes twice or would move up. */
export function objectsOf(members: readonly Member[]): Record<string, unknown>[] {
  const runs: Map<string, unknown>[] = [new Map()];
  let next = Number.POSITIVE_INFINITY;
  // From the end, so that the last object has all that was logged as one.
  for (const [key, value] of members.toReversed()) {
    const rank = /^(0|[1-9]\d{0,8})$/.test(key) ? Number(key) : Number.POSITIVE_INFINITY;
    if (runs[0].has(key) || rank > next) runs.unshift(new Map());
    runs[0].set(key, value);
    next = rank;
  }
  return runs.map((run) => Object.fromEntries([...run].reverse()));
}
