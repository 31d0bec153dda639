import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { type CodeBlock, typeScriptBlocks, writeNamedBlocks } from '../../scripts/markdown.js';
import { ROOT } from '../../scripts/project.js';
import { databases } from '../support/databases.js';

const page = readFileSync(join(ROOT, 'docs/from-prisma-and-drizzle.md'), 'utf8');
const blocks = typeScriptBlocks(page);
const examples = blocks
  .filter(({ fileName }) => !fileName)
  .map((block) => {
    const above = page.split('\n').slice(0, block.line);
    return { block, heading: above.findLast((line) => line.startsWith('#'))?.replace(/^#+ /, '') };
  });

/** The block as a module that exports what it printed, and what its `// =>` comments say that it prints. */
function recording({ prelude, code }: CodeBlock): string {
  const promised = [...code.matchAll(/\/\/ => (.+)$/gm)].map(([, values]) => `[${values}]`);
  return [
    `export const promised = [${promised.join()}];`,
    'export const printed = [];',
    'const console = { log: (...values) => printed.push(values) };',
    prelude + code,
  ].join('\n');
}

test('the page has the thirty examples that it promises', () => {
  expect(examples).toHaveLength(30);
});

describe.each(databases)('$kind', ({ create }) => {
  let folder: string;

  beforeAll(() => {
    // Inside the repository, so that `eostack` resolves.
    mkdirSync(join(ROOT, 'tmp'), { recursive: true });
    folder = mkdtempSync(join(ROOT, 'tmp/examples-'));
    writeNamedBlocks(blocks, folder);
  });
  afterAll(() => {
    vi.unstubAllEnvs();
    rmSync(folder, { recursive: true });
  });

  test.each(examples)('$heading prints what the page says', async ({ block }) => {
    vi.stubEnv('DATABASE_URL', (await create()).url);
    const module = join(folder, `${block.line}.ts`);
    writeFileSync(module, recording(block));

    const { printed, promised } = await import(module);

    expect(promised).not.toEqual([]);
    expect(printed).toEqual(promised);
  });
});
