import { connect } from 'node:net';
import type { Backend } from '../../access/backends.js';

const CANCEL_REQUEST_CODE = 80_877_102;

/**
 * Asks the server to cancel what a backend is running. That takes no login, and so no password and no place
 * under a connection limit. Resolves to whether the server has dealt with the request; until then it could
 * still hit a later statement.
 */
export function requestCancel({ server, cancelKey }: Backend, timeoutMs: number): Promise<boolean> {
  const request = Buffer.alloc(16);
  for (const [i, word] of [16, CANCEL_REQUEST_CODE, cancelKey.processID, cancelKey.secretKey].entries())
    request.writeInt32BE(word, i * 4);
  const { host, port } = server;
  const socket = host.startsWith('/')
    ? connect(`${host}/.s.PGSQL.${port}`)
    : connect(port, cancelKey.address ?? host);
  socket.setTimeout(timeoutMs, () => socket.destroy(new Error('no answer')));
  socket
    .on('error', () => {})
    .resume()
    .write(request);
  return new Promise((resolve) => socket.once('close', (failed) => resolve(!failed)));
}
