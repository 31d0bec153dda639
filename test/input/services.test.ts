import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as eostack from 'eostack';
import { pino } from 'pino';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { locateApp } from '../../src/main/app-location.js';
import { checkRuntimeOptions } from '../../src/main/runtime-options.js';
import { seeded, startLedger } from '../scaling/fixtures.js';
import { model } from '../scaling/ledger.js';
import { sqlite } from '../support/databases.js';
import {
  ANY,
  ANY_TEXT,
  CALLBACK,
  eachOption,
  FLAG,
  LIST,
  NAME,
  OPTIONS,
  SECRET,
  sweep,
  TEXT,
} from './bad-values.js';

const logger = pino({ level: 'silent' });
const app = new URL('../scaling/ledger.js', import.meta.url);
const database = 'sqlite::memory:';
const open = async (options) => (await eostack.openStack({ model, database, logger, ...options })).close();
const UNCLONEABLE = /symbol|function|promise|deep/;
const CLONEABLE = ANY.filter((kind) => !UNCLONEABLE.test(kind));

describe('bad values given to openStack', () => {
  it('are refused, without showing the password', async () => {
    const faults = await sweep({
      options: [(v) => eostack.openStack(v)],
      model: [(v) => open({ model: v })],
      ...eachOption('option', open, {
        ...{ logger: [], delegate: OPTIONS, channels: OPTIONS, cacheSize: [], logGroups: LIST },
        ...{ longLockMs: [], slowQueryMs: [], strictLocking: FLAG, invalidations: FLAG, createSchema: FLAG },
      }),
      // Merged over a database in memory, so that an empty dictionary leads nowhere else.
      database: [
        (v) =>
          open({
            model: eostack.defineModel({
              name: 'M',
              database,
              entities: { A: { attributes: { id: eostack.attr.int({ primaryKey: true }) } } },
            }),
            database: v,
          }),
        OPTIONS,
      ],
      databases: [(databases) => open({ database: undefined, databases })],
      ...eachOption('connection', (o) => open({ database: { url: database, password: SECRET, ...o } }), {
        ...{ host: NAME, port: [], user: NAME, password: [...TEXT, 'function'], ssl: [...FLAG, ...OPTIONS] },
        replicas: LIST,
        ...{ listenUrl: NAME, synchronous: [], busyTimeoutMs: [], preparedStatements: FLAG },
      }),
    });
    expect(faults).toEqual([]);
  });
});

describe('bad values given to a runtime', () => {
  it('are refused before any worker starts', async () => {
    const faults = await sweep({
      options: [(v) => eostack.createRuntime(v)],
      app: [locateApp, NAME, 'long text'],
      ...eachOption('option', (o) => checkRuntimeOptions({ app, database, ...o }), {
        ...{
          workers: [],
          maxConnections: [],
          maxQueue: [],
          callTimeoutMs: [],
          sessions: OPTIONS,
          heapLimitMb: [],
        },
        ...{
          hangTimeoutMs: [],
          startTimeoutMs: [],
          abandonedAfterMs: [],
          tracing: FLAG,
          model: [],
          errors: LIST,
        },
        database: ['bare object'],
      }),
    });
    expect(faults).toEqual([]);
  });

  it('are refused by its calls and sessions, and no worker is lost', async () => {
    const { runtime, lines } = await startLedger((await seeded(sqlite.create())).url);
    const keyOf = (v) => (typeof v === 'string' ? v : 'nonsense');
    const faults = await sweep({
      'session id': [(v) => runtime.session(v), NAME],
      'session options': [(v) => runtime.session('a', v), OPTIONS],
      ...eachOption('session', (o) => runtime.session('a', o), {
        ownStack: FLAG,
        database: OPTIONS,
        databases: OPTIONS,
        channels: OPTIONS,
      }),
      'action name': [(v) => runtime.call[keyOf(v)]()],
      'stream name': [(v) => runtime.stream[keyOf(v)]().next()],
      argument: [(v) => runtime.call.balance(v), 'negative'],
      with: [(v) => runtime.with(v), 'bare object'],
      ...eachOption('with', (o) => runtime.with(o).call.balance(1), {
        ...{ signal: [], timeoutMs: [], metadata: CLONEABLE.filter((kind) => /object|key/.test(kind)) },
      }),
      'metadata member': [(a) => runtime.with({ metadata: { a } }).call.balance(1), CLONEABLE],
      requestId: [
        (requestId) => runtime.with({ metadata: { requestId } }).call.balance(1),
        'undefined',
        ANY_TEXT,
      ],
      configure: [(v) => runtime.configure(v), 'bare object'],
      editingContext: [(v) => runtime.editingContext(v), OPTIONS],
      'main-thread filter': [
        (id) => runtime.editingContext().fetch('Account', { where: { id } }),
        'null',
        'negative',
      ],
      close: [(timeoutMs) => runtime.close({ timeoutMs: timeoutMs ?? null })],
    });
    expect(faults).toEqual([]);
    expect(await runtime.call.balance(1)).toBe(100);
    expect(lines.filter(({ level }) => level > 40)).toEqual([]);
  });
});

describe("bad values given to the command's functions", () => {
  const home = process.cwd();
  let scratch: string;
  beforeAll(() => {
    // A bad value that is taken for a path must land here.
    scratch = mkdtempSync(join(tmpdir(), 'eostack-input-'));
    process.chdir(scratch);
  });
  afterAll(() => {
    process.chdir(home);
    rmSync(scratch, { recursive: true, force: true });
  });

  it('are refused', async () => {
    const { url } = await seeded(sqlite.create());
    const target = { model, database: url };
    const fresh = () => mkdtempSync(join(scratch, 'folder-'));
    const functions = [
      'checkSchema',
      'generateMigration',
      'applyMigrations',
      'migrationStatus',
      'importEOModel',
      'tune',
      'tuneReport',
    ];
    const faults = await sweep({
      ...Object.fromEntries(functions.map((name) => [name, [(v) => Reflect.get(eostack, name)(v)]])),
      'checkSchema model': [(v) => eostack.checkSchema({ ...target, model: v })],
      'checkSchema source': [(source) => eostack.checkSchema({ ...target, source }), 'undefined'],
      ...eachOption(
        'generateMigration',
        (o) => eostack.generateMigration({ model, database, folder: fresh(), ...o }),
        {
          ...{ folder: NAME, name: ANY_TEXT, drop: LIST },
        },
      ),
      ...eachOption('applyMigrations', (o) => eostack.applyMigrations({ database, folder: fresh(), ...o }), {
        ...{ folder: NAME, baseline: FLAG, onProgress: CALLBACK },
      }),
      'introspect options': [(v) => eostack.introspect(url, v), OPTIONS],
      ...eachOption('introspect', (o) => eostack.introspect(url, o), {
        name: NAME,
        schemas: LIST,
        exclude: LIST,
        ...{ include: LIST, numberKeys: FLAG, inferRelationships: FLAG, keepNamesIn: NAME },
        onProgress: CALLBACK,
      }),
      'importEOModel path': [(v) => eostack.importEOModel([v])],
      'importEOModel options': [(v) => eostack.importEOModel('missing', v)],
      'writeModelFiles model': [(v) => eostack.writeModelFiles(v, fresh())],
      'writeModelFiles folder': [(v) => eostack.writeModelFiles(model, v, { force: true }), NAME],
      'writeModelFiles options': [(v) => eostack.writeModelFiles(model, fresh(), v), OPTIONS],
      initApp: [
        (v) => {
          process.chdir(fresh());
          return eostack.initApp(v);
        },
        NAME,
      ],
      'tuneReport trials': [(trials) => eostack.tuneReport({ trials })],
    });
    expect(faults).toEqual([]);
  });
});
