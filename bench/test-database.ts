// What a clean database costs a test: the figures of docs/testing.md. Build the package first.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { startPostgres } from '../test/support/postgres-server.js';

const ROUNDS = 9;
const built = (entry: string): string => new URL(`../dist/${entry}.js`, import.meta.url).href;
const { createFactory, createTestDatabase }: typeof import('../src/testing/index.js') = await import(
  built('testing/index')
);
const { sql }: typeof import('../src/index.js') = await import(built('index'));

const folder = mkdtempSync(join(tmpdir(), 'eostack-bench-'));
const app = pathToFileURL(join(folder, 'model.mjs'));
writeFileSync(
  app,
  `import { attr, defineModel, toOne } from '${built('index')}';
  const attributes = { id: attr.int({ primaryKey: true }), name: attr.text({ unique: true }), at: attr.timestamptz() };
  const entity = (i) => ['E' + i, { attributes, relationships: i % 5 ? { parent: toOne('E' + (i - 1)) } : {} }];
  export default defineModel({ name: 'Bench', entities: Object.fromEntries(Array.from({ length: 30 }, (_, i) => entity(i))) });`,
);
const model: import('../src/index.js').Model = (await import(app.href)).default;

const own = process.env.EOSTACK_TEST_POSTGRES ? undefined : await startPostgres();
for (const server of [undefined, own?.url ?? process.env.EOSTACK_TEST_POSTGRES]) {
  const samples = new Map<string, number[]>();
  async function timed<T>(name: string, work: () => Promise<T>): Promise<T> {
    const began = performance.now();
    const result = await work();
    samples.set(name, [...(samples.get(name) ?? []), performance.now() - began]);
    return result;
  }
  for (let round = 0; round < 3; round++)
    await timed('create and drop', async () => (await createTestDatabase({ model, server })).drop());
  await using db = await createTestDatabase({ model, server });
  const openings = {
    stack: () => db.openStack(),
    'workers: 0': () => db.createRuntime({ app: model }),
    'workers: 1': () => db.createRuntime<typeof model>({ app }),
  };
  for (const [name, open] of Object.entries(openings)) {
    for (let round = 0; round < ROUNDS; round++) {
      await timed(name, async () => {
        await createFactory((await open()).editingContext()).create('E4');
        await timed(`${name}, its reset`, () => db.reset());
      });
    }
  }
  for (let round = 0; round < 5; round++) {
    await (await db.openStack()).editingContext().query(sql`CREATE TABLE other (n INTEGER)`);
    await timed('reset after a change of schema', () => db.reset());
  }
  console.log(server ? 'PostgreSQL' : 'SQLite');
  for (const [name, times] of samples)
    console.log(`  ${name}: ${times.sort((a, b) => a - b)[times.length >> 1].toFixed(0)} ms`);
}
await own?.stop();
rmSync(folder, { recursive: true });
