import assert from 'node:assert/strict';
import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { typeScriptBlocks } from '../markdown.js';
import { ROOT } from '../project.js';
import { bin, compile, inside, ours, step } from './projects.js';

export async function checkReadme(project: string): Promise<void> {
  const blocks = typeScriptBlocks(readFileSync(join(ROOT, 'README.md'), 'utf8'));
  const [app, server] = ['app.ts', 'server.ts'].map(
    (name) => blocks.find(({ fileName }) => fileName === name)?.code,
  );
  const expected = /^console\.log\(.*\); \/\/ (.+)$/m.exec(server ?? '')?.[1];
  assert(
    app && server && expected,
    'The README needs an app.ts, and a server.ts with a comment that gives its output',
  );
  const write = (folder: string, extension: string, texts: readonly string[]): string => {
    mkdirSync(join(project, folder));
    for (const [i, name] of ['app', 'server'].entries())
      writeFileSync(join(project, folder, `${name}.${extension}`), texts[i]);
    return join(project, folder);
  };
  const prints = (folder: string, ...args: string[]): void =>
    assert.equal(inside(folder, process.execPath, ...args).trim(), expected);

  await step('as plain JavaScript', () => {
    const withoutTypes = (code: string) =>
      code.replace(/^import type .*\n|<typeof app>|(?<=\w): (string|number)\b/gm, '');
    prints(write('plain', 'js', [app, server].map(withoutTypes)), 'server.js');
  });
  await step('as compiled TypeScript', () => {
    write('typed', 'ts', [app, server]);
    compile(project, '--rootDir', 'typed', '--outDir', 'compiled', 'typed/server.ts');
    prints(join(project, 'compiled'), 'server.js');
  });
  await step('under tsx', () =>
    prints(join(project, 'typed'), join(project, 'node_modules/.bin/tsx'), 'server.ts'),
  );
  await step('the command', () => {
    assert.equal(bin(project, 'eostack', '--version').trim(), ours.version);
    bin(project, 'eostack', 'check', '--model', 'typed/app.ts', '--database', 'sqlite:typed/music.db');
  });
}

/** A library of models and actions must be able to name their inferred types in its own declarations. */
export function checkDeclarations(project: string): void {
  const files = ['model.ts', 'app.ts', 'generate.ts'].map((name) => join('estate', name));
  for (const file of files) cpSync(join(ROOT, 'examples/real-estate', basename(file)), join(project, file));
  cpSync(join(ROOT, 'test/release/fixtures/library.ts'), join(project, 'estate/library.ts'));
  compile(
    project,
    '--emitDeclarationOnly',
    '--rootDir',
    '.',
    '--outDir',
    'declared',
    'estate/library.ts',
    ...files,
  );
}
