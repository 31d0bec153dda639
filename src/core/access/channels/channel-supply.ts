import { now } from '../../time.js';
import type { Adaptor, AdaptorChannel, AdaptorEnvironment } from '../adaptor.js';
import { BackOff } from './back-off.js';
import type { Caller } from './caller.js';
import type { CapMember, ConnectionCap } from './connection-cap.js';

/** An open channel, and what its pool knows about it. */
export interface Pooled {
  readonly channel: AdaptorChannel;
  /** Its place under the runtime's cap. */
  readonly place: number;
  readonly openedAt: number;
  idleSince: number;
  /** Its borrower, and any reads that share it with a stream. */
  users: number;
  /** Who has it for work that may run the user's code. */
  owner: Caller | null;
}

export type CloseReason =
  'idle' | 'lifetime' | 'broken' | 'failover' | 'over the limit' | 'needed elsewhere' | 'pool closed';

/** The pool's side of a supply. */
export interface SupplyClient extends CapMember {
  onOpened(pooled: Pooled): void;
  onOpenFailed(error: Error): void;
  onClosed(): void;
}

/** How long a stack keeps its only channel while another stack has none. Taking turns costs a reconnect. */
const TURN_MS = 100;

/** Opens and closes a pool's channels, under the runtime's cap and with back-off. */
export class ChannelSupply {
  readonly open = new Map<AdaptorChannel, Pooled>();
  readonly backOff = new BackOff();
  readonly counts = { opened: 0, reaped: 0, dropped: 0 };
  opening = 0;
  closing = 0;
  /** Why the last attempt failed, until one succeeds. */
  failure: Error | undefined;
  readonly #adaptor: Adaptor;
  readonly #environment: AdaptorEnvironment;
  readonly #cap: ConnectionCap | undefined;
  readonly #client: SupplyClient;

  constructor(adaptor: Adaptor, environment: AdaptorEnvironment, client: SupplyClient, cap?: ConnectionCap) {
    this.#adaptor = adaptor;
    this.#environment = environment;
    this.#client = client;
    this.#cap = adaptor.inMemory ? undefined : cap;
    environment.domain.detached(() => this.#cap?.join(client));
  }

  /** The connections that the server may see. One that is closing still counts. */
  get size(): number {
    return this.open.size + this.opening + this.closing;
  }

  /** How many places the runtime's cap has. */
  get places(): number {
    return this.#cap?.limit ?? Number.POSITIVE_INFINITY;
  }

  /** Starts to open a channel, unless the cap or the back-off forbids it. `urgent` stands in the cap's line. */
  tryOpen(urgent: boolean): boolean {
    if (this.failure !== undefined && (this.opening > 0 || this.backOff.remainingMs > 0)) {
      this.withdraw();
      return false;
    }
    const place = this.#cap ? this.#cap.take(this.#client, this.open.size + this.opening, urgent) : 0;
    if (place === null) return false;
    this.opening++;
    // Detached, or the socket's callbacks would run as the first caller's task for as long as it lives.
    void this.#environment.domain.detached(() => this.#open(place));
    return true;
  }

  withdraw(): void {
    this.#cap?.withdraw(this.#client);
  }

  leave(): void {
    this.#cap?.leave(this.#client);
  }

  /** Whether a channel that nobody is using should make room for another stack. */
  isOwed(pooled: Pooled, needed: boolean, min: number): boolean {
    if (this.#cap === undefined) return false;
    if (this.#cap.isRevoked(pooled.place)) return true;
    const theirs = this.#cap.leastHeldByWaiter;
    // One at a time: the place of a channel that is closing may be all that they need.
    if (theirs === Number.POSITIVE_INFINITY || this.closing > 0) return false;
    const ours = this.open.size + this.opening;
    if (ours > theirs + 1) return true;
    if (needed) return theirs === 0 && now() - pooled.openedAt >= TURN_MS;
    return theirs === 0 || ours > min;
  }

  async close(pooled: Pooled, reason: CloseReason): Promise<void> {
    if (!this.open.delete(pooled.channel)) return;
    if (reason === 'broken' || reason === 'failover') this.counts.dropped++;
    else if (reason === 'idle' || reason === 'lifetime') this.counts.reaped++;
    this.#environment.sqlLog.channel(this.#adaptor.name, 'Closing a channel', {
      reason,
      open: this.open.size,
    });
    this.closing++;
    await pooled.channel.close();
    this.closing--;
    this.#cap?.give(pooled.place);
    this.#client.onClosed();
  }

  async #open(place: number): Promise<void> {
    const { name } = this.#adaptor;
    let channel: AdaptorChannel;
    try {
      channel = await this.#adaptor.openChannel();
    } catch (error) {
      this.opening--;
      this.#cap?.give(place);
      const { message } = error as Error;
      if (this.failure === undefined)
        this.#environment.logger.warn({ group: 'channels', database: name }, message);
      // Attempts that were under way together count once.
      if (this.backOff.remainingMs <= 0) this.backOff.fail();
      this.failure = error as Error;
      this.#client.onOpenFailed(this.failure);
      return;
    }
    this.opening--;
    this.counts.opened++;
    this.failure = undefined;
    this.backOff.succeed();
    const pooled = { channel, place, openedAt: now(), idleSince: now(), users: 0, owner: null };
    this.open.set(channel, pooled);
    this.#environment.sqlLog.channel(name, 'Opened a channel', { open: this.open.size });
    this.#client.onOpened(pooled);
  }
}
