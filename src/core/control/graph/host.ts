import type { LockDomain } from '../../locking/lock-domain.js';
import type { DirectRelationship, Entity, ForeignKey, Lookup } from '../../model/entity.js';
import type { Model } from '../../model/model.js';
import type { Row } from '../../model/stored.js';
import type { ObjectStore } from '../object-store.js';
import type { ObjectRecord } from './record.js';

export type ObjectConstructor = new (record: ObjectRecord) => object;

/** When an object's `key` changes, or it comes or goes, the objects from which `path` leads to it must be validated. */
export interface Watcher {
  readonly key: Lookup;
  readonly path: readonly DirectRelationship[];
}

/** What contexts need to know of an entity again and again. */
export interface Traits {
  readonly objectClass: ObjectConstructor;
  /** Inserting one of its objects calls no hook, and displaces no one-to-one partner. */
  readonly insertsPlainly: boolean;
  readonly hasValidators: boolean;
  /** Saving one of its objects may call a hook, or orphan another object. */
  readonly needsPreparing: boolean;
  readonly watchers: readonly Watcher[];
  readonly referringKeys: readonly ForeignKey[];
  /** Some of those have no constraint, so rows may refer to an object before it is saved. */
  readonly hasLooseReferrers: boolean;
  /** The relationships that find its objects otherwise than by their primary key. */
  readonly listingRelationships: readonly DirectRelationship[];
  readonly keyOrder: (a: Row, b: Row) => number;
}

/** The part of a notification center that a graph posts to. */
export interface Listeners {
  isHeard(name: string): boolean;
  post(name: string, notification: object): void;
}

/** What all the graphs over one store have in common. */
export interface Host {
  readonly model: Model;
  readonly store: ObjectStore;
  readonly locks: LockDomain;
  readonly strictLocking: boolean;
  readonly notifications: Listeners;
  traitsOf(entity: Entity): Traits;
  nextTemporaryKey(): number;
  /** Counts a conflict that was found without asking the store. */
  noteConflict(): void;
  /** Logs an error of the program's that has no caller to go to. */
  report(error: unknown, message: string): void;
}

/** A context's options, as its graph takes them. */
export interface GraphOptions {
  readonly timestampLagMs?: number;
  readonly undoLevels?: number;
  readonly retainObjects?: boolean;
  readonly mergeSaves?: boolean;
  readonly delegate?: {
    willSaveChanges?(context: object): void | Promise<void>;
    shouldValidateChanges?(context: object): boolean | Promise<boolean>;
  };
}
