import { randomBytes } from 'node:crypto';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { TestProject } from 'vitest/node';
import { compileSource } from './compile-source.js';
import { dropDatabasesOfRun } from './postgres-databases.js';
import { startPostgres } from './postgres-server.js';
import { provideScratchFolder } from './scratch-folder.js';

const SERVER_SETTINGS = {
  // Nothing replicates or recovers this one, and no table lives long.
  wal_level: 'minimal',
  max_wal_senders: 0,
  full_page_writes: 'off',
  autovacuum: 'off',
  // Dropping a table or a database looks at every buffer.
  shared_buffers: '32MB',
};

/**
 * Threads come and go, and in a virtual machine fresh pages are most of what each costs. A stack's stamps and lock
 * table are over the second figure, since it touches little of them and reused memory would have to be cleared.
 */
const KEEP_FREED_MEMORY = 'glibc.malloc.trim_threshold=268435456:glibc.malloc.mmap_threshold=2097152';

const beside = (path: string) => fileURLToPath(new URL(path, import.meta.url));

/** Test processes inherit the variables that this sets. */
export default async function setup(project: TestProject) {
  process.env.GLIBC_TUNABLES ??= KEEP_FREED_MEMORY;
  provideScratchFolder();
  const [tearDown] = await Promise.all([provideServer(), provideCompiledSource(project)]);
  return tearDown;
}

async function provideServer(): Promise<() => Promise<void>> {
  const prefix = `eostack_test_${randomBytes(4).toString('hex')}_`;
  process.env.EOSTACK_TEST_PREFIX = prefix;
  const given = process.env.EOSTACK_TEST_POSTGRES;
  if (given) return () => dropDatabasesOfRun(given, prefix);
  const server = await startPostgres({ settings: SERVER_SETTINGS });
  process.env.EOSTACK_TEST_POSTGRES = server.url;
  return server.stop;
}

/** Each run compiles into a folder of its own, so that nothing can be stale. */
async function provideCompiledSource(project: TestProject) {
  // Inside the project, so that the code finds its packages.
  const parent = beside('../../node_modules/.cache');
  mkdirSync(parent, { recursive: true });
  const folder = mkdtempSync(join(parent, 'compiled-'));
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  process.env.EOSTACK_TEST_COMPILED = folder;
  const compile = () => {
    rmSync(folder, { recursive: true, force: true });
    return compileSource(folder);
  };
  await compile();
  project.onTestsRerun(compile);
  const preload = `--require ${JSON.stringify(beside('./use-compiled-source.cjs'))}`;
  if (!process.env.EOSTACK_TEST_TSX)
    process.env.NODE_OPTIONS = `${process.env.NODE_OPTIONS ?? ''} ${preload}`;
}
