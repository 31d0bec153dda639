import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Server, type Socket } from 'node:net';

/** One connection through the proxy. */
export class Wire {
  /** What the client has sent so far matched the trap's mark. */
  marked = false;
  /** False keeps a close at one end from ever reaching the other. */
  passesClose = true;
  readonly #client: Socket;
  readonly #server: Socket;
  /** What has not been delivered, a close included. Null while it flows. */
  #held: (() => void)[] | null = null;

  constructor(client: Socket, server: Socket, inspect: (chunk: Buffer) => void) {
    this.#client = client;
    this.#server = server;
    client.on('data', inspect);
    for (const [from, to] of [
      [client, server],
      [server, client],
    ]) {
      from.setNoDelay().on('error', () => {});
      from.on('data', (chunk) => this.#pass(() => to.write(chunk)));
      from.on('close', () => this.#pass(() => this.passesClose && to.end()));
    }
  }

  stall(): void {
    this.#held ??= [];
  }

  resume(): void {
    const held = this.#held ?? [];
    this.#held = null;
    for (const deliver of held) deliver();
  }

  /** While it is stalled, the server hears nothing of this. */
  cutClient(): void {
    this.#client.destroy();
  }

  cut(): void {
    this.#client.destroy();
    this.#server.destroy();
  }

  #pass(deliver: () => void): void {
    if (this.#held) this.#held.push(deliver);
    else deliver();
  }
}

/** Waits for a request that holds `text`, on a connection that has carried `mark`. */
interface Trap {
  readonly mark: string;
  readonly text: string;
  spring(wire: Wire): void;
}

/** A loopback proxy between one process and the drill's own PostgreSQL. */
export class Network {
  url = '';
  readonly #listener: Server;
  readonly #wires = new Set<Wire>();
  /** Those whose server is never told that the client has gone. */
  readonly #forsaken = new WeakSet<Wire>();
  #trap: Trap | undefined;
  #stalled = false;
  #refusing = false;

  private constructor(port: number) {
    this.#listener = createServer((client) => {
      if (this.#refusing) return void client.destroy();
      const server = connect(port, '127.0.0.1');
      const wire: Wire = new Wire(client, server, (chunk) => this.#inspect(wire, chunk));
      if (this.#stalled) wire.stall();
      this.#wires.add(wire);
      void Promise.all([client, server].map((end) => new Promise((done) => end.once('close', done)))).then(
        () => this.#wires.delete(wire),
      );
    });
  }

  static async before(databaseUrl: string): Promise<Network> {
    const url = new URL(databaseUrl);
    const network = new Network(Number(url.port));
    await once(network.#listener.listen(0, '127.0.0.1'), 'listening');
    network.url = Object.assign(url, { port: (network.#listener.address() as AddressInfo).port }).href;
    return network;
  }

  /** Stalls the connection with that request undelivered. Null if none comes in time. */
  catch(text: string, limitMs: number, mark = ''): Promise<Wire | null> {
    for (const wire of this.#wires) wire.marked = false;
    return new Promise((resolve) => {
      const spring = (wire: Wire | null) => {
        clearTimeout(timer);
        this.#trap = undefined;
        wire?.stall();
        resolve(wire);
      };
      const timer = setTimeout(spring, limitMs, null);
      this.#trap = { mark, text, spring };
    });
  }

  /** Cuts the client off, and leaves the server waiting for ever, as a firewall that drops a flow does. */
  forsake(wire: Wire): void {
    this.#forsaken.add(wire);
    wire.cutClient();
  }

  /** New connections too. */
  stall(): void {
    this.#stalled = true;
    for (const wire of this.#wires) wire.stall();
  }

  refuseNew(): void {
    this.#refusing = true;
  }

  resume(): void {
    this.#stalled = this.#refusing = false;
    for (const wire of this.#wires) if (!this.#forsaken.has(wire)) wire.resume();
  }

  /** Returns whether there was any connection to cut. */
  cut({ forsakenToo = false } = {}): boolean {
    const wires = [...this.#wires].filter((wire) => forsakenToo || !this.#forsaken.has(wire));
    for (const wire of wires) wire.cut();
    return wires.length > 0;
  }

  close(): void {
    this.#listener.close();
    this.cut({ forsakenToo: true });
  }

  #inspect(wire: Wire, chunk: Buffer): void {
    const trap = this.#trap;
    if (trap === undefined) return;
    wire.marked ||= chunk.includes(trap.mark);
    if (wire.marked && chunk.includes(trap.text)) trap.spring(wire);
  }
}
