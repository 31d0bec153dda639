/// <reference types="node" preserve="true" />
// The public API, which is kept for good. `npm run check:api` compares it with its snapshot.

import './workers/bundled-entry.js';

export type { Adaptor, AdaptorChannel, Cursor } from './core/access/adaptor.js';
export type { ChannelOptions } from './core/access/channels/channel-options.js';
export type { ChannelStats } from './core/access/channels/channel-pool.js';
export { type DatabaseContext, databaseContextOf } from './core/access/database-context.js';
export type { DatabaseContextDelegate } from './core/access/delegate.js';
export type { Dialect } from './core/access/dialect/dialect.js';
export type { FetchInfo, SelectStatement } from './core/access/read/fetch-delegate.js';
export type { Statement, StatementResult } from './core/access/statement.js';
export type {
  RowOperation,
  SaveInfo,
  SaveOperation,
  SqlOperation,
} from './core/access/write/save-delegate.js';
export { announcingTriggers } from './core/announcing-triggers.js';
export type {
  EditingContextDelegate,
  EditingContextOptions,
} from './core/control/context/context-options.js';
export type { EditingContext } from './core/control/context/editing-context.js';
export type { EnterpriseObject } from './core/control/context/enterprise-object.js';
export type { EntityName } from './core/control/context/model-types.js';
export type {
  NotificationCenter,
  Notifications,
  ObjectChanges,
} from './core/control/context/notifications.js';
export { objectClass } from './core/control/context/object-class.js';
export type { Projected } from './core/control/context/projection-types.js';
export type {
  AggregateRow,
  FetchOptions,
  Ordering,
  PageOptions,
  RawRow,
  Where,
} from './core/control/context/query-types.js';
export type { JsonOf, PlainData } from './core/control/context/result-types.js';
export type { Prefetched, PrefetchResult, StrictInsertValues } from './core/control/context/strict-types.js';
export type {
  InsertValues,
  ObjectOf,
  Patch,
  PrimaryKey,
  UpdateValues,
} from './core/control/context/types.js';
export type { Coordinator } from './core/control/coordinator.js';
export { defineModel, defineModelGroup } from './core/control/define-model.js';
export type { Snapshot } from './core/control/object-store.js';
export type { ToMany, ToOne } from './core/control/objects/faults.js';
export type { Page, TwoWayPage } from './core/control/reading/paging.js';
export type { ConflictResolution } from './core/control/saving/conflicts.js';
export type { RawSqlOptions } from './core/control/saving/direct-writes.js';
export type { RetryOptions, TransactionOptions } from './core/control/saving/transactions.js';
export type { ContextSettings } from './core/control/settings.js';
export { type Sql, sql } from './core/control/sql-template.js';
export * from './core/errors.js';
export type { Locking, LockOptions } from './core/locking/lock.js';
export type { LockHold } from './core/locking/lock-hold.js';
export type { LockParty, LockReport } from './core/locking/lock-report.js';
export { type AttributeDefinition, type AttributeOptions, attr } from './core/model/attribute-definition.js';
export type { Converter, Json } from './core/model/compound-types.js';
export {
  type ConnectionDictionary,
  type DeleteRule,
  type EntityDefinition,
  type IndexDefinition,
  type ModelDefinition,
  type ProcedureDefinition,
  type RelationshipDefinition,
  type SqlFunction,
  type ToManyOptions,
  type ToOneOptions,
  toMany,
  toOne,
} from './core/model/definition.js';
export type { Attribute, Entity, Relationship } from './core/model/entity.js';
export { type Increment, increment } from './core/model/increments.js';
export type { Model } from './core/model/model.js';
export type { Spelling } from './core/model/spellings.js';
export type { DatabaseValue } from './core/model/stored.js';
export { type OpenStackOptions, openStack } from './core/open-stack.js';
export { type Condition, is, type MemberCondition, type TextOptions } from './core/query/conditions.js';
export { type Bindings, bindQualifier, type Qualifier, qualifier } from './core/query/qualifier.js';
export type { SqlValue } from './core/query/sql-fragment.js';
export type { SchemaMismatch } from './core/schema/mismatches.js';
export type { Stack, StackStats } from './core/stack.js';
export type { ConfigureOptions, StackOptions } from './core/stack-options.js';
export type { LatencyStats } from './main/call-counts.js';
export type { Caller, CallOptions } from './main/caller.js';
export { createRuntime } from './main/create-runtime.js';
export type { RuntimeHealth, RuntimeLockReport, RuntimeStats, WorkerStats } from './main/reports.js';
export type { Runtime } from './main/runtime.js';
export type { RuntimeOptions } from './main/runtime-options.js';
export type { Session, SessionOptions } from './main/session.js';
export type { SchemaCheck } from './tools/check-schema.js';
export { modelDiagram } from './tools/diagram.js';
export type { ImportEOModelOptions } from './tools/eomodel/import-eomodel.js';
export type { IntrospectOptions } from './tools/introspect/introspect.js';
export type { ApplyMigrationsOptions, MigrationOptions } from './tools/migrations/apply-migrations.js';
export type { GeneratedMigration, GenerateMigrationOptions } from './tools/migrations/generate-migration.js';
export type { MigrationStatus } from './tools/migrations/history.js';
export type { WrittenFile } from './tools/model-file/write-model-files.js';
export * from './tools/on-demand.js';
export type { SchemaTarget } from './tools/schema-access.js';
export type { TuneCall } from './tools/tune/mix.js';
export type { TuneOptions } from './tools/tune/options.js';
export type { TuneFailure, TuneSettings, TuneTrial } from './tools/tune/trials.js';
export type { TuneResult } from './tools/tune/tune.js';
export {
  type ActionContext,
  type App,
  type AppDefinition,
  type CallMetadata,
  defineApp,
  type WorkerStack,
} from './workers/protocol/app.js';
export { type ActionBuilder, defineActions, type Middleware } from './workers/protocol/define-actions.js';
