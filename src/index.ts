export * from './core/errors.js';
export type { Locking, LockOptions } from './core/locking/lock.js';
export type { LockParty, LockReport } from './core/locking/lock-report.js';
export { type AttributeDefinition, type AttributeOptions, attr } from './core/model/attribute-definition.js';
export type { Json } from './core/model/compound-types.js';
export {
  type ConnectionDictionary,
  type EntityDefinition,
  type ModelDefinition,
  type RelationshipDefinition,
  type ToManyOptions,
  type ToOneOptions,
  toMany,
  toOne,
} from './core/model/definition.js';
export type { Model } from './core/model/model.js';
