import { join } from 'node:path';
import { introspect, writeModelFiles } from 'eostack';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { attr } from '../../src/core/model/attribute-definition.js';
import { quoteName } from '../../src/core/schema/sql-text.js';
import { propertyName, wordsOf } from '../../src/tools/introspect/names.js';
import { modelSource } from '../../src/tools/model-file/model-source.js';
import { databases } from '../support/databases.js';
import { adopt } from './adopt.js';
import { modelOf, projectWith, typeErrors } from './scratch.js';

describe.each(databases)('introspecting $kind', ({ create, kind }) => {
  const serial = kind === 'sqlite' ? 'integer PRIMARY KEY' : 'serial PRIMARY KEY';

  it('maps keys, defaults, indexes and enums, and new objects use them', async () => {
    const { entities, ec, warnings } = await adopt(
      create,
      `CREATE TABLE order_statuses (id ${serial}, "SKUCode" varchar(8) NOT NULL UNIQUE, n integer NOT NULL DEFAULT -1,
         label text DEFAULT 'it''s', ok boolean DEFAULT true, price numeric(6,2) DEFAULT 1.50,
         mood text NOT NULL DEFAULT 'calm' CHECK (mood IN ('calm', 'wild')), at timestamp NOT NULL DEFAULT CURRENT_TIMESTAMP,
         twice integer GENERATED ALWAYS AS (n * 2) STORED);
       CREATE INDEX by_label ON order_statuses (label, n);
       CREATE TABLE codes (code int PRIMARY KEY)`,
    );
    const { attributes, indexes } = entities.OrderStatus;
    expect(warnings).toEqual([]);
    expect(attributes.skuCode.options).toEqual({ column: 'SKUCode', maxLength: 8, unique: true });
    expect(attributes.mood.details.values).toEqual(['calm', 'wild']);
    expect(indexes).toEqual([{ on: ['label', 'n'], name: 'by_label' }]);
    expect(entities.Code.attributes.code.options).toEqual({ primaryKey: true, generated: false });
    const status = ec.insert('OrderStatus', { skuCode: 'a' });
    expect([status.n, status.label, status.ok, status.price, status.mood]).toEqual([
      -1,
      "it's",
      true,
      '1.50',
      'calm',
    ]);
    await ec.saveChanges();
    expect([status.id, status.twice, status.at instanceof Date]).toEqual([1, -2, true]);
  });

  it('names two foreign keys to one table, self references, one-to-ones and cycles apart', async () => {
    const cycle = 'REFERENCES people (id)';
    const { links, entities, ec } = await adopt(
      create,
      `CREATE TABLE teams (id ${serial}, captain_id integer ${kind === 'sqlite' ? cycle : ''});
       CREATE TABLE people (id ${serial}, team_id integer REFERENCES teams ON DELETE SET NULL,
         parent_id integer REFERENCES people, reports_to integer REFERENCES people);
       CREATE TABLE passports (id integer PRIMARY KEY REFERENCES people ON DELETE CASCADE);
       CREATE TABLE matches (id ${serial}, home_team_id integer NOT NULL REFERENCES teams, away_team_id integer NOT NULL REFERENCES teams);
       ${kind === 'sqlite' ? '' : `ALTER TABLE teams ADD FOREIGN KEY (captain_id) ${cycle}`}`,
    );
    expect(links('Match')).toEqual(['homeTeam', 'awayTeam']);
    expect(links('Team')).toEqual(['captain', 'matchesByHomeTeam', 'matchesByAwayTeam', 'people']);
    expect(links('Person')).toEqual([
      'team',
      'parent',
      'reportsToPerson',
      'passport',
      'children',
      'peopleByReportsTo',
      'teams',
    ]);
    expect(entities.Person.relationships.passport).toMatchObject({
      toMany: false,
      options: { deleteRule: 'cascade' },
    });
    const team = ec.insert('Team');
    const captain = ec.insert('Person', { team });
    team.captain.set(captain);
    const passport = ec.insert('Passport', { person: captain });
    await ec.saveChanges();
    expect([team.captainId, captain.teamId, passport.id]).toEqual([captain.id, team.id, captain.id]);
  });

  it('follows compound foreign keys in any column order, and those to a unique column', async () => {
    const { ec } = await adopt(
      create,
      `CREATE TABLE seats (line integer, place integer, code text NOT NULL UNIQUE, PRIMARY KEY (place, line));
       CREATE TABLE tickets (id ${serial}, p integer, l integer, spare_code text REFERENCES seats (code), FOREIGN KEY (p, l) REFERENCES seats);
       INSERT INTO seats VALUES (1, 2, 'a'), (2, 1, 'b'); INSERT INTO tickets VALUES (1, 2, 1, 'b')`,
    );
    const ticket = await ec.find('Ticket', 1);
    expect([(await ticket.seat.load()).code, (await ticket.spare.load()).code]).toEqual(['a', 'b']);
  });

  it('makes many-to-many of join tables, with or without a key of their own', async () => {
    const { links, entities, ec, database } = await adopt(
      create,
      `CREATE TABLE posts (id ${serial}); CREATE TABLE tags (id ${serial}); CREATE TABLE readers (id ${serial}); CREATE TABLE shelves (id ${serial});
       CREATE TABLE post_tag (tag_id integer REFERENCES tags ON DELETE CASCADE, post_id integer REFERENCES posts, PRIMARY KEY (post_id, tag_id));
       CREATE INDEX post_tag_post ON post_tag (post_id);
       CREATE TABLE posts_readers (post_id integer REFERENCES posts, reader_id integer REFERENCES readers);
       CREATE TABLE placings (id ${serial}, post_id integer NOT NULL REFERENCES posts, shelf_id integer NOT NULL REFERENCES shelves, UNIQUE (post_id, shelf_id));
       CREATE TABLE follows (follower_id integer REFERENCES readers, idol_id integer REFERENCES readers, PRIMARY KEY (follower_id, idol_id))`,
    );
    expect(Object.keys(entities)).toEqual(['Placing', 'Post', 'Reader', 'Shelf', 'Tag']);
    expect(links('Reader')).toEqual(['idols', 'followers', 'posts']);
    const post = ec.insert('Post', { tags: [ec.insert('Tag')], readers: [ec.insert('Reader')] });
    post.shelves.add(ec.insert('Shelf'));
    await ec.saveChanges();
    for (const table of ['post_tag', 'posts_readers', 'placings'])
      expect(await database.query(`SELECT post_id FROM ${table}`)).toEqual([{ post_id: post.id }]);
  });

  it('keeps an entity for a join table that `through` cannot describe', async () => {
    const { model, links } = await adopt(
      create,
      `CREATE TABLE a (id varchar(9) PRIMARY KEY); CREATE TABLE b (id int PRIMARY KEY);
       CREATE TABLE keyed (a_id text REFERENCES a, b_id int REFERENCES b, PRIMARY KEY (a_id, b_id));
       CREATE TABLE keyless (a_id text REFERENCES a, b_id int REFERENCES b)`,
    );
    expect([model.entities.Keyed.readOnly, Object.values(model.entities).at(-1).readOnly]).toEqual([
      false,
      true,
    ]);
    expect(links('A')).toEqual(['keyeds', 'bs']);
  });

  it('makes views and tables without keys read-only, unless a unique column can serve', async () => {
    const { model, warnings, ec, edit } = await adopt(
      create,
      `CREATE TABLE users (email text NOT NULL UNIQUE, name text); CREATE TABLE log (email text REFERENCES users (email), line text);
       CREATE VIEW names AS SELECT name, count(*) AS n FROM users GROUP BY name;
       INSERT INTO users VALUES ('a', 'Ann'); INSERT INTO log VALUES ('a', 'same'), ('a', 'same')`,
    );
    expect(Object.values(model.entities).map(({ name, readOnly }) => [name, readOnly])).toEqual([
      ['Log', true],
      ['Name', true],
      ['User', false],
    ]);
    expect(warnings).toEqual([
      'log: it takes only inserts and bulk writes, since it has no primary key',
      'users: it has no primary key, so (email) serves as one',
    ]);
    const [line] = await ec.fetch('Log');
    expect((await line.user.load()).name).toBe('Ann');
    expect(await edit()).toEqual(['users']);
  });

  it('warns of triggers, maps checks and special indexes, and saves beside them', async () => {
    const trigger =
      kind === 'sqlite'
        ? 'CREATE TRIGGER counting AFTER UPDATE OF body ON notes BEGIN UPDATE notes SET edits = edits + 1 WHERE id = new.id; END'
        : `CREATE FUNCTION bump() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN new.edits := old.edits + 1; RETURN new; END';
           CREATE TRIGGER counting BEFORE UPDATE ON notes FOR EACH ROW EXECUTE FUNCTION bump()`;
    const { warnings, ec, entities } = await adopt(
      create,
      `CREATE TABLE notes (id ${serial}, body text, edits integer CONSTRAINT positive CHECK (edits >= 0));
       CREATE INDEX folded ON notes (lower(body)); CREATE UNIQUE INDEX few ON notes (body) WHERE edits > 9;
       INSERT INTO notes VALUES (1, 'a', 0); ${trigger}`,
    );
    expect(warnings).toEqual([expect.stringMatching(/triggers.*: counting/)]);
    expect(entities.Note).toMatchObject({
      indexes: [
        { name: 'few', where: '{edits} > 9' },
        { name: 'folded', on: ['lower({body})'] },
      ],
      checks: { positive: '{edits} >= 0' },
      unmanaged: ['trigger counting'],
    });
    const note = await ec.find('Note', 1);
    for (const body of ['b', 'c']) {
      note.body = body;
      await ec.saveChanges();
    }
    expect(note.edits).toBe(2);
  });

  it('resolves clashes of names whatever the order of creation, and says so', async () => {
    const { entities, warnings } = await adopt(
      create,
      `CREATE TABLE users (id ${serial}, first_name text, "firstName" text, "then" text, "2fa" text);
       CREATE TABLE "user" (id ${serial}); CREATE TABLE "user!" (id ${serial}); CREATE TABLE data (id ${serial})`,
    );
    expect(Object.entries(entities).map(([name, { table }]) => `${name}=${table}`)).toEqual([
      'Data=data',
      'User=user',
      'User2=user!',
      'Users=users',
    ]);
    expect(Object.keys(entities.Users.attributes)).toEqual([
      'id',
      'firstName2',
      'firstName',
      'thenValue',
      'column2fa',
    ]);
    expect(warnings).toHaveLength(3);
  });

  it('keeps hostile names as text, in the generated code too', async () => {
    const names = [
      "'); process.exit(9); ('",
      '`$' + '{boom}` */ \\',
      '__proto__',
      'a\nb\u2028"c"',
      'constructor',
      '名前',
      '😀',
      '? $1 {id} %P',
      'é\u202e',
    ];
    const columns = names.map((name) => `${quoteName(name)} text DEFAULT '''); boom(); //'`).join(', ');
    const tables = names.map(
      (name) =>
        `CREATE TABLE ${quoteName(name)} (id ${serial}, ${columns}); INSERT INTO ${quoteName(name)} (id) VALUES (1)`,
    );
    const { model, edit } = await adopt(create, tables.join(';'));
    expect((await edit()).sort()).toEqual([...names].sort());
    const project = projectWith();
    await writeModelFiles(model, project);
    expect(typeErrors(project)).toEqual([]);
    const loaded = await import(join(project, 'model.generated.ts'));
    expect(modelSource(loaded.model)).toBe(modelSource(model));
    expect(
      Object.values(loaded.model.entities)[0]
        .attributes.slice(1)
        .map(({ column }) => column),
    ).toEqual(names);
  });

  it('leaves out what it is told to, and its own tables, and names the foreign keys that this cuts', async () => {
    const seen = [];
    const { entities, warnings } = await adopt(
      create,
      `CREATE TABLE a (id ${serial}); CREATE TABLE b (id ${serial}, a_id integer REFERENCES a);
       CREATE TABLE eostack_keys (name text PRIMARY KEY, last_key bigint)`,
      { exclude: ['a'], onProgress: (...step) => seen.push(step) },
    );
    expect([Object.keys(entities), seen]).toEqual([['B'], [['b', 0, 1]]]);
    expect(warnings).toEqual([
      'b: the foreign key (a_id) to a has no relationship, since that table is not in the model',
    ]);
  });

  it('refuses wrong options', async () => {
    const { url } = await create();
    for (const options of [{ exclude: ['nothing'] }, { schemas: 'public' }, { nmae: 'x' }, null])
      await expect(introspect(url, options)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    expect((await introspect(url)).model.entities).toEqual({});
  });
});

it('makes a usable property name of any column name', () => {
  const column = fc.oneof(fc.string({ unit: 'binary' }), fc.string({ unit: 'grapheme' }), fc.string());
  const usable = (name) => {
    const property = propertyName(wordsOf(name));
    expect(
      modelOf({ A: { readOnly: true, attributes: { [property]: attr.int() } } }).entities.A.attributes[0]
        .name,
    ).toBe(property);
  };
  fc.assert(fc.property(column, usable), { seed: 7, numRuns: 1000 });
  expect(
    ['CustomerID', 'Order Details', 'imageURLs', 'USER_NAME'].map((name) => propertyName(wordsOf(name))),
  ).toEqual(['customerId', 'orderDetails', 'imageUrls', 'userName']);
});
