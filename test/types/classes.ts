import { attr, defineModel, defineModelGroup, type EditingContext, objectClass } from 'eostack';
import { expectTypeOf } from 'vitest';
import { model as plain } from '../../examples/real-estate/model.js';

class Agent extends objectClass(plain, 'Agent') {
  get fullName(): string {
    return `${this.firstName} ${this.lastName}`;
  }

  override get lastName(): string {
    return super.lastName.trim();
  }

  override set lastName(name: string) {
    super.lastName = name;
  }

  override async validateForDelete(): Promise<void> {
    await this.listings.load();
  }
}

class Listing extends objectClass(plain, 'Listing') {
  override awakeFromInsertion(): void {
    this.bedrooms ??= 1;
  }

  isLarge(): boolean {
    // @ts-expect-error a misspelt property
    return this.bedrooms > 4 || this.bedroms > 4;
  }
}

const model = plain.withClasses({ Agent, Listing });
declare const ec: EditingContext<typeof model>;

export async function fetchesAndRelationshipsGiveTheClass() {
  const [listing] = await ec.fetch('Listing', { where: { 'agent.lastName': 'x' } });
  expectTypeOf(listing.isLarge()).toEqualTypeOf<boolean>();
  expectTypeOf(listing.agent.get()?.fullName).toEqualTypeOf<string | undefined>();
  const [other] = await ec.insert('Rating').agent.get().listings.load();
  expectTypeOf((await other.agent.load())?.fullName).toEqualTypeOf<string | undefined>();
  const own: Listing = listing;
  await ec.filter([own], { where: { bedrooms: 2 } });
  // @ts-expect-error a getter is not in the database
  await ec.fetch('Agent', { where: { fullName: 'x' } });
  // @ts-expect-error no such entity
  plain.withClasses({ Agnet: Agent });
  // @ts-expect-error no such entity
  objectClass(plain, 'Agnet');
}

export function groupsKeepTheClasses() {
  const notes = { name: 'Notes', entities: { Note: { attributes: { id: attr.int({ primaryKey: true }) } } } };
  const group = defineModelGroup([model, notes]);
  const context = {} as EditingContext<typeof group>;
  expectTypeOf(context.insert('Agent').fullName).toEqualTypeOf<string>();
  expectTypeOf(context.insert('Note').id).toEqualTypeOf<number>();
}

export function subEntitiesInheritMethods() {
  const people = defineModel({
    name: 'People',
    entities: {
      Person: { abstract: true, attributes: { id: attr.int({ primaryKey: true }), name: attr.text() } },
      Buyer: { parent: 'Person', attributes: { budget: attr.int() } },
      Seller: { parent: 'Person' },
    },
  });
  class Person extends objectClass(people, 'Person') {
    greet(): string {
      return this.name;
    }
  }
  class Buyer extends objectClass(people, 'Buyer', Person) {
    override greet(): string {
      return `${super.greet()} ${this.budget}`;
    }
  }
  const classed = people.withClasses({ Person, Buyer });
  const context = {} as EditingContext<typeof classed>;
  expectTypeOf(context.insert('Buyer').greet()).toEqualTypeOf<string>();
  expectTypeOf(context.insert('Seller').greet()).toEqualTypeOf<string>();
}
