import { fork } from 'node:child_process';
import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import { onTestFinished } from 'vitest';

/** The flags with which a child in any folder runs TypeScript, and takes `eostack` to mean this checkout's source. */
export const WITH_TYPESCRIPT = [
  '--import',
  process.env.EOSTACK_TEST_TSX ? createRequire(import.meta.url).resolve('tsx') : 'tsx',
];

/** Runs a TypeScript module in a thread, until the test ends. On Node 20, tsx must be registered inside it. */
export function startWorker(module: URL, workerData: unknown): Worker {
  const code = `import('tsx/esm/api').then(({ register }) => { register(); return import(${JSON.stringify(module.href)}); })`;
  const worker = new Worker(code, { eval: true, workerData, execArgv: ['--expose-internals'] });
  onTestFinished(async () => void (await worker.terminate()));
  return worker;
}

/** Runs a TypeScript module in another process, until the test ends. */
export function startProcess(module: URL, args: readonly string[], env: Record<string, string> = {}) {
  const child = fork(module, args, {
    execArgv: WITH_TYPESCRIPT,
    env: { ...process.env, ...env },
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  return child;
}
