import { attr, defineModel, defineModelGroup, ModelError, objectClass, toMany, toOne } from 'eostack';
import { describe, expect, it } from 'vitest';

const id = attr.int({ primaryKey: true });
const keyed = (attributes = {}, more = {}) => ({ attributes: { id, ...attributes }, ...more });
const define = (entities) => defineModel({ name: 'M', entities });

function messageOf(work) {
  try {
    work();
  } catch (error) {
    expect(error).toBeInstanceOf(ModelError);
    expect(error.code).toBe('INVALID_MODEL');
    return error.message;
  }
  throw new Error('The model was accepted');
}

describe('a wrong attribute is named, with the cause', () => {
  it.each([
    ['text', /made by attr/],
    [attr.text({ nulable: true }), /Did you mean "nullable"/],
    [attr.text(null).with({ nullable: 'yes' }), /nullable must be a boolean/],
    [attr.text('wide'), /plain object/],
    [attr.text({ column: '' }), /must not be empty/],
    [attr.text({ column: 'a\0' }), /NUL/],
    [attr.text({ column: 'c'.repeat(256) }), /over 255/],
    [attr.text({ column: 'id' }), /both write the column "id"/],
    [attr.text({ maxLength: 0 }), /maxLength must be a whole number/],
    [attr.int({ maxLength: 5 }), /for text and bytes/],
    [attr.float({ scale: 2 }), /for decimals/],
    [attr.decimal({ precision: 2, scale: 3 }), /scale is greater/],
    [attr.int({ primaryKey: true, nullable: true }), /cannot be nullable/],
    [attr.json({ primaryKey: true }), /cannot be json/],
    [attr.text({ version: true }), /int or a bigint/],
    [attr.int({ default: 'x' }), /its default must be a whole number/],
    [attr.int({ validate: 5 }), /function or a Standard Schema/],
    [attr.enum([]), /at least one value/],
    [attr.enum('ab'), /values must be an array/],
    [attr.array(attr.array(attr.int())), /cannot hold arrays/],
    [attr.array('int'), /its element must be made by attr/],
    [attr.text().convert({ decode: String }), /decode and an encode/],
    [attr.int({ derived: '{idd} + 1' }), /derived from "idd".*Did you mean "id"/],
    [attr.text({ readFormat: 'lower(x)' }), /must hold %P/],
    [attr.text({ path: 'nowhere.name' }), /no relationship "nowhere"/],
    [attr.int({ path: 'id' }), /must cross one or more to-one/],
  ])('case %#', (value, cause) => {
    const message = messageOf(() => define({ Thing: keyed({ value }) }));
    expect(message).toContain('Thing.value');
    expect(message).toMatch(cause);
  });

  it.each(['__proto__', 'constructor', 'then', 'globalID', 'or', 'a.b', '1st', ''])(
    'refuses the name %j',
    (name) => {
      const attributes = Object.fromEntries([[name, attr.text()]]);
      expect(messageOf(() => define({ Thing: keyed(attributes) }))).toContain(`Thing.${name}`);
    },
  );
});

describe('a wrong relationship is named, with the cause', () => {
  const through = { table: 'link', sourceColumn: 'a', destinationColumn: 'b' };
  it.each([
    ['Other', /made by toOne or toMany/],
    [toOne('Othr'), /Did you mean "Other"/],
    [toOne('Other', { colum: 'x' }), /Did you mean "column"/],
    [toOne('Other', { deleteRule: 'restrict' }), /one of nullify, cascade, deny, noAction/],
    [toOne('Other', { column: ['a', 'b'] }), /2 column\(s\), but refers to 1/],
    [toOne('Other', { column: 'a', joins: { id: 'id' } }), /only one of column and joins/],
    [toOne('Other', { column: 'a', references: 'nam' }), /no attribute "nam"/],
    [toOne('Other', { joins: { id: 'name' } }), /which is int, to Other.name, which is text/],
    [toOne('Other', { joins: {} }), /must not be empty/],
    [toOne('Other', { column: 'a', inverse: 'things' }), /no relationship "things"/],
    [toOne('Other', { column: 'a', inverse: 'favourite' }), /does not lead back/],
    [toOne('Other', { column: 'a', propagatesPrimaryKey: true }), /propagatesPrimaryKey needs joins/],
    [toOne('View'), /no primary key to refer to/],
    [toMany('Other'), /needs an inverse, joins, a through table or a path/],
    [toMany('Thing', { inverse: 'link' }), /only through itself/],
    [toMany('Other', { through: { table: 'link' } }), /sourceColumn must be a string/],
    [toMany('Other', { through: { ...through, sourceColumn: ['a', 'c'] } }), /2 column\(s\)/],
    [toMany('Other', { through: { ...through, sourceColumn: 'b' } }), /"b"/],
    [toMany('Other', { through, ownsDestination: true }), /cannot own/],
    [toMany('Other', { path: 'link' }), /only through itself/],
  ])('case %#', (link, cause) => {
    const message = messageOf(() =>
      define({
        Thing: keyed({}, { relationships: { link } }),
        Other: keyed({ name: attr.text() }, { relationships: { favourite: toOne('Thing') } }),
        View: { view: true, attributes: { name: attr.text() } },
      }),
    );
    expect(message).toContain('Thing.link');
    expect(message).toMatch(cause);
  });
});

describe('a wrong entity is named, with the cause', () => {
  it.each([
    [null, /plain object/],
    [{ attributes: { name: attr.text() } }, /no primary key/],
    [{ readOnly: true }, /no attributes/],
    [keyed({}, { tabel: 'x' }), /Did you mean "table"/],
    [keyed({}, { batchSize: 0 }), /batchSize/],
    [
      keyed({ a: attr.int() }, { relationships: { a: toOne('Base') } }),
      /both an attribute and a relationship/,
    ],
    [keyed({ a: attr.int({ version: true }), b: attr.int({ version: true }) }), /only one version/],
    [keyed({}, { indexes: [{ on: ['nothing'] }] }), /no attribute "nothing"/],
    [keyed({}, { indexes: [{ on: [] }] }), /must not be empty/],
    [keyed({}, { restrictingQualifier: { kind: 'x' } }), /restrictingQualifier.*"kind"/],
    [keyed({}, { fetchSpecifications: { all: { orderBy: { x: 'asc' } } } }), /fetch specification "all"/],
    [
      keyed({}, { fetchSpecifications: { all: { sql: 'SELECT 1', reads: ['Thnig'] } } }),
      /Did you mean "Thing"/,
    ],
    [
      keyed({}, { fetchSpecifications: { all: { reads: ['Thing'] } } }),
      /reads is for a specification with sql/,
    ],
    [
      keyed({}, { fetchSpecifications: { all: { sql: 'SELECT 1', cache: true } } }),
      /cache cannot go with sql/,
    ],
    [keyed({}, { inheritance: 'vertical' }), /no parent/],
    [{ parent: 'Thing' }, /inherits from itself/],
    [{ parent: 'Bsae' }, /Did you mean "Base"/],
    [{ parent: 'Base' }, /needs a restrictingQualifier/],
    [{ parent: 'Base', table: 'own' }, /'vertical' or 'horizontal'/],
    [{ parent: 'Base', inheritance: 'vertical', attributes: { code: id } }, /primary key of its parent/],
    [{ parent: 'Base', inheritance: 'vertical', attributes: { id: attr.text() } }, /must keep the type/],
  ])('case %#', (Thing, cause) => {
    const message = messageOf(() => define({ Base: keyed(), Thing }));
    expect(message).toContain('Thing');
    expect(message).toMatch(cause);
  });
});

describe('a wrong model', () => {
  it.each([
    [undefined, /plain object/],
    [{ entities: {} }, /name must be a string/],
    [{ name: 'M', entities: [] }, /entities must be a plain object/],
    [{ name: 'M', entities: {}, entites: {} }, /Did you mean "entities"/],
    [{ name: 'M', entities: JSON.parse('{"__proto__": {}}') }, /not a usable name/],
    [{ name: 'M', entities: {}, database: 5 }, /database must be/],
  ])('case %#', (definition, cause) => {
    expect(messageOf(() => defineModel(definition))).toMatch(cause);
  });

  it.each([
    [{ One: keyed() }, /One is defined in two models/],
    [{ Two: { parent: 'One', inheritance: 'horizontal' } }, /Two cannot inherit from One/],
    [
      { Two: keyed({ name: attr.text({ path: 'one.name' }) }, { relationships: { one: toOne('One') } }) },
      /Two.name: flattening cannot reach into another data source/,
    ],
  ])('in a group, case %#', (entities, cause) => {
    const first = { name: 'First', entities: { One: keyed({ name: attr.text() }) } };
    expect(messageOf(() => defineModelGroup([first, { name: 'Second', entities }]))).toMatch(cause);
  });

  it('refuses a class that was not made for its entity', () => {
    const model = define({ One: keyed(), Two: keyed() });
    class One extends objectClass(model, 'One') {}
    expect(messageOf(() => model.withClasses({ Two: One }))).toMatch(/Two: its class must extend/);
    expect(messageOf(() => model.withClasses({ Once: One }))).toMatch(/Did you mean "One"/);
  });
});
