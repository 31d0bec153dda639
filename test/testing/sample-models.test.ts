import { describe, expect, it } from 'vitest';
import { introspect, openStack } from '../../src/index.js';
import { createFactory, createTestDatabase } from '../../src/testing/index.js';
import { postgres, sqlite } from '../support/databases.js';
import { hasSamples, loadSample } from '../support/samples.js';

const SAMPLES = [
  'chinook/sqlite',
  'northwind/sqlite',
  'chinook/postgres-identity',
  'chinook/postgres',
  'northwind/postgres',
];

describe.skipIf(!hasSamples)('factories for introspected models', () => {
  it.each(SAMPLES)('make every entity of %s, beside its rows and in an empty database', async (sample) => {
    const original = await (sample.endsWith('sqlite') ? sqlite : postgres).create();
    await loadSample(original, sample);
    const { model } = await introspect(original.url);
    await using empty = await createTestDatabase({ model, server: original.url });
    await using full = await openStack({ model, database: original.url });
    const entities = Object.values(model.entities).filter(({ readOnly }) => !readOnly);
    expect(entities.length).toBeGreaterThanOrEqual(10);
    for (const stack of [full, await empty.openStack()]) {
      const ec = stack.editingContext();
      const factory = createFactory(ec);
      for (const { name } of entities) {
        const before = await ec.count(name);
        await factory.createMany(name, 12);
        expect([name, await ec.count(name)]).toEqual([name, before + 12]);
      }
    }
  });
});
