import { attr, defineModel, is, ModelError, QueryError, qualifier, toMany, toOne } from 'eostack';
import { beforeAll, describe, expect, it } from 'vitest';
import { ids, open, queriesIn, range, seed } from '../read/fixtures.js';
import { databases } from '../support/databases.js';

const id = attr.int({ primaryKey: true });
const TITLES = [
  '100%',
  '100 x',
  'a_b',
  'axb',
  'c:\\dir',
  "it's",
  '"q"',
  '[a-z]',
  'b',
  'a*b',
  'why?',
  "'; DROP TABLE x; --",
];
const entities = {
  Shelf: {
    table: 'group by',
    attributes: { id, label: attr.text({ column: 'the "label"?' }) },
    relationships: { books: toMany('Book', { inverse: 'shelf' }) },
  },
  Book: {
    table: 'select',
    attributes: {
      id: attr.int({ primaryKey: true, column: 'order' }),
      title: attr.text({ column: "it's $1" }),
      pages: attr.int({ nullable: true, column: 'true' }),
      notes: attr.json({ nullable: true }),
      words: attr.array(attr.text(), { nullable: true }),
    },
    relationships: { shelf: toOne('Shelf', { nullable: true, column: 'from' }) },
    fetchSpecifications: {
      search: { where: qualifier('pages > $least and title like $title'), orderBy: { id: 'desc' }, limit: 2 },
      strict: { where: qualifier('pages > $least'), requiresAllBindings: true },
    },
  },
};

describe.each(databases)('filters on $kind', ({ create }) => {
  let stack = null;
  let ec = null;
  const matching = async (where, entity = 'Book') =>
    ids(await ec().fetch(entity, { where, orderBy: { id: 'asc' } }));

  beforeAll(async () => {
    ({ stack, ec } = await open(create, entities));
    const context = ec();
    const shelves = range(3).map((n) => context.insert('Shelf', { id: n, label: `s${n}` }));
    for (const [i, title] of TITLES.entries())
      context.insert('Book', {
        id: i + 1,
        title,
        pages: i < 4 ? 10 * (i + 1) : null,
        shelf: i < 4 ? shelves[i % 2] : null,
      });
    await context.saveChanges();
    await seed(stack, { Book: [{ id: 20, title: 'z', notes: { a: 1, b: [2] }, words: ['x', 'y,z'] }] });
  });

  it.each([
    [is.like('100%'), [1]],
    [is.like('a_b'), [3]],
    [is.like('a?b'), [3, 4, 10]],
    [is.ilike('C:\\*'), [5]],
    [is.like("*'*"), [6, 12]],
    [is.contains('"'), [7]],
    [is.like('[a-z]'), [8]],
    [is.contains('*'), [10]],
    [is.endsWith('?'), [11]],
    [is.startsWith('A_', { ignoreCase: true }), [3]],
    [is.like('A*'), []],
    [TITLES[11], [12]],
  ])('keep the text of a pattern as text (%#)', async (title, expected) => {
    expect(await matching({ title })).toEqual(expected);
  });

  it('leave out nulls under a negation, as SQL does', async () => {
    expect(await matching({ pages: is.not(10) })).toEqual([2, 3, 4]);
    expect(await matching({ not: { pages: is.gt(20) } })).toEqual([1, 2]);
    expect(await matching({ pages: is.in([10, null]), id: is.lt(7) })).toEqual([1, 5, 6]);
  });

  it('ask whether any member of a to-many matches, and return its owner once', async () => {
    expect(await matching({ 'books.pages': is.gte(10) }, 'Shelf')).toEqual([1, 2]);
    expect(await matching({ 'books.pages': is.between(15, 25) }, 'Shelf')).toEqual([2]);
    expect(await matching({ books: null }, 'Shelf')).toEqual([3]);
  });

  it('compare relationships with objects, saved or not', async () => {
    const context = ec();
    const shelf = await context.find('Shelf', 2);
    const unsaved = context.insert('Shelf', { label: 'new' });
    expect(await matching({ shelf })).toEqual([2, 4]);
    expect(await matching({ shelf: unsaved })).toEqual([]);
    expect(await matching({ shelf: is.not(unsaved) })).toEqual([1, 2, 3, 4]);
    expect(await matching({ shelf: is.in([unsaved, shelf]) })).toEqual([2, 4]);
    expect(await matching({ books: await context.find('Book', 3) }, 'Shelf')).toEqual([1]);
  });

  it('compare JSON and arrays by value', async () => {
    expect(await matching({ notes: { b: [2], a: 1 } })).toEqual([20]);
    expect(await matching({ words: ['x', 'y,z'] })).toEqual([20]);
    expect(await matching({ words: ['x,y', 'z'] })).toEqual([]);
    expect(await matching({ notes: { $ne: null } })).toEqual([]);
  });

  it('list 70,000 values, or none, in one statement', async () => {
    const many = range(70_000).map((n) => n + 10);
    expect(
      await queriesIn(stack, async () => expect(await matching({ id: is.in(many) })).toEqual([11, 12, 20])),
    ).toBe(1);
    expect(await matching({ title: is.in([...many.map(String), ...TITLES]) })).toEqual(range(12));
    expect(await matching({ id: is.notIn(many) })).toEqual(range(10));
    expect(await matching({ id: is.in([]) })).toEqual([]);
    expect(await ec().count('Book', { where: { pages: is.notIn([]) } })).toBe(13);
  });

  it('work at their limits of size and depth', async () => {
    expect(await matching({ or: range(1999).map((n) => ({ id: n + 11 })) })).toEqual([12, 20]);
    expect(await matching(range(32).reduce((not) => ({ not }), { id: 1 }))).toEqual([1]);
    expect(await matching({ [`${'shelf.books.'.repeat(7)}shelf.label`]: 's2' })).toEqual([2, 4]);
    expect(await matching({ pages: is.lt(2 ** 53 - 1) })).toEqual([1, 2, 3, 4]);
  });

  it('run as named fetch specifications', async () => {
    expect(ids(await ec().fetchNamed('Book', 'search', { least: 10, title: '1*' }))).toEqual([2]);
    expect(ids(await ec().fetchNamed('Book', 'search', { least: 10 }))).toEqual([4, 3]);
    await expect(ec().fetchNamed('Book', 'search', { leats: 10 })).rejects.toThrow(/no variable "leats"/);
    await expect(ec().fetchNamed('Book', 'strict')).rejects.toThrow(/\$least has no binding/);
  });

  const cyclic = { not: null };
  cyclic.not = cyclic;

  it.each([
    [{ where: { title: undefined } }, /must not be undefined/],
    [{ where: { shelf: undefined } }, /not undefined/],
    [{ where: { pages: is.in([1, undefined]) } }, /undefined/],
    [{ where: { or: [{ id: 1 }, undefined] } }, /not undefined/],
    [{ where: null }, /not null/],
    [{ where: { title: JSON.parse('{"$ne":null}') } }, /must be a string, not an object/],
    [{ where: { pages: JSON.parse('{"operator":"gt","value":0}') } }, /not an object/],
    [{ where: { title: qualifier('id > 0') } }, /not an object/],
    [{ where: { pages: [1, 2] } }, /not an array.*is\.in/],
    [{ where: { pages: { gt: 1 } } }, /not an object.*is\.gt/],
    [{ where: { shelf: { id: 1 } } }, /must be an object of Shelf.*'shelf\.id'/],
    [{ where: qualifier('title = %@', { like: '*' }) }, /not an object/],
    [{ where: JSON.parse('{"__proto__":1}') }, /no attribute or relationship "__proto__"/],
    [{ where: { $kind: 'comparison' } }, /made by qualifier/],
    [{ where: { titel: 'x' } }, /Did you mean "title"/],
    [{ where: { 'title.length': 1 } }, /goes on after/],
    [{ where: { title: 'a\0' } }, /NUL/],
    [{ where: { title: is.like('\ud800') } }, /lone surrogate/],
    [{ where: { pages: is.like('1*') } }, /matches text/],
    [{ where: { pages: is.gt(null) } }, /order of null/],
    [{ where: qualifier('title = pages') }, /cannot be compared/],
    [{ where: 'id = 1' }, /qualifier\(\)/],
    [{ where: cyclic }, /32 deep/],
    [{ where: { or: range(2001).map((n) => ({ id: n })) } }, /2000 terms/],
    [{ orderBy: { title: 'up' } }, /one of asc/],
    [{ orderBy: { 'shelf.books.id': 'asc' } }, /to-many/],
    [{ orderBy: { notes: 'asc' } }, /no order/],
    [{ limit: -1 }, /limit/],
    [{ offset: '1' }, /offset/],
    [{ were: {} }, /Did you mean "where"/],
  ])('refuse bad input before any SQL is sent (%#)', async (options, message) => {
    const sent = await queriesIn(stack, async () => {
      const error = await ec()
        .fetch('Book', options)
        .catch((thrown) => thrown);
      expect(error).toBeInstanceOf(QueryError);
      expect(error.message).toMatch(message);
    });
    expect(sent).toBe(0);
  });
});

describe("a model's queries", () => {
  it.each([
    [{ restrictingQualifier: { pagse: 1 } }, /restrictingQualifier.*"pagse"/],
    [{ restrictingQualifier: { 'shelf.label': 'x' } }, /must not cross a relationship/],
    [{ fetchSpecifications: { all: { where: qualifier('nope = $x') } } }, /"all".*"nope"/],
    [{ fetchSpecifications: { all: { prefetch: ['title'] } } }, /is an attribute/],
  ])('are checked when it is defined (%#)', (options, message) => {
    const define = () =>
      defineModel({ name: 'M', entities: { ...entities, Book: { ...entities.Book, ...options } } });
    expect(define).toThrow(ModelError);
    expect(define).toThrow(message);
  });
});
