import { bindQualifier, QueryError, qualifier } from 'eostack';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';

const comparison = (key, operator, operand) => ({ $kind: 'comparison', key, operator, operand });

function failure(format, ...args) {
  try {
    qualifier(format, ...args);
  } catch (error) {
    return error;
  }
  throw new Error(`${format} was accepted`);
}

describe('format strings', () => {
  it.each([
    ['a = %@', [1], comparison('a', 'eq', { value: 1 })],
    ['a.b.c <> %s', [12], comparison('a.b.c', 'ne', { value: '12' })],
    ['%K >= %d', ['x.y', 9007199254740993n], comparison('x.y', 'gte', { number: '9007199254740993' })],
    ['a<%f', [1.5], comparison('a', 'lt', { number: '1.5' })],
    ['a <= %K', ['b'], comparison('a', 'lte', { key: 'b' })],
    ['a > b.c', [], comparison('a', 'gt', { key: 'b.c' })],
    ['a == -0.10', [], comparison('a', 'eq', { number: '-0.10' })],
    ['a != NIL', [], comparison('a', 'ne', { value: null })],
    ['größe = true', [], comparison('größe', 'eq', { value: true })],
    ["a LIKE 'it''s 5%%*'", [], comparison('a', 'like', { value: "it's 5%*" })],
    ['a caseInsensitiveLike "\\"%@"', [], comparison('a', 'caseInsensitiveLike', { value: '"%@' })],
    ['a = $name', [], comparison('a', 'eq', { variable: 'name' })],
    ["a in (1, 'x')", [], comparison('a', 'in', { list: [{ number: '1' }, { value: 'x' }] })],
    ['a in %@', [new Set([1, 2])], comparison('a', 'in', { value: [1, 2] })],
  ])('parses %j', (format, args, tree) => {
    expect(qualifier(format, ...args)).toEqual(tree);
  });

  it('binds not tightest and or loosest', () => {
    expect(qualifier('not a = 1 and b = 2 or c = 3')).toEqual(
      qualifier('((not (a = 1)) and b = 2) or c = 3'),
    );
    expect(qualifier('a = 1 and (b = 2 or c = 3)').$kind).toBe('and');
  });

  it.each([
    ['', [], 0, /Expected a key/],
    ['a =', [], 3, /Expected a value/],
    ['a ~ 1', [], 2, /Unexpected character/],
    ['a = 1 b = 2', [], 6, /"and", "or" or the end/],
    ['(a = 1', [], 6, /Expected "\)"/],
    ["a = 'open", [], 4, /not closed/],
    ['a = %x', [1], 4, /one of %@/],
    ['a = %@', [], 4, /missing/],
    ['a = %@', [undefined], 4, /undefined/],
    ['a = %@', [1, 2], 6, /2 argument/],
    ['a = %d', [1.5], 4, /whole number/],
    ['a = %s', [{}], 4, /takes a string/],
    ['%K = 1', [5], 0, /key path/],
    ['a like b', [], 7, /not a key/],
  ])('points at the fault in %j with %j', (format, args, position, message) => {
    const error = failure(format, ...args);
    expect(error).toBeInstanceOf(QueryError);
    expect(error).toMatchObject({ code: 'INVALID_QUERY', position, message: expect.stringMatching(message) });
  });

  it('limits length and nesting', () => {
    const nested = (depth) => `${'('.repeat(depth)}a = 1${')'.repeat(depth)}`;
    expect(qualifier(nested(32))).toEqual(qualifier('a = 1'));
    expect(failure(nested(33)).message).toMatch(/32 deep/);
    expect(failure(`${'not '.repeat(4000)}a = 1`).message).toMatch(/32 deep/);
    expect(failure(`a = '${'x'.repeat(20_000)}'`).message).toMatch(/at most 20000/);
  });

  it('makes frozen plain data that its arguments cannot change later', () => {
    const list = [1];
    const made = qualifier('a in %@ and not b = 2', list);
    list.push(2);
    expect(made.qualifiers[0].operand.value).toEqual([1]);
    expect(structuredClone(made)).toEqual(made);
    expect([made, made.qualifiers, made.qualifiers[0].operand].every(Object.isFrozen)).toBe(true);
  });
});

describe('bindings', () => {
  const template = qualifier('a = $x and not b in ($y, 2)');

  it('replace variables', () => {
    expect(bindQualifier(template, { x: null, y: 1 })).toEqual(qualifier('a = nil and not b in (%@, 2)', 1));
  });

  it('must be complete, unless unbound comparisons are to be dropped', () => {
    expect(() => bindQualifier(template, { x: 1 })).toThrow(/\$y has no binding/);
    expect(() => bindQualifier(qualifier('a = $toString'), {})).toThrow(/has no binding/);
    expect(bindQualifier(template, { x: 1 }, { dropUnbound: true }).qualifiers).toEqual([
      qualifier('a = %@', 1),
    ]);
  });

  it('never take undefined for absent', () => {
    expect(() => bindQualifier(template, { x: undefined }, { dropUnbound: true })).toThrow(/undefined/);
  });
});

describe('random format strings', () => {
  const piece = fc.oneof(
    fc.constantFrom(
      ...`a b.c ( ) , = < >= != and or not like in nil 1 -2.5e3 1e ' " '' \\ % %@ %K %d %f %s %% $ $v . 'x'`.split(
        ' ',
      ),
    ),
    fc.string({ unit: 'binary', maxLength: 3 }),
  );
  const { sentence } = fc.letrec((tie) => ({
    sentence: fc.oneof(
      { maxDepth: 4 },
      fc.constantFrom('a = 1', "b.c like 'x*'", 'a in (1, $v)', 'a < b'),
      fc
        .tuple(tie('sentence'), fc.constantFrom(' and ', ' or '), tie('sentence'))
        .map((parts) => parts.join('')),
      tie('sentence').map((inner) => `not (${inner})`),
    ),
  }));
  const damaged = fc
    .tuple(sentence, fc.nat(60), fc.nat(3), piece)
    .map(([text, at, cut, extra]) => text.slice(0, at) + extra + text.slice(at + cut));
  const soup = fc.array(piece, { maxLength: 12 }).map((pieces) => pieces.join(' '));

  it('parse, or fail with a position inside the string', () => {
    const outcomes = { parsed: 0, refused: 0 };
    const property = fc.property(
      fc.oneof(soup, damaged),
      fc.array(fc.anything(), { maxLength: 1 }),
      (format, args) => {
        let error: QueryError | undefined;
        try {
          qualifier(format, ...args);
        } catch (thrown) {
          error = thrown;
        }
        outcomes[error ? 'refused' : 'parsed']++;
        return (
          !error || (error instanceof QueryError && error.position >= 0 && error.position <= format.length)
        );
      },
    );
    fc.assert(property, { seed: 11, numRuns: 10_000 });
    expect(Math.min(outcomes.parsed, outcomes.refused)).toBeGreaterThan(100);
  });

  it('keep any text as one value, quoted or as an argument', () => {
    const text = fc.array(piece).map((pieces) => pieces.join(''));
    const property = fc.property(text, (value) => {
      const expected = comparison('a', 'eq', { value });
      expect(qualifier('a = %@', value)).toEqual(expected);
      expect(qualifier(`a = '${value.replace(/['%\\]/g, '$&$&')}'`)).toEqual(expected);
    });
    fc.assert(property, { seed: 12, numRuns: 1000 });
  });
});
