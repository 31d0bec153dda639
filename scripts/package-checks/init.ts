import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { typeScriptBlocks, writeNamedBlocks } from '../markdown.js';
import { ROOT } from '../project.js';
import { bin, inside, install, packed, pinned, scratch, step, tarball, whileServing } from './projects.js';

async function checkServes(app: string): Promise<void> {
  inside(app, 'npm', 'run', 'typecheck');
  await whileServing(app, ['npm', 'start'], /curl (http:\/\/127\.0\.0\.1:\S+)/, async (url) => {
    assert.equal((await fetch(`${url}?title=Debut&artist=Nova`, { method: 'POST' })).status, 201);
    assert.deepEqual(await (await fetch(url)).json(), [{ id: 1, title: 'Debut', artist: 'Nova' }]);
  });
}

/** Does as the tutorial's reader does, in the project that `init` made. */
function checkTutorial(app: string): void {
  const blocks = typeScriptBlocks(readFileSync(join(ROOT, 'docs/tutorial.md'), 'utf8'));
  for (const { fileName, line } of blocks) assert(fileName, `docs/tutorial.md:${line} names no file`);
  writeNamedBlocks(blocks, app);
  inside(app, 'npm', 'run', 'typecheck');
  const report = bin(app, 'tsx', '--test', '--test-reporter=tap', 'server.test.ts');
  const tests = blocks.flatMap(({ code }) => code.match(/^test\(/gm) ?? []);
  assert.match(report, new RegExp(`^# pass ${tests.length}$`, 'm'));
}

export async function checkInit(): Promise<void> {
  const app = join(scratch, 'new-app');
  await step('the app of eostack init', () => {
    bin(packed(), 'eostack', 'init', app);
    // Zod is for the tutorial, which goes on in this folder.
    install(app, tarball(), pinned('zod'));
    return checkServes(app);
  });
  await step('the tutorial', () => checkTutorial(app));
}
