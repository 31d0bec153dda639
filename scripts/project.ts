import { type ExecFileSyncOptions, execFileSync } from 'node:child_process';
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));
export const TSC = join(ROOT, 'node_modules/typescript/bin/tsc');

/** The files under a folder whose names match, relative to it, with forward slashes. */
export function filesUnder(folder: string, pattern: RegExp): string[] {
  return readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .map((path) => path.split(sep).join('/'))
    .filter((path) => pattern.test(path))
    .sort();
}

/** A new folder, which is deleted when the process ends. */
export function scratchFolder(parent = tmpdir()): string {
  const folder = mkdtempSync(join(parent, 'eostack-check-'));
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Runs a program to its end and returns its output. A failure throws, with all that it printed. */
export function run(command: string, args: readonly string[], options: ExecFileSyncOptions = {}): string {
  try {
    return execFileSync(command, args, { cwd: ROOT, ...options, encoding: 'utf8', stdio: 'pipe' });
  } catch (cause) {
    const { stdout, message } = cause as { stdout?: string; message: string };
    throw new Error(`${message}\n${stdout ?? ''}`);
  }
}

/** A scratch folder with the package's declarations. It is inside the project, so that they find its packages. */
export function declarationsFolder(): string {
  const folder = scratchFolder(ROOT);
  const emit = ['-p', 'tsconfig.build.json', '--emitDeclarationOnly', '--noCheck', '--outDir', folder];
  run(process.execPath, [TSC, ...emit]);
  return folder;
}

/** Makes these files a project that imports the declarations in their folder, and returns its configuration's path. */
export function writeProject(folder: string, files: readonly string[]): string {
  const project = join(folder, 'tsconfig.json');
  const compilerOptions = {
    paths: { eostack: ['./index.d.ts'], 'eostack/testing': ['./testing/index.d.ts'] },
  };
  writeFileSync(
    project,
    JSON.stringify({ extends: '../tsconfig.json', compilerOptions, files, include: [] }),
  );
  return project;
}

/** Ends a check: prints its problems and fails, or prints what it covered. */
export function conclude(problems: readonly string[], covered: string): void {
  for (const problem of problems) console.error(problem);
  if (problems.length > 0) process.exitCode = 1;
  else console.log(covered);
}
