import type { Logger } from 'pino';
import { SCHEMA, type Stamps, wholeEntitySlot } from '../control/stamps.js';
import type { LockDomain } from '../locking/lock-domain.js';
import type { NamedLocks } from '../locking/named-locks.js';
import type { LockingStrategy } from '../model/definition.js';
import type { Entity } from '../model/entity.js';
import type { Model } from '../model/model.js';
import type { Adaptor } from './adaptor.js';
import type { Catalog } from './catalog.js';
import type { Pool } from './channels/channel-pool.js';
import type { DatabaseContextDelegate } from './delegate.js';
import type { Dependencies } from './dependencies.js';

/** One data source as one stack reaches it: what reading and writing it have in common. */
export interface Source {
  readonly name: string;
  readonly model: Model;
  /** Those that live in it, join entities too. */
  readonly entities: readonly Entity[];
  readonly adaptor: Adaptor;
  readonly pool: Pool;
  readonly catalog: Catalog;
  /** By the catalog as it was last loaded. */
  readonly dependencies: Dependencies;
  readonly stamps: Stamps;
  readonly domain: LockDomain;
  readonly namedLocks: NamedLocks;
  readonly logger: Logger;
  /** For the entities that name none. */
  readonly lockingStrategy: LockingStrategy;
  readonly delegate: DatabaseContextDelegate | undefined;
  /** Tells other processes of slots that were stamped after a commit. */
  announce(slots: Iterable<number>): void;
}

/** The schema's slot comes first, so that whoever reads after the others are stamped has noticed it. */
export function schemaSlotsOf({ entities }: Source): Set<number> {
  return new Set([SCHEMA, ...wholeSlotsOf(entities)]);
}

export function wholeSlotsOf(entities: readonly Entity[]): Set<number> {
  return new Set(entities.map(wholeEntitySlot));
}
