// Projects outside the checkout, in which eostack is installed as users would install it.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { ROOT, run, scratchFolder } from '../project.js';

const TIMEOUT_MS = 300_000;

/** Made when a part first asks for it. */
export function lazily<T>(make: () => T): () => T {
  let made: T | undefined;
  return () => (made ??= make());
}

export const scratch = scratchFolder();
export const manifestOf = (folder: string) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
export const ours = manifestOf(ROOT);
/** Without what `npm run` adds: it would lead npm and the shell back to the checkout. */
export const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(npm_config_(local_)?prefix|DATABASE_URL)$/.test(name)),
  ),
  npm_config_better_sqlite3_local_prebuilds: scratch,
  NEXT_TELEMETRY_DISABLED: '1',
  PATH: process.env.PATH?.split(':')
    .filter((folder) => !folder.includes('node_modules'))
    .join(':'),
};

export function inside(cwd: string, command: string, ...args: string[]): string {
  return run(command, args, { cwd, env, timeout: command === 'npm' ? undefined : TIMEOUT_MS });
}

export function bin(project: string, name: string, ...args: string[]): string {
  return inside(project, join(project, 'node_modules/.bin', name), ...args);
}

export async function step(title: string, work: () => unknown): Promise<void> {
  const started = performance.now();
  await work();
  console.log(`ok  ${title} (${Math.round((performance.now() - started) / 1000)} s)`);
}

/** A repository of the files as they are now, committed or not. It has no `dist`. */
export const repository = lazily(() => {
  const folder = join(scratch, 'eostack');
  for (const path of run('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard']).split('\0'))
    if (path !== '' && existsSync(join(ROOT, path))) cpSync(join(ROOT, path), join(folder, path));
  const git = (...args: string[]) =>
    inside(folder, 'git', '-c', 'user.name=check', '-c', 'user.email=check@example.invalid', ...args);
  git('init', '--quiet');
  git('add', '.');
  git('commit', '--quiet', '--no-gpg-sign', '--message=Check');
  return folder;
});

/**
 * Where it can download no addon, better-sqlite3 compiles for minutes at each install. This offers its
 * installer the checkout's own build. Any other version of it still takes the usual way.
 */
const offerAddon = lazily(() => {
  const sqlite = join(ROOT, 'node_modules/better-sqlite3');
  const target = `node-v${process.versions.modules}-${process.platform}-${process.arch}`;
  const archive = join(scratch, `better-sqlite3-v${manifestOf(sqlite).version}-${target}.tar.gz`);
  inside(sqlite, 'tar', '-czf', archive, 'build/Release/better_sqlite3.node');
  return archive;
});

export function install(project: string, ...packages: string[]): void {
  offerAddon();
  inside(project, 'npm', 'install', '--prefer-offline', '--no-audit', ...packages);
}

export function newProject(name: string, eostack: string, ...more: string[]): string {
  const project = join(scratch, name);
  mkdirSync(project);
  writeFileSync(
    join(project, 'package.json'),
    JSON.stringify({
      type: 'module',
      allowScripts: { 'better-sqlite3': true, esbuild: true, [eostack]: true },
    }),
  );
  install(project, eostack, ...more);
  return project;
}

/** Checks our declarations too. They may need nothing that eostack does not bring with it. */
export function compile(project: string, ...args: string[]): void {
  const options =
    '--ignoreConfig --strict --skipLibCheck false --module nodenext --target es2023 --declaration';
  bin(project, 'tsc', ...options.split(' '), ...args);
}

/** A development dependency of ours, as `npm install` takes it. */
export const pinned = (name: string): string => `${name}@${ours.devDependencies[name]}`;

export const tarball = lazily(() => {
  symlinkSync(join(ROOT, 'node_modules'), join(repository(), 'node_modules'));
  inside(repository(), 'npm', 'pack', '--pack-destination', scratch);
  return join(scratch, `eostack-${ours.version}.tgz`);
});

/** A project of ES modules with the tarball and TypeScript installed, which parts share. */
export const packed = lazily(() => newProject('packed', tarball(), pinned('typescript')));

/** A new folder with the fixtures, and these files. */
export function folderWithFixtures(folder: string, files: Record<string, string> = {}): string {
  cpSync(new URL('fixtures', import.meta.url), folder, { recursive: true });
  writeFiles(folder, files);
  return folder;
}

export function writeFiles(folder: string, files: Record<string, string>): void {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
}

/** Runs a fixture, which asserts for itself, says so at its end, and must then exit. */
export function passes(folder: string, args: readonly string[], node = process.execPath): void {
  assert.equal(inside(folder, node, ...args), 'passed\n');
}

/** Runs a server while `work` uses the address that it printed. */
export async function whileServing(
  cwd: string,
  [command, ...args]: readonly string[],
  address: RegExp,
  work: (url: string) => Promise<void>,
): Promise<void> {
  // In a group of its own, so that a signal reaches npm's children as Ctrl-C would.
  const server = spawn(command, args, {
    cwd,
    env: { ...env, PORT: '0' },
    detached: true,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const closed = once(server, 'close');
  const stop = (signal: string) => server.exitCode === null && process.kill(-(server.pid as number), signal);
  const timer = setTimeout(stop, TIMEOUT_MS, 'SIGKILL');
  try {
    let url: string | undefined;
    for await (const line of createInterface(server.stdout)) {
      url = address.exec(line)?.[1];
      if (url) break;
    }
    assert(url, 'The server printed no address');
    await work(url);
  } finally {
    server.stdout.resume();
    stop('SIGINT');
    await closed;
    clearTimeout(timer);
  }
}
