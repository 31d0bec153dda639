import {
  attr,
  defineModel,
  defineModelGroup,
  type EditingContext,
  type EnterpriseObject,
  type Json,
  type Model,
  type ObjectOf,
  type PrimaryKey,
  type ToMany,
  type ToOne,
  toMany,
  toOne,
} from 'eostack';
import { expectTypeOf } from 'vitest';
import { z } from 'zod';
import type { model as realEstate } from '../../examples/real-estate/model.js';

const money = attr.decimal({ precision: 12, scale: 2 });

const model = defineModel({
  name: 'Types',
  entities: {
    Thing: {
      attributes: {
        id: attr.bigint({ primaryKey: true }),
        count: attr.int({ validate: (count) => Math.abs(count) }),
        ratio: attr.float({ nullable: true, validate: (ratio) => Math.abs(ratio) }),
        price: money,
        discount: money.with({ nullable: true, validate: (discount) => discount.trim() }),
        name: attr.text({ validate: z.string().trim() }),
        done: attr.boolean({ default: false }),
        day: attr.date(),
        opens: attr.time(),
        at: attr.timestamptz({ default: () => new Date() }),
        photo: attr.bytes(),
        token: attr.uuid(),
        extra: attr.json(),
        place: attr.json().as<{ lat: number }>(),
        size: attr.enum(['s', 'l'], { default: 's' }),
        tags: attr.array(attr.text(), { nullable: true }),
        site: attr.text().convert({ decode: (text) => new URL(text), encode: (url: URL) => url.href }),
        secret: attr.text({ hidden: true }),
        twice: attr.int({ derived: '{count} * 2' }),
        version: attr.int({ version: true }),
      },
    },
    Pair: { attributes: { a: attr.int({ primaryKey: true }), b: attr.text({ primaryKey: true }) } },
    Person: {
      abstract: true,
      attributes: { id: attr.int({ primaryKey: true }), name: attr.text() },
      relationships: { boss: toOne('Person', { nullable: true }) },
    },
    Buyer: { parent: 'Person', attributes: { budget: money } },
    Seller: { parent: 'Person' },
  },
});

type Thing = ObjectOf<typeof model, 'Thing'>;
declare const ec: EditingContext<typeof model>;
declare const thing: Thing;

export function attributesHaveTheirValueTypes() {
  expectTypeOf<Pick<Thing, 'id' | 'twice' | 'version'>>().toEqualTypeOf<{
    readonly id: bigint;
    readonly twice: number;
    readonly version: number;
  }>();
  expectTypeOf<Pick<Thing, 'count' | 'ratio' | 'price' | 'discount' | 'name' | 'done'>>().toEqualTypeOf<{
    count: number;
    ratio: number | null;
    price: string;
    discount: string | null;
    name: string;
    done: boolean;
  }>();
  expectTypeOf([thing.day, thing.opens, thing.token]).toEqualTypeOf<string[]>();
  expectTypeOf(thing.at).toEqualTypeOf<Date>();
  expectTypeOf(thing.photo).toEqualTypeOf<Buffer>();
  expectTypeOf<Thing['extra']>().toEqualTypeOf<Json>();
  expectTypeOf(thing.place).toEqualTypeOf<{ lat: number }>();
  expectTypeOf(thing.size).toEqualTypeOf<'s' | 'l'>();
  expectTypeOf(thing.tags).toEqualTypeOf<readonly string[] | null>();
  expectTypeOf(thing.site).toEqualTypeOf<URL>();
  expectTypeOf(thing).not.toHaveProperty('secret');
}

export function definitionsAreChecked() {
  // @ts-expect-error a misspelt option beside a right one
  attr.text({ column: 'name', nulable: true });
  // @ts-expect-error a default of another type
  attr.int({ default: '1' });
  // @ts-expect-error a default outside the enum
  attr.enum(['s', 'l'], { default: 'm' });
  // @ts-expect-error a schema whose output is of another type
  attr.int({ validate: z.string() });
  // @ts-expect-error a misspelt option of a prototype
  money.with({ nullable: true, colum: 'x' });
  // @ts-expect-error a to-many has no column
  toMany('Thing', { inverse: 'x', column: 'y' });
  // @ts-expect-error no such delete rule
  toOne('Thing', { deleteRule: 'restrict' });
  // @ts-expect-error a misspelt option of an entity
  defineModel({ name: 'X', entities: { A: { table: 'a', atributes: {} } } });
}

export async function keysAndInsertsAreChecked() {
  expectTypeOf<PrimaryKey<typeof model, 'Thing'>>().toEqualTypeOf<bigint>();
  expectTypeOf(await ec.find('Thing', 1n)).toEqualTypeOf<Thing | null>();
  await ec.find('Pair', { a: 1, b: 'x' });
  ec.insert('Thing', { id: 1n, secret: 'x', ratio: null });
  // @ts-expect-error a misspelt entity
  await ec.find('Thnig', 1n);
  // @ts-expect-error half of a compound key
  await ec.find('Pair', { a: 1 });
  // @ts-expect-error a misspelt attribute
  ec.insert('Thing', { cuont: 1 });
  // @ts-expect-error a derived attribute
  ec.insert('Thing', { twice: 2 });
  // @ts-expect-error null for a required attribute
  thing.count = null;
}

export async function subEntitiesInherit() {
  const buyer = ec.insert('Buyer', { name: 'A', budget: '1.00' });
  expectTypeOf(buyer.name).toEqualTypeOf<string>();
  buyer.boss.set(ec.insert('Seller'));
  const people = await ec.fetch('Person');
  expectTypeOf(people[0].entityName).toEqualTypeOf<'Person' | 'Buyer' | 'Seller'>();
  await ec.filter([buyer], { where: { budget: '1.00' } });
  // @ts-expect-error only buyers have a budget
  await ec.filter(people, { where: { budget: '1.00' } });
  // @ts-expect-error not a person
  buyer.boss.set(thing);
}

export function relationshipsHaveTheirDestinations(estate: EditingContext<typeof realEstate>) {
  type Of<Name extends keyof typeof realEstate.entities> = ObjectOf<typeof realEstate, Name>;
  const listing = estate.insert('Listing', { agent: null, features: [estate.insert('Feature')] });
  expectTypeOf<Of<'Listing'>['agent']>().toExtend<ToOne<Of<'Agent'> | null>>();
  expectTypeOf<Of<'Listing'>['features']>().toExtend<ToMany<Of<'Feature'>>>();
  expectTypeOf(listing.agent.get()).toBeNullable();
  expectTypeOf(estate.insert('Rating').agent.get().lastName).toEqualTypeOf<string>();
  // @ts-expect-error a required to-one
  estate.insert('Rating').agent.set(null);
  // @ts-expect-error an object of another entity
  listing.features.add(listing);
  // @ts-expect-error a relationship is changed through its methods
  listing.agent = null;
}

export function contextsAreAssignable(estate: EditingContext<typeof realEstate>) {
  const loose: EditingContext = estate;
  const anyModel: Model = model;
  const anyObject: EnterpriseObject = thing;
  const child: EditingContext<typeof realEstate> = estate.child();
  // @ts-expect-error a context of another model
  const other: EditingContext<typeof realEstate> = ec;
  return [loose, anyModel, anyObject, child, other];
}

export async function modelsMadeAtRunTimeAreUnchecked(loose: EditingContext) {
  const [object] = await loose.fetch('Anything', { where: { 'any.path': 1 }, prefetch: ['any'] });
  object.whatever = await object.some.load();
  await loose.filter([object], { orderBy: { any: 'asc' } });
  await loose.prefetch(object, ['any.path']);
}

export async function groupsJoinTheirModels() {
  const group = defineModelGroup([
    { name: 'One', entities: { A: { attributes: { id: attr.int({ primaryKey: true }) } } } },
    {
      name: 'Two',
      entities: {
        B: { attributes: { code: attr.text({ primaryKey: true }) }, relationships: { a: toOne('A') } },
      },
    },
  ]);
  const both = {} as EditingContext<typeof group>;
  expectTypeOf((await both.find('B', 'x'))?.a.get().id).toEqualTypeOf<number | undefined>();
}
