import { inspect } from 'node:util';
import { describe, expect, it } from 'vitest';
import { defineActions, defineApp, InputError, type Runtime } from '../../src/index.js';
import { postgres, sqlite } from '../support/databases.js';
import { model } from './apps/bank.js';
import shop, { ForbiddenError } from './apps/shop/app.js';
import { appNamed, failureOf, shared } from './fixtures.js';

describe.each([
  { where: 'a worker, on sqlite', create: sqlite.create, options: { app: appNamed('shop/app') } },
  { where: 'this thread, on postgres', create: postgres.create, options: { app: shop, workers: 0 } },
])('an app with groups in $where', ({ create, options }) => {
  const my = shared(create, options);
  const runtime = () => my.runtime as Runtime<typeof shop>;
  const ada = (session = crypto.randomUUID()) =>
    runtime()
      .session(session)
      .with({ metadata: { user: 'ada' } });

  describe('names', () => {
    it('reach actions through their groups, or in full', async () => {
      const { call } = ada('named');
      expect(await call.admin.me()).toEqual({ name: 'ada', sessionId: 'named' });
      expect(await call['admin.owner.me']()).toEqual({ name: 'ADA', owns: true });
      await call.admin.log();
      expect(my.lines.at(-1)).toMatchObject({ msg: 'From a group', action: 'admin.log' });
    });

    it('may be those of built-in properties', async () => {
      const { odd } = runtime().call;
      const { __proto__: proto } = odd;
      const calls = [odd.name(), odd.length.constructor(), proto.toJSON(), odd['a.b'](), odd.sibling()];
      expect(await Promise.all(calls)).toEqual(['name', 'constructor', 'toJSON', 'dotted', 'name']);
    });

    it('are listed by group, and a group is no promise', async () => {
      const { admin } = ada('secret-id').call;
      expect(Object.keys(admin)).toEqual(['me', 'owner', 'log']);
      expect(['owner' in admin, 'toString' in admin]).toEqual([true, false]);
      expect(await admin).toBe(admin);
      expect(inspect(admin, { showHidden: true })).not.toContain('secret-id');
    });

    it('that are misspelt get a suggestion', async () => {
      const { call } = runtime();
      await expect(call.admin.mee()).rejects.toThrow('no action "admin.mee". Did you mean "admin.me"?');
      await expect(call.admn.owner.me()).rejects.toThrow('Did you mean "admin.owner.me"?');
      await expect(call.admin.constructor()).rejects.toThrow('no action "admin.constructor"');
    });
  });

  describe('middleware', () => {
    it('runs once for a call, outermost first, and can refuse it', async () => {
      const session = runtime().session('anonymous');
      await expect(session.call.accounts.register({ name: 7 })).rejects.toBeInstanceOf(ForbiddenError);
      expect(await session.call.trail()).toEqual(['enter accounts.register', 'leave accounts.register']);
    });

    it('surrounds the whole of a stream, however it ends', async () => {
      const { call, stream } = ada();
      const items = [];
      const read = async (last?: number) => {
        for await (const item of stream.accounts.countTo(last)) items.push(item);
      };
      await read();
      expect(items).toEqual(['ada 1', 'ada 2']);
      expect(await call.trail()).toEqual([
        'enter accounts.countTo',
        'item 1',
        'item 2',
        'leave accounts.countTo',
      ]);
      await expect(read(3)).rejects.toThrow('Too far');
      for await (const _ of stream.accounts.countTo(1e6)) break;
      expect((await call.trail()).at(-1)).toBe('leave accounts.countTo');
      await expect(call.accounts.countTo()).rejects.toThrow('"accounts.countTo" returned an async iterable');
      await expect(stream.admin.me().next()).rejects.toThrow('"admin.me" returned no async iterable');
    });

    it('can put an action in a transaction', async () => {
      await expect(runtime().call.openThenFail('Never')).rejects.toThrow('Changed my mind');
      expect(await my.database.query("SELECT 1 FROM account WHERE name = 'Never'")).toEqual([]);
    });

    it('and the schema apply when another action calls it as a function', async () => {
      await expect(runtime().call.accounts.registerAs('Eve')).rejects.toBeInstanceOf(ForbiddenError);
      await expect(ada().call.accounts.registerAs('root')).rejects.toBeInstanceOf(InputError);
      expect(await ada().call.accounts.registerAs('Eve')).toMatchObject({ by: 'ada' });
    });
  });

  describe('a schema', () => {
    it('gives the action its output', async () => {
      const opened = await ada().call.accounts.register({ name: 'Bob', deposits: ['2', '3'] });
      expect(opened).toMatchObject({ balance: 5, by: 'ada' });
    });

    it('refuses input with every issue, those of async checks too', async () => {
      const error = await failureOf(ada().call.accounts.register({ name: 'root', deposits: ['2', '0'] }));
      expect(error).toBeInstanceOf(InputError);
      expect(error.code).toBe('INVALID_INPUT');
      expect(error.message).toMatch(
        /^The input of accounts.register is not valid. .*name: That name is taken/,
      );
      expect(error.issues).toHaveLength(2);
      expect(error.issues).toContainEqual({ path: ['name'], message: 'That name is taken' });
      expect(error.issues).toContainEqual({ path: ['deposits', 1], message: expect.any(String) });
      expect(await my.database.query("SELECT 1 FROM account WHERE name = 'root'")).toEqual([]);
    });
  });
});

describe('definitions', () => {
  const open = defineActions({ model });
  const act = () => {};
  const cyclic = { again: {} };
  cyclic.again = cyclic;

  it.each([
    [{ users: Object.fromEntries([['then', act]]) }, 'runtime.call.users look like a promise'],
    [{ users: { list: 5 } }, 'The action "users.list" must be a function'],
    [{ users: [act] }, 'not an array'],
    [{ users: { list: act }, 'users.list': act }, 'the full name "users.list"'],
    [cyclic, 'holds itself'],
    [{ users: {} }, 'The group "users" has no actions'],
  ])('refuse the groups %#', (actions, message) => {
    expect(() => defineApp({ model, actions })).toThrow(message);
    expect(() => open.group(actions)).toThrow(message);
  });

  it('refuse what is no middleware, schema or handler', async () => {
    expect(() => defineActions({ modle: model })).toThrow('Did you mean "model"?');
    expect(() => open.use(undefined)).toThrow('A middleware must be a function');
    expect(() => open.action({ parse: act }, act)).toThrow('must be a Standard Schema');
    expect(() => open.action(undefined, act)).toThrow('must be a Standard Schema');
    expect(() => open.action({ '~standard': { validate: act } })).toThrow('handler must be a function');
    await expect(open.use((_, next) => next('ada')).action(act)({})).rejects.toThrow(
      'next takes a plain object',
    );
  });

  it('leave an action with no middleware and no schema as it is', () => {
    expect([open.action(act), open.group({ inner: { act } }).inner.act]).toEqual([act, act]);
  });

  it("make plain data of any library's paths", async () => {
    const issues = [
      { message: 'No', path: [{ key: 'a' }, 0, Symbol('s')], input: act },
      { message: 'Never' },
    ];
    const refusing = open.action({ '~standard': { validate: () => ({ issues }) } }, act);
    expect((await failureOf(refusing({}))).issues).toEqual([
      { message: 'No', path: ['a', 0, 'Symbol(s)'] },
      { message: 'Never', path: [] },
    ]);
  });
});
