import { execFile } from 'node:child_process';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import {
  InMemorySpanExporter,
  NodeTracerProvider,
  SamplingDecision,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-node';
import { createRuntime, type Runtime } from 'eostack';
import { pino } from 'pino';
import { afterAll, beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { MAX_RECORDS } from '../../src/workers/protocol/store-records.js';
import { databases, sqlite } from '../support/databases.js';

const app = new URL('./app.ts', import.meta.url);
const exporter = new InMemorySpanExporter();
const sampler = {
  shouldSample: (_context, _traceId, name) => ({
    decision: name === 'action unsampled' ? SamplingDecision.NOT_RECORD : SamplingDecision.RECORD_AND_SAMPLED,
  }),
};
new NodeTracerProvider({ sampler, spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
beforeEach(() => exporter.reset());

const inSpan = (name, work) =>
  trace.getTracer('host').startActiveSpan(name, (span) => work().finally(() => span.end()));
const named = (name) => exporter.getFinishedSpans().find((span) => span.name === name);
const childrenOf = (parent) =>
  exporter
    .getFinishedSpans()
    .filter((span) => span.parentSpanContext?.spanId === parent.spanContext().spanId);
const namesUnder = (parent) => childrenOf(parent).map(({ name }) => name);
const ms = ([seconds, nanoseconds]) => seconds * 1000 + nanoseconds / 1e6;

describe.each(databases)('spans on $kind', ({ kind, create }) => {
  let runtime: Runtime;
  let url: string;
  beforeAll(async () => {
    url = (await create()).url;
    runtime = await createRuntime({
      app,
      database: url,
      workers: 2,
      logger: pino({ level: 'silent' }),
      createSchema: true,
    });
  });
  afterAll(() => runtime.close());

  it("lead from the host's span through the action to its fetches and saves, and hold no values", async () => {
    await inSpan('request', () => runtime.session('private-id').call.addFeatures(['private-1', 'private-2']));
    const [action] = childrenOf(named('request'));
    expect(action.name).toBe('action addFeatures');
    expect([1, 2]).toContain(action.attributes['eostack.worker']);
    const [save, fetch] = childrenOf(action);
    expect([save, fetch]).toMatchObject([
      { name: 'save', kind: SpanKind.CLIENT, attributes: { 'eostack.rows': 2 } },
      { name: 'fetch Feature', attributes: { 'eostack.entity': 'Feature', 'eostack.rows': 2 } },
    ]);
    const times = [
      action.startTime,
      save.startTime,
      save.endTime,
      fetch.startTime,
      fetch.endTime,
      action.endTime,
    ].map(ms);
    expect(times).toEqual(times.toSorted((a, b) => a - b));
    const spans = exporter.getFinishedSpans();
    expect(new Set(spans.map((span) => span.spanContext().traceId)).size).toBe(1);
    expect(JSON.stringify(spans.map(({ attributes, events }) => [attributes, events]))).not.toContain(
      'private',
    );
  });

  it("follow OpenTelemetry's conventions for databases", async () => {
    const { hostname, port, pathname } = new URL(url);
    const where = {
      'db.system.name': kind === 'sqlite' ? 'sqlite' : 'postgresql',
      'db.namespace': pathname.split('/').at(-1),
      ...(kind === 'postgres' && { 'server.address': hostname, 'server.port': Number(port) }),
    };
    await expect(runtime.call.addFeatures(['pair', 'pair'])).rejects.toThrow();
    expect(named('save').attributes).toMatchObject({
      ...{ ...where, 'db.operation.name': 'save' },
      'db.response.status_code': kind === 'sqlite' ? 'SQLITE_CONSTRAINT_UNIQUE' : '23505',
    });
    const { length } = await runtime.editingContext().fetch('Feature');
    expect(named('fetch Feature').attributes).toMatchObject({
      ...{ ...where, 'db.operation.name': 'fetch', 'db.collection.name': 'feature' },
      ...{ 'db.query.summary': 'fetch Feature', 'db.response.returned_rows': length },
    });
  });

  it('keep concurrent calls apart', async () => {
    const counts = [1, 2, 3, 4, 5, 6, 7, 8];
    await Promise.all(counts.map((n) => inSpan(`request ${n}`, () => runtime.call.countOften(n))));
    expect(counts.map((n) => childrenOf(childrenOf(named(`request ${n}`))[0]).length)).toEqual(counts);
  });

  it("mark a failure with the error's code", async () => {
    await expect(runtime.call.addFeatures(['twin', 'twin'])).rejects.toThrow();
    for (const name of ['action addFeatures', 'save'])
      expect(named(name)).toMatchObject({
        status: { code: SpanStatusCode.ERROR },
        attributes: { 'error.type': 'UNIQUE_VIOLATION' },
      });
  });

  it('show a conflict, a fault and a commit', async () => {
    await runtime.call.conflict();
    const spans = childrenOf(named('action conflict'));
    expect(spans.map(({ name, attributes }) => [name, attributes['error.type']])).toEqual([
      ['save', undefined],
      ['commit', undefined],
      ['bulk Agent', undefined],
      ['lookup Listing', undefined],
      ['save', 'OPTIMISTIC_LOCK'],
    ]);
  });

  it('end for a call that is cancelled, and for one whose worker dies', async () => {
    await expect(runtime.with({ timeoutMs: 20 }).call.untilAborted()).rejects.toThrow();
    expect(named('action untilAborted').attributes['error.type']).toBe('DEADLINE_EXCEEDED');
    await expect(runtime.call.exit()).rejects.toThrow();
    expect(named('action exit').attributes['error.type']).toBe('WORKER_LOST');
  });

  it('cover a stream', async () => {
    for await (const _ of runtime.stream.counts());
    expect(namesUnder(named('action counts'))).toEqual(['count Feature', 'count Feature']);
  });

  it('are bounded for one action', async () => {
    await runtime.call.countOften(MAX_RECORDS + 5);
    expect(childrenOf(named('action countOften'))).toHaveLength(MAX_RECORDS);
    expect(named('action countOften').attributes['eostack.truncated']).toBe(true);
  });

  it("follow the host's sampler", async () => {
    await runtime.call.unsampled();
    expect(exporter.getFinishedSpans()).toEqual([]);
  });

  it("of a main-thread context are children of the host's span", async () => {
    await inSpan('request', async () => {
      const ec = runtime.editingContext();
      await ec.fetch('Feature');
      ec.insert('Feature', { name: 'From the main thread' });
      await ec.saveChanges();
    });
    expect(namesUnder(named('request'))).toEqual(['fetch Feature', 'save']);
  });
});

it('makes no spans when it is turned off', async () => {
  await using runtime = await createRuntime({
    app,
    database: (await sqlite.create()).url,
    workers: 1,
    createSchema: true,
    tracing: false,
  });
  expect(await runtime.call.countOften(1)).toBe(0);
  expect(exporter.getFinishedSpans()).toEqual([]);
});

it('runs without the OpenTelemetry package, unless tracing is asked for', async () => {
  const hook = `export const resolve = (name, context, next) => next(name.replace('@opentelemetry/', '@not-installed/'), context);`;
  const script = `
    (await import('node:module')).register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)});
    const { createRuntime } = await import(${JSON.stringify(pathToFileURL('src/index.ts'))});
    const options = ${JSON.stringify({ app, database: (await sqlite.create()).url, workers: 1, createSchema: true })};
    const runtime = await createRuntime(options);
    console.log(await runtime.call.countOften(1));
    await runtime.close();
    console.log(await createRuntime({ ...options, tracing: true }).catch((error) => error.message));`;
  const { stdout } = await promisify(execFile)(process.execPath, [
    '--import',
    'tsx',
    '-e',
    `(async () => {${script}})()`,
  ]);
  expect(stdout).toBe('0\ntracing needs the package @opentelemetry/api. Install it.\n');
});
