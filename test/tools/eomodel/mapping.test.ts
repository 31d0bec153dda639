import { importEOModel, openStack } from 'eostack';
import { describe, expect, it, onTestFinished } from 'vitest';
import { modelSource } from '../../../src/tools/model-file/model-source.js';
import { databases } from '../../support/databases.js';
import { entity, int, related, scratchFolder, text, writeBundle, xml } from './fixtures.js';

const compare = (key, selectorName, value) => ({ class: 'EOKeyValueQualifier', key, selectorName, value });
const variable = (_key) => ({ class: 'EOQualifierVariable', _key });

describe('attributes', () => {
  it.each([
    ['NSNumber', 'l', 'BIGINT', 'attr.bigint('],
    ['NSNumber', 'l', 'INT', 'attr.int('],
    ['NSNumber', 'd', 'float8', 'attr.float('],
    ['NSNumber', 'c', 'bool', 'attr.boolean('],
    ['NSNumber', 'c', 'TINYINT', '.convert(booleanAsInt)'],
    ['java.lang.Boolean', '', 'varchar', '.convert(booleanAsText)'],
    ['NSDecimalNumber', 'i', 'money', 'attr.decimal('],
    ['NSString', 'i', 'varchar', 'attr.text('],
    ['NSString', 'c', 'char', "readFormat: 'rtrim(%P)'"],
    ['NSCalendarDate', 'D', 'date', 'attr.date('],
    ['NSCalendarDate', 'T', 'DATE', 'attr.timestamp('],
    ['NSCalendarDate', '', 'timestamp with time zone', 'attr.timestamptz('],
    ['java.time.LocalTime', 't', 'time', 'attr.time('],
    ['NSData', '', 'image', 'attr.bytes('],
    ['com.example.Colour', '', 'int4', 'attr.int('],
  ])(
    'of class %s, code %j, in a column of %s get %s',
    async (valueClassName, valueType, externalType, code) => {
      const { model } = await importEOModel(
        writeBundle([entity('A', [int('b', { valueClassName, valueType, externalType })])]),
      );
      expect(modelSource(model).match(/ b: .*/)[0]).toContain(code);
    },
  );

  it("take defaults from the prototypes of the bundle's own database, and their own keys win", async () => {
    const parent = scratchFolder();
    const prototypes = (name, width) => ({ name, attributes: [text('label', { width, allowsNull: 'Y' })] });
    writeBundle(
      [
        prototypes('EOJDBCPrototypes', 1),
        prototypes('EOJDBCMySQLPrototypes', 2),
        prototypes('EOJDBCPostgresqlPrototypes', 3),
      ],
      { parent, name: 'Prototypes' },
    );
    const attributes = [
      { name: 'plain', prototypeName: 'label' },
      { name: 'own', columnName: 'OWN', prototypeName: 'label', width: 9, allowsNull: 'N' },
    ];
    const optionsFor = async (name, URL) => {
      const bundle = writeBundle([entity('A', attributes)], {
        parent,
        name,
        index: { connectionDictionary: { URL } },
      });
      return (await importEOModel(bundle)).model.entities.A.attributes.slice(1).map(({ options }) => options);
    };
    expect(await optionsFor('One', 'jdbc:mysql:db')).toEqual([
      { column: 'LABEL', maxLength: 2, nullable: true },
      { column: 'OWN', maxLength: 9 },
    ]);
    expect((await optionsFor('Two', 'jdbc:derby:db'))[0].maxLength).toBe(1);
    expect((await optionsFor('Three', ''))[0].maxLength).toBe(3);
  });

  it('are locked and shown exactly as the bundle lists them', async () => {
    const attributes = [text('a'), text('b'), int('c', { valueClassName: 'NSData' })];
    const { model } = await importEOModel(
      writeBundle([
        entity('A', attributes, { attributesUsedForLocking: ['a', 'c'], classProperties: ['b'] }),
      ]),
    );
    expect(model.entities.A.lockingAttributes.map(({ name }) => name)).toEqual(['a', 'c']);
    expect(model.entities.A.attributes.filter(({ hidden }) => !hidden).map(({ name }) => name)).toEqual([
      'b',
    ]);
  });

  it('keep the case of their columns, unless asked not to', async () => {
    const bundle = writeBundle([entity('A', [text('name')], { externalName: 'Shop.Items' })]);
    const namesWith = async (options) => {
      const { tables, attributes } = (await importEOModel(bundle, options)).model.entities.A;
      return [tables[0].schema, tables[0].name, attributes[1].column];
    };
    expect(await namesWith()).toEqual(['Shop', 'Items', 'NAME']);
    expect(await namesWith({ lowerCaseNames: true })).toEqual(['shop', 'items', 'name']);
  });
});

it('reads XML as it reads OpenStep', async () => {
  const entities = [entity('A', [text('größe', { width: 12 })], { maxNumberOfInstancesToBatchFetch: 5 })];
  const [one, other] = await Promise.all(
    [{}, { write: xml }].map((options) => importEOModel(writeBundle(entities, options))),
  );
  expect(modelSource(other.model)).toBe(modelSource(one.model));
  expect(other.model.entities.A.batchSize).toBe(5);
});

it('names in a warning whatever it leaves out or changes', async () => {
  const attributes = [
    text('then'),
    int('farId'),
    text('far', { definition: 'away.name' }),
    text('twin', { columnName: 'THEN' }),
  ];
  const more = {
    relationships: [related('away', 'Elsewhere', 'farId', 'id')],
    externalQuery: 'SELECT 1',
    storedProcedureNames: { EOInsertProcedure: 'add', EONextPrimaryKeyProcedure: 'next' },
  };
  const files = {
    'A.fspec': {
      odd: { qualifier: compare('then', 'soundsLike:', 'x') },
      renamed: { qualifier: compare('then', 'isEqualTo', 'x') },
    },
    'next.storedProcedure': { name: 'next', externalName: 'next_key' },
  };
  const { model, warnings } = await importEOModel(
    writeBundle([entity('A', attributes, more)], { files, index: { storedProcedures: ['next'] } }),
  );
  expect(warnings.map((warning) => warning.replace(/^.*?\.eomodeld\//, ''))).toEqual([
    expect.stringContaining('index.eomodeld: its stored procedure "next"'),
    'A.plist: A.then: its name cannot be used, so it is now "then_"',
    'A.plist: A.far: left out: it leads to Elsewhere, which is in none of the given bundles',
    'A.plist: A.twin: it is read-only, since then_ writes the same column',
    expect.stringContaining('A: its external query is not imported'),
    expect.stringContaining('A: its "EOInsertProcedure" is not imported'),
    'A.plist: A.away: left out: it leads to Elsewhere, which is in none of the given bundles',
    expect.stringContaining('A.fspec: A, fetch specification "odd": left out: The selector "soundsLike"'),
  ]);
  expect(modelSource(model)).toContain(`qualifier("then_ = 'x'")`);
  expect(model.entities.A.definition.keyProcedure).toBe('next_key');
});

it("keeps an entity's write procedures whose arguments are its attributes", async () => {
  const storedProcedureNames = {
    EOInsertProcedure: 'add',
    EOUpdateProcedure: 'edit',
    EODeleteProcedure: 'drop',
  };
  const files = {
    'add.storedProcedure': { name: 'add', externalName: 'ADD_A', arguments: [text('title'), int('id')] },
    'edit.storedProcedure': { name: 'edit', arguments: [int('id'), text('user')] },
    'drop.storedProcedure': { name: 'drop', arguments: [int('id', { parameterDirection: '2' })] },
  };
  const index = { storedProcedures: ['add', 'edit', 'drop'] };
  const bundle = writeBundle([entity('A', [text('title')], { storedProcedureNames })], { files, index });
  const { model, warnings } = await importEOModel(bundle, { lowerCaseNames: true });
  expect(model.entities.A.definition.procedures).toEqual({
    insert: { name: 'add_a', arguments: ['title', 'id'] },
  });
  expect(modelSource(model)).toContain("name: 'add_a'");
  expect(warnings).toEqual([
    expect.stringContaining('"EOUpdateProcedure" is not imported: the argument "user"'),
    expect.stringContaining('"EODeleteProcedure" is not imported: "drop" has an output argument'),
  ]);
});

it('links bundles, in one data source unless they name different databases', async () => {
  const sourcesWith = async (...urls) => {
    const entities = [
      entity('A', [int('bId')], { relationships: [related('b', 'B', 'bId', 'id')] }),
      entity('B'),
    ];
    const bundles = entities.map((member, i) =>
      writeBundle([member], { name: member.name, index: { connectionDictionary: { URL: urls[i] } } }),
    );
    const { A } = (await importEOModel(bundles)).model.entities;
    return [A.source.name, A.relationships[0].destination.source.name];
  };
  expect(await sourcesWith('', 'jdbc:h2:two')).toEqual(['A', 'A']);
  expect(await sourcesWith('jdbc:h2:one', 'jdbc:h2:two')).toEqual(['A', 'B']);
});

describe.each(databases)('an imported model on $kind', ({ create }) => {
  async function open(entities, files = {}) {
    const { model } = await importEOModel(writeBundle(entities, { files }));
    const database = await create();
    const stack = await openStack({ model, database: database.url, createSchema: true, cacheSize: 0 });
    onTestFinished(() => stack.close());
    return { model, database, stack, ec: stack.editingContext() };
  }

  it('maps the three kinds of inheritance, and an abstract entity between them', async () => {
    const inherited = text('name', { columnName: '', definition: 'base.name' });
    const { model, database, stack, ec } = await open([
      entity('Base', [text('name'), int('kind', { allowsNull: 'Y' })], { isAbstractEntity: 'Y' }),
      entity('Shared', [text('name'), int('kind')], {
        parent: 'Base',
        externalName: 'BASE',
        restrictingQualifier: '(kind = 1)',
      }),
      entity('Middle', [text('name'), int('legs')], {
        parent: 'Base',
        externalName: undefined,
        isAbstractEntity: 'Y',
      }),
      entity('Joined', [], {
        ...{ parent: 'Middle', restrictingQualifier: '(kind = "2")', classProperties: ['name', 'legs'] },
        attributes: [int('id', { columnName: 'BASE_ID' }), inherited, int('legs')],
        relationships: [related('base', 'Base', 'id', 'id')],
      }),
      entity('Apart', [text('name', { columnName: 'TITLE' }), int('kind', { allowsNull: 'Y' })], {
        parent: 'Base',
      }),
    ]);
    expect(['Shared', 'Joined', 'Apart'].map((name) => model.entities[name].inheritance)).toEqual([
      'singleTable',
      'vertical',
      'horizontal',
    ]);
    ec.insert('Shared', { name: 'a' });
    ec.insert('Joined', { name: 'b', legs: 4 });
    ec.insert('Apart', { name: 'c' });
    await ec.saveChanges();
    const all = await stack.editingContext().fetch('Base', { orderBy: { name: 'asc' } });
    expect(all.map(({ entityName }) => entityName)).toEqual(['Shared', 'Joined', 'Apart']);
    expect(
      await database.query('SELECT "NAME", "KIND", "LEGS" FROM "BASE" JOIN "JOINED" ON "BASE_ID" = "ID"'),
    ).toEqual([{ NAME: 'b', KIND: 2, LEGS: 4 }]);
    expect(await database.query('SELECT "TITLE" FROM "APART"')).toEqual([{ TITLE: 'c' }]);
  });

  it('flattens, derives, keeps inverses in step and follows delete rules', async () => {
    const toMany = (rule) => ({ isToMany: 'Y', deleteRule: `EODeleteRule${rule}` });
    const { stack, ec } = await open([
      entity('Shop', [text('city')], {
        relationships: [
          related('shelves', 'Shelf', 'id', 'shopId', toMany('Deny')),
          { name: 'items', definition: 'shelves.items' },
        ],
      }),
      entity('Shelf', [int('shopId'), text('city', { definition: 'shop.city' })], {
        relationships: [
          related('shop', 'Shop', 'shopId', 'id', { isMandatory: 'Y' }),
          related('items', 'Item', 'id', 'shelfId', toMany('Cascade')),
        ],
      }),
      entity(
        'Item',
        [
          int('shelfId'),
          int('price'),
          int('twice', { definition: 'abs(price) * 2' }),
          text('city', { definition: 'shelf.city' }),
        ],
        {
          relationships: [related('shelf', 'Shelf', 'shelfId', 'id')],
        },
      ),
    ]);
    const shop = ec.insert('Shop', { city: 'Oslo' });
    const shelf = ec.insert('Shelf', { shop });
    ec.insert('Item', { shelf, price: 21 });
    expect(await shop.shelves.load()).toEqual([shelf]);
    await ec.saveChanges();
    const [fetched] = await stack.editingContext().fetch('Shop', { where: { 'items.city': 'Oslo' } });
    expect((await fetched.items.load()).map(({ twice }) => twice)).toEqual([42]);
    ec.delete(shop);
    await expect(ec.saveChanges()).rejects.toMatchObject({ code: 'VALIDATION_FAILED' });
    ec.revert();
    ec.delete(shelf);
    await ec.saveChanges();
    expect(await ec.count('Item')).toBe(0);
  });

  it('runs fetch specifications with SQL of their own, if it selects the key', async () => {
    const custom = (sql) => ({ hints: { EOCustomQueryExpressionHintKey: sql } });
    const { ec } = await open([entity('Shop', [text('name')])], {
      'Shop.fspec': {
        last: { ...custom('SELECT "ID", "NAME" FROM "SHOP" ORDER BY "NAME" DESC'), fetchLimit: 1 },
        names: { ...custom('SELECT * FROM "SHOP" ORDER BY "NAME"'), rawRowKeyPaths: ['name'] },
        total: custom('SELECT count(*) FROM "SHOP"'),
      },
    });
    const [last] = ['b', 'a'].map((name) => ec.insert('Shop', { name }));
    await ec.saveChanges();
    expect(await ec.fetchNamed('Shop', 'last')).toEqual([last]);
    expect(await ec.fetchNamed('Shop', 'names')).toEqual([{ name: 'a' }, { name: 'b' }]);
    await expect(ec.fetchNamed('Shop', 'total')).rejects.toThrow('no fetch specification');
  });

  it('runs fetch specifications with their bindings, and stores booleans as EOF did', async () => {
    const attributes = [
      text('name'),
      text('open', { valueClassName: 'java.lang.Boolean' }),
      int('big', { valueType: 'c' }),
    ];
    const both = {
      class: 'EOAndQualifier',
      qualifiers: [
        compare('name', 'isCaseInsensitiveLike:', variable('name')),
        compare('open', 'isEqualTo:', '1'),
      ],
    };
    const sortOrderings = [{ key: 'name', selectorName: 'compareCaseInsensitiveDescending:' }];
    const { database, ec } = await open([entity('Shop', attributes)], {
      'Shop.fspec': {
        open: { qualifier: both, sortOrderings, fetchLimit: 2 },
        strict: { qualifier: both, requiresAllQualifierBindingVariables: 'YES' },
        small: {
          qualifier: { class: 'EONotQualifier', qualifier: compare('big', 'isEqualTo', 'YES') },
          rawRowKeyPaths: ['name'],
        },
      },
    });
    for (const name of ['a', 'B', 'c', 'shut'])
      ec.insert('Shop', { name, open: name !== 'shut', big: name !== 'a' });
    await ec.saveChanges();
    const names = async (bindings) => (await ec.fetchNamed('Shop', 'open', bindings)).map(({ name }) => name);
    expect(await names({})).toEqual(['c', 'B']);
    expect(await names({ name: 'b*' })).toEqual(['B']);
    expect(await ec.fetchNamed('Shop', 'small')).toEqual([{ name: 'a' }]);
    await expect(ec.fetchNamed('Shop', 'strict')).rejects.toThrow('$name has no binding');
    expect(await database.query('SELECT "OPEN", "BIG" FROM "SHOP" WHERE "NAME" = ?', ['a'])).toEqual([
      { OPEN: 'true', BIG: 0 },
    ]);
  });
});
