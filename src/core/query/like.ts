import type { Predicate } from './fetch-specification.js';

export type Pattern = Extract<Predicate, { kind: 'like' }>['pattern'];

export const ANY_RUN = Object.freeze({ wildcard: '*' as const });
const ANY_ONE = Object.freeze({ wildcard: '?' as const });

/** Lower case, one character at a time as PostgreSQL does it: no final sigma, and no change of length. */
export function foldCase(text: string): string {
  return text.replace(/[Σİ]/g, (letter) => (letter === 'Σ' ? 'σ' : 'i')).toLowerCase();
}

/** Splits a pattern at its `*` and `?`. Every other character is literal, the backslash too. */
export function parsePattern(text: string): Pattern {
  return text
    .split(/(\*+|\?)/)
    .filter((part) => part !== '')
    .map((part) => (part[0] === '*' ? ANY_RUN : part === '?' ? ANY_ONE : part));
}

const RUN = -1;
const ONE = -2;

function codePointsOf(text: string): number[] {
  return Array.from(text, (character) => character.codePointAt(0) as number);
}

/** Goes back only to the latest `*`, so a match costs at most the text's length times the pattern's. */
export function patternMatcher(pattern: Pattern, ignoreCase: boolean): (text: string) => boolean {
  const fold = ignoreCase ? foldCase : (text: string) => text;
  const wanted = pattern.flatMap((part) => {
    if (typeof part === 'string') return codePointsOf(fold(part));
    return part.wildcard === '*' ? RUN : ONE;
  });
  return (given) => {
    const text = codePointsOf(fold(given));
    let next = 0;
    let afterRun = -1;
    let runEnd = 0;
    for (let at = 0; at < text.length; ) {
      if (wanted[next] === RUN) {
        afterRun = ++next;
        runEnd = at;
      } else if (wanted[next] === ONE || wanted[next] === text[at]) {
        next++;
        at++;
      } else if (afterRun < 0) {
        return false;
      } else {
        next = afterRun;
        at = ++runEnd;
      }
    }
    while (wanted[next] === RUN) next++;
    return next === wanted.length;
  };
}
