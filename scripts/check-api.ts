// Compares the public API with its snapshot, or with `--update` rewrites the snapshot.
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { conclude, ROOT, run, scratchFolder, TSC } from './project.js';
import { publicApi, snapshotOf, undocumented } from './public-api.js';

const SNAPSHOT = join(ROOT, 'test/release/api.snapshot');

const folder = scratchFolder();
run(process.execPath, [
  TSC,
  '-p',
  'tsconfig.build.json',
  '--emitDeclarationOnly',
  '--noCheck',
  '--outDir',
  folder,
]);
const declared = publicApi(join(folder, 'index.d.ts'), ['testing']);
const text = snapshotOf(declared);
const problems = undocumented(declared).map((name) => `${name} is exported without a doc comment.`);

if (process.argv.includes('--update')) writeFileSync(SNAPSHOT, text);
else if (text !== readFileSync(SNAPSHOT, 'utf8')) {
  writeFileSync(join(folder, 'now'), text);
  spawnSync('git', ['--no-pager', 'diff', '--no-index', SNAPSHOT, join(folder, 'now')], { stdio: 'inherit' });
  problems.push('The public API has changed. If no user can break by it, run `npm run update:api`.');
}
const exported = declared.filter(({ access }) => access !== 'reachable').length;
conclude(
  problems,
  `API: ${exported} documented exports, and ${declared.length - exported} types that they mention.`,
);
