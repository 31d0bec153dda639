import { existsSync } from 'node:fs';
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { basename, join, resolve } from 'node:path';
import { UsageError } from '../../core/errors.js';
import { folderOf } from '../migrations/migration-files.js';
import type { WrittenFile } from '../model-file/write-model-files.js';
import { packageFacts } from '../package-facts.js';
import { type Origin, originOf } from './origin.js';
import { SOURCES } from './sources.js';

function projectFiles(folder: string, { specifier, needsBuild }: Origin): Record<string, string> {
  const { dependencies, devDependencies } = packageFacts();
  const json = (value: object): string => `${JSON.stringify(value, null, 2)}\n`;
  return {
    'package.json': json({
      name:
        basename(resolve(folder))
          .toLowerCase()
          .match(/[a-z\d]+/g)
          ?.join('-') ?? 'app',
      private: true,
      type: 'module',
      scripts: { start: 'tsx server.ts', typecheck: 'tsc' },
      dependencies: { eostack: specifier, tsx: dependencies.tsx },
      devDependencies: {
        '@types/node': devDependencies['@types/node'],
        typescript: devDependencies.typescript,
      },
      allowScripts: { 'better-sqlite3': true, esbuild: true, ...(needsBuild && { [specifier]: true }) },
    }),
    'tsconfig.json': json({
      compilerOptions: {
        target: 'es2023',
        module: 'nodenext',
        types: ['node'],
        strict: true,
        skipLibCheck: true,
        noEmit: true,
      },
    }),
    '.gitignore': 'node_modules\napp.db*\n',
  };
}

export async function initApp(folder: string): Promise<{ files: WrittenFile[]; warnings: string[] }> {
  const place = (name: string): string => join(folderOf({ folder: folder ?? '' }), name);
  const taken = Object.keys(SOURCES)
    .map(place)
    .filter((path) => existsSync(path));
  if (taken.length > 0)
    throw new UsageError(
      'INVALID_STATE',
      `init replaces no file, and would need ${taken.join(', ')}. Name another folder.`,
    );
  await mkdir(place('.'), { recursive: true });
  const manifest = place('package.json');
  const origin = originOf(packageFacts(), place('.'));
  const warnings = origin.warning === undefined || existsSync(manifest) ? [] : [origin.warning];
  const files: WrittenFile[] = [];
  for (const [name, text] of Object.entries({ ...SOURCES, ...projectFiles(place('.'), origin) })) {
    const path = place(name);
    const kept = existsSync(path);
    if (!kept) await writeFile(path, text, { flag: 'wx' });
    files.push({ path, outcome: kept ? 'kept' : 'created' });
  }
  if (!/"type"\s*:\s*"module"/.test(await readFile(manifest, 'utf8')))
    warnings.push(`The app is made of ES modules. Add "type": "module" to ${manifest}.`);
  return { files, warnings };
}
