import {
  announcingTriggers,
  attr,
  bindQualifier,
  defineApp,
  defineModel,
  defineModelGroup,
  is,
  modelDiagram,
  objectClass,
  qualifier,
  sql,
  toMany,
  toOne,
} from 'eostack';
import { describe, expect, it } from 'vitest';
import { model } from '../../examples/real-estate/model.js';
import { ANY, ANY_TEXT, CALLBACK, eachOption, FLAG, LIST, NAME, OPTIONS, sweep, TEXT } from './bad-values.js';

const id = attr.int({ primaryKey: true });
const withEntity = (more, others = {}) =>
  defineModel({ name: 'M', entities: { A: { attributes: { id, n: attr.int() }, ...more }, ...others } });
const withAttribute = (a) => withEntity({ attributes: { id, a } });
const withRelationship = (r) => withEntity({ relationships: { r } }, { B: { attributes: { id } } });
const withFetch = (named) => withEntity({ fetchSpecifications: { named } });
const SQL_TEXT = [...NAME, 'long text'];
const PARAMETER = ANY.filter(
  (kind) => !/undefined|symbol|function|NUL|lone|invalid|Map|promise|cyclic|deep|sparse/.test(kind),
);

describe('bad values in what a program defines', () => {
  it('are refused in a model', async () => {
    const faults = await sweep({
      defineModel: [(v) => defineModel(v)],
      ...eachOption('model', (o) => defineModel({ name: 'M', entities: {}, ...o }), {
        ...{ name: NAME, source: NAME, entities: ['bare object'] },
      }),
      entity: [(v) => defineModel({ name: 'M', entities: { A: v } })],
      ...eachOption('entity', withEntity, {
        ...{ table: NAME, schema: NAME, parent: [], keyColumns: LIST, abstract: FLAG, readOnly: FLAG },
        ...{ view: FLAG, cached: FLAG, batchSize: [], keyProcedure: NAME, renamedFrom: NAME },
        ...{ relationships: OPTIONS, restrictingQualifier: OPTIONS, inheritance: [], timestampLagMs: [] },
        ...{ fetchSpecifications: OPTIONS, indexes: LIST },
      }),
      attributes: [(attributes) => withEntity({ attributes })],
      'index on': [(on) => withEntity({ indexes: [{ on }] })],
      'named fetch': [withFetch, 'bare object'],
      ...eachOption('named fetch', withFetch, {
        ...{
          where: [...OPTIONS, 'null'],
          orderBy: [...LIST, ...OPTIONS],
          limit: [],
          offset: [],
          prefetch: LIST,
          select: LIST,
        },
        ...{ distinct: FLAG, deep: FLAG, lock: FLAG, refresh: FLAG },
      }),
      attribute: [withAttribute],
      'attribute options': [(v) => withAttribute(attr.int(v)), OPTIONS, 'null'],
      ...eachOption('attribute', (o) => withAttribute(attr.int(o)), {
        ...{
          column: NAME,
          columnType: SQL_TEXT,
          nullable: FLAG,
          default: ['null', 'negative', 'function'],
          defaultSql: SQL_TEXT,
        },
        ...{
          derived: SQL_TEXT,
          path: [],
          readFormat: [],
          writeFormat: [],
          validate: CALLBACK,
          maxLength: [],
        },
      }),
      'attr.enum': [(v) => withAttribute(attr.enum(v))],
      'attr.array': [(v) => withAttribute(attr.array(v))],
      convert: [(v) => withAttribute(attr.text().convert(v))],
      relationship: [withRelationship],
      destination: [(v) => withRelationship(toOne(v, { column: 'b' }))],
      'toOne options': [(v) => withRelationship(toOne('B', v)), OPTIONS, 'null'],
      ...eachOption('toOne', (o) => withRelationship(toOne('B', o)), {
        ...{ column: NAME, references: [], inverse: [], joins: [], path: [], deleteRule: [], onDelete: [] },
      }),
      'toMany options': [(v) => withRelationship(toMany('B', v))],
      through: [(through) => withRelationship(toMany('B', { through }))],
      defineModelGroup: [(v) => defineModelGroup(v)],
      'group member': [(v) => defineModelGroup([model, v])],
      'model.entity': [(v) => model.entity(v)],
      withClasses: [(v) => model.withClasses(v), 'bare object'],
      'withClasses class': [(Listing) => model.withClasses({ Listing })],
      'objectClass model': [(v) => objectClass(v, 'Listing')],
      'objectClass name': [(v) => objectClass(model, v)],
      'objectClass parent': [(v) => objectClass(model, 'Listing', v), 'undefined'],
      modelDiagram: [modelDiagram],
      'announcingTriggers model': [(v) => announcingTriggers(v)],
      'announcingTriggers source': [(v) => announcingTriggers(model, v), 'undefined', 'null'],
    });
    expect(faults).toEqual([]);
  });

  it('are refused in an app', async () => {
    const faults = await sweep({
      defineApp: [defineApp],
      'app model': [(v) => defineApp({ model: v, actions: {} })],
      ...eachOption('app', (o) => defineApp({ model, actions: {}, ...o }), {
        ...{
          actions: OPTIONS,
          state: CALLBACK,
          context: OPTIONS,
          delegate: OPTIONS,
          setup: CALLBACK,
        },
      }),
      action: [(act) => defineApp({ model, actions: { act } }), 'function'],
    });
    expect(faults).toEqual([]);
  });

  it('are refused in qualifiers and raw SQL', async () => {
    const template = qualifier('title = $title');
    const faults = await sweep({
      format: [(v) => qualifier(v)],
      // A key path is checked against the entity that is fetched.
      '%K': [(v) => qualifier('%K = 1', v), ANY_TEXT],
      'bindQualifier template': [(v) => bindQualifier(v, {})],
      'bindQualifier bindings': [(v) => bindQualifier(template, v)],
      'bindQualifier options': [(v) => bindQualifier(template, { title: 'a' }, v), OPTIONS],
      'is.in': [(v) => is.in(v), ANY.filter((kind) => kind.includes('array'))],
      'is.contains options': [(v) => is.contains('a', v), OPTIONS],
      sql: [(v) => sql(v)],
      'sql parameter': [(v) => sql`SELECT ${v}`, PARAMETER],
      'sql.identifier': [(v) => sql.identifier(v), TEXT],
      'sql.join': [(v) => sql.join(v), 'array of null'],
      'sql.join separator': [(v) => sql.join([1, 2], v), 'undefined'],
    });
    expect(faults).toEqual([]);
  });
});
