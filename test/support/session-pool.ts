import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

const [QUERY, SYNC, TERMINATE, READY, KEY_DATA] = [...'QSXZK'].map((letter) => letter.charCodeAt(0));
const CANCEL_REQUEST = 80877102;
const RESET = Buffer.concat(['ROLLBACK', 'DISCARD ALL'].map(queryMessage));

/**
 * A session pool on loopback, for a server that asks for neither TLS nor a password. A client that says goodbye leaves
 * its backend, reset, to the next with the same start-up message. Most tests open a stack, and a new backend
 * spends several times as long on starting and on filling its caches as on their queries.
 */
export async function startSessionPool(databaseUrl: string) {
  const target = new URL(databaseUrl);
  const idle = new Set<Backend>();
  const byClient = new Map<Socket, Backend>();
  const server = createServer({ noDelay: true }, (client) => {
    client.on('error', () => {}).on('close', () => byClient.delete(client));
    // A client sends nothing more until this has been answered.
    client.once('data', (startUp: Buffer) => {
      // A cancellation takes effect at some later time, and must never reach the backend's next client.
      if (startUp.readInt32BE(4) === CANCEL_REQUEST)
        for (const backend of [...idle, ...byClient.values()])
          if (backend.pid === startUp.readInt32BE(8)) backend.retire();
      const spare = [...idle].find((backend) => backend.startUp.equals(startUp));
      const backend = spare ?? new Backend(target, startUp, idle);
      byClient.set(client, backend);
      backend.serve(client);
    });
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  const { port } = server.address() as AddressInfo;
  return {
    url: Object.assign(new URL(databaseUrl), { hostname: '127.0.0.1', port }).href,
    idlePids: () => [...idle].map(({ pid }) => pid),
    /** Ends idle backends, the longest idle first, since all pools share the server's limit. */
    keepIdle(count: number) {
      for (const backend of [...idle].reverse().slice(count)) backend.retire();
    },
    close: () => void server.close(),
  };
}

class Backend {
  readonly startUp: Buffer;
  pid = 0;
  readonly #socket: Socket;
  readonly #idle: Set<Backend>;
  readonly #greeting: Buffer[] = [];
  #client: Socket | undefined;
  /** How many times the server has yet to say that it is ready. */
  #owed = 1;
  #isResetting = false;
  #isRetired = false;

  constructor(target: URL, startUp: Buffer, idle: Set<Backend>) {
    this.startUp = startUp;
    this.#idle = idle;
    this.#socket = connect({ port: Number(target.port || 5432), host: target.hostname, noDelay: true });
    this.#socket.on('error', () => {}).write(startUp);
    this.#socket.on('close', () => {
      idle.delete(this);
      this.#client?.end();
    });
    onMessages(this.#socket, (messages) => this.#fromServer(messages));
  }

  serve(client: Socket): void {
    if (this.#idle.delete(this)) client.write(Buffer.concat(this.#greeting));
    this.#client = client;
    // It must stay open until the reset has released its locks.
    client.allowHalfOpen = true;
    const leave = () => this.#client === client && !this.#isResetting && this.#socket.end();
    client.on('end', leave).on('close', leave);
    onMessages(client, (messages) => {
      this.#owed += messages.filter(([type]) => type === QUERY || type === SYNC).length;
      this.#isResetting = this.#owed === 0 && messages[0][0] === TERMINATE;
      if (this.#isResetting) this.#owed = 2;
      this.#socket.write(this.#isResetting ? RESET : Buffer.concat(messages));
    });
  }

  /** It serves no further client. */
  retire(): void {
    this.#isRetired = true;
    if (this.#idle.delete(this)) this.#socket.end();
  }

  #fromServer(messages: Buffer[]): void {
    for (const message of messages) {
      if (this.#greeting.at(-1)?.[0] !== READY) this.#greeting.push(message);
      if (message[0] === KEY_DATA) this.pid = message.readInt32BE(5);
      if (message[0] === READY) this.#owed--;
    }
    if (!this.#isResetting) this.#client?.write(Buffer.concat(messages));
    else if (this.#owed === 0) {
      this.#client?.end();
      this.#client = undefined;
      this.#isResetting = false;
      if (this.#isRetired) this.#socket.end();
      else this.#idle.add(this);
    }
  }
}

/** Calls back with the whole messages that have arrived, each a type, a length and a body. */
function onMessages(socket: Socket, receive: (messages: Buffer[]) => void): void {
  let chunks: Buffer[] = [];
  let missing = 0;
  socket.on('data', (chunk: Buffer) => {
    // A long message is joined once, when all of it is here.
    chunks.push(chunk);
    missing -= chunk.length;
    if (missing > 0) return;
    let rest = Buffer.concat(chunks);
    const messages = [];
    while (rest.length >= 5 && rest.length > rest.readInt32BE(1)) {
      const size = 1 + rest.readInt32BE(1);
      messages.push(rest.subarray(0, size));
      rest = rest.subarray(size);
    }
    chunks = [rest];
    missing = rest.length >= 5 ? 1 + rest.readInt32BE(1) - rest.length : 0;
    if (messages.length > 0) receive(messages);
  });
}

function queryMessage(sql: string): Buffer {
  const message = Buffer.from(`Q....${sql}\0`);
  message.writeInt32BE(message.length - 1, 1);
  return message;
}
