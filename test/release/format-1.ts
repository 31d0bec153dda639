import { attr, defineModel } from 'eostack';

/** The model and the values from which the first release wrote `fixtures/format-1`. */
export const model = defineModel({
  name: 'Stored',
  entities: {
    Sample: {
      attributes: {
        id: attr.int({ primaryKey: true, generated: false }),
        large: attr.bigint(),
        ratio: attr.float(),
        price: attr.decimal({ precision: 30, scale: 4 }),
        shortName: attr.text({ maxLength: 20, unique: true }),
        active: attr.boolean(),
        day: attr.date(),
        hour: attr.time(),
        wallClock: attr.timestamp(),
        instant: attr.timestamptz(),
        content: attr.bytes(),
        token: attr.uuid(),
        settings: attr.json(),
        state: attr.enum(['open', 'shut']),
        tags: attr.array(attr.text()),
        missing: attr.text({ nullable: true }),
      },
    },
  },
});

export const values = {
  large: 9_007_199_254_740_993n,
  ratio: 0.1,
  price: '12345678901234567890.1250',
  shortName: 'café',
  active: true,
  day: '2024-02-29',
  hour: '23:59:58.123456',
  wallClock: new Date('2024-02-29T01:02:03.456Z'),
  instant: new Date('1969-12-31T23:59:59.999Z'),
  content: Buffer.from([0, 255, 16]),
  token: '0b0e8a52-6f1c-4d3e-9a7b-1c2d3e4f5a6b',
  settings: { a: [1, null, 'x'] },
  state: 'shut',
  tags: ['a,b', 'c'],
  missing: null,
};
