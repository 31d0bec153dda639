import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { introspect } from 'eostack';
import { describe, expect, it } from 'vitest';
import { postgres, sqlite } from '../support/databases.js';
import { adopt } from './adopt.js';
import { folderWith } from './scratch.js';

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
        unix: 'timestamp',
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
