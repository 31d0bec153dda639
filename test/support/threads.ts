import { fork } from 'node:child_process';
import { Worker } from 'node:worker_threads';
import { onTestFinished } from 'vitest';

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
    execArgv: ['--expose-internals', '--import', 'tsx'],
    env: { ...process.env, ...env },
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  return child;
}
