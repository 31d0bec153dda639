export const QUERY_VERBS: readonly string[] = ['select', 'with', 'values', 'table', 'show', 'explain'];
export const ROW_VERBS: readonly string[] = [
  ...QUERY_VERBS,
  'insert',
  'update',
  'delete',
  'merge',
  'replace',
  'call',
];

/** How the statement starts, in lower case. */
export function openingOf(text: string): string {
  const skipped = /[\s(;]+|--[^\n]*|\/\*[\s\S]*?\*\//y;
  let start = 0;
  while (skipped.test(text)) start = skipped.lastIndex;
  return text.slice(start, start + 80).toLowerCase();
}

export function verbOf(text: string): string {
  return /^[a-z]*/.exec(openingOf(text))?.[0] ?? '';
}
