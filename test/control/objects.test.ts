import { inspect } from 'node:util';
import { objectClass, ValidationError } from 'eostack';
import { describe, expect, it } from 'vitest';
import { model as plain } from './estate-model.js';
import { failureOf, ids, refusalsOf, setups, useEstate } from './fixture.js';

class Listing extends objectClass(plain, 'Listing') {
  wakings = [];

  awakeFromInsertion() {
    this.wakings.push('insertion');
    this.bedrooms ??= 1;
    if (this.title === 'Refused') throw new Error('refused');
  }

  awakeFromFetch() {
    this.wakings.push(`fetch of ${this.title}`);
  }

  validateAgent(agent) {
    if (agent?.lastName === 'Banned') throw new ValidationError('may not list');
  }

  validateForSave() {
    if (this.bathrooms > this.bedrooms * 3) throw new ValidationError('has too many bathrooms');
  }

  validateForInsert() {
    if (this.status === 'sold') throw new ValidationError('cannot start sold');
  }

  async validateForUpdate() {
    if (this.status === 'underOffer' && !(await this.agent.load()))
      throw new ValidationError('needs an agent');
  }

  validateForDelete() {
    if (this.status === 'sold') throw new ValidationError('is a record of a sale');
  }
}

class Address extends objectClass(plain, 'Address') {
  validateZip(zip) {
    const digits = zip?.replace(/\D/g, '');
    if (zip !== null && digits.length !== 5) throw new ValidationError('must have five digits');
    return digits;
  }
}

class Agent extends objectClass(plain, 'Agent') {
  notes = new Map();

  get fullName() {
    return `${this.firstName} ${this.lastName}`;
  }

  set fullName(name) {
    [this.firstName, this.lastName] = name.split(' ');
  }

  set email(email) {
    super.email = email.toLowerCase();
  }

  async soldAbove(price) {
    const listings = await this.listings.load();
    return listings.filter((listing) => listing.status === 'sold' && Number(listing.askingPrice) > price)
      .length;
  }

  valueForUnboundKey(key) {
    return this.notes.get(key) ?? null;
  }

  setValueForUnboundKey(key, value) {
    this.notes.set(key, value);
  }
}

describe.each(setups)('$name', (setup) => {
  const world = useEstate(setup, { model: plain.withClasses({ Listing, Address, Agent }) });

  describe('an object', () => {
    it('is a generic record with accessors where its entity has no class', async () => {
      const feature = await world.ec.find('Feature', 1);
      feature.name = 'Yard';
      expect([feature.id, feature.name, feature.entityName]).toEqual([1, 'Yard', 'Feature']);
      expect(feature.editingContext).toBe(world.ec);
    });

    it('is of its own class on every path, with business methods', async () => {
      const agent = await (await world.ec.find('Rating', 1)).agent.load();
      expect(agent).toBeInstanceOf(Agent);
      expect([await agent.soldAbove(50_000), await agent.soldAbove(100_000)]).toEqual([1, 0]);
      expect(agent.listings.get()[0]).toBeInstanceOf(Listing);
    });

    it('keeps the getter of a property whose setter its class overrides', async () => {
      const agent = await world.ec.find('Agent', 2);
      agent.email = 'BEN@Example.com';
      await world.ec.saveChanges();
      expect(agent.email).toBe('ben@example.com');
      expect(await world.column('SELECT email FROM agent WHERE id = 2')).toEqual(['ben@example.com']);
    });

    it('wakes once, with its values in place', async () => {
      const made = world.ec.insert('Listing', { title: 'Hut', askingPrice: '1' });
      expect([made.bedrooms, made.status, made.listedAt instanceof Date]).toEqual([1, 'available', true]);
      await world.ec.saveChanges();
      await world.ec.fetch('Listing');
      const [first] = await world.ec.fetch('Listing', { orderBy: { id: 'asc' } });
      expect([made.wakings, first.wakings]).toEqual([['insertion'], ['fetch of Cottage']]);
    });

    it('is not left behind by an insert that fails', async () => {
      const { ec } = world;
      const agent = await ec.find('Agent', 3, { prefetch: ['listings'] });
      expect(() => ec.insert('Listing', { title: 'Refused', agent })).toThrow('refused');
      expect(() => ec.insert('Listing', { agent, features: [agent] })).toThrow(
        /takes Feature objects, not Agent/,
      );
      expect(() => ec.insert('Listing', { titel: 'x' })).toThrow(/Did you mean "title"/);
      expect(() => ec.insert('Listing', JSON.parse('{"__proto__": 1}'))).toThrow(/no property "__proto__"/);
      expect(() => ec.insert('Listings')).toThrow(/Did you mean "Listing"/);
      expect(() => new Listing()).toThrow(/ec.insert/);
      expect([ec.hasChanges, ec.canUndo, agent.listings.get()]).toEqual([false, false, []]);
    });

    it('has one global ID in every context, which is temporary until it is saved', async () => {
      const [other, feature] = [world.context(), world.ec.insert('Feature', { name: 'Sauna' })];
      const temporary = feature.globalID;
      expect(feature.id).toBeNull();
      expect(await world.ec.objectForGlobalID(temporary)).toBe(feature);
      expect(await other.objectForGlobalID(temporary)).toBeNull();
      await world.ec.saveChanges();
      expect(feature.globalID).toBe(`Feature/${feature.id}`);
      const twin = await other.objectForGlobalID(feature.globalID);
      expect([twin === feature, twin.globalID, twin.name]).toEqual([false, feature.globalID, 'Sauna']);
      for (const bad of ['Feature/x', 'Feature/1/2', 'Feature', 'Nothing/1', '__proto__/1', 'Feature/%', 5])
        await expect(other.objectForGlobalID(bad)).rejects.toThrow(/not a global ID/);
    });

    it('keeps its primary key once it is saved', async () => {
      const feature = world.ec.insert('Feature', { name: 'Sauna' });
      feature.id = 77;
      await world.ec.saveChanges();
      expect(await failureOf(() => feature.setValueForKey('id', 78))).toMatchObject({ code: 'READ_ONLY' });
      expect(await world.ec.find('Feature', 77)).toBe(feature);
    });

    it('hides its foreign keys, which the context still gives', async () => {
      const listing = await world.ec.find('Listing', 3);
      expect('agentId' in listing).toBe(false);
      expect(() => listing.valueForKey('agentId')).toThrow(/no key "agentId"/);
      expect(world.ec.valuesOf(listing)).toMatchObject({ id: 3, agentId: 2 });
    });

    it('prints its values and state, and fires no fault to do so', async () => {
      const listing = await world.ec.find('Listing', 1, { prefetch: ['features'] });
      listing.title = 'Cabin';
      expect(inspect(listing, { breakLength: Number.POSITIVE_INFINITY, compact: true })).toMatch(
        /^Listing \(changed\) { id: 1, title: 'Cabin', .* agent: \[fault: Agent\], features: \[2 Feature\] }$/,
      );
    });

    it('becomes JSON with the chosen relationships, round a cycle', async () => {
      const rating = await world.ec.find('Rating', 3, { prefetch: ['agent.ratings'] });
      const bare = { id: 3, score: 2, comment: null };
      const agent = { id: 2, firstName: 'Ben', lastName: 'Cedar', email: null };
      expect(JSON.parse(JSON.stringify([rating]))).toEqual([bare]);
      expect(rating.toJSON({ include: ['agent.ratings.agent'] })).toEqual({
        ...bare,
        agent: { ...agent, ratings: [{ ...bare, agent }] },
      });
      expect(() => rating.toJSON({ include: ['agent.listings'] })).toThrow(/not loaded/);
      expect(() => rating.toJSON({ include: ['agnet'] })).toThrow(/Did you mean "agent"/);
    });
  });

  describe('key-value coding', () => {
    it('goes through custom accessors, and then the hooks for unbound keys', async () => {
      const agent = await world.ec.find('Agent', 1);
      agent.setValueForKey('fullName', 'Al Oak');
      agent.setValueForKey('mood', 'calm');
      expect(['lastName', 'fullName', 'mood'].map((key) => agent.valueForKey(key))).toEqual([
        'Oak',
        'Al Oak',
        'calm',
      ]);
    });

    it('follows key paths, and fires the faults on the way', async () => {
      const listing = await world.ec.find('Listing', 1);
      expect(await listing.valueForKeyPath('address.street')).toBe('1 Elm Row');
      expect(await listing.valueForKeyPath('agent.listings.features.name')).toEqual(['Garden', 'Garage']);
      expect(await (await world.ec.find('Listing', 4)).valueForKeyPath('agent.lastName')).toBeNull();
      await listing.setValueForKeyPath('address.city', 'Derby');
      await listing.setValueForKeyPath('features', [await world.ec.find('Feature', 3)]);
      expect([listing.address.get().city, ids(listing.features.get())]).toEqual(['Derby', [3]]);
      await expect(listing.setValueForKeyPath('features.name', 'x')).rejects.toThrow(/not one object/);
    });

    it.each([
      [1, 'ratings.@count', 2],
      [1, 'ratings.@avg.score', 4.5],
      [1, 'ratings.@sum.score', 9],
      [1, 'listings.@sum.askingPrice', '349000.30'],
      [1, 'listings.@avg.askingPrice', '174500.15'],
      [1, 'listings.@min.askingPrice', '99000.20'],
      [1, 'listings.@max.title', 'Loft'],
      [1, 'listings.@max.listedAt', new Date('2024-02-01T10:00Z')],
      [3, 'listings.@count', 0],
      [3, 'listings.@sum.askingPrice', '0'],
      [3, 'listings.@sum.bedrooms', 0],
      [3, 'listings.@avg.bedrooms', null],
    ])('of agent %i, %s is %j', async (id, keyPath, expected) => {
      expect(await (await world.ec.find('Agent', id)).valueForKeyPath(keyPath)).toEqual(expected);
    });

    it('reaches neither the context nor a prototype, whatever a form sends', async () => {
      const listing = await world.ec.find('Listing', 1);
      for (const key of ['__proto__', 'constructor', 'editingContext', 'validateAgent', 'nothing']) {
        expect(() => listing.valueForKey(key)).toThrow(/has no key/);
        expect(() => listing.setValueForKey(key, {})).toThrow(/has no key/);
        await expect(listing.setValueForKeyPath(`${key}.title`, 1)).rejects.toThrow(/has no key/);
      }
      await expect(listing.valueForKeyPath('features.@total')).rejects.toThrow(/no operator/);
      await expect(listing.valueForKeyPath('agent.'.repeat(1e5))).rejects.toThrow(/at most 32/);
    });
  });

  describe("a class's validators", () => {
    it('coerce a key, at save or when asked', async () => {
      const address = await world.ec.find('Address', 1);
      expect(await address.validateValueForKey('zip', '12-345')).toBe('12345');
      await expect(address.validateValueForKey('zip', '1')).rejects.toThrow('Address(1).zip: must have five');
      await expect(address.validateValueForKey('street', null)).rejects.toThrow('street: is required');
      expect(world.ec.hasChanges).toBe(false);
      address.zip = '98 765';
      await world.ec.saveChanges();
      expect(await world.column('SELECT zip FROM address WHERE listing_id = 1')).toEqual(['98765']);
    });

    it('check a destination for a relationship when asked', async () => {
      const [listing, rating] = [await world.ec.find('Listing', 1), await world.ec.find('Rating', 1)];
      const banned = world.ec.insert('Agent', { lastName: 'Banned' });
      await expect(listing.validateValueForKey('agent', banned)).rejects.toThrow('agent: may not list');
      await expect(rating.validateValueForKey('agent', null)).rejects.toThrow('agent: is required');
      expect(await rating.validateValueForKey('agent', banned)).toBe(banned);
    });

    it('run for their own operation, and all their failures make one error', async () => {
      const { ec } = world;
      const [cottage, loft, , barn] = await ec.fetch('Listing', { orderBy: { id: 'asc' } });
      ec.insert('Listing', { title: 'New', askingPrice: '1', status: 'sold', bathrooms: 9 });
      cottage.agent.set(ec.insert('Agent', { firstName: 'X', lastName: 'Banned' }));
      barn.status = 'underOffer';
      ec.delete(loft);
      expect((await refusalsOf(ec)).sort()).toEqual([
        'Listing.agent: may not list',
        'Listing: cannot start sold',
        'Listing: has too many bathrooms',
        'Listing: is a record of a sale',
        'Listing: needs an agent',
      ]);
      expect(await world.column('SELECT id FROM agent ORDER BY id')).toEqual([1, 2, 3]);
    });
  });
});
