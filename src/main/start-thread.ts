import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { type MessagePort, Worker, type WorkerOptions } from 'node:worker_threads';
import type { Piscina } from 'piscina';
import type { ThreadSetup } from '../workers/protocol/messages.js';
import type { AppLocation } from './app-location.js';

export interface StartedThread {
  readonly worker: Worker;
  terminate(): void;
}

/** eostack takes the setup as it loads. From then on it reports an app that fails to load itself. */
const IMPORT_APP = `import('node:worker_threads').then(async ({ workerData }) => {
  let failure = new Error('It does not import eostack');
  await import(workerData.eostackSetup.app).catch((error) => { failure = error; });
  if (workerData.eostackSetup) process.nextTick(() => { throw failure; });
});`;

/** `died` may be called several times. */
export function startThread(
  { installed }: AppLocation,
  setup: ThreadSetup,
  resourceLimits: WorkerOptions['resourceLimits'],
  died: (cause: unknown) => void,
): StartedThread {
  const transferList = [setup.calls as MessagePort, setup.control];
  if (installed === null) {
    // piscina starts its threads from a file of its own, which a bundle lacks.
    const workerData = { eostackSetup: setup };
    const worker = new Worker(IMPORT_APP, { eval: true, workerData, transferList, resourceLimits });
    worker.on('error', died);
    return { worker, terminate: () => void worker.terminate() };
  }
  const { entry, module, tsx } = installed;
  // Loaded here, because every worker imports this module too, and starts no thread.
  const Pool: typeof Piscina = createRequire(entry)('piscina');
  // A pool for each thread, with one task that never ends, so that piscina neither routes calls nor restarts it.
  const pool = new Pool({
    filename: fileURLToPath(entry),
    minThreads: 0,
    maxThreads: 1,
    idleTimeout: Number.POSITIVE_INFINITY,
    // The default would freeze the worker's event loop between tasks.
    atomics: 'disabled',
    recordTiming: false,
    resourceLimits,
  });
  pool.on('error', died);
  pool.run({ tsx, module, setup }, { transferList }).catch(died);
  const [worker] = pool.threads;
  // piscina's word of it would come only after the exit, which says less.
  worker.once('error', died);
  return { worker, terminate: () => void pool.destroy() };
}
