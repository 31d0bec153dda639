import { getEventListeners } from 'node:events';
import { describe, expect, it } from 'vitest';
import { CancelledError, OptimisticLockError, UsageError, ValidationError } from '../../src/index.js';
import { databases, sqlite } from '../support/databases.js';
import { OverdrawnError } from './apps/bank.js';
import { failureOf, gate, shared, start, total } from './fixtures.js';

describe.each(databases)('calls on $kind', ({ kind, create }) => {
  const my = shared(create, { workers: 2 });
  const idle = () => expect.poll(() => total(my.runtime, ({ queueDepth }) => queueDepth)).toBe(0);

  describe('values', () => {
    it('cross both ways unchanged', async () => {
      const value = {
        ...{ big: 2n ** 70n, date: new Date(5), nothing: undefined, zero: -0, text: 'a\0\ud800' },
        ...{ bytes: Buffer.from('abc'), floats: new Float32Array([1.5]), nested: [[{ a: null }], {}] },
        ...{ map: new Map([[1, new Set([Buffer.from('x')])]]), error: new OverdrawnError(3n) },
      };
      expect(await my.runtime.call.echo(value)).toStrictEqual(value);
    });

    it('keep a __proto__ key as data', async () => {
      const back = await my.runtime.call.echo(JSON.parse('{"__proto__":{"admin":true}}'));
      expect(JSON.stringify(back)).toBe('{"__proto__":{"admin":true}}');
      expect(Object.getPrototypeOf(back)).toBe(Object.prototype);
    });

    it('are taken as they were at the call', async () => {
      const reused = { n: 0 };
      const calls = [1, 2, 3].map((n) => my.runtime.call.echo(Object.assign(reused, { n })));
      expect(await Promise.all(calls)).toEqual([{ n: 1 }, { n: 2 }, { n: 3 }]);
    });

    it('that cannot cross fail their own call, and no other of the batch', async () => {
      const cyclic = { self: {} };
      cyclic.self = cyclic;
      const bad = [() => {}, Symbol('s'), cyclic, Promise.resolve(), new WeakMap()];
      const calls = ['first', ...bad, 'last'].map((value) =>
        my.runtime.call.echo(value).catch((e) => e.code),
      );
      expect(await Promise.all(calls)).toEqual(['first', ...bad.map(() => 'INVALID_ARGUMENT'), 'last']);
    });

    it('hold objects as their attributes, and refuse what would arrive empty', async () => {
      const id = await my.runtime.call.open('Ada', 5);
      expect(await my.runtime.call.read(id)).toStrictEqual({ id, name: 'Ada', balance: 5 });
      const session = my.runtime.session('giver');
      for (const what of ['function', 'fault', 'context'])
        await expect(session.call.give(what)).rejects.toThrow(/plain data/);
      expect(await session.call.undo()).toBe(false);
      expect(await session.call.give('object')).toMatchObject([{ name: 'object' }]);
    });
  });

  describe('errors', () => {
    it("keep an exported class, its fields, its cause and the worker's stack", async () => {
      const error = await failureOf(my.runtime.call.fail('exported'));
      expect(error).toBeInstanceOf(OverdrawnError);
      expect(error).toMatchObject({ message: 'Short by 5', shortBy: 5n });
      expect(error.stack).toMatch(/at .*fail .*bank\.ts/);
      expect(error.cause).toBeInstanceOf(TypeError);
      expect({ ...error.cause }).toEqual({ code: 'E_CAUSE' });
    });

    it('of an unknown class arrive as the nearest known one, under their own name', async () => {
      const error = await failureOf(my.runtime.call.fail('unexported'));
      expect(error.constructor).toBe(OverdrawnError);
      expect(error).toMatchObject({ name: 'UnexportedError', shortBy: 7n });
      expect(await failureOf(my.runtime.call.fail('only text'))).toBe('only text');
    });

    it('of eostack keep their class and details', async () => {
      const id = await my.runtime.call.open('Ada');
      const [first, second] = [my.runtime.session('first'), my.runtime.session('second')];
      await Promise.all([first.call.rename(id, 'One'), second.call.rename(id, 'Two')]);
      await first.call.save();
      const conflict = await failureOf(second.call.save());
      expect(conflict).toBeInstanceOf(OptimisticLockError);
      expect(conflict).toMatchObject({
        code: 'OPTIMISTIC_LOCK',
        conflicts: [{ entity: 'Account', id: { id }, changes: { name: 'Two' }, current: { name: 'One' } }],
      });
      const invalid = await failureOf(my.runtime.call.open('x'.repeat(41)));
      expect(invalid).toBeInstanceOf(ValidationError);
      expect(invalid.failures).toMatchObject([{ entity: 'Account', key: 'name' }]);
    });

    it('name an unknown action, and never reach an inherited property', async () => {
      await expect(my.runtime.call.ecko()).rejects.toThrow('no action "ecko". Did you mean "echo"?');
      for (const name of ['__proto__', 'constructor', 'toString', '', 'x'.repeat(1e6)]) {
        const error = await failureOf(my.runtime.call[name]());
        expect(error).toBeInstanceOf(UsageError);
        expect(error.message.length).toBeLessThan(500);
      }
      expect(await my.runtime.call).toBe(my.runtime.call);
      expect(Object.keys(my.runtime.call)).toContain('echo');
    });

    it('reject a call without a session that leaves changes unsaved', async () => {
      const id = await my.runtime.call.open('Ada');
      await expect(my.runtime.call.rename(id, 'Lost')).rejects.toMatchObject({ code: 'UNSAVED_CHANGES' });
      expect((await my.runtime.call.read(id)).name).toBe('Ada');
    });
  });

  describe('routing', () => {
    it('sends calls to the least busy worker', async () => {
      const door = gate();
      const slow = my.runtime.call.wait(door.cells);
      const others = new Set();
      for (let i = 0; i < 6; i++) others.add((await my.runtime.call.where()).worker);
      door.open();
      expect([...others]).toEqual([3 - (await slow)]);
    });

    it('lets a slow call hold up none of its batch', async () => {
      const door = gate();
      const slow = [1, 2].map(() => my.runtime.call.wait(door.cells));
      const numbers = Array.from({ length: 500 }, (_, i) => i);
      expect(await Promise.all(numbers.map((i) => my.runtime.call.echo(i)))).toEqual(numbers);
      door.open();
      expect((await Promise.all(slow)).sort()).toEqual([1, 2]);
    });
  });

  describe('cancellation', () => {
    it("rejects at once, aborts the action's signal, and keeps the worker", async () => {
      const [door, controller] = [gate(), new AbortController()];
      const call = failureOf(my.runtime.with({ signal: controller.signal }).call.wait(door.cells));
      await door.reached();
      controller.abort('The client left');
      expect(await call).toBeInstanceOf(CancelledError);
      expect(await call).toMatchObject({ code: 'ABORTED', cause: 'The client left' });
      await idle();
      expect(door.aborts()).toBe(1);
      expect(await total(my.runtime, ({ restarts }) => restarts)).toBe(0);
    });

    it('never starts a call that was cancelled in the queue, or before', async () => {
      const [door, second] = [gate(), gate()];
      const session = my.runtime.session('queued');
      const first = session.call.wait(door.cells);
      const codes = [{ timeoutMs: 20 }, { timeoutMs: 0 }, { signal: AbortSignal.abort() }].map(
        async (options) => (await failureOf(session.with(options).call.wait(second.cells))).code,
      );
      expect(await Promise.all(codes)).toEqual(['DEADLINE_EXCEEDED', 'DEADLINE_EXCEEDED', 'ABORTED']);
      door.open();
      await first;
      await idle();
      expect(second.arrivals()).toBe(0);
    });

    it('takes back the changes of an action that ignores it', async () => {
      const id = await my.runtime.call.open('Ada');
      const [door, controller, session] = [gate(), new AbortController(), my.runtime.session('deaf')];
      const call = failureOf(
        session.with({ signal: controller.signal }).call.renameThen(id, 'Late', door.cells),
      );
      await door.reached();
      controller.abort();
      await call;
      // The cancellation is in the worker once later calls to both workers have come back.
      await Promise.all([1, 2, 3, 4].map((i) => my.runtime.call.echo(i)));
      door.open();
      expect((await session.call.read(id)).name).toBe('Ada');
    });

    it('shares one listener among the calls of a signal, and removes it', async () => {
      const { signal } = new AbortController();
      const calls = Array.from({ length: 50 }, (_, i) => my.runtime.with({ signal }).call.echo(i));
      expect(getEventListeners(signal, 'abort')).toHaveLength(1);
      await Promise.all(calls);
      expect(getEventListeners(signal, 'abort')).toHaveLength(0);
    });

    it.runIf(kind === 'postgres')('stops the running query', async () => {
      const sleepers = async () =>
        (
          await my.database.query(
            "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'",
          )
        ).length;
      const controller = new AbortController();
      const call = failureOf(my.runtime.with({ signal: controller.signal }).call.sleepInDatabase(300));
      await expect.poll(sleepers).toBe(1);
      controller.abort();
      expect((await call).code).toBe('ABORTED');
      await expect.poll(sleepers).toBe(0);
      await idle();
    });

    it('refuses bad options', () => {
      const bad = [null, { timeout: 5 }, { timeoutMs: -1 }, { timeoutMs: 2 ** 31 }, { signal: {} }];
      for (const options of [...bad, { metadata: 'me' }, { metadata: { f() {} } }])
        expect(() => my.runtime.with(options as never)).toThrow(UsageError);
    });
  });

  describe('logging', () => {
    it("goes through the host's logger with worker, session and request, and no session id", async () => {
      const id = 'cookie-0123456789abcdef';
      const metadata = { user: 'ada', requestId: 'r-1' };
      const caller = my.runtime.session(id).with({ metadata });
      const { worker, ...seen } = await caller.call.where();
      expect(seen).toMatchObject({ sessionId: id, metadata });
      await caller.call.log('warn');
      expect(my.lines.at(-1)).toMatchObject({
        ...{ level: 40, msg: 'From an action', worker, action: 'log', request: metadata, pid: process.pid },
        ...{ session: expect.stringMatching(/^[\da-f]{8}$/), secret: '[Redacted]' },
        err: { type: 'TypeError', message: 'Just so' },
      });
      expect(JSON.stringify(my.lines)).not.toContain(id);
    });

    it("follows the host's level, and shows SQL under the call that sent it", async () => {
      await my.runtime.call.log('debug');
      expect(my.lines.filter(({ level }) => level < 30)).toEqual([]);
      my.logger.level = 'debug';
      const logged = async () => {
        await my.runtime.with({ metadata: { requestId: 'r-2' } }).call.open('Private name');
        return my.lines.some(({ group, request }) => group === 'sql' && request?.requestId === 'r-2');
      };
      await expect.poll(logged, { interval: 100 }).toBe(true);
      expect(JSON.stringify(my.lines)).not.toContain('Private name');
    });
  });

  it('are counted, with their latencies', async () => {
    const figures = () =>
      Promise.all(['calls', 'failures'].map((name) => total(my.runtime, (worker) => worker[name])));
    const [calls, failures] = await figures();
    await Promise.allSettled([my.runtime.call.echo(1), my.runtime.call.echo(2), my.runtime.call.fail('no')]);
    expect(await figures()).toEqual([calls + 3, failures + 1]);
    for (const { latencyMs } of (await my.runtime.stats()).workers) {
      expect(latencyMs.p50).toBeGreaterThan(0);
      expect(latencyMs.max).toBeGreaterThanOrEqual(latencyMs.p99);
      expect(latencyMs.p99).toBeGreaterThanOrEqual(latencyMs.p50);
    }
    expect(await my.runtime.health()).toEqual({
      status: 'ok',
      workers: { ready: 2, total: 2 },
      problems: [],
    });
  });
});

it("a failure that nobody awaits is logged if it is eostack's, and otherwise ends the worker", async () => {
  const { runtime, lines } = await start(sqlite.create);
  const logged = () => lines.map(({ msg, err }) => `${msg}: ${err?.message}`).join('\n');
  await runtime.call.forgetToAwait();
  await expect.poll(logged).toMatch(/nothing awaited it: .*nowhere/);
  expect(await runtime.call.echo(1)).toBe(1);
  expect(await total(runtime, ({ restarts }) => restarts)).toBe(0);
  await failureOf(runtime.call.rejectUnhandled());
  await expect.poll(logged).toMatch(/A worker was lost.*Nobody awaits this/);
});
