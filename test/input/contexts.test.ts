import { attr, databaseContextOf, defineModel, is, openStack, qualifier, sql, toMany, toOne } from 'eostack';
import { pino } from 'pino';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { databases } from '../support/databases.js';
import { ANY, ANY_TEXT, eachOption, FLAG, LIST, NAME, OPTIONS, sweep, TEXT } from './bad-values.js';

const nullable = true;
const JSON_VALUES = ANY.filter((kind) =>
  /true|negative|fraction|huge number|word|name|text|key|bare|empty|of null/.test(kind),
);
/** Each type's attribute, and the bad values that it can hold. */
const TYPES = {
  int: [attr.int({ nullable }), ['negative']],
  bigint: [attr.bigint({ nullable }), ['negative']],
  float: [attr.float({ nullable }), ['negative', 'fraction', 'huge number', 'NaN']],
  decimal: [attr.decimal({ nullable }), ['negative', 'fraction', 'huge number', 'huge bigint']],
  text: [attr.text({ nullable }), TEXT],
  boolean: [attr.boolean({ nullable }), ['true']],
  date: [attr.date({ nullable }), []],
  time: [attr.time({ nullable }), []],
  timestamp: [attr.timestamp({ nullable }), []],
  bytes: [attr.bytes({ nullable }), []],
  uuid: [attr.uuid({ nullable }), []],
  enum: [attr.enum(['a'], { nullable }), []],
  json: [attr.json({ nullable }), JSON_VALUES],
  array: [attr.array(attr.int(), { nullable }), ['empty array', 'array of null']],
};
const id = attr.int({ primaryKey: true });
const model = defineModel({
  name: 'Shelf',
  entities: {
    Empty: { attributes: { id } },
    Box: {
      attributes: { id },
      relationships: { items: toMany('Item', { inverse: 'box' }) },
    },
    Item: {
      attributes: { id, ...Object.fromEntries(Object.entries(TYPES).map(([name, [a]]) => [name, a])) },
      relationships: { box: toOne('Box', { column: 'box_id', nullable }) },
      fetchSpecifications: { byInt: { where: qualifier('int = $n') } },
    },
  },
});
const ORDERINGS = [...LIST, ...OPTIONS];
const compute = { n: { sum: 'int' } };
const first = (stream) => stream.next().finally(() => stream.return());

describe.each(databases)('bad values given to a stack on $kind', ({ create, kind }) => {
  // biome-ignore lint/suspicious/noExplicitAny: the point is to pass what the types forbid
  let stack: any;
  const fixture = async () => {
    const ec = stack.editingContext();
    return { ec, item: await ec.find('Item', 1), box: await ec.find('Box', 1) };
  };

  beforeAll(async () => {
    const database = (await create()).url;
    stack = await openStack({ model, database, createSchema: true, logger: pino({ level: 'silent' }) });
    await stack.editingContext().upsertAll('Box', [{ id: 1 }]);
    await stack.editingContext().upsertAll('Item', [{ id: 1, int: 1 }]);
  });
  afterAll(() => stack?.close());

  it('are refused by fetches', async () => {
    const byEntity = ['fetch', 'count', 'fetchRows', 'insert'].flatMap((method) => [
      [`${method} entity`, [(v, { ec }) => ec[method](v)]],
      [`${method} options`, [(v, { ec }) => ec[method]('Item', v), OPTIONS]],
    ]);
    const faults = await sweep(
      {
        ...Object.fromEntries(byEntity),
        ...eachOption('fetch', (o, { ec }) => ec.fetch('Item', o), {
          ...{ where: OPTIONS, orderBy: ORDERINGS, limit: [], offset: [], prefetch: LIST, deep: FLAG },
          ...{ refresh: FLAG, lock: [], includeChanges: FLAG },
        }),
        ...eachOption('where', (where, { ec }) => ec.fetch('Item', { where }), {
          ...{
            and: LIST,
            or: LIST,
            not: OPTIONS,
            box: ['null', 'bare object'],
            'box.id': ['null', 'negative'],
          },
        }),
        'where to-many': [(items, { ec }) => ec.fetch('Box', { where: { items } }), 'null', 'bare object'],
        direction: [(int, { ec }) => ec.fetch('Item', { orderBy: { int } })],
        'prefetch path': [(v, { ec }) => ec.fetch('Item', { prefetch: [v] })],
        'is.gt': [(v, { ec }) => ec.count('Item', { where: { int: is.gt(v) } }), 'negative', 'fraction'],
        'is.in': [(v, { ec }) => ec.count('Item', { where: { text: is.in([v]) } }), TEXT, 'null'],
        'is.between': [(v, { ec }) => ec.count('Item', { where: { date: is.between(v, v) } })],
        'is.like': [(v, { ec }) => ec.count('Item', { where: { text: is.like(v) } }), NAME, 'empty text'],
        '%K': [(v, { ec }) => ec.count('Item', { where: qualifier('%K = 1', v) })],
        '%@': [(v, { ec }) => ec.count('Item', { where: qualifier('text = %@', v) }), TEXT, 'null'],
        find: [(v, { ec }) => ec.find('Item', v), 'negative'],
        'find options': [(v, { ec }) => ec.find('Item', 1, v), OPTIONS],
        findAll: [(v, { ec }) => ec.findAll('Item', v), 'empty array'],
        'fetchNamed name': [(v, { ec }) => ec.fetchNamed('Item', v)],
        'fetchNamed bindings': [(v, { ec }) => ec.fetchNamed('Item', 'byInt', v), OPTIONS],
        'fetchNamed binding': [(n, { ec }) => ec.fetchNamed('Item', 'byInt', { n }), 'null', 'negative'],
        fetchPage: [(v, { ec }) => ec.fetchPage('Item', v)],
        after: [(after, { ec }) => ec.fetchPage('Item', { limit: 1, after }), 'undefined', 'null'],
        ...eachOption('fetchRows', (o, { ec }) => ec.fetchRows('Item', o), { select: [], distinct: FLAG }),
        aggregate: [(v, { ec }) => ec.aggregate('Item', v)],
        groupBy: [(groupBy, { ec }) => ec.aggregate('Item', { compute, groupBy }), LIST, 'null'],
        compute: [(v, { ec }) => ec.aggregate('Item', { compute: v })],
        computation: [(n, { ec }) => ec.aggregate('Item', { compute: { n } })],
        'computation path': [(sum, { ec }) => ec.aggregate('Item', { compute: { n: { sum } } })],
        stream: [(v, { ec }) => first(ec.stream('Item', v)), OPTIONS],
        streamRows: [(v, { ec }) => first(ec.streamRows('Item', v)), OPTIONS],
        batchSize: [(batchSize, { ec }) => first(ec.stream('Item', { batchSize })), 'undefined'],
        objectForRow: [(v, { ec }) => ec.objectForRow('Item', v)],
        objectForGlobalID: [(v, { ec }) => ec.objectForGlobalID(v)],
        localInstance: [(v, { ec }) => ec.localInstance(v)],
        'prefetch objects': [(v, { ec }) => ec.prefetch(v, ['box']), 'empty array'],
        'prefetch paths': [(v, { ec, item }) => ec.prefetch(item, v), 'empty array'],
        'filter objects': [(v, { ec }) => ec.filter(v, {}), 'empty array'],
        'filter options': [(v, { ec, item }) => ec.filter([item], v), OPTIONS],
      },
      fixture,
    );
    expect(faults).toEqual([]);
  });

  it('are refused as the value of each type', async () => {
    const entries = Object.entries(TYPES).flatMap(([name, [, held]]) => [
      [`filter by ${name}`, [(v, { ec }) => ec.count('Item', { where: { [name]: v } }), 'null', held]],
      [`updateAll ${name}`, [(v, { ec }) => ec.updateAll('Item', { id: 2 }, { [name]: v }), 'null', held]],
      [
        `save ${name}`,
        [
          async (v, { ec, item }) => {
            item[name] = v;
            await ec.saveChanges();
          },
          'null',
          held,
        ],
      ],
    ]);
    expect(await sweep(Object.fromEntries(entries), fixture)).toEqual([]);
  });

  it('are refused by objects and their contexts', async () => {
    const byObject = ['delete', 'changesOf', 'valuesOf', 'versionToken'].map((method) => [
      method,
      [(v, { ec }) => ec[method](v)],
    ]);
    const byObjects = ['refault', 'refresh', 'invalidate'].map((method) => [
      method,
      [(v, { ec }) => ec[method](v), LIST],
    ]);
    const faults = await sweep(
      {
        ...Object.fromEntries([...byObject, ...byObjects]),
        ...eachOption('insert', (o, { ec }) => ec.insert('Item', o), { box: ['null'] }),
        'insert to-many': [(items, { ec }) => ec.insert('Box', { items }), LIST],
        'to-one set': [(v, { item }) => item.box.set(v), 'null'],
        'to-many add': [(v, { box }) => box.items.add(v)],
        'to-many remove': [(v, { box }) => box.items.remove(v)],
        'to-many set': [(v, { box }) => box.items.load().then(() => box.items.set(v)), 'empty array'],
        valueForKey: [(v, { item }) => item.valueForKey(v)],
        valueForKeyPath: [(v, { item }) => item.valueForKeyPath(v)],
        setValueForKey: [(v, { item }) => item.setValueForKey(v, 1)],
        setValueForKeyPath: [(v, { item }) => item.setValueForKeyPath(v, 1)],
        validateValueForKey: [(v, { item }) => item.validateValueForKey(v, 1)],
        'validateValueForKey value': [
          (v, { item }) => item.validateValueForKey('box', v),
          'null',
          'undefined',
        ],
        // JSON.stringify passes the key.
        toJSON: [
          (v, { item }) => item.toJSON(v),
          OPTIONS,
          ANY_TEXT,
          'negative',
          'fraction',
          'NaN',
          'huge number',
        ],
        'toJSON include': [(include, { item }) => item.toJSON({ include }), LIST, 'null'],
        undoLevels: [(undoLevels, { ec }) => Object.assign(ec, { undoLevels })],
        timestampLagMs: [(timestampLagMs, { ec }) => Object.assign(ec, { timestampLagMs }), 'undefined'],
        child: [(v, { ec }) => ec.child(v), OPTIONS],
        ...eachOption('context', (o) => stack.editingContext(o), { delegate: OPTIONS, mergeSaves: FLAG }),
        resolveConflicts: [(v, { ec }) => ec.resolveConflicts(v, 'merge')],
        // Text that is no token is a conflict at the save, as a stale token is.
        expectVersion: [(v, { ec, item }) => ec.expectVersion(item, v), ANY_TEXT],
        'notification name': [(v, { ec }) => ec.notifications.on(v, () => {})],
        listener: [(v, { ec }) => ec.notifications.on('didSave', v), 'function'],
      },
      fixture,
    );
    expect(faults).toEqual([]);
  });

  it('are refused by transactions, direct writes and locks', async () => {
    const nothing = () => {};
    const lockables = {
      context: ({ ec }) => ec,
      coordinator: () => stack.coordinator,
      named: () => stack.namedLock('a'),
    };
    const locks = Object.entries(lockables).flatMap(([name, of]) => [
      [
        `${name} lock`,
        [
          (v, f) =>
            of(f)
              .lock(v)
              .then(() => of(f).unlock()),
          OPTIONS,
        ],
      ],
      [`${name} tryLock`, [async (v, f) => (await of(f).tryLock(v)) && of(f).unlock(), 'undefined']],
      [`${name} withLock`, [(v, f) => of(f).withLock(v), 'function']],
      ...Object.entries(
        eachOption(name, (o, f) => of(f).withLock(nothing, o), { timeoutMs: [], signal: [] }),
      ),
    ]);
    const onChannel = (ec, work) => databaseContextOf(ec).withChannel(work, { readOnly: true });
    const faults = await sweep(
      {
        ...Object.fromEntries(locks),
        namedLock: [(v) => stack.namedLock(v), NAME],
        transaction: [(v, { ec }) => ec.transaction(v), 'function'],
        'transaction options': [(v, { ec }) => ec.transaction(nothing, v), OPTIONS],
        ...eachOption('transaction', (o, { ec }) => ec.transaction(nothing, o), {
          isolation: [],
          readOnly: FLAG,
          backoffMs: [],
        }),
        retrying: [(v, { ec }) => ec.retrying(v), 'function'],
        'retrying options': [(v, { ec }) => ec.retrying(nothing, v), OPTIONS],
        lockObjects: [(v, { ec }) => ec.transaction(() => ec.lockObjects(v)), 'empty array'],
        'lockObjects mode': [(v, { ec, box }) => ec.transaction(() => ec.lockObjects(box, v)), 'undefined'],
        'updateAll where': [(v, { ec }) => ec.updateAll('Item', v, { int: 1 }), 'bare object'],
        'updateAll values': [(v, { ec }) => ec.updateAll('Item', { id: 2 }, v)],
        'updateAll relationship': [(box, { ec }) => ec.updateAll('Item', { id: 2 }, { box }), 'null'],
        deleteAll: [(v, { ec }) => ec.deleteAll('Empty', v), 'bare object'],
        upsertAll: [(v, { ec }) => ec.upsertAll('Item', v), 'empty array'],
        'upsertAll row': [(v, { ec }) => ec.upsertAll('Item', [v])],
        'upsertAll options': [(v, { ec }) => ec.upsertAll('Box', [{ id: 1 }], v), OPTIONS],
        'upsertAll on': [(on, { ec }) => ec.upsertAll('Box', [{ id: 1 }], { on }), 'undefined', 'null'],
        query: [(v, { ec }) => ec.query(v)],
        'query options': [(v, { ec }) => ec.query(sql`SELECT 1`, v), OPTIONS],
        ...eachOption('query', (o, { ec }) => ec.query(sql`SELECT 1`, o), {
          writes: [...LIST, 'null'],
          source: [],
        }),
        'procedure name': [(v, { ec }) => ec.callProcedure(v)],
        'procedure arguments': [
          (v, { ec }) => ec.callProcedure('pi', v),
          ...(kind === 'postgres' ? LIST : []),
        ],
        configure: [(v) => stack.configure(v), 'bare object'],
        ...eachOption('configure', (o) => stack.configure(o), { channels: OPTIONS, timestampLagMs: [] }),
        ...eachOption('channels', (channels) => stack.configure({ channels }), {
          min: [],
          max: [],
          maxWaiting: [],
        }),
        databaseContextOf: [(v) => databaseContextOf(v)],
        'databaseContextOf source': [(v, { ec }) => databaseContextOf(ec, v), 'undefined'],
        withChannel: [(v, { ec }) => databaseContextOf(ec).withChannel(v), 'function'],
        'channel.run': [(v, { ec }) => onChannel(ec, (channel) => channel.run(v))],
        'channel.run text': [
          (text, { ec }) => onChannel(ec, (channel) => channel.run({ text })),
          ...(kind === 'postgres' ? ['empty text'] : []),
        ],
        'channel.run values': [
          (values, { ec }) => onChannel(ec, (channel) => channel.run({ text: 'SELECT 1', values })),
          LIST,
        ],
        'channel.runAll': [(v, { ec }) => onChannel(ec, (channel) => channel.runAll(v)), 'empty array'],
        'channel.runScript': [(v, { ec }) => onChannel(ec, (channel) => channel.runScript(v)), 'empty text'],
        'channel.openCursor': [(v, { ec }) => onChannel(ec, (channel) => channel.openCursor(v))],
        'channel.begin': [(v, { ec }) => onChannel(ec, (channel) => channel.begin(v)), OPTIONS],
        'channel.begin isolation': [
          (isolation, { ec }) => onChannel(ec, (channel) => channel.begin({ isolation })),
          'undefined',
          'null',
        ],
      },
      fixture,
    );
    expect(faults).toEqual([]);
    await expect.poll(() => stack.stats().channels.busy).toBe(0);
  });
});
