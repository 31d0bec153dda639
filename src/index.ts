export { checkSchema, type SchemaCheck } from './cli/check-schema.js';
export { modelDiagram } from './cli/diagram.js';
export { type ImportOptions, importEOModel } from './cli/eomodel/import-eomodel.js';
export { initApp } from './cli/init/init-app.js';
export { type IntrospectOptions, introspect } from './cli/introspect/introspect.js';
export {
  type ApplyMigrationsOptions,
  applyMigrations,
  type MigrationOptions,
  migrationStatus,
} from './cli/migrations/apply-migrations.js';
export {
  type GeneratedMigration,
  type GenerateMigrationOptions,
  generateMigration,
} from './cli/migrations/generate-migration.js';
export type { MigrationStatus } from './cli/migrations/history.js';
export { type WrittenFile, writeModelFiles } from './cli/model-file/write-model-files.js';
export type { SchemaTarget } from './cli/schema-access.js';
export type { TuneCall } from './cli/tune/mix.js';
export type { TuneOptions } from './cli/tune/options.js';
export type { TuneFailure, TuneSettings, TuneTrial } from './cli/tune/trials.js';
export { type TuneResult, tune } from './cli/tune/tune.js';
export { tuneReport } from './cli/tune/tune-report.js';
export type { Adaptor, AdaptorChannel } from './core/access/adaptor.js';
export type { ChannelOptions } from './core/access/channels/channel-options.js';
export { type DatabaseContext, databaseContextOf } from './core/access/database-context.js';
export type { DatabaseContextDelegate } from './core/access/delegate.js';
export type { RowOperation, SaveOperation } from './core/access/write/save-delegate.js';
export { announcingTriggers } from './core/announcing-triggers.js';
export type { EditingContextDelegate, EditingContextOptions } from './core/control/context-options.js';
export type { Coordinator } from './core/control/coordinator.js';
export { defineModel, defineModelGroup } from './core/control/define-model.js';
export type { EditingContext } from './core/control/editing-context.js';
export type { NotificationCenter, Notifications } from './core/control/notifications.js';
export type { EnterpriseObject } from './core/control/objects/enterprise-object.js';
export type { ToMany, ToOne } from './core/control/objects/faults.js';
export { objectClass } from './core/control/objects/object-class.js';
export type { FetchOptions, Where } from './core/control/query-types.js';
export type { Page } from './core/control/reading/paging.js';
export type { ConflictResolution } from './core/control/saving/conflicts.js';
export type { RetryOptions, TransactionOptions } from './core/control/saving/transactions.js';
export { type Sql, sql } from './core/control/sql-template.js';
export type { EntityName, InsertValues, ObjectOf, PrimaryKey } from './core/control/types.js';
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
export { type OpenStackOptions, openStack } from './core/open-stack.js';
export { type Condition, is, type TextOptions } from './core/query/conditions.js';
export { type Bindings, bindQualifier, type Qualifier, qualifier } from './core/query/qualifier.js';
export type { SchemaMismatch } from './core/schema/mismatches.js';
export type { Stack, StackStats } from './core/stack.js';
export type { TuningOptions } from './core/stack-options.js';
export type { Caller, CallOptions } from './main/caller.js';
export { createRuntime } from './main/create-runtime.js';
export type { RuntimeHealth, RuntimeLockReport, RuntimeStats, WorkerStats } from './main/reports.js';
export type { Runtime } from './main/runtime.js';
export type { RuntimeOptions } from './main/runtime-options.js';
export type { Session, SessionOptions } from './main/session.js';
export {
  type ActionContext,
  type App,
  type AppDefinition,
  type CallMetadata,
  defineApp,
  type WorkerStack,
} from './workers/protocol/app.js';
