import { inspect } from 'node:util';
import { attr, databaseContextOf, defineModelGroup, OptimisticLockError, sql } from 'eostack';
import { describe, expect, it } from 'vitest';
import { sqlite } from '../support/databases.js';
import { recordingLogger } from '../support/environment.js';
import { hasPgBouncer, startPgBouncer } from '../support/pgbouncer.js';
import { startProxy } from '../support/proxy.js';
import { failureOf, openOn } from '../write/fixture.js';
import { model } from './model.js';
import { ACME, BETA, useTenants } from './tenants.js';

const tenants = useTenants();
const bodies = (notes) => [...notes].flatMap((note) => (note ? [note.body] : [])).sort();
const named = (ids: number[]) => ids.map((id) => ({ 1: 'a1', 2: 'a2', 3: 'b1' })[id]);

async function all(items) {
  const list = [];
  for await (const item of items) list.push(item);
  return list;
}

async function open(options = {}) {
  const { stack } = await openOn({ model, database: tenants.url, ...options });
  return { stack, as: (settings?) => stack.editingContext({ settings }) };
}

/** Each gives the bodies of the notes that a new context can see. */
const READS = {
  find: async (ec) => bodies(await Promise.all([1, 2, 3].map((id) => ec.find('Note', id)))),
  findAll: async (ec) => bodies(await ec.findAll('Note', [1, 2, 3])),
  fetch: async (ec) => bodies(await ec.fetch('Note')),
  'a cached query': async (ec) => bodies(await ec.fetch('Note', { cache: true })),
  'a fault': async (ec) => bodies(await (await ec.find('Folder', 1)).notes.load()),
  'a prefetch': async (ec) => bodies((await ec.fetch('Folder', { prefetch: ['notes'] }))[0].notes),
  counts: async (ec) => {
    const counts = await Promise.all([1, 2, 3].map((id) => ec.count('Note', { where: { id } })));
    expect(await (await ec.find('Folder', 1)).notes.count()).toBe(counts.filter(Boolean).length);
    return named([1, 2, 3].filter((_, i) => counts[i]));
  },
  'a cached entity': async (ec) => {
    const labels = await ec.fetch('Label');
    expect((await ec.findAll('Label', [1, 2])).filter(Boolean)).toEqual(labels);
    return labels.flatMap(({ name }) => named(name === 'red' ? [1, 2] : [3]));
  },
  rows: async (ec) => bodies(await ec.fetchRows('Note', { select: ['body'] })),
  'an aggregate': async (ec) =>
    bodies(await ec.aggregate('Note', { groupBy: ['body'], compute: { n: { count: true } } })),
  'a stream': async (ec) => bodies(await all(ec.stream('Note', { batchSize: 1 }))),
  fetchBySql: async (ec) => bodies(await ec.fetchBySql('Note', sql`SELECT id FROM note`)),
  'raw SQL': async (ec) => bodies((await ec.query(sql`SELECT body FROM note`)).rows),
  'raw SQL in one trip': async (ec) =>
    bodies((await ec.query(sql`SELECT bodies() AS body`, { writes: [] })).rows),
  'a function': async (ec) => (await ec.callProcedure('bodies')).map((row) => row.bodies),
  'a child': async (ec) => bodies(await ec.child().child().fetch('Note')),
  'a transaction': (ec) =>
    ec.transaction(
      async () => {
        await ec.transaction(() => ec.query(sql`SELECT 1 / 0`)).catch(() => {});
        return bodies(await all(ec.stream('Note')));
      },
      { isolation: 'repeatableRead' },
    ),
  withChannel: (ec) =>
    databaseContextOf(ec).withChannel(
      async (channel) => (await channel.run({ text: 'SELECT bodies()' })).rows.flat(),
      { readOnly: true },
    ),
};

describe.each([
  { way: 'directly', reach: async () => tenants.url, skip: false },
  { way: 'behind PgBouncer', reach: () => startPgBouncer(tenants.url), skip: !hasPgBouncer },
])('two tenants, $way', ({ reach, skip }) => {
  it.skipIf(skip)('each read only their own rows, side by side and from warm caches', async () => {
    const { as } = await open({ database: await reach(), channels: { max: 3 } });
    const expected = [['a1', 'a2'], ['b1'], []];
    for (const [name, read] of Object.entries(READS)) {
      expect(await Promise.all([ACME, BETA, undefined].map((settings) => read(as(settings)))), name).toEqual(
        expected,
      );
      expect([await read(as()), await read(as(BETA)), await read(as(ACME))].reverse(), name).toEqual(
        expected,
      );
    }
  });

  it.skipIf(skip)('each write only their own rows', async () => {
    const { as } = await open({ database: await reach() });
    const [acme, beta] = [as(ACME), as(BETA)];
    const note = acme.insert('Note', { body: 'a3', folder: await acme.find('Folder', 1) });
    await acme.saveChanges();
    expect(note.tenant).toBe('acme');
    expect([await beta.find('Note', note.id), await as().find('Note', note.id)]).toEqual([null, null]);
    await expect(beta.localInstance(note)).rejects.toThrow('no local instance');
    expect(await beta.updateAll('Note', {}, { body: 'mine' })).toBe(1);
    expect(await as().deleteAll('Note', {})).toBe(0);
    expect((await beta.query(sql`UPDATE note SET body = body || '!'`)).count).toBe(1);
    await expect(
      beta.upsert('Note', { id: 1, body: 'x', folder: await beta.find('Folder', 1) }),
    ).rejects.toMatchObject({
      databaseCode: '42501',
    });
    await acme.transaction(async () => acme.delete(await acme.find('Note', 1)));
    expect(bodies(await tenants.database.query('SELECT body FROM note'))).toEqual(['a2', 'a3', 'mine!']);
  });

  it.skipIf(skip)('share no commit', async () => {
    const { as } = await open({ database: await reach() });
    await as().count('Visit');
    const visits = await Promise.all(
      [ACME, BETA, undefined, ACME, BETA, undefined].map(async (settings) => {
        const ec = as(settings);
        const visit = ec.insert('Visit', {});
        await ec.saveChanges();
        return visit.tenant;
      }),
    );
    expect(visits).toEqual(['acme', 'beta', null, 'acme', 'beta', null]);
    expect(await tenants.database.query('SELECT DISTINCT xmin::text FROM visit')).toHaveLength(3);
  });

  it.skipIf(skip)("keep apart on the channel of another's stream", async () => {
    const { as } = await open({ database: await reach(), channels: { max: 1 } });
    const seen = [];
    for (const streamer of [ACME, { role: tenants.auditor }]) {
      for await (const note of as(streamer).stream('Note', { batchSize: 1 }))
        seen.push([
          note.body,
          await as(BETA).count('Note'),
          await as().count('Note'),
          await as(ACME).count('Note'),
        ]);
    }
    expect(seen).toEqual(['a1', 'a2', 'a1', 'a2', 'b1'].map((body) => [body, 1, 0, 2]));
  });
});

describe('a context with settings', () => {
  it('pays no round trip for them, and shares a cache with its like', async () => {
    const proxy = await startProxy(tenants.url);
    const { as, stack } = await open({ database: proxy.url });
    await as().count('Note');
    const before = [proxy.requests, stack.stats().queries];
    await as({ 'app.tenant': 'acme', 'app.user': 7 }).find('Note', 1);
    expect((await as({ 'app.user': '7', 'App.Tenant': 'acme' }).find('Note', 1)).body).toBe('a1');
    expect([proxy.requests - before[0], stack.stats().queries - before[1]]).toEqual([1, 1]);
    proxy.cutAfter = 'set_config';
    await as().fetch('Note');
    expect(proxy.cutAfter).toBe('set_config');
  });

  it("sees another tenant's save at once", async () => {
    const { as } = await open();
    const [acme, beta, auditor] = [as(ACME), as(BETA), as({ role: tenants.auditor })];
    const [folder, audited] = [await beta.find('Folder', 1), await auditor.find('Note', 1)];
    (await acme.find('Folder', 1)).name = 'renamed';
    (await acme.find('Note', 1)).body = 'changed';
    await acme.saveChanges();
    expect(await beta.withLock(() => folder.name)).toBe('renamed');
    expect(await auditor.withLock(() => audited.body)).toBe('changed');
    expect((await as().find('Folder', 1)).name).toBe('renamed');
  });

  it('reads a conflict under them, and retries', async () => {
    const { as } = await open();
    const [one, two] = [as(ACME), as(ACME)];
    const note = await one.find('Note', 1);
    note.body = 'mine';
    await tenants.database.exec("UPDATE note SET body = 'theirs' WHERE id = 1");
    const error = await failureOf(one.saveChanges());
    expect(error).toBeInstanceOf(OptimisticLockError);
    one.resolveConflicts(error, 'overwrite');
    await one.saveChanges();
    const add = (ec) =>
      ec.retrying(async () => {
        (await ec.find('Note', 1)).body += '+';
      });
    await Promise.all([add(one), add(two), add(as({ ...ACME, 'app.user': 1 }))]);
    expect((await as(ACME).find('Note', 1)).body).toBe('mine+++');
  });

  it('has the rights and the tables of its role and search path', async () => {
    const { as } = await open({ channels: { max: 1 } });
    const auditor = as({ role: tenants.auditor });
    expect(bodies(await auditor.fetch('Note'))).toEqual(['a1', 'a2', 'b1']);
    await expect(auditor.find('Folder', 1)).rejects.toMatchObject({ databaseCode: '42501' });
    expect(await as().find('Note', 1)).toBeNull();
    for (let round = 0; round < 2; round++) {
      expect((await as({ search_path: 'other, public' }).fetch('Folder'))[0].name).toBe('elsewhere');
      expect((await as().find('Folder', 1)).name).toBe('inbox');
    }
  });

  it('uses a SQLite source beside PostgreSQL as it would without them', async () => {
    const id = attr.int({ primaryKey: true });
    const both = defineModelGroup([
      {
        name: 'Main',
        entities: { Visit: { table: 'visit', attributes: { id, tenant: attr.text({ nullable: true }) } } },
      },
      { name: 'Local', entities: { Draft: { table: 'draft', attributes: { id } } } },
    ]);
    const local = await sqlite.create();
    await local.exec('CREATE TABLE draft (id INTEGER PRIMARY KEY)');
    const { stack } = await openOn({ model: both, databases: { Main: tenants.url, Local: local.url } });
    const ec = stack.editingContext({ settings: ACME });
    const [visit, draft] = await ec.transaction(() => [ec.insert('Visit', {}), ec.insert('Draft', {})]);
    expect(visit.tenant).toBe('acme');
    expect(await stack.editingContext({ settings: BETA }).find('Draft', draft.id)).not.toBeNull();
  });

  it('lets nothing commit and carry on without them', async () => {
    const { as } = await open();
    const ec = as(ACME);
    await expect(ec.callProcedure('two_visits')).rejects.toMatchObject({ databaseCode: '2D000' });
    await databaseContextOf(ec).withChannel(async (channel) => {
      await expect(channel.run({ text: 'CALL two_visits()' })).rejects.toMatchObject({
        databaseCode: '2D000',
      });
      await expect(channel.runScript('INSERT INTO visit DEFAULT VALUES')).rejects.toThrow(
        'needs a transaction',
      );
      await channel.begin();
      await channel.runScript('INSERT INTO visit DEFAULT VALUES');
      await channel.commit();
    });
    expect(await tenants.database.query('SELECT tenant FROM visit')).toEqual([{ tenant: 'acme' }]);
  });

  it('keeps their values out of logs and errors', async () => {
    const { lines, logger } = recordingLogger('debug');
    const { as } = await open({ logger, logParameters: true, slowQueryMs: 0 });
    const secret = as({ 'app.tenant': 'hush' });
    const cast = sql`current_setting('app.tenant')`;
    const errors = [
      await failureOf(as({ role: 'hush' }).count('Note')),
      await failureOf(as({ role: 'pg_monitor' }).count('Note')),
      await failureOf(as({ work_mem: 'hush' }).count('Note')),
      await failureOf(as({ lock_timeout: -987654 }).count('Note')),
      await failureOf(secret.query(sql`SELECT ${cast}::int`)),
      await failureOf(secret.query(sql`SELECT ${cast}::json`)),
      await failureOf(all(secret.stream('Folder', { where: sql`id = ${cast}::int` }))),
    ];
    const bad = as({ role: 'hush' });
    errors.push(await failureOf(bad.transaction(() => bad.query(sql`SET LOCAL work_mem = '1MB'`))));
    expect(errors.map(({ code }) => code)).toEqual(errors.map(() => 'DATABASE_ERROR'));
    expect(errors[0].message).toBe('role (the setting role) does not exist');
    expect(inspect([errors, lines, secret], { depth: 9, maxArrayLength: null })).not.toMatch(
      /hush|pg_monitor|987654/,
    );
    expect(await as(ACME).count('Note')).toBe(2);
  });

  it('keeps no more rows for all tenants than cacheSize', async () => {
    await tenants.database.exec(
      "INSERT INTO note SELECT 10 + n, 't' || n / 4, 'x', 1 FROM generate_series(0, 79) n",
    );
    const { as, stack } = await open({ cacheSize: 10 });
    const ec = as({ 'app.tenant': 't0' });
    // Its partition is dropped under it.
    await ec.transaction(async () => {
      await ec.updateAll('Note', {}, { body: 'y' });
      for (let i = 1; i < 20; i++) expect(await as({ 'app.tenant': `t${i}` }).fetch('Note')).toHaveLength(4);
      expect(await ec.count('Note', { where: { body: 'y' } })).toBe(4);
      (await ec.find('Note', 10)).body = 'z';
    });
    expect(stack.stats().cache).toMatchObject({ size: 8, evictions: 68 });
    expect(stack.stats().saves).toBe(1);
  });
});

describe('assigning settings', () => {
  it('forgets what the context and its children have read', async () => {
    const { as } = await open();
    const ec = as(ACME);
    const child = ec.child();
    const [note] = await Promise.all([ec.find('Note', 1), READS['a fault'](child)]);
    ec.settings = { ...ACME };
    expect(await ec.find('Note', 1)).toBe(note);
    ec.settings = BETA;
    expect([child.settings, await READS.find(child), await READS['a fault'](ec)]).toEqual([
      BETA,
      ['b1'],
      ['b1'],
    ]);
    ec.settings = {};
    expect(await READS['a fault'](child)).toEqual([]);
  });

  it('is not taken back by a failure', async () => {
    const { as } = await open();
    const ec = as(ACME);
    await ec.find('Note', 1);
    const work = () => {
      ec.settings = BETA;
      throw new Error('late');
    };
    await expect(ec.retrying(work)).rejects.toThrow('late');
    expect(await READS.find(ec)).toEqual(['b1']);
  });

  it('is refused where rows or changes would cross', async () => {
    const { as, stack } = await open();
    const ec = as(ACME);
    const refusal = (context = ec) => {
      try {
        context.settings = BETA;
      } catch (error) {
        return error.code;
      }
    };
    const fetching = ec.fetch('Note');
    expect(refusal()).toBe('INVALID_STATE');
    (await fetching)[0].body = 'unsaved';
    expect([refusal(), ec.hasChanges, ec.settings]).toEqual(['UNSAVED_CHANGES', true, ACME]);
    ec.revert();
    expect(await ec.transaction(() => refusal())).toBe('INVALID_STATE');
    expect([refusal(ec.child()), refusal(stack.sharedContext)]).toEqual(['UNSUPPORTED', 'UNSUPPORTED']);
    expect(() => ec.child({ settings: BETA })).toThrow("its parent's settings");
    const stream = ec.stream('Note', { batchSize: 1 });
    await stream.next();
    ec.settings = BETA;
    await expect(stream.next()).rejects.toThrow('changed since the stream began');
    expect(await READS.find(ec)).toEqual(['b1']);
  });

  it.each([
    ['acme', 'must be a plain object'],
    [{ 'app.tenant': undefined }, 'app.tenant must be a string, a number or a boolean, not undefined'],
    [{ 'app.tenant': null }, 'not null'],
    [{ 'app.tenant': Number.NaN }, 'not NaN'],
    [{ 'app.tenant': 'a\0' }, 'NUL'],
    [{ 'app tenant': 'a' }, 'is no name for a setting'],
    [{ TimeZone: 'Asia/Tokyo' }, 'eostack relies on it'],
    [{ role: 'none' }, 'must name a role'],
  ])('refuses %j', async (settings, message) => {
    const { as } = await open({ database: 'sqlite::memory:' });
    expect(() => as(settings)).toThrow(message);
  });

  it('is refused on SQLite, which would show every row', async () => {
    const { as } = await open({ database: (await sqlite.create()).url, createSchema: true });
    await expect(as(ACME).find('Note', 1)).rejects.toMatchObject({ code: 'UNSUPPORTED' });
    await expect(as(ACME).fetch('Note')).rejects.toThrow('Settings need PostgreSQL');
    expect(await as({}).fetch('Note')).toEqual([]);
  });
});
