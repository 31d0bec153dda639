import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../project.js';
import { folderWithFixtures, inside, install, ours, packed, passes, scratch, step } from './projects.js';

const TSC_5 = join(ROOT, 'node_modules/typescript-5.9/bin/tsc');
const SQLITE = 'sqlite:notes.db';
const ENTRIES = Object.keys(ours.exports)
  .filter((path) => !path.endsWith('.json'))
  .map((path) => `eostack${path.slice(1)}`);

const FILES = {
  'package.json': '{}',
  'entries.ts': ENTRIES.map((entry, i) => `export * as entry${i} from '${entry}';\n`).join(''),
  // A class with private members is one type only if both kinds of module reach one declaration.
  'imported.mts': `
    import type { Model } from 'eostack';
    import { model } from './app.js';
    export const same: Model = model;`,
  'identity.cjs': `
    const assert = require('node:assert/strict');
    Promise.all(${JSON.stringify(ENTRIES)}.map(async (entry) => {
      assert.deepEqual({ ...(await import(entry)) }, { ...require(entry) });
    })).then(() => console.log('passed'));`,
  'by-hand.cjs':
    "const { default: app, Refusal } = require('./node10/app.js');\nmodule.exports = Object.assign({}, { default: app, Refusal });",
  'server.mjs': `
    import 'eostack';
    import { Refusal } from './node10/app.js';
    import { useRuntime } from './node10/use-runtime.js';
    await useRuntime({ app: './by-hand.cjs', database: '${SQLITE}' }, Refusal);
    console.log('passed');`,
};

/** The first release that `engines` allows, which cannot require an ES module. */
function oldestNode(): string {
  const folder = join(scratch, 'oldest-node');
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{ "allowScripts": { "node": true } }');
  install(folder, `node@${/\d+/.exec(ours.engines.node)}.0.0`);
  return join(folder, 'node_modules/.bin/node');
}

export async function checkCommonJs(): Promise<void> {
  const folder = folderWithFixtures(join(packed(), 'commonjs'), FILES);
  const compile = (options: string): string =>
    inside(
      folder,
      process.execPath,
      TSC_5,
      ...`--strict --declaration ${options} script.ts server.ts entries.ts`.split(' '),
    );
  const runAll = (node: string): void => {
    passes(folder, ['identity.cjs'], node);
    passes(folder, ['node10/script.js', SQLITE], node);
    passes(folder, ['node10/server.js', 'node10/app.js', SQLITE], node);
    passes(folder, ['server.mjs'], node);
  };

  await step('module commonjs, as NestJS sets it', () =>
    compile('--module commonjs --moduleResolution node10 --target es2021 --skipLibCheck --outDir node10'),
  );
  await step('module node16', () => {
    compile('--module node16 --target es2023 --outDir node16 imported.mts');
    passes(folder, ['node16/server.js', 'node16/app.js', SQLITE]);
  });
  await step('require and import share their classes', () => runAll(process.execPath));
  await step('CommonJS under tsx', () =>
    passes(folder, [join(packed(), 'node_modules/.bin/tsx'), 'server.ts', 'app.ts', SQLITE]),
  );
  // SQLite's binary serves one major version.
  if (process.versions.node.startsWith(`${/\d+/.exec(ours.engines.node)}.`))
    await step('on the oldest Node that is allowed', () => runAll(oldestNode()));
}
