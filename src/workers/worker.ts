import type { MessagePort } from 'node:worker_threads';
import { type Endpoint, expose } from 'comlink';
import { readPasswordVariableWith } from '../core/access/credentials.js';
import { EostackError } from '../core/errors.js';
import { loadAppModule } from './protocol/app-module.js';
import type { ThreadSetup } from './protocol/messages.js';
import { controlEntryOf, WorkerService } from './worker-service.js';

/** Gives this thread over to a worker. */
export function startWorker(setup: ThreadSetup): void {
  const service = new WorkerService(setup, () => loadAppModule(setup.app));
  const inherited = process.env.PGPASSWORD;
  readPasswordVariableWith(async (login) => {
    const own = process.env.PGPASSWORD;
    const current = (await service.passwordVariable(login)) ?? inherited;
    // The app may have set the variable in this thread alone.
    return current === inherited ? own : current;
  });
  // Calls that finished just before a crash still get their replies.
  process.on('exit', () => service.outbox.flush());
  process.on('unhandledRejection', (reason) => {
    // A failed fetch or save leaves everything in order, so one forgotten `await` must not cost every session.
    if (reason instanceof EostackError)
      service.logger.error({ err: reason }, 'An operation failed, and nothing awaited it');
    else if (process.listenerCount('unhandledRejection') === 1) throw reason;
  });
  setInterval(() => Atomics.add(setup.pulse, 0, 1), setup.pulseMs);
  expose(controlEntryOf(service), setup.control as MessagePort & Endpoint);
}
