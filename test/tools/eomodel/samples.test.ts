import { join } from 'node:path';
import { importEOModel, openStack, writeModelFiles } from 'eostack';
import { describe, expect, it, onTestFinished } from 'vitest';
import { databases } from '../../support/databases.js';
import { hasSamples, sampleData } from '../../support/samples.js';
import { scratchFolder, typeErrorsIn } from './fixtures.js';

const pathOf = (name) => join(sampleData, 'eomodels', `${name}.eomodeld`);
const wonder = (...names) => ['erprototypes', ...names].map((name) => `wonder/${name}`);

/** Each bundle with those that it refers to, and how many concrete, writable entities they have. */
const groups = [
  { bundles: ['ajr/riemer'], writable: 3 },
  { bundles: ['cayenne/art'], writable: 8 },
  { bundles: ['cayenne/fetchspec'], writable: 2 },
  { bundles: wonder('ERXTest'), writable: 9 },
  { bundles: wonder('Server'), writable: 4 },
  { bundles: wonder('Movies', 'Rentals', 'ERAttachment'), writable: 23 },
  { bundles: wonder('BugTracker', 'ERAttachment'), writable: 21 },
];

function sampleValue({ type, definition, options }, n: number) {
  if (definition.details.converter) return n % 2 === 0;
  const values = {
    ...{ int: n, bigint: BigInt(n), float: n + 0.5, boolean: true, decimal: n.toFixed(options.scale ?? 0) },
    ...{ text: `é${n.toString(36)}`.slice(-(options.maxLength ?? 9)), bytes: Buffer.from([n, 0]) },
    timestamp: new Date(Date.UTC(2020, 0, n)),
  };
  return values[type.name];
}

/** Inserts an object with a value in every attribute, and whatever objects it cannot do without. */
function insertSample(ec, entity, next, owner?) {
  const values = {};
  const foreign = entity.relationships.filter(({ kind }) => kind === 'reference');
  for (const { name, required, foreignKey, from, destination } of foreign) {
    if (foreignKey === owner?.foreignKey) values[name] = owner.object;
    else if (required || from.attributes.some(({ nullable }) => !nullable)) {
      const concrete = destination.abstract ? destination.children[0] : destination;
      values[name] = insertSample(ec, concrete, next, { madeFor: foreignKey });
    }
  }
  const joined = foreign.flatMap(({ from }) => from.attributes.map(({ name }) => name));
  const discriminator = entity.definition.restrictingQualifier?.key;
  for (const attribute of entity.attributes) {
    const generated = attribute.primaryKey && attribute.type.name === 'int' && entity.primaryKey.length === 1;
    if (!generated && !joined.includes(attribute.name) && attribute.name !== discriminator)
      values[attribute.name] = sampleValue(attribute, next());
  }
  const object = ec.insert(entity.name, values);
  for (const { kind, required, foreignKey, destination } of entity.relationships) {
    if (kind === 'inverse' && required && foreignKey !== owner?.madeFor)
      insertSample(ec, destination, next, { foreignKey, object });
  }
  return object;
}

describe.skipIf(!hasSamples)('public bundles', () => {
  it('generate files that type-check', async () => {
    const folder = scratchFolder();
    for (const [i, { bundles }] of groups.entries())
      await writeModelFiles((await importEOModel(bundles.map(pathOf))).model, join(folder, String(i)));
    expect(await typeErrorsIn(folder)).toBe('');
  }, 180_000);

  it.each([...new Set(groups.flatMap(({ bundles }) => bundles))])('%s also imports alone', async (name) => {
    const { model } = await importEOModel(pathOf(name));
    expect(model.name).toBe(name.split('/')[1]);
  });

  it('lose nothing but one link of inheritance', async () => {
    const imports = await Promise.all(groups.map(({ bundles }) => importEOModel(bundles.map(pathOf))));
    expect(
      imports.flatMap(({ warnings }) => warnings.filter((warning) => warning.includes('left out'))),
    ).toEqual([expect.stringContaining('Person.employeeVIs')]);
  });

  it.each([[[]], [wonder()]])(
    'include an invalid one, which is reported by file, entity and cause',
    async (others) => {
      await expect(importEOModel(['wolips/Model1', ...others].map(pathOf))).rejects.toMatchObject({
        code: 'INVALID_BUNDLE',
        message: expect.stringContaining(
          'TestEntity.plist: TestEntity.Test: it has neither a column nor a definition',
        ),
      });
    },
  );

  describe.each(databases)('on $kind', ({ create }) => {
    it.each(groups)('$bundles save and refetch an object of each entity', async ({ bundles, writable }) => {
      const folder = scratchFolder();
      await writeModelFiles((await importEOModel(bundles.map(pathOf))).model, folder);
      const { model } = await import(join(folder, 'model.ts'));
      const stack = await openStack({
        model,
        database: (await create()).url,
        createSchema: true,
        cacheSize: 0,
      });
      onTestFinished(() => stack.close());
      const entities = Object.values(model.entities).filter(
        ({ abstract, readOnly }) => !abstract && !readOnly,
      );
      expect(entities).toHaveLength(writable);
      let count = 0;
      for (const entity of entities) {
        const ec = stack.editingContext();
        const object = insertSample(ec, entity, () => ++count);
        const given = Object.entries(ec.valuesOf(object)).filter(([, value]) => value !== null);
        await ec.saveChanges();
        const other = stack.editingContext();
        const fetched = (await other.fetch(entity.root.name)).find(
          ({ globalID }) => globalID === object.globalID,
        );
        expect(fetched.entityName).toBe(entity.name);
        expect(other.valuesOf(fetched)).toEqual({ ...ec.valuesOf(object), ...Object.fromEntries(given) });
      }
    });
  });
});
