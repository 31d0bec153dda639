import assert from 'node:assert/strict';
import { existsSync, lstatSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { filesUnder, ROOT } from '../project.js';
import { withPostgres } from './postgres.js';
import {
  bin,
  folderWithFixtures,
  inside,
  manifestOf,
  newProject,
  passes,
  step,
  tarball,
} from './projects.js';

/** What only the command, the tools, tests or SQLite need. */
const NOT_AT_START =
  /node_modules\/(commander|tsx|esbuild|pluralize|@xmldom|better-sqlite3|eostack\/dist\/(cli|testing|tools\/\w+))\//;

function sizeOf(project: string): string {
  const modules = join(project, 'node_modules');
  const { packages } = JSON.parse(readFileSync(join(modules, '.package-lock.json'), 'utf8'));
  const files = filesUnder(modules, /./).map((path) => lstatSync(join(modules, path)));
  // npm links some binaries into two packages.
  const bytes = [
    ...new Map(files.filter((file) => file.isFile()).map(({ ino, size }) => [ino, size])).values(),
  ];
  const megabytes = bytes.reduce((sum, size) => sum + size, 0) / 1e6;
  return `${Object.keys(packages).length} packages, ${megabytes.toFixed(1)} MB`;
}

export async function checkLean(): Promise<void> {
  const lean = newProject('lean', tarball(), '--omit=optional');
  const unbuilt = newProject('unbuilt', tarball(), '--ignore-scripts');
  console.log(`    lean: ${sizeOf(lean)}; default, before SQLite's binary: ${sizeOf(unbuilt)}`);
  for (const project of [lean, unbuilt]) {
    folderWithFixtures(join(project, 'typed'));
    bin(ROOT, 'esbuild', join(project, 'typed/*.ts'), `--outdir=${project}`);
  }

  await withPostgres(async (postgres) => {
    await step('the lean install serves PostgreSQL', () => {
      assert(!existsSync(join(lean, 'node_modules/better-sqlite3')));
      passes(lean, ['server.js', 'app.js', postgres]);
    });
    await step("a server loads nothing of the command's, in any thread", () => {
      passes(unbuilt, ['--require', './typed/list-modules.cjs', 'server.js', 'app.js', postgres]);
      const loaded = readFileSync(join(unbuilt, 'modules.txt'), 'utf8').split('\n');
      for (const thread of ['main', 'worker'])
        assert(loaded.some((line) => line.startsWith(thread) && line.endsWith('/open-stack.js')));
      assert.deepEqual(
        loaded.filter((line) => NOT_AT_START.test(line)),
        [],
      );
    });
  });
  await step('SQLite says what it lacks', () => {
    const open = (project: string) => () =>
      inside(project, process.execPath, 'server.js', 'app.js', 'sqlite:notes.db');
    assert.throws(open(lean), /Cannot open .*better-sqlite3, which is not installed/);
    // Later versions bring their binaries.
    if (manifestOf(join(unbuilt, 'node_modules/better-sqlite3')).version.startsWith('12.'))
      assert.throws(open(unbuilt), /Cannot open .*better-sqlite3 has no binary/);
    if (Number.parseInt(process.versions.node, 10) >= 22) return;
    const driver = join(unbuilt, 'node_modules/better-sqlite3');
    writeFileSync(join(driver, 'package.json'), JSON.stringify({ ...manifestOf(driver), version: '13.2.0' }));
    assert.throws(open(unbuilt), /Cannot open .*better-sqlite3 crashes on Node/);
  });
}
