// Packs eostack, installs it outside the checkout, and uses it as users would. Arguments name the parts to run.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { checkBundles } from './package-checks/bundles.js';
import { checkCommonJs } from './package-checks/commonjs.js';
import { checkInit, checkInitFromGit } from './package-checks/init.js';
import { checkLean } from './package-checks/lean.js';
import { checkNext } from './package-checks/next.js';
import { bin, newProject, packed, pinned, repository, step, tarball } from './package-checks/projects.js';
import { checkDeclarations, checkReadme } from './package-checks/readme.js';
import { checkTestRunners } from './package-checks/test-runners.js';
import { filesUnder, ROOT, run } from './project.js';

const installed = (project: string) => filesUnder(join(project, 'node_modules/eostack'), /^(?!node_modules)/);

const PARTS: Record<string, () => Promise<void>> = {
  async files() {
    await step('publint', () => bin(ROOT, 'publint', 'run', '--strict', tarball()));
    await step('no development path, and no type of better-sqlite3', () => {
      const code = run('tar', ['-xzOf', tarball(), 'package/dist'], { maxBuffer: 2 ** 26 });
      assert.equal(
        /(\.\.\/(tsconfig|src\/)|eostack-check-|import\(['"]better-sqlite3|from 'better-sqlite3).*/.exec(
          code,
        )?.[0],
        undefined,
      );
    });
  },
  async readme() {
    await checkReadme(packed());
    await step("a library's declarations", () => checkDeclarations(packed()));
  },
  commonjs: checkCommonJs,
  testing: checkTestRunners,
  bundles: checkBundles,
  next: checkNext,
  lean: checkLean,
  init: checkInit,
  async git() {
    let cloned = '';
    await step('installed from a git URL, with the same files', () => {
      cloned = newProject('cloned', `git+${pathToFileURL(repository())}`, pinned('typescript'));
      assert.deepEqual(installed(cloned), installed(packed()));
    });
    await checkReadme(cloned);
    await step('eostack init, from a git URL', () => checkInitFromGit(cloned));
  },
};

const named = process.argv.slice(2);
for (const name of named)
  assert(
    Object.hasOwn(PARTS, name),
    `There is no part ${name}. Choose from ${Object.keys(PARTS).join(', ')}.`,
  );
await step('npm pack', tarball);
for (const name of named.length > 0 ? named : Object.keys(PARTS)) {
  console.log(`# ${name}`);
  // One failure must not hide the others.
  await PARTS[name]().catch((error) => {
    console.error(error);
    process.exitCode = 1;
  });
}
