import { importEOModel } from 'eostack';
import { describe, expect, it } from 'vitest';
import { databases } from '../../support/databases.js';
import { stackOn } from '../scratch.js';
import { entity, int, related, text, writeBundle } from './fixtures.js';

const TABLELESS = { isAbstractEntity: 'Y', externalName: undefined };
const KEYLESS = { ...TABLELESS, attributes: [text('name')], primaryKeyAttributes: [] };
const named = (name, more) => entity(name, [text('name'), int('kind', { allowsNull: 'Y' })], more);
const at = (name, database) => ({
  name,
  index: { connectionDictionary: { URL: `jdbc:postgresql:${database}` } },
});

/** A root, two abstract entities below it, an unused one beside the second, and a concrete one at the end. */
function chain(id, root, end) {
  const [top, upper, lower, spare, leaf] = ['Top', 'Upper', 'Lower', 'Spare', 'Leaf'].map(
    (name) => name + id,
  );
  const ends = {
    horizontal: {},
    singleTable: { externalName: top.toUpperCase(), restrictingQualifier: 'kind = 1' },
    vertical: {
      attributes: [int('id'), text('name', { columnName: '', definition: 'top.name' })],
      relationships: [related('top', top, 'id', 'id')],
    },
  };
  const middle = root === KEYLESS ? KEYLESS : TABLELESS;
  return [
    named(top, root),
    named(upper, { ...middle, parent: top }),
    named(lower, { ...middle, parent: upper }),
    named(spare, { ...middle, parent: upper }),
    named(leaf, { ...ends[end], parent: lower }),
  ];
}

describe.each(databases)('imported chains of abstract entities on $kind', ({ create }) => {
  it('store an object, and find it from the top', async () => {
    const cases = [
      ...['horizontal', 'singleTable', 'vertical'].map((end) => [{ isAbstractEntity: 'Y' }, end]),
      ...[TABLELESS, KEYLESS].map((root) => [root, 'horizontal']),
    ];
    const { model } = await importEOModel(
      writeBundle(cases.flatMap(([root, end], i) => chain(i, root, end))),
    );
    const stack = await stackOn(model, await create(), { createSchema: true });
    for (const [i, [, end]] of cases.entries()) {
      expect(model.entities[`Leaf${i}`].inheritance).toBe(end);
      const ec = stack.editingContext();
      ec.insert(`Leaf${i}`, { name: 'leaf' });
      await ec.saveChanges();
      for (const above of ['Top', 'Upper', 'Lower']) {
        const found = await stack.editingContext().fetch(above + i);
        expect(found.map(({ entityName, name }) => [entityName, name])).toEqual([[`Leaf${i}`, 'leaf']]);
      }
    }
  });
});

it('parts sub-entities with different keys from an abstract parent that has none', async () => {
  const { model, warnings } = await importEOModel(
    writeBundle([
      named('Named', KEYLESS),
      named('Town', { parent: 'Named' }),
      named('Colour', { parent: 'Named', primaryKeyAttributes: ['name'] }),
    ]),
  );
  expect(['Town', 'Colour'].map((name) => model.entities[name].primaryKey[0].name)).toEqual(['id', 'name']);
  expect(warnings).toContainEqual(
    expect.stringMatching(/Named: its sub-entities have different primary keys/),
  );
});

it('gives one data source to bundles that inherit or flatten across, whatever databases they name', async () => {
  const toBase = [related('base', 'Base', 'kind', 'id')];
  const bundles = [
    writeBundle([named('Special', { parent: 'Middle' })], at('App', 'app')),
    writeBundle([named('Middle', { parent: 'Base' })], at('Library', 'library_test')),
    writeBundle([named('Base')], at('Framework', 'framework_test')),
    writeBundle(
      [
        entity('Report', [int('kind'), text('title', { definition: 'base.name' })], {
          relationships: toBase,
        }),
      ],
      at('Reports', 'reports'),
    ),
    writeBundle([named('Archived', { relationships: toBase })], at('Archive', 'archive')),
  ];
  const { model, warnings } = await importEOModel(bundles);
  expect(
    ['Special', 'Middle', 'Base', 'Report', 'Archived'].map((name) => model.entities[name].source.name),
  ).toEqual([...['App', 'App', 'App', 'App', 'Archive']]);
  expect(warnings.filter((line) => line.includes('share a data source'))).toHaveLength(3);
  expect(warnings.join()).not.toContain('_test');
});
