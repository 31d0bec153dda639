// Stands between the contenders and the suite's own PostgreSQL, as a network would.
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { serve } from '../harness/child.js';

function forward(from: Socket, to: Socket, delayMs: number): void {
  // Timers of one length fire in the order in which they were set, so the bytes stay in theirs.
  from.on('data', (chunk) => setTimeout(() => to.write(chunk), delayMs));
  from.on('close', () => setTimeout(() => to.end(), delayMs));
  from.on('error', () => to.destroy());
}

const api = {
  /** Delays what travels in each direction. Resolves to the proxy's own port. */
  async open(port: number, delayMs: number): Promise<number> {
    const server = createServer({ noDelay: true }, (client) => {
      const database = connect({ host: '127.0.0.1', port, noDelay: true });
      forward(client, database, delayMs);
      forward(database, client, delayMs);
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    return (server.address() as AddressInfo).port;
  },
};

export type ProxyApi = typeof api;

serve(api);
