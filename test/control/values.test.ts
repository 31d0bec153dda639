import { describe, expect, it } from 'vitest';
import { failureOf, refusalsOf, setups, useOffice } from './fixture.js';

const VALUES = {
  big: 2n ** 63n - 1n,
  ratio: 0.1 + 0.2,
  exact: '123456789012345678901234567890.000000001',
  label: `é😀 '"\\%`,
  flag: false,
  day: '0099-12-31',
  opens: '23:59:59.123456',
  local: new Date('1969-07-20T20:17:40.123Z'),
  instant: new Date('2024-03-31T01:30:00.001Z'),
  photo: Buffer.from([0, 1, 255]),
  token: '0b9f1c52-7f0e-4c6a-9d55-3a1e2f4b6c7d',
  extra: { list: [1, { deep: null }], text: 'x' },
  size: 'l',
  tags: ['a,b', 'NULL', '"{}"\\', ''],
  bigs: [2n ** 53n + 1n, -1n],
  site: new URL('https://example.com/a'),
};

describe.each(setups)('$name', (setup) => {
  const world = useOffice(setup);

  async function stored(values = VALUES) {
    await world.elsewhere((ec) => ec.insert('Sample', { id: 1, ...values }));
    return world.ec.find('Sample', 1);
  }

  const reread = () => world.context({ timestampLagMs: 0 }).find('Sample', 1);
  const valuesIn = (sample) => Object.fromEntries(Object.keys(VALUES).map((key) => [key, sample[key]]));

  describe('values of every type', () => {
    it('survive an insert, an update to null, and an update back', async () => {
      const sample = await stored();
      const nulls = Object.fromEntries(Object.keys(VALUES).map((key) => [key, null]));
      for (const values of [VALUES, nulls, VALUES]) {
        Object.assign(sample, values);
        await world.ec.saveChanges();
        expect(valuesIn(await reread())).toEqual(values);
      }
    });

    it('make no change when they are read, or set to what they were', async () => {
      const sample = await stored();
      Object.assign(sample, valuesIn(sample));
      sample.extra = { text: 'x', list: [1, { deep: null }] };
      sample.label = 'for a moment';
      sample.label = VALUES.label;
      expect(world.ec.hasChanges).toBe(false);
      expect(await world.queriesOf(() => world.ec.saveChanges())).toBe(0);
    });

    it('are refused at once where they are of the wrong type', async () => {
      const sample = await stored();
      for (const [key, value] of Object.entries({ flag: 1, label: undefined, day: new Date(), site: 5 })) {
        const error = await failureOf(() => sample.setValueForKey(key, value));
        expect(error.failures).toMatchObject([{ entity: 'Sample', id: { id: 1 }, key }]);
      }
      expect(world.ec.hasChanges).toBe(false);
    });

    it('become JSON, with bigints as strings', async () => {
      const json = JSON.parse(JSON.stringify(await stored()));
      expect(json).toMatchObject({ big: '9223372036854775807', bigs: ['9007199254740993', '-1'] });
    });
  });

  describe('a change in place', () => {
    it('is refused for a Date, an array and a JSON value', async () => {
      const sample = await stored();
      expect(() => sample.instant.setFullYear(2000)).toThrow(/Assign a new Date/);
      expect(() => sample.tags.push('x')).toThrow(TypeError);
      expect(() => Object.assign(sample.extra.list[1], { deep: 1 })).toThrow(TypeError);
      expect(valuesIn(sample)).toEqual(VALUES);
    });

    it('is saved for a buffer and a custom value, and reaches no other context before that', async () => {
      const sample = await stored();
      const peer = await world.context().find('Sample', 1);
      const { photo, site } = sample;
      photo[0] = 7;
      site.pathname = '/b';
      expect([world.ec.hasChanges, peer.photo[0], peer.site.pathname]).toEqual([true, 0, '/a']);
      await world.ec.saveChanges();
      photo[1] = 8;
      await world.ec.saveChanges();
      const saved = await reread();
      expect([[...saved.photo], saved.site.pathname]).toEqual([[7, 8, 255], '/b']);
    });

    it('can be undone and reverted', async () => {
      const sample = await stored();
      sample.photo[0] = 7;
      world.ec.undo();
      expect(sample.photo[0]).toBe(0);
      world.ec.redo();
      expect(sample.photo[0]).toBe(7);
      sample.site.pathname = '/b';
      world.ec.revert();
      expect([valuesIn(sample), world.ec.hasChanges]).toEqual([VALUES, false]);
    });

    it("to the program's own value, after it was assigned, reaches nothing", async () => {
      const given = { photo: Buffer.from([1]), tags: ['a'], extra: { n: 1 }, instant: new Date(5) };
      const sample = world.ec.insert('Sample', given);
      given.photo[0] = given.extra.n = given.instant.setTime(2);
      given.tags.push('b');
      expect([sample.photo[0], sample.tags, sample.extra, +sample.instant]).toEqual([1, ['a'], { n: 1 }, 5]);
    });

    it('is still saved for a value that was read thousands of values ago', async () => {
      await world.elsewhere((ec) => {
        for (let id = 1; id <= 1500; id++)
          ec.insert('Sample', { id, photo: VALUES.photo, site: VALUES.site });
      });
      const samples = await world.ec.fetch('Sample', { orderBy: { id: 'asc' } });
      const [[photo, site]] = samples.map((sample) => [sample.photo, sample.site]);
      await world.ec.count('Sample');
      photo[0] = 9;
      site.pathname = '/late';
      expect(world.ec.updatedObjects.length).toBe(1);
      await world.ec.saveChanges();
      const saved = await reread();
      expect([saved.photo[0], saved.site.pathname]).toEqual([9, '/late']);
    });
  });

  describe('an attribute', () => {
    it('is coerced or refused by its Standard Schema', async () => {
      const person = world.ec.insert('Person', { name: ' x ' });
      expect(await refusalsOf(world.ec)).toEqual(['Person.name: is too short']);
      person.name = '  Kim ';
      await world.ec.saveChanges();
      expect(await world.column(`SELECT name FROM person WHERE id = ${person.id}`)).toEqual(['Kim']);
    });

    it("shows the database's default and its version after a save", async () => {
      const [desk, person] = [world.ec.insert('Desk'), await world.ec.find('Person', 4)];
      person.name = 'Moved';
      await world.ec.saveChanges();
      expect([desk.floor, person.version]).toEqual([1, 2]);
      expect(() => person.setValueForKey('version', 9)).toThrow(/read-only/);
    });

    it('that is a hidden key is reached only through the context', async () => {
      const team = await world.ec.find('Team', 2);
      expect([team.id, team.toJSON(), world.ec.valuesOf(team).id]).toEqual([undefined, { name: 'Legal' }, 2]);
    });

    it('that is flattened reads and writes its target, and follows the relationship', async () => {
      const { ec } = world;
      const people = await ec.fetch('Person', { orderBy: { id: 'asc' } });
      expect(people.map(({ teamName }) => teamName)).toEqual(['Sales', 'Sales', 'Legal', null]);
      people[0].teamName = 'Trade';
      people[2].team.set(people[1].team.get());
      expect(people[2].teamName).toBe('Trade');
      expect(() => people[3].setValueForKey('teamName', 'x')).toThrow(/while there is no team/);
      await ec.saveChanges();
      await world.elsewhere(async (other) =>
        (await other.find('Person', 4)).team.set(other.insert('Team', { name: 'New' })),
      );
      expect(await ec.withLock(() => people[3].teamName)).toBe('New');
    });

    it('that is flattened is loaded for objects that a fault, a stream or a child brings', async () => {
      expect((await (await world.ec.find('Person', 3)).boss.load()).teamName).toBe('Sales');
      expect((await world.context().child().find('Person', 3)).teamName).toBe('Legal');
      const names = [];
      for await (const person of world.context().stream('Person', { orderBy: { id: 'asc' }, batchSize: 2 }))
        names.push(person.teamName);
      expect(names).toEqual(['Sales', 'Sales', 'Legal', null]);
    });
  });
});
