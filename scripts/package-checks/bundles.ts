import { cpSync, existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { withPostgres } from './postgres.js';
import { folderWithFixtures, inside, packed, passes, scratch, step } from './projects.js';

const SQLITE = 'sqlite:notes.db';
/** The driver, and what version 12 of it loads. */
const DEPLOYED = ['better-sqlite3', 'bindings', 'file-uri-to-path'];
const FORMATS = {
  cjs: ['--format=cjs'],
  esm: [
    '--format=esm',
    "--banner:js=import { createRequire as makeRequire } from 'node:module'; const require = makeRequire(import.meta.url);",
  ],
};
const FILES = {
  'empty.ts': '',
  'worker.ts': "export * from './app.js';\nexport { default } from './app.js';",
  'wrong-app.ts': `
    import { attr, defineModel } from 'eostack';
    export default defineModel({ name: 'Wrong', entities: { Note: { attributes: { text: attr.text() } } } });`,
};

export async function checkBundles(): Promise<void> {
  const source = folderWithFixtures(join(packed(), 'bundles'), FILES);
  const deployed = join(scratch, 'deployed');
  for (const name of DEPLOYED.filter((name) => existsSync(join(packed(), 'node_modules', name))))
    cpSync(join(packed(), 'node_modules', name), join(deployed, 'node_modules', name), { recursive: true });

  let count = 0;
  const bundle = (format: keyof typeof FORMATS, args: string): string => {
    const folder = join(deployed, String(count++));
    mkdirSync(folder);
    writeFileSync(join(folder, 'package.json'), format === 'esm' ? '{ "type": "module" }' : '{}');
    const always = ['--bundle', '--platform=node', '--external:better-sqlite3', `--outdir=${folder}`];
    const esbuild = join(packed(), 'node_modules/.bin/esbuild');
    inside(source, esbuild, ...always, ...FORMATS[format], ...args.split(' '));
    return folder;
  };

  await withPostgres(async (postgres) => {
    for (const format of ['esm', 'cjs'] as const) {
      await step(`openStack in one file, ${format}`, () => {
        for (const args of ['script.ts', 'script.ts --minify'])
          passes(bundle(format, args), ['script.js', SQLITE, postgres]);
      });
      await step(`a server and a worker entry, each with its own copy, ${format}`, () => {
        const folder = bundle(format, 'separate-server.ts worker.ts empty.ts wrong-app.ts --minify');
        passes(folder, ['separate-server.js', 'worker.js', format === 'esm' ? SQLITE : postgres]);
      });
    }
    await step('a server, an app and a worker entry that share their code', () =>
      passes(bundle('esm', 'server.ts app.ts worker.ts --splitting --minify'), [
        'server.js',
        'worker.js',
        postgres,
      ]),
    );
  });
}
