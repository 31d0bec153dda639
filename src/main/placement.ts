import { MessageChannel } from 'node:worker_threads';
import { importFile } from '../core/import-file.js';
import { invalidArgument } from '../core/input.js';
import { type AppModule, appOf, isOfAnotherCopy, loadAppModule } from '../workers/protocol/app-module.js';
import { LocalPort } from '../workers/protocol/local-port.js';
import type { WorkerSetup } from '../workers/protocol/messages.js';
import type { ErrorClasses } from '../workers/protocol/packing.js';
import { locateApp } from './app-location.js';
import type { Channel } from './link.js';
import { LocalWorker } from './local-worker.js';
import type { Limits } from './runtime-options.js';
import type { WorkerHandle } from './worker-handle.js';
import { WorkerThread } from './worker-thread.js';

/** How Node fails on TypeScript: before it could strip types, and since. */
const NEEDS_TSX = [
  'ERR_UNKNOWN_FILE_EXTENSION',
  'ERR_UNSUPPORTED_TYPESCRIPT_SYNTAX',
  'ERR_MODULE_NOT_FOUND',
  'MODULE_NOT_FOUND',
];

/** Where a runtime's workers run: each in a thread of its own, or one in this thread. */
export interface Placement {
  /** Loads the app in this thread. */
  loadApp(): Promise<AppModule>;
  newChannel(): Channel;
  start(setup: WorkerSetup, errors: () => ErrorClasses): WorkerHandle;
}

export function inThreads(app: unknown, { heapLimitMb, pulseMs }: Limits): Placement {
  if (appOf(app) !== undefined)
    throw invalidArgument(
      "app must be a module's URL or path, since each worker loads it. The app itself needs workers: 0.",
    );
  const location = locateApp(app);
  return {
    loadApp: () => loadAppModule(location.app),
    newChannel: () => new MessageChannel(),
    start: (setup, errors) => new WorkerThread({ location, setup, heapLimitMb, pulseMs, errors }),
  };
}

export function inThisThread(app: unknown): Placement {
  const loadApp = loaderOf(app);
  return {
    loadApp,
    newChannel: LocalPort.channel,
    start: (setup, errors) => new LocalWorker(setup, loadApp, errors),
  };
}

function loaderOf(given: unknown): () => Promise<AppModule> {
  const app = appOf(given);
  if (app !== undefined) return async () => ({ app, errors: null });
  if (isOfAnotherCopy(given)) throw invalidArgument('app was made by another copy of eostack than this one');
  const location = locateApp(given);
  let loading: Promise<AppModule> | undefined;
  return () => {
    loading ??= loadWithTsx(location.app);
    return loading;
  };
}

/** A worker's thread is ours, but this one gets tsx only if it cannot load a TypeScript app as it is. */
async function loadWithTsx(url: string): Promise<AppModule> {
  try {
    return await loadAppModule(url);
  } catch (error) {
    if (!/\.[cm]?tsx?$/.test(url) || !NEEDS_TSX.includes(Object((error as Error).cause).code)) throw error;
    const { registerTsx } = await importFile(new URL('../workers/entry.js', import.meta.url).href);
    await (registerTsx as () => Promise<void>)();
    // Node remembers that the plain URL failed.
    return loadAppModule(`${url}?tsx`);
  }
}
