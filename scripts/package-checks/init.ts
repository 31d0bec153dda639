import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { typeScriptBlocks, writeNamedBlocks } from '../markdown.js';
import { ROOT } from '../project.js';
import {
  bin,
  inside,
  install,
  manifestOf,
  packed,
  pinned,
  repository,
  scratch,
  step,
  tarball,
  whileServing,
} from './projects.js';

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

/** Makes a project with a copy's own command, and installs it as the command says to. */
function initFrom(copy: string, name: string, specifier: RegExp): string {
  const app = join(scratch, name);
  inside(scratch, process.execPath, join(copy, 'dist/cli/eostack.js'), 'init', app);
  assert.match(manifestOf(app).dependencies.eostack, specifier);
  install(app);
  return app;
}

const copyIn = (project: string): string => join(project, 'node_modules/eostack');

export async function checkInit(): Promise<void> {
  await step('eostack init, from a tarball', () =>
    checkServes(initFrom(copyIn(packed()), 'from-tarball', /^file:\.\.\/eostack-.*\.tgz$/)),
  );
  await step('from a global install, which records no origin', () => {
    const prefix = join(scratch, 'global');
    install(scratch, '--global', '--prefix', prefix, '--allow-scripts=better-sqlite3,esbuild', tarball());
    return checkServes(initFrom(copyIn(join(prefix, 'lib')), 'from-global', /^file:\.\.\/global\//));
  });
  await step('from a clone, and on through the tutorial', () => {
    const app = initFrom(repository(), 'from-clone', /^file:\.\.\/eostack$/);
    install(app, pinned('zod'));
    checkTutorial(app);
  });
}

export function checkInitFromGit(project: string): Promise<void> {
  return checkServes(initFrom(copyIn(project), 'from-git', /^git\+file:.*#[\da-f]{40}$/));
}
