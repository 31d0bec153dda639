import { parentPort, workerData } from 'node:worker_threads';
import { ChannelPool } from '../../src/core/access/channels/channel-pool.js';
import { ConnectionCap } from '../../src/core/access/channels/connection-cap.js';
import { resolveConnection } from '../../src/core/access/connection.js';
import { adaptorFor } from '../../src/core/adaptors/adaptor-for.js';
import { standAloneEnvironment } from '../../src/core/adaptors/with-channel.js';

// Takes two channels, stands in line for a third, and never lets go.
const environment = standAloneEnvironment();
const cap = new ConnectionCap(workerData.memory, workerData.ownerId);
const pool = new ChannelPool(
  adaptorFor(resolveConnection(workerData.url), environment),
  environment,
  {},
  { cap },
);
await Promise.all([pool.acquire(), pool.acquire()]);
void pool.acquire();
parentPort?.postMessage('holding');
