import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PEERS, ROOT } from './paths.js';

const PEER_MODULES = join(PEERS, 'node_modules');
const DRIVERS = ['better-sqlite3', 'pg'];

function run(command: string, args: readonly string[], cwd: string, env: object = {}): void {
  execFileSync(command, args, { cwd, env: { ...process.env, ...env }, stdio: ['ignore', 2, 2] });
}

function compile(project: string): void {
  run(join(ROOT, 'node_modules', '.bin', 'tsc'), ['-p', project, '--noCheck'], ROOT);
}

/** What is measured runs as plain JavaScript against the built package, with no loader in between. */
export function buildPackageAndSuite(): void {
  console.error('Building eostack and the suite');
  run('npm', ['run', '--silent', 'build'], ROOT);
  compile('bench/tsconfig.json');
}

/** Runs `work` unless it has already run for this content of the files. */
function onceFor(files: readonly string[], stamp: string, work: () => void): void {
  const hash = createHash('sha256');
  for (const file of files) hash.update(readFileSync(join(PEERS, file)));
  const digest = hash.digest('hex');
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === digest) return;
  work();
  writeFileSync(stamp, digest);
}

function installPeers(): void {
  console.error('Installing the peers');
  run('npm', ['ci', '--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error'], PEERS);
  rmSync(join(PEERS, 'generated', 'joist'), { recursive: true, force: true });
  // Without copies of their own, the peers load the very drivers that eostack does, and SQLite is not compiled twice.
  for (const driver of DRIVERS) rmSync(join(PEER_MODULES, driver), { recursive: true });
}

function generatePrismaClients(): void {
  const folder = join(PEERS, 'generated');
  mkdirSync(folder, { recursive: true });
  for (const provider of ['sqlite', 'postgresql']) {
    const schema = join(folder, `${provider}.prisma`);
    const head = `generator client {
      provider = "prisma-client"
      output = "${provider}"
      moduleFormat = "esm"
      importFileExtension = "js"
    }
    datasource db {
      provider = "${provider}"
    }`;
    writeFileSync(schema, `${head}\n${readFileSync(join(PEERS, 'schema.prisma'), 'utf8')}`);
    // Generating needs no schema engine, and naming one keeps Prisma from downloading it.
    const offline = { PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' };
    run(join(PEER_MODULES, '.bin', 'prisma'), ['generate', '--no-hints', '--schema', schema], PEERS, offline);
  }
}

export function buildPeers(): void {
  onceFor(['package-lock.json'], join(PEER_MODULES, '.installed'), installPeers);
  onceFor(
    ['package-lock.json', 'schema.prisma'],
    join(PEERS, 'generated', '.generated'),
    generatePrismaClients,
  );
  compile('bench/peers/tsconfig.json');
}

/** The installed version of a package, as the peers would load it. */
export function versionOf(name: string): string | null {
  const file = [PEER_MODULES, join(ROOT, 'node_modules')]
    .map((folder) => join(folder, name, 'package.json'))
    .find(existsSync);
  return file ? JSON.parse(readFileSync(file, 'utf8')).version : null;
}
