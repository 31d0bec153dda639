// A bundled server has no file of ours from which to start a thread. It has the thread import the app, and the
// copy of eostack that the app brings takes over here.
import { workerData } from 'node:worker_threads';
import type { ThreadSetup } from './protocol/messages.js';
import { startWorker } from './worker.js';

const setup: ThreadSetup | undefined = workerData?.eostackSetup;
if (setup !== undefined) {
  delete workerData.eostackSetup;
  startWorker(setup);
}
