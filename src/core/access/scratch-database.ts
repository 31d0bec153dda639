import type { ConnectionDictionary } from '../model/definition.js';
import type { AdaptorChannel } from './adaptor.js';

/** A connection dictionary that has its URL. */
export type Address = ConnectionDictionary & { readonly url: string };

/** A database that was made for tests, and can go back to how it was built. */
export interface ScratchDatabase {
  readonly address: Address;
  reset(): Promise<void>;
  drop(): Promise<void>;
}

/** How to make one. */
export interface ScratchPlan {
  /** Says where to make it. The database that it names is never changed. */
  readonly server: Address;
  /** Letters, digits and underscores that no database has. Suffixes may be added. */
  readonly name: string;
  /** Whether this is the name of a scratch database whose process has ended. */
  isAbandoned(name: string): boolean;
  /** Fills an empty database. */
  build(address: Address): Promise<void>;
  withChannel<T>(address: Address, fn: (channel: AdaptorChannel) => Promise<T>): Promise<T>;
}
