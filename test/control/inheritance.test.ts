import { attr, defineModel, objectClass, openStack, toMany, toOne } from 'eostack';
import { describe, expect, it, onTestFinished } from 'vitest';
import { databases } from '../support/databases.js';

const plain = defineModel({
  name: 'People',
  entities: {
    Person: {
      table: 'person',
      abstract: true,
      attributes: { id: attr.int({ primaryKey: true }), kind: attr.text(), name: attr.text() },
      relationships: { friend: toOne('Person', { nullable: true }) },
    },
    Buyer: {
      parent: 'Person',
      restrictingQualifier: { kind: 'buyer' },
      attributes: { budget: attr.decimal({ nullable: true }) },
      relationships: { seller: toOne('Seller', { nullable: true }) },
    },
    Seller: {
      parent: 'Person',
      restrictingQualifier: { kind: 'seller' },
      relationships: { buyers: toMany('Buyer', { inverse: 'seller' }) },
    },
  },
});

class Person extends objectClass(plain, 'Person') {
  greet() {
    return `I am ${this.name}`;
  }
}

class Buyer extends objectClass(plain, 'Buyer', Person) {
  greet() {
    return `${super.greet()}, with ${this.budget}`;
  }
}

describe.each(databases)('$kind: sub-entities', ({ create }) => {
  async function open() {
    const model = plain.withClasses({ Person, Buyer });
    const stack = await openStack({ model, database: (await create()).url, createSchema: true });
    onTestFinished(() => stack.close());
    const ec = stack.editingContext();
    const seller = ec.insert('Seller', { id: 1, name: 'Sam' });
    ec.insert('Buyer', { id: 2, name: 'Bo', budget: '5', seller, friend: seller });
    await ec.saveChanges();
    return stack.editingContext();
  }

  it("have their own class, or else their parent's, and one object and global ID under either name", async () => {
    const ec = await open();
    const people = await ec.fetch('Person', { orderBy: { id: 'asc' } });
    expect(people.map((person) => person.greet())).toEqual(['I am Sam', 'I am Bo, with 5']);
    expect([people[1] instanceof Person, people[1].globalID]).toEqual([true, 'Person/2']);
    expect(await ec.find('Buyer', 2)).toBe(people[1]);
    expect(await ec.find('Seller', 2)).toBeNull();
    expect(await ec.child().objectForGlobalID('Person/2')).toBeInstanceOf(Buyer);
    expect(() => ec.insert('Person')).toThrow(/is abstract/);
    expect(() => people[1].seller.set(people[1])).toThrow(/takes Seller objects/);
  });

  it('follow their own delete rules when they were fetched as their parent', async () => {
    const ec = await open();
    const [seller, buyer] = await ec.fetch('Person', { orderBy: { id: 'asc' } });
    buyer.friend.set(null);
    ec.delete(seller);
    await ec.saveChanges();
    expect(await ec.fetchRows('Buyer', { select: ['sellerId'] })).toEqual([{ sellerId: null }]);
  });
});
