import { attr, ConstraintError, toMany, toOne } from 'eostack';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { databases, postgres } from '../support/databases.js';
import { autoKey, failureOf, range, setUp } from './fixture.js';

const id = attr.int({ primaryKey: true });
const name = attr.text();
const Node = {
  table: 'node',
  attributes: { id, name: name.with({ unique: true }) },
  relationships: { next: toOne('Node', { column: 'next_id', nullable: true }) },
};
const Tag = { table: 'tag', attributes: { id, name: name.with({ unique: true }) } };
const company = (nullable) => ({
  Team: {
    table: 'team',
    attributes: { id, name },
    relationships: { lead: toOne('Member', { column: 'lead_id', nullable }) },
  },
  Member: {
    table: 'member',
    attributes: { id, name },
    relationships: { team: toOne('Team', { column: 'team_id' }) },
  },
});

function companySchema(kind, lead, deferral = '') {
  const member = `CREATE TABLE member (id ${autoKey(kind)}, name text, team_id int NOT NULL REFERENCES team)`;
  if (kind === 'sqlite')
    return `CREATE TABLE team (id ${autoKey(kind)}, name text, lead_id int ${lead} REFERENCES member); ${member}`;
  return `CREATE TABLE team (id ${autoKey(kind)}, name text, lead_id int ${lead}); ${member};
    ALTER TABLE team ADD FOREIGN KEY (lead_id) REFERENCES member ${deferral}`;
}

function insertTeam(ec, label) {
  const team = ec.insert('Team', { name: label });
  const lead = ec.insert('Member', { name: label, team });
  team.lead.set(lead);
  return [team, lead];
}

const LED =
  'SELECT t.name FROM team t JOIN member m ON m.id = t.lead_id AND m.team_id = t.id AND m.name = t.name ORDER BY 1';
const LINKS = "SELECT a.name || '>' || COALESCE(b.name, '') FROM node a LEFT JOIN node b ON b.id = a.next_id";

describe.each(databases)('the order of a save on $kind', ({ kind, create }) => {
  test('a long chain in one table goes in and out, whatever the order of its objects', async () => {
    const { ec, column, count } = await setUp(create, { Node });
    const nodes = range(300).map((i) => ec.insert('Node', { name: `n${i}` }));
    for (const i of range(299)) nodes[i].next.set(nodes[i + 1]);
    await ec.saveChanges();
    expect(await column(LINKS)).toEqual(expect.arrayContaining(range(299).map((i) => `n${i}>n${i + 1}`)));
    for (const node of nodes.toReversed()) ec.delete(node);
    await ec.saveChanges();
    expect(await count('node')).toBe(0);
  });

  test('new rows that point at each other, or at themselves, are joined after their insert', async () => {
    const versioned = { ...Node, attributes: { ...Node.attributes, version: attr.int({ version: true }) } };
    const { ec, column, count } = await setUp(create, { Node: versioned });
    const [a, b, c] = ['a', 'b', 'c'].map((label) => ec.insert('Node', { name: label }));
    a.next.set(b);
    b.next.set(a);
    c.next.set(c);
    await ec.saveChanges();
    expect((await column(LINKS)).sort()).toEqual(['a>b', 'b>a', 'c>c']);
    expect(await column('SELECT DISTINCT version FROM node')).toEqual([a.version]);
    for (const node of [a, b, c]) ec.delete(node);
    await ec.saveChanges();
    expect(await count('node')).toBe(0);
  });

  test('a cycle that is cleared before its delete is still checked for conflicts', async () => {
    const { ec, database, count } = await setUp(create, company(true), { schema: companySchema(kind, '') });
    const objects = insertTeam(ec, 'a');
    await ec.saveChanges();
    await database.exec("UPDATE team SET name = 'theirs'");
    for (const object of objects) ec.delete(object);
    expect((await failureOf(ec.saveChanges())).conflicts.map(({ entity }) => entity)).toEqual(['Team']);
    expect(await count('team WHERE lead_id IS NOT NULL')).toBe(1);
  });

  test.each([
    ['is broken at a nullable key', true, ''],
    ['is deferred where no key is nullable', false, 'NOT NULL'],
  ])('a cycle of two tables %s', async (_, nullable, lead) => {
    const schema = companySchema(kind, lead, nullable ? '' : 'DEFERRABLE');
    const { ec, column, count } = await setUp(create, company(nullable), { schema });
    const objects = [...insertTeam(ec, 'a'), ...insertTeam(ec, 'b')];
    await ec.saveChanges();
    await ec.transaction(() => objects.push(...insertTeam(ec, 'c')));
    expect(await column(LED)).toEqual(['a', 'b', 'c']);
    for (const object of objects) ec.delete(object);
    await ec.saveChanges();
    expect(await count('team')).toBe(0);
  });

  test('a root that must be its own parent gets its key first', async () => {
    const schema = `CREATE TABLE node (id ${autoKey(kind)}, name text, next_id int NOT NULL REFERENCES node)`;
    const { ec, column } = await setUp(create, { Node }, { schema });
    const root = ec.insert('Node', { name: 'root' });
    root.next.set(root);
    await ec.saveChanges();
    expect(await column(LINKS)).toEqual(['root>root']);
  });

  test('a unique value, or a key, passes from a deleted row to a new one', async () => {
    const { ec, database } = await setUp(create, { Tag });
    const old = [ec.insert('Tag', { id: 10, name: 'a' }), ec.insert('Tag', { id: 20, name: 'b' })];
    await ec.saveChanges();
    ec.insert('Tag', { id: 30, name: 'a' });
    for (const tag of old) ec.delete(tag);
    ec.insert('Tag', { id: 20, name: 'c' });
    await ec.saveChanges();
    expect(await database.query('SELECT id, name FROM tag ORDER BY id')).toEqual([
      { id: 20, name: 'c' },
      { id: 30, name: 'a' },
    ]);
  });

  test('a parent is replaced by one of the same name, which takes over its children', async () => {
    const entities = {
      Tag: { ...Tag, relationships: { posts: toMany('Post', { inverse: 'tag' }) } },
      Post: {
        table: 'post',
        attributes: { id },
        relationships: { tag: toOne('Tag', { column: 'tag_id', nullable: true }) },
      },
    };
    const { ec, column } = await setUp(create, entities);
    const old = ec.insert('Tag', { name: 'a' });
    const post = ec.insert('Post', { tag: old });
    await ec.saveChanges();
    const tag = ec.insert('Tag', { name: 'a' });
    post.tag.set(tag);
    ec.delete(old);
    await ec.saveChanges();
    expect(await column('SELECT tag_id FROM post')).toEqual([tag.id]);
  });

  test('a value is freed first under a unique index over an expression, or a partial one', async () => {
    const schema = `CREATE TABLE tag (id ${autoKey(kind)}, name text, live int);
      CREATE UNIQUE INDEX folded ON tag (lower(name)) WHERE live = 1;
      INSERT INTO tag (name, live) VALUES ('a', 1), ('b', 1)`;
    const entities = { Tag: { ...Tag, attributes: { id, name, live: attr.int({ default: 1 }) } } };
    const { ec, column } = await setUp(create, entities, { schema });
    const [a, b] = await ec.fetch('Tag', { orderBy: { name: 'asc' } });
    ec.insert('Tag', { name: 'A' });
    ec.insert('Tag', { name: 'B' });
    ec.delete(a);
    b.live = 0;
    await ec.saveChanges();
    expect(await column('SELECT name FROM tag WHERE live = 1 ORDER BY 1')).toEqual(['A', 'B']);
  });

  test('unique values shift along a row of objects', async () => {
    const { ec, column } = await setUp(create, { Tag });
    const tags = range(6).map((i) => ec.insert('Tag', { name: `t${i}` }));
    await ec.saveChanges();
    for (const [i, tag] of tags.entries()) tag.name = `t${i + 1}`;
    await ec.saveChanges();
    expect(await column('SELECT name FROM tag ORDER BY id')).toEqual(range(6).map((i) => `t${i + 1}`));
  });

  test('a swap under a plain unique constraint is a clear error, and writes nothing', async () => {
    const { ec, column } = await setUp(create, { Tag });
    const [a, b] = ['a', 'b'].map((label) => ec.insert('Tag', { name: label }));
    await ec.saveChanges();
    [a.name, b.name] = ['b', 'a'];
    ec.insert('Tag', { name: 'c' });
    const error = await failureOf(ec.saveChanges());
    expect(error).toBeInstanceOf(ConstraintError);
    expect(error).toMatchObject({
      code: 'UNIQUE_VIOLATION',
      message: expect.stringMatching(/cycle through Tag.name.*deferrable/),
    });
    expect(await column('SELECT name FROM tag ORDER BY id')).toEqual(['a', 'b']);
  });

  test('saves that change the same rows in opposite orders do not deadlock', async () => {
    const counters = { attributes: { id, x: attr.int({ locking: false }), y: attr.int({ locking: false }) } };
    const { ec, stack } = await setUp(create, { A: counters, B: counters });
    for (const entity of ['A', 'B']) for (const _ of range(40)) ec.insert(entity, { x: 0, y: 0 });
    await ec.saveChanges();
    const writer = async (number) => {
      const own = stack.editingContext();
      const objects = [...(await own.fetch('A')), ...(await own.fetch('B'))];
      if (number % 2) objects.reverse();
      for (const round of range(15)) {
        // Each writer's statements for `x` and for `y` cover the other's rows the other way round.
        for (const [i, object] of objects.entries()) object[i % 2 ? 'x' : 'y'] = 1 + number + round * 10;
        await own.saveChanges();
      }
    };
    const outcomes = await Promise.allSettled(range(4).map(writer));
    expect(outcomes.filter(({ status }) => status === 'rejected')).toEqual([]);
  });

  test('any tangle of inserts, moves, renames and deletes leaves the rows as the objects are', async () => {
    const { stack, database, column } = await setUp(create, { Node });
    const edits = fc.array(
      fc.tuple(fc.constantFrom('insert', 'insert', 'link', 'link', 'delete', 'save'), fc.nat(), fc.nat()),
      { minLength: 15, maxLength: 40 },
    );
    const property = fc.asyncProperty(edits, async (steps) => {
      await database.exec('DELETE FROM node');
      const ec = stack.editingContext();
      const links = new Map();
      const check = async () => {
        await ec.saveChanges();
        expect((await column(LINKS)).sort()).toEqual(
          [...links].map(([from, to]) => `${from.name}>${to?.name ?? ''}`).sort(),
        );
      };
      const link = (from, to) => {
        from.next.set(to);
        links.set(from, to);
      };
      for (const [edit, i, j] of steps) {
        const nodes = [...links.keys()];
        const [one, other] = [nodes[i % nodes.length], nodes[j % nodes.length]];
        if (edit === 'save') await check();
        else if (edit === 'insert' || !one) {
          // The lowest free name, which is often one that a delete has just given up.
          const free = range(50).find((n) => !nodes.some((node) => node.name === `n${n}`));
          link(ec.insert('Node', { name: `n${free}` }), one ?? null);
        } else if (edit === 'link') link(one, other);
        else {
          links.delete(one);
          for (const [from, to] of links) if (to === one) link(from, other === one ? null : other);
          ec.delete(one);
        }
      }
      await check();
    });
    await fc.assert(property, { seed: 8, numRuns: 60 });
  });
});

describe('the order of a save on PostgreSQL alone', () => {
  test('a cycle that can be neither broken nor deferred is a clear error', async () => {
    const { ec, count } = await setUp(postgres.create, company(false), {
      schema: companySchema('postgres', 'NOT NULL'),
    });
    insertTeam(ec, 'a');
    const error = await failureOf(ec.saveChanges());
    expect(error).toMatchObject({
      code: 'FOREIGN_KEY_VIOLATION',
      message: expect.stringMatching(/cycle through .*Team.lead.*deferrable/),
    });
    expect(await count('team')).toBe(0);
  });

  test('rows swap a value under a deferrable constraint, across statements', async () => {
    const schema =
      "CREATE TABLE tag (id int PRIMARY KEY, name text UNIQUE DEFERRABLE, n int); INSERT INTO tag VALUES (1, 'a', 0), (2, 'b', 0)";
    const { ec, column } = await setUp(
      postgres.create,
      { Tag: { ...Tag, attributes: { id, name, n: attr.int() } } },
      { schema },
    );
    const [a, b] = await ec.fetch('Tag', { orderBy: { id: 'asc' } });
    [a.name, b.name, b.n] = ['b', 'a', 1];
    await ec.saveChanges();
    expect(await column('SELECT name FROM tag ORDER BY id')).toEqual(['b', 'a']);
  });
});
