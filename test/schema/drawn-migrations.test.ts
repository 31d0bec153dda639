import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { openStack } from 'eostack';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { databases } from '../support/databases.js';
import { folderWith, migrate, mismatchesOf } from '../tools/scratch.js';
import { DrawnModel } from './drawn-models.js';

const SEED = Number(process.env.EOSTACK_MIGRATION_SEED ?? 1);
const MIGRATIONS = 5;

const lastFileIn = (folder) =>
  readdirSync(folder)
    .slice(-1)
    .map((name) => readFileSync(join(folder, name), 'utf8'));

describe.each(databases)('drawn changes of a model on $kind', ({ create, kind }) => {
  const numRuns = Number(process.env.EOSTACK_MIGRATION_DRAWS ?? (kind === 'sqlite' ? 4 : 1));
  const labelOf = ({ schema, name }) => (schema && kind === 'postgres' ? `${schema}.${name}` : name);

  /** Expects the rows that the model should hold, and adds some. */
  async function compareAndFill(drawn: DrawnModel, model, { url }) {
    await using stack = await openStack({ model, database: url });
    const ec = stack.editingContext();
    for (const table of drawn.tables) {
      const objects = await ec.fetch(table.key, { orderBy: { id: 'asc' } });
      expect(objects.map((object) => ec.valuesOf(object))).toEqual(table.rows);
      for (const values of [drawn.newRow(table), drawn.newRow(table)]) {
        const object = ec.insert(table.key, values);
        await ec.saveChanges();
        table.rows.push({ ...values, id: object.id });
      }
    }
  }

  async function history(draw: fc.GeneratorValue) {
    const [database, folder] = [await create(), folderWith()];
    const drawn = new DrawnModel((n) => draw(fc.nat, n - 1));
    try {
      for (let step = 0; step < MIGRATIONS; step++) {
        drawn.change(labelOf);
        const { model } = drawn;
        await migrate(model, database, folder, { allowDataLoss: true, drop: drawn.drop });
        expect(await mismatchesOf(model, database)).toEqual([]);
        await compareAndFill(drawn, model, database);
      }
    } catch (cause) {
      throw new Error(`${drawn.log.join('\n')}\n${lastFileIn(folder)}`, { cause });
    }
  }

  it('apply, leave no difference, and keep the rows', { timeout: 60_000 + numRuns * 10_000 }, () =>
    fc.assert(fc.asyncProperty(fc.gen(), history), {
      seed: SEED,
      numRuns,
      unbiased: true,
      endOnFailure: true,
    }),
  );
});
