import type * as OpenTelemetry from '@opentelemetry/api';
import type { ObjectStore } from '../../core/control/object-store.js';
import { UsageError } from '../../core/errors.js';
import { now } from '../../core/time.js';
import {
  failureOf,
  MAX_RECORDS,
  observedStore,
  type StoreLayout,
  type StoreRecord,
} from '../../workers/protocol/store-records.js';

/** How a traced call ended. A lost or cancelled call has no records. */
export interface ActionOutcome {
  readonly worker?: number;
  readonly records?: readonly StoreRecord[];
  readonly error?: unknown;
}

export interface ActionSpan {
  end(outcome: ActionOutcome): void;
}

/**
 * Makes every span on the main thread, where the host's tracer provider and active context are. Workers
 * load no OpenTelemetry: they only report what they did, and when.
 */
export interface Tracing {
  /** Call it before any await, while the caller's span is the active one. Undefined where nothing is recorded. */
  startAction(name: string): ActionSpan | undefined;
  /** For a context on the main thread, whose requests are children of the caller's span. */
  traceStore(store: ObjectStore, layout: StoreLayout): ObjectStore;
}

/** The others count rows that were written. */
const RETURNS_ROWS = new Set(['fetch', 'lookup', 'aggregate', 'procedure']);

function tracingWith({ trace, context, SpanKind, SpanStatusCode }: typeof OpenTelemetry): Tracing {
  // A proxy until the host registers a provider, so the order of start-up does not matter.
  const tracer = trace.getTracer('eostack');

  function finish(span: OpenTelemetry.Span, failure: string | undefined, time: number): void {
    if (failure !== undefined)
      span.setAttribute('error.type', failure).setStatus({ code: SpanStatusCode.ERROR });
    span.end(time);
  }

  /** `skew` turns our steady clock, which drifts over months, into the wall clock of the host's spans. */
  function startRequest(record: StoreRecord, parent: OpenTelemetry.Context, skew: number): () => void {
    const { operation, entity, table, database } = record;
    const name = entity === undefined ? operation : `${operation} ${entity}`;
    const attributes = {
      ...{ 'eostack.operation': operation, 'eostack.entity': entity },
      ...{
        'db.system.name': database.system,
        'db.namespace': database.namespace,
        'db.collection.name': table,
      },
      ...{ 'db.operation.name': operation, 'db.query.summary': name },
      ...{ 'server.address': database.address, 'server.port': database.port },
    };
    const span = tracer.startSpan(
      name,
      { kind: SpanKind.CLIENT, startTime: record.start + skew, attributes },
      parent,
    );
    return () => {
      const { rows, databaseCode } = record;
      if (rows !== undefined) span.setAttribute('eostack.rows', rows);
      if (rows !== undefined && RETURNS_ROWS.has(operation))
        span.setAttribute('db.response.returned_rows', rows);
      if (databaseCode !== undefined) span.setAttribute('db.response.status_code', databaseCode);
      finish(span, record.failure, (record.end ?? now()) + skew);
    };
  }

  return {
    startAction(name) {
      const startTime = Date.now();
      const skew = startTime - now();
      const span = tracer.startSpan(`action ${name}`, { startTime, attributes: { 'eostack.action': name } });
      if (!span.isRecording()) return undefined;
      const parent = trace.setSpan(context.active(), span);
      return {
        end({ worker, records = [], error }) {
          if (worker !== undefined) span.setAttribute('eostack.worker', worker);
          if (records.length >= MAX_RECORDS) span.setAttribute('eostack.truncated', true);
          for (const record of records) startRequest(record, parent, skew)();
          finish(span, error === undefined ? undefined : failureOf(error), now() + skew);
        },
      };
    },
    traceStore(store, layout) {
      const observe = (record: StoreRecord) => startRequest(record, context.active(), Date.now() - now());
      return observedStore(store, layout, () => observe);
    },
  };
}

/** Null where tracing is turned off, or is left to us and `@opentelemetry/api` is not installed. */
export async function loadTracing(wanted: boolean | undefined): Promise<Tracing | null> {
  if (wanted === false) return null;
  try {
    return tracingWith(await import('@opentelemetry/api'));
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== 'ERR_MODULE_NOT_FOUND') throw cause;
    if (wanted === undefined) return null;
    throw new UsageError('UNSUPPORTED', 'tracing needs the package @opentelemetry/api. Install it.', {
      cause,
    });
  }
}
