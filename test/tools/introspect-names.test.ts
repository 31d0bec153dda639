import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { introspect, writeModelFiles } from 'eostack';
import { describe, expect, it } from 'vitest';
import { runCommand } from '../../src/cli/program.js';
import { Terminal } from '../../src/cli/terminal.js';
import { plural, singular } from '../../src/tools/introspect/inflection.js';
import { databases } from '../support/databases.js';
import { adopt } from './adopt.js';
import { folderWith } from './scratch.js';

// The model file is what the first release wrote for the schema. It must never be regenerated.
const fixture = (name) => new URL(`fixtures/format-1/names/${name}`, import.meta.url);
const SCHEMA = readFileSync(fixture('schema.sql'), 'utf8');

function earlierFolder() {
  const folder = folderWith();
  cpSync(fixture('model.generated.txt'), join(folder, 'model.generated.ts'));
  return folder;
}

/** Each entity and property in a folder's file, with the destination of a relationship. */
function namesIn(folder) {
  const text = readFileSync(join(folder, 'model.generated.ts'), 'utf8');
  let entity = '';
  return [...text.matchAll(/^ {4}(\w+): \{|^ {8}(\w+): (attr|to\w+\('\w+')/gm)].map(([, name, key, kind]) => {
    entity = name ?? entity;
    return name ?? `${entity}.${key} ${kind}`;
  });
}

describe.each(databases)('the names that introspection gives on $kind', ({ create }) => {
  it('say no word twice, and are whole singulars', async () => {
    const { entities, links, types, ec } = await adopt(create, SCHEMA);
    expect(Object.keys(entities).sort().join(' ')).toBe(
      'AddOn Area BuildCache Currency Label LabelAddOn LabelType User',
    );
    expect(links('Label').slice(0, 5).sort()).toEqual([
      ...['labelType', 'relatedArea', 'relatedCurrency', 'relatedFoundingArea', 'relatedUser'],
    ]);
    expect(Object.keys(types('Label'))).toEqual([
      ...['id', 'area', 'foundingArea', 'type', 'currency', 'user', 'userId'],
    ]);
    expect(links('User').sort()).toEqual(['blocks', 'inverseBlocks', 'labels']);
    const [blocker, blocked] = [1, 2].map((id) => ec.insert('User', { id }));
    blocker.blocks.add(blocked);
    ec.insert('Label', { id: 1, relatedFoundingArea: ec.insert('Area', { id: 7 }) });
    await ec.saveChanges();
    expect(await ec.count('User', { where: { 'inverseBlocks.id': 1 } })).toBe(1);
    expect(await ec.count('Label', { where: { foundingArea: 7 } })).toBe(1);
  });

  it('stay as the first release wrote them, through the command and through the library', async () => {
    const database = await create();
    await database.exec(SCHEMA);
    const [commanded, written] = [earlierFolder(), earlierFolder()];
    const before = namesIn(written);
    expect(before).toEqual(
      expect.arrayContaining([
        'BuildCach',
        'SchemaMigration',
        "Label.areaArea toOne('Area'",
        "User.bs toMany('User'",
      ]),
    );
    const silent = { write() {} };
    await runCommand(['introspect', database.url, '-o', commanded], new Terminal(silent, silent));
    await writeModelFiles((await introspect(database.url)).model, written);
    expect([namesIn(commanded).sort(), namesIn(written).sort()]).toEqual([before.sort(), before]);
  });

  it('stay when the schema grows and the file has been reformatted, and newcomers give way', async () => {
    const database = await create();
    await database.exec(`${SCHEMA}; ALTER TABLE label ADD area_area text; ALTER TABLE label ADD owner_id int REFERENCES "User";
      CREATE TABLE build_cach (id int PRIMARY KEY)`);
    const folder = earlierFolder();
    const path = join(folder, 'model.generated.ts');
    const reformatted = readFileSync(path, 'utf8')
      .replaceAll("'", '"')
      .replace(/,\n(\s*[}\]])/g, '\r\n$1');
    writeFileSync(path, `\ufeff${reformatted}`);
    const { entities } = (await introspect(database.url, { keepNamesIn: folder })).model.definitions[0];
    expect([entities.BuildCach.table, entities.BuildCach2.table]).toEqual(['build_caches', 'build_cach']);
    expect(entities.Label.attributes.areaArea2.options.column).toBe('area_area');
    expect(entities.Label.relationships.areaArea.options.column).toBe('area');
    expect(entities.User.relationships.labels.options.inverse).toBe('userUser');
    expect(entities.User.relationships.labelsByOwner.options.inverse).toBe('owner');
  });

  it('stay where the file has been saved as UTF-16', async () => {
    const database = await create();
    await database.exec(SCHEMA);
    const little = Buffer.from(`\ufeff${readFileSync(fixture('model.generated.txt'), 'utf8')}`, 'utf16le');
    for (const bytes of [little, Buffer.from(little).swap16(), little.subarray(2)]) {
      const keepNamesIn = folderWith({ 'model.generated.ts': bytes });
      expect((await introspect(database.url, { keepNamesIn })).model.entities).toHaveProperty('BuildCach');
    }
  });

  it('are picked afresh where the earlier file is no model, which is never run', async () => {
    const database = await create();
    await database.exec('CREATE TABLE notes (id int PRIMARY KEY, body text)');
    for (const text of [
      'throw new Error("ran")',
      `defineModel(${'{ a: ['.repeat(50_000)}`,
      "defineModel({ entities: { 'no name': { table: 'notes', attributes: { then: attr.text({ column: 'body' }) } } } })",
    ]) {
      const { model } = await introspect(database.url, {
        keepNamesIn: folderWith({ 'model.generated.ts': text }),
      });
      expect(model.entities.Note.attributes.map(({ name }) => name)).toEqual(['id', 'body']);
    }
  });
});

it.each([
  ...[
    'cache caches',
    'niche niches',
    'match matches',
    'cookie cookies',
    'category categories',
    'sku skus',
    'ad ads',
  ],
  ...[
    'canvas canvases',
    'status statuses',
    'alias aliases',
    'schema schemas',
    'person people',
    'redis redis',
  ],
])('inflects %s', (pair) => {
  const [one, many] = pair.split(' ');
  expect([singular([many]), singular([one]), plural([one])].flat()).toEqual([one, one, many]);
});
