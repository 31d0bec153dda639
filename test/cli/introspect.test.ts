import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { introspect, writeModelFiles } from 'eostack';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { propertyName, wordsOf } from '../../src/cli/introspect/names.js';
import { modelSource } from '../../src/cli/model-file/model-source.js';
import { attr } from '../../src/core/model/attribute-definition.js';
import { quoteName } from '../../src/core/schema/sql-text.js';
import { databases, postgres, sqlite } from '../support/databases.js';
import { editEachTable, expectSameRows } from './plain-sql.js';
import { folderWith, mismatchesOf, modelOf, projectWith, stackOn, typeErrors } from './scratch.js';

/** Introspects a schema, and expects the model to match it and to read every row as plain SQL does. */
async function adopt(create, script, options = {}) {
  const database = await create();
  await database.exec(script);
  const { model, warnings } = await introspect(database.url, options);
  const unmapped = (line) => line.includes('no entity maps');
  expect((await mismatchesOf(model, database)).filter((line) => !unmapped(line))).toEqual([]);
  const stack = await stackOn(model, database);
  await expectSameRows(model, stack, database);
  const ec = stack.editingContext();
  const { entities } = model.definitions[0];
  const types = (name) =>
    Object.fromEntries(model.entities[name].attributes.map((a) => [a.name, a.type.name]));
  const links = (name) => Object.keys(entities[name].relationships);
  return {
    database,
    model,
    warnings,
    stack,
    ec,
    entities,
    types,
    links,
    edit: () => editEachTable(model, stack, database),
  };
}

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
      'log: mapped read-only, since it has no primary key',
      'users: it has no primary key, so (email) serves as one',
    ]);
    const [line] = await ec.fetch('Log');
    expect((await line.user.load()).name).toBe('Ann');
    expect(await edit()).toEqual(['users']);
  });

  it('warns of triggers, checks and special indexes, and saves beside them', async () => {
    const trigger =
      kind === 'sqlite'
        ? 'CREATE TRIGGER counting AFTER UPDATE OF body ON notes BEGIN UPDATE notes SET edits = edits + 1 WHERE id = new.id; END'
        : `CREATE FUNCTION bump() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN new.edits := old.edits + 1; RETURN new; END';
           CREATE TRIGGER counting BEFORE UPDATE ON notes FOR EACH ROW EXECUTE FUNCTION bump()`;
    const { warnings, ec } = await adopt(
      create,
      `CREATE TABLE notes (id ${serial}, body text, edits integer CONSTRAINT positive CHECK (edits >= 0));
       CREATE INDEX folded ON notes (lower(body)); CREATE UNIQUE INDEX few ON notes (body) WHERE edits > 9;
       INSERT INTO notes VALUES (1, 'a', 0); ${trigger}`,
    );
    expect(warnings).toEqual(
      [/indexes.*: few, folded/, /checks.*positive/, /triggers.*: counting/].map((text) =>
        expect.stringMatching(text),
      ),
    );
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

describe('introspecting what only SQLite has', () => {
  it('believes the values over odd declared types', async () => {
    const { types, warnings, edit } = await adopt(
      sqlite.create,
      `CREATE TABLE odd (id INTEGER PRIMARY KEY, note VARCHAR(2), bare, mixed, unix DATETIME, day DATE, huge INTEGER, halves INT,
         words INTEGER, flag BIT, cash MONEY, u UNSIGNED BIG INT, spot POINT, raw TEXT, quoted TEXT DEFAULT "none") ;
       INSERT INTO odd VALUES (1, 'long', 5, 1, 1700000000, '2024-01-02 03:04:05', 9007199254740993, 1.5, 'n/a', 1, 2.5, 1, 'x', X'ff00', 'q'),
         (2, 'b', 6, 'two', NULL, '2024-01-02', 1, 2, 'tba', 0, 3, 2, NULL, NULL, NULL)`,
    );
    expect(types('Odd')).toEqual({
      ...{
        id: 'int',
        note: 'text',
        bare: 'int',
        mixed: 'opaque',
        unix: 'int',
        day: 'timestamp',
        huge: 'bigint',
        halves: 'float',
      },
      ...{
        words: 'text',
        flag: 'boolean',
        cash: 'decimal',
        u: 'bigint',
        spot: 'text',
        raw: 'bytes',
        quoted: 'text',
      },
    });
    expect(warnings.map((text) => /column (\w+)/.exec(text)[1])).toEqual([
      'note',
      'mixed',
      'unix',
      'day',
      'huge',
      'halves',
      'words',
      'raw',
    ]);
    expect(await edit()).toEqual(['odd']);
  });

  it('goes on past broken views, foreign keys that lead nowhere and keys that hold NULL', async () => {
    const { entities, warnings } = await adopt(
      sqlite.create,
      `PRAGMA foreign_keys = OFF;
       CREATE TABLE gone (x); CREATE VIEW broken AS SELECT x FROM gone; DROP TABLE gone;
       CREATE VIEW failing AS SELECT json_extract('{', '$') AS x;
       CREATE TABLE kept (id INTEGER PRIMARY KEY, x INT REFERENCES gone, y TEXT REFERENCES KEPT, z INT REFERENCES kept (x)) WITHOUT ROWID, STRICT;
       CREATE TABLE holed (code TEXT PRIMARY KEY); INSERT INTO holed VALUES (NULL), (NULL);
       CREATE VIRTUAL TABLE search USING fts5(body); INSERT INTO search VALUES ('text'); CREATE TABLE "" (x)`,
    );
    expect(Object.keys(entities)).toEqual(['Holed', 'Kept', 'Search']);
    const expected = [
      /^: left out/,
      /^broken: left out.*gone/,
      /^failing: left out/,
      /^holed:.*holds NULL/,
      /^search:.*virtual/,
    ];
    expect(warnings).toEqual(
      [...expected, /\(x\) to gone/, /\(y\).*joins text to int/, /\(z\).*unique/].map((text) =>
        expect.stringMatching(text),
      ),
    );
  });

  it('neither creates a file nor changes one', async () => {
    const missing = join(folderWith(), 'typo.db');
    await expect(introspect(`sqlite:${missing}`)).rejects.toMatchObject({ code: 'CONNECTION_FAILED' });
    expect(existsSync(missing)).toBe(false);
    const database = await sqlite.create();
    await database.exec('CREATE TABLE a (id INTEGER PRIMARY KEY)');
    const bytes = () => readFileSync(database.url.slice('sqlite:'.length));
    const before = bytes();
    expect((await introspect(database.url)).model.name).toBe('test');
    expect(bytes().equals(before)).toBe(true);
  });
});

describe('introspecting what only PostgreSQL has', () => {
  it('maps a partitioned table as one entity', async () => {
    const { entities, edit, links } = await adopt(
      postgres.create,
      `CREATE TABLE sites (id int PRIMARY KEY);
       CREATE TABLE events (id int, day date, note text, site_id int REFERENCES sites, PRIMARY KEY (id, day)) PARTITION BY RANGE (day);
       CREATE TABLE events_old PARTITION OF events FOR VALUES FROM (MINVALUE) TO ('2024-01-01');
       CREATE TABLE events_new PARTITION OF events DEFAULT;
       CREATE TABLE alarms (id int PRIMARY KEY, event_id int, day date, FOREIGN KEY (event_id, day) REFERENCES events);
       INSERT INTO events VALUES (1, '2020-01-01'), (1, '2025-01-01')`,
    );
    expect(Object.keys(entities)).toEqual(['Alarm', 'Event', 'Site']);
    expect([links('Alarm'), links('Event')]).toEqual([['event'], ['site', 'alarms']]);
    expect(await edit()).toEqual(['events']);
  });

  it('maps enums, domains and arrays, and reads other types as text', async () => {
    const { types, warnings, edit, ec } = await adopt(
      postgres.create,
      `CREATE TYPE "Mood" AS ENUM ('calm', 'wild'); CREATE DOMAIN email AS varchar(40) NOT NULL DEFAULT 'a@b';
       CREATE TABLE things (id uuid PRIMARY KEY DEFAULT gen_random_uuid(), mail email, mood "Mood" DEFAULT 'calm', moods "Mood"[], ns int[], doc json,
         code char(3), r real, at timestamptz(3), span interval, spot point, cash money, n bigint GENERATED ALWAYS AS IDENTITY, s serial);
       INSERT INTO things (moods, ns, doc, code, r, at, span, spot, cash) VALUES ('{wild}', '{1,2}', '{"a": 1}', 'x', 9.8, now(), '1 day', '(1,2)', 3);
       CREATE MATERIALIZED VIEW filled AS SELECT mail FROM things; CREATE MATERIALIZED VIEW unfilled AS SELECT 1 AS n WITH NO DATA`,
    );
    expect(types('Thing')).toMatchObject({
      mail: 'text',
      mood: 'enum',
      moods: 'array',
      ns: 'array',
      r: 'float',
      span: 'opaque',
      n: 'bigint',
    });
    expect(warnings).toEqual(
      [/^unfilled: left out/, /span \(interval\)/, /spot/, /cash/].map((text) => expect.stringMatching(text)),
    );
    expect(await edit()).toEqual(['things']);
    const thing = ec.insert('Thing', { span: '2 hours' });
    await ec.saveChanges();
    expect([thing.id.length, thing.mail, thing.n, thing.s]).toEqual([36, 'a@b', 2n, 2]);
  });

  it('reads every schema, or those that are named', async () => {
    const { entities, database, links } = await adopt(
      postgres.create,
      'CREATE TABLE users (id int PRIMARY KEY); CREATE SCHEMA audit; CREATE TABLE audit.users (id int PRIMARY KEY, by_id int REFERENCES users)',
    );
    expect([entities.User.schema, entities.AuditUser.schema, links('User')]).toEqual([
      undefined,
      'audit',
      ['auditUsers'],
    ]);
    const { model } = await introspect(database.url, { schemas: ['audit'] });
    expect(Object.values(model.entities).map(({ tables }) => tables[0].schema)).toEqual(['audit']);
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
