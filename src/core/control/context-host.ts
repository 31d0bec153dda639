import type { Logger } from 'pino';
import type { LockDomain } from '../locking/lock-domain.js';
import { type Entity, type ForeignKey, isKindOf } from '../model/entity.js';
import type { Model } from '../model/model.js';
import { checkContextOptions, type EditingContextOptions } from './context-options.js';
import type { Coordinator } from './coordinator.js';
import { EditingContext } from './editing-context.js';
import { NotificationCenter } from './notifications.js';
import type { ObjectStore } from './object-store.js';
import { businessClassOf, concreteClassOf, type ObjectConstructor } from './objects/object-class.js';
import { declaresValidators, neededKeys } from './saving/validation.js';

export interface ContextHostOptions<M extends Model> {
  readonly model: M;
  readonly store: ObjectStore;
  readonly locks: LockDomain;
  readonly strictLocking?: boolean;
  /** Absent where the stack is in another thread. */
  readonly coordinator?: Coordinator;
  readonly logger?: Logger;
}

/** What contexts need to know of an entity again and again. */
export interface Traits {
  readonly objectClass: ObjectConstructor;
  /** Inserting one of its objects calls no hook, and displaces no one-to-one partner. */
  readonly insertsPlainly: boolean;
  readonly hasValidators: boolean;
  /** Saving one of its objects may call a hook, or orphan another object. */
  readonly needsPreparing: boolean;
  readonly neededKeys: readonly ForeignKey[];
  readonly referringKeys: readonly ForeignKey[];
}

const traitsByModel = new WeakMap<Model, readonly Traits[]>();

function traitsOf(model: Model, entity: Entity): Traits {
  const hasClass = businessClassOf(model, entity) !== undefined;
  const hasValidators = hasClass || declaresValidators(entity);
  const isPaired = entity.foreignKeys.some(({ relationships }) =>
    relationships.some(({ kind, toMany }) => kind === 'inverse' && !toMany),
  );
  const needed = neededKeys(entity);
  const owns = entity.relationships.some(
    ({ kind, ownsDestination }) => kind === 'reference' && ownsDestination,
  );
  return {
    objectClass: concreteClassOf(model, entity),
    insertsPlainly: !hasClass && !isPaired,
    hasValidators,
    needsPreparing: hasValidators || owns || needed.length > 0,
    neededKeys: needed,
    referringKeys: model.foreignKeys.filter(({ target }) => isKindOf(entity, target.entity)),
  };
}

/** What all the editing contexts over one store have in common. */
export class ContextHost<M extends Model = Model> {
  readonly model: M;
  readonly store: ObjectStore;
  readonly locks: LockDomain;
  readonly strictLocking: boolean;
  readonly coordinator: Coordinator | undefined;
  readonly notifications: NotificationCenter;
  readonly #traits: readonly Traits[];
  readonly #logger: Logger | undefined;
  #shared: EditingContext<M> | undefined;
  #temporaryKeys = 0;

  constructor({ model, store, locks, strictLocking = false, coordinator, logger }: ContextHostOptions<M>) {
    this.model = model;
    this.store = store;
    this.locks = locks;
    this.strictLocking = strictLocking;
    this.coordinator = coordinator;
    this.#logger = logger;
    this.notifications = this.newNotificationCenter();
    this.#traits = traitsByModel.get(model) ?? model.allEntities.map((entity) => traitsOf(model, entity));
    traitsByModel.set(model, this.#traits);
  }

  editingContext(options?: EditingContextOptions): EditingContext<M> {
    checkContextOptions(options);
    return new EditingContext(this as never, null, options);
  }

  get sharedContext(): EditingContext<M> {
    this.#shared ??= new EditingContext(this as never, 'shared', { retainObjects: true, undoLevels: 0 });
    return this.#shared;
  }

  traitsOf(entity: Entity): Traits {
    return this.#traits[entity.index];
  }

  nextTemporaryKey(): number {
    return ++this.#temporaryKeys;
  }

  newNotificationCenter(): NotificationCenter {
    return new NotificationCenter((error) => {
      const logger = this.locks.currentTask?.logger ?? this.#logger;
      if (logger?.isLevelEnabled('error')) logger.error({ err: error }, 'A notification listener threw');
      else process.emitWarning(error instanceof Error ? error : String(error));
    });
  }
}
