import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';

/** A loopback proxy in front of a test's database, which plays a failing network until the test ends. */
export async function startProxy(databaseUrl: string) {
  const sockets = new Set<Socket>();
  const proxy = {
    url: '',
    /** Where new connections lead. */
    target: new URL(databaseUrl),
    /** How many connections have been attempted. */
    attempts: 0,
    /** How many times a client has sent something, which for a client that awaits each answer is its round trips. */
    requests: 0,
    /** New connections are closed at once. */
    refusing: false,
    /** Nothing passes either way, and nothing is closed. */
    stalled: false,
    /** The next request that holds this text reaches the server, and its connection is cut in place of the answer. */
    cutAfter: null as string | null,
    cutAll() {
      for (const socket of sockets) socket.destroy();
    },
  };
  const server = createServer((client) => {
    proxy.attempts++;
    if (proxy.refusing) return void client.destroy();
    const upstream = connect(Number(proxy.target.port || 5432), proxy.target.hostname);
    let doomed = false;
    for (const [socket, other] of [
      [client, upstream],
      [upstream, client],
    ]) {
      sockets.add(socket.setNoDelay());
      socket
        .on('error', () => {})
        .on('close', () => {
          sockets.delete(socket);
          other.end();
        });
    }
    client.on('data', (chunk) => {
      proxy.requests++;
      if (proxy.cutAfter !== null && chunk.includes(proxy.cutAfter)) [doomed, proxy.cutAfter] = [true, null];
      if (!proxy.stalled) upstream.write(chunk);
    });
    upstream.on('data', (chunk) => {
      if (doomed) client.destroy();
      else if (!proxy.stalled) client.write(chunk);
    });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  proxy.url = Object.assign(new URL(databaseUrl), { hostname: '127.0.0.1', port }).href;
  onTestFinished(() => {
    server.close();
    proxy.cutAll();
  });
  return proxy;
}
