import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { foldCase, parsePattern, patternMatcher } from '../../src/core/query/like.js';

const matches = (pattern, text, ignoreCase = false) =>
  patternMatcher(parsePattern(pattern), ignoreCase)(text);

describe('patterns in memory', () => {
  it('agree with a regular expression', () => {
    const over = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 6 });
    const property = fc.property(
      over('a', 'b', '😀', '*', '?'),
      over('a', 'b', '😀', '\n'),
      (pattern, text) => {
        const expression = new RegExp(`^${pattern.replaceAll('*', '.*').replaceAll('?', '.')}$`, 'su');
        expect(matches(pattern, text)).toBe(expression.test(text));
      },
    );
    fc.assert(property, { seed: 5, numRuns: 3000 });
  });

  it('do not blow up on many wildcards', () => {
    expect(matches(`${'*a'.repeat(200)}b`, 'a'.repeat(2000))).toBe(false);
  });

  it('fold case one character at a time, and keep accents', () => {
    expect(foldCase('ΟΔΟΣ İ')).toBe('οδοσ i');
    expect(matches('É*', 'école', true)).toBe(true);
    expect(matches('E*', 'école', true)).toBe(false);
  });
});
