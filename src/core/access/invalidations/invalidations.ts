import type { Logger } from 'pino';
import type { Stamps } from '../../control/stamps.js';
import type { Entity } from '../../model/entity.js';
import type { Backend, OpenConnectionRunner } from '../backends.js';
import type { Connection } from '../connection.js';

/** What a runtime has told other processes about one database, and heard from them. */
export interface InvalidationStats {
  /** `deaf`: connected, but messages do not arrive, as behind a pooler in transaction mode. */
  readonly state: 'listening' | 'deaf' | 'down' | 'off';
  /** Messages. */
  readonly sent: number;
  readonly received: number;
  /** How many times the listener's connection was lost. */
  readonly losses: number;
}

/** Carries stamps between the processes that share one database. */
export interface Invalidations {
  /** Call it after stamping. It returns at once, and the slots travel with the next message. */
  announce(slots: Iterable<number>): void;
  /** For when nobody knows what was written. */
  announceEverything(): void;
  /** Takes note of a channel's new backend, whose server is the one to listen to. */
  follow(backend: Backend): void;
  readonly runOnOpenConnection: OpenConnectionRunner;
  stats(): InvalidationStats;
  /** Sends what is still unsent, if the database can be reached. */
  close(): Promise<void>;
}

export interface InvalidationOptions {
  readonly connection: Connection;
  readonly stamps: Stamps;
  readonly logger: Logger;
  /** Lets a trigger's message invalidate the entities of one table, rather than everything. */
  readonly entities?: Iterable<Entity>;
  /** How often the listener proves that it still hears. 5 seconds by default. */
  readonly heartbeatMs?: number;
}

/** For a database that carries no messages. */
export const NO_INVALIDATIONS: Invalidations = Object.freeze({
  announce() {},
  announceEverything() {},
  follow() {},
  runOnOpenConnection: () => Promise.resolve(undefined),
  stats: () => ({ state: 'off' as const, sent: 0, received: 0, losses: 0 }),
  close: () => Promise.resolve(),
});
