import { attr, defineModel, defineModelGroup, objectClass, toMany, toOne } from 'eostack';
import { describe, expect, it } from 'vitest';
import { model } from '../../examples/real-estate/model.js';

const id = attr.int({ primaryKey: true });
const names = (items) => items.map(({ name }) => name);

describe('a linked model', () => {
  const { Listing, Agent, Address, Feature } = model.entities;

  it('has its declared entities by name, and not those of join tables', () => {
    expect(Object.keys(model.entities)).toEqual(['Listing', 'Address', 'Agent', 'Rating', 'Feature']);
  });

  it('gives a foreign-key column a hidden attribute, under one join for both sides', () => {
    expect(Listing.attributesByName.get('agentId')).toMatchObject({
      column: 'agent_id',
      hidden: true,
      nullable: true,
    });
    const [agent, listings] = [
      Listing.relationshipsByName.get('agent'),
      Agent.relationshipsByName.get('listings'),
    ];
    expect([agent.kind, listings.kind]).toEqual(['reference', 'inverse']);
    expect(agent.foreignKey).toBe(listings.foreignKey);
  });

  it('lets the destination hold a key that is propagated', () => {
    expect(Listing.relationshipsByName.get('address').foreignKey.holder.entity).toBe(Address);
  });

  it('leads both sides of a many-to-many through one join table', () => {
    const [there] = Listing.relationshipsByName.get('features').path;
    const [back] = Feature.relationshipsByName.get('listings').path;
    expect(there.destination).toBe(back.destination);
    expect(there.destination.tables[0].keyColumns).toEqual(['listing_id', 'feature_id']);
  });

  it('locks on all but large, binary, JSON and derived attributes, or on the version alone', () => {
    const attributes = {
      id,
      name: attr.text(),
      essay: attr.text({ maxLength: 5000 }),
      photo: attr.bytes(),
      extra: attr.json(),
      watched: attr.json({ locking: true }),
      visits: attr.int({ locking: false }),
      twice: attr.int({ derived: '{visits} * 2' }),
    };
    const versioned = { attributes: { ...attributes, version: attr.int({ version: true }) } };
    const { A, B } = defineModel({ name: 'M', entities: { A: { attributes }, B: versioned } }).entities;
    expect(names(A.lockingAttributes)).toEqual(['name', 'watched']);
    expect(names(B.lockingAttributes)).toEqual(['version']);
  });

  it('leaves a prototype as it was when an attribute overrides its options', () => {
    const money = attr.decimal({ precision: 12, scale: 2 });
    const attributes = { id, tip: money.with({ nullable: true, scale: 4 }), price: money };
    const [, tip, price] = defineModel({ name: 'M', entities: { A: { attributes } } }).entities.A.attributes;
    expect(tip.options).toEqual({ precision: 12, scale: 4, nullable: true });
    expect(price.options).toEqual({ precision: 12, scale: 2 });
  });

  it.each([
    ['singleTable', { restrictingQualifier: { kind: 'b' } }, ['base']],
    ['vertical', { table: 'sub' }, ['base', 'sub']],
    ['horizontal', { table: 'sub' }, ['sub']],
  ])('maps %s inheritance to its tables, with inherited attributes first', (inheritance, more, tables) => {
    const { Sub } = defineModel({
      name: 'M',
      entities: {
        Sub: { parent: 'Base', inheritance, ...more, attributes: { own: attr.int({ nullable: true }) } },
        Base: {
          table: 'base',
          attributes: { id, kind: attr.text() },
          relationships: { next: toOne('Base', { nullable: true }) },
        },
      },
    }).entities;
    expect(names(Sub.tables)).toEqual(tables);
    expect(names(Sub.attributes)).toEqual(['id', 'kind', 'nextId', 'own']);
    expect(Sub.attributes[3].table.name).toBe(tables.at(-1));
  });

  it('keeps compound keys apart whatever their text', () => {
    const part = attr.text({ primaryKey: true });
    const { A } = defineModel({ name: 'M', entities: { A: { attributes: { a: part, b: part } } } }).entities;
    const rows = [
      ['a', 'b,c'],
      ['a,b', 'c'],
      ['', '1:a'],
      ['1:a', ''],
    ];
    expect(new Set(rows.map(A.primaryLookup.keyOf)).size).toBe(4);
  });

  it('joins a group across data sources without a constraint', () => {
    const { A } = defineModelGroup([
      { name: 'One', entities: { A: { attributes: { id }, relationships: { b: toOne('B') } } } },
      {
        name: 'Two',
        entities: { B: { attributes: { id }, relationships: { as: toMany('A', { inverse: 'b' }) } } },
      },
    ]).entities;
    expect(A.foreignKeys).toMatchObject([{ constraint: false }]);
  });

  it('keeps the classes of a model that joins a group', () => {
    class Estate extends objectClass(model, 'Agent') {}
    const other = { name: 'Other', entities: { A: { attributes: { id } } } };
    const group = defineModelGroup([model.withClasses({ Agent: Estate }), other]);
    expect(group.classes.get('Agent')).toBe(Estate);
    expect(Object.keys(group.entities)).toContain('A');
  });
});
