import type { TracedDatabase } from '../../core/access/connection.js';
import type { ObjectStore, RequestKind, StoreRequests } from '../../core/control/object-store.js';
import { DatabaseError } from '../../core/errors.js';
import type { Entity } from '../../core/model/entity.js';
import type { Model } from '../../core/model/model.js';
import type { StackSettings } from '../../core/stack-options.js';
import { now } from '../../core/time.js';

/** One request to an object store, as plain data from which the main thread makes a span. It holds no values. */
export interface StoreRecord {
  readonly operation: string;
  readonly entity: string | undefined;
  /** Where the entity has just one. */
  readonly table: string | undefined;
  readonly database: TracedDatabase;
  /** By `now()`. */
  readonly start: number;
  end: number | undefined;
  /** Rows read or written. */
  rows: number | undefined;
  /** The error's code. */
  failure: string | undefined;
  /** The database's own code for it. */
  databaseCode: string | undefined;
}

/** What a store's requests go to. */
export interface StoreLayout {
  readonly model: Model;
  readonly connections: StackSettings['connections'];
}

/** An action that loops over the database must not send an unbounded reply. */
export const MAX_RECORDS = 500;

/** Kinds that are not here do no work worth a span. */
const OPERATIONS: { readonly [Kind in RequestKind]?: string } = {
  ...{ fetch: 'fetch', lookup: 'lookup', count: 'count', rows: 'fetch', aggregate: 'aggregate' },
  ...{ members: 'fetch', countMembers: 'count', fetchBySql: 'fetch', rowsBySql: 'fetch' },
  ...{
    openCursor: 'stream',
    save: 'save',
    lockRows: 'lock',
    bulk: 'bulk',
    sql: 'sql',
    procedure: 'procedure',
  },
};

/** A request with its reply, beside the kind that narrows both. */
export type Exchange = { [Kind in RequestKind]: { kind: Kind } & StoreRequests[Kind] }[RequestKind];

function entityOf(request: Exchange['request'], model: Model): string | undefined {
  if ('specification' in request) return request.specification.entity;
  if ('lookup' in request) return model.lookups[request.lookup].entity.name;
  return 'entity' in request ? request.entity : undefined;
}

function tableOf(entity: Entity | undefined): string | undefined {
  if (entity?.tables.length !== 1) return undefined;
  const [{ schema, name }] = entity.tables;
  return schema ? `${schema}.${name}` : name;
}

/** Empty where the request does not say. */
function sourcesOf(request: Exchange['request'], entity: Entity | undefined, model: Model): string[] {
  if (entity !== undefined) return [entity.source.name];
  if ('source' in request && request.source) return [request.source];
  if (!('changes' in request) || model.sources.length === 1) return [];
  return request.changes.map((change) => model.entity(change.entity).source.name);
}

/** Of several databases, only their system is told, and that only if they share it. */
function databaseOf(sources: readonly string[], { connections }: StoreLayout): TracedDatabase {
  const named = Object.keys(connections).filter((name) => sources.includes(name));
  const [first, ...others] = (named.length > 0 ? named : Object.keys(connections)).map(
    (name): TracedDatabase => ({ system: connections[name].kind, ...connections[name].traced }),
  );
  if (others.length === 0) return first;
  return { system: others.every(({ system }) => system === first.system) ? first.system : 'other_sql' };
}

function rowsOf({ kind, request, reply }: Exchange): number | undefined {
  switch (kind) {
    case 'fetch':
    case 'rows':
    case 'fetchBySql':
    case 'rowsBySql':
    case 'aggregate':
      return reply.length;
    case 'members':
      return reply.reduce((sum, { length }) => sum + length, 0);
    case 'procedure':
      return reply.result.length;
    case 'lookup':
      return reply.reduce((sum, { snapshots }) => sum + snapshots.length, 0);
    case 'save':
      return reply.outcome === 'saved' ? request.changes.length : 0;
    case 'bulk':
    case 'sql':
      return reply.result.count;
    default:
      return undefined;
  }
}

function refusalOf({ kind, reply }: Exchange): string | undefined {
  if (kind === 'lockRows') return reply.length > 0 ? 'OPTIMISTIC_LOCK' : undefined;
  if (kind !== 'save') return undefined;
  return reply.outcome === 'conflict' ? 'OPTIMISTIC_LOCK' : reply.partial && 'PARTIAL_COMMIT';
}

/** An error's code, or else its name. Never its message, which may quote values. */
export function failureOf(error: unknown): string {
  const { code, name } = Object(error);
  return typeof code === 'string' ? code : typeof name === 'string' ? name : 'Error';
}

/** Is given each record as its request starts, and may return a function to call once it has ended. */
export type StoreObserver = (record: StoreRecord) => (() => void) | undefined;

/** A store that reports its requests while `current` has an observer, and otherwise only passes them on. */
export function observedStore(
  store: ObjectStore,
  layout: StoreLayout,
  current: () => StoreObserver | undefined,
): ObjectStore {
  return {
    stamps: store.stamps,
    get timestampLagMs() {
      return store.timestampLagMs;
    },
    peek: store.peek.bind(store),
    request(kind, request) {
      const operation =
        kind === 'end' ? endingOf(request as StoreRequests['end']['request']) : OPERATIONS[kind];
      const observe = operation && current();
      if (!observe) return store.request(kind, request);
      const { model } = layout;
      const name = entityOf(request, model);
      const entity = name === undefined ? undefined : model.entity(name);
      const record: StoreRecord = {
        operation,
        entity: name,
        table: tableOf(entity),
        database: databaseOf(sourcesOf(request, entity, model), layout),
        start: now(),
        end: undefined,
        rows: undefined,
        failure: undefined,
        databaseCode: undefined,
      };
      const ended = observe(record);
      const finish = (rows: number | undefined, failure: string | undefined): void => {
        Object.assign(record, { end: now(), rows, failure });
        ended?.();
      };
      return store.request(kind, request).then(
        (reply) => {
          const exchange = { kind, request, reply } as Exchange;
          finish(rowsOf(exchange), refusalOf(exchange));
          return reply;
        },
        (error) => {
          if (error instanceof DatabaseError) record.databaseCode = error.databaseCode;
          finish(undefined, failureOf(error));
          throw error;
        },
      );
    },
  };
}

function endingOf({ commit }: StoreRequests['end']['request']): string {
  return commit ? 'commit' : 'rollback';
}

/** A store that adds its requests to the running action's records, where that action is traced. */
export function recordingStore(
  store: ObjectStore,
  layout: StoreLayout,
  current: () => StoreRecord[] | undefined,
): ObjectStore {
  return observedStore(store, layout, () => {
    const records = current();
    return records && records.length < MAX_RECORDS ? (record) => void records.push(record) : undefined;
  });
}
