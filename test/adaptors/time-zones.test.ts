import { attr, defineModel, openStack } from 'eostack';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { databases } from '../support/databases.js';

const model = defineModel({
  name: 'Diary',
  entities: {
    Entry: {
      table: 'entry',
      attributes: {
        id: attr.int({ primaryKey: true }),
        day: attr.date(),
        wall: attr.timestamp(),
        instant: attr.timestamptz(),
      },
    },
  },
});

/** With their offsets, in minutes behind UTC, at the end of that day. */
const ZONES = { 'America/Los_Angeles': 420, 'Pacific/Kiritimati': -840, 'Asia/Kathmandu': -345 };
/** Clocks in Los Angeles skipped this time of day. */
const at = new Date('2024-03-10T02:30:00.125Z');
const values = { day: '2024-03-10', wall: at, instant: at };

afterEach(() => vi.unstubAllEnvs());

describe.each(databases)('dates and timestamps on $kind', ({ create }) => {
  it("are the same whatever the process's time zone", async () => {
    const database = await create();
    let written = 0;
    for (const [zone, offset] of Object.entries(ZONES)) {
      vi.stubEnv('TZ', zone);
      expect(new Date('2024-03-10T23:00Z').getTimezoneOffset()).toBe(offset);
      await using stack = await openStack({ model, database: database.url, createSchema: true });
      const ec = stack.editingContext();
      ec.insert('Entry', values);
      await ec.saveChanges();
      const entries = await stack.editingContext().fetch('Entry', { where: values });
      const read = entries.map(({ day, wall, instant }) => [day, wall.toISOString(), instant.toISOString()]);
      expect(read).toEqual(Array(++written).fill(['2024-03-10', at.toISOString(), at.toISOString()]));
    }
    const stored = await database.query(
      'SELECT DISTINCT CAST(day AS text) AS day, CAST(wall AS text) AS wall FROM entry',
    );
    expect(stored).toEqual([{ day: '2024-03-10', wall: '2024-03-10 02:30:00.125' }]);
  });
});
