import { AsyncLocalStorage } from 'node:async_hooks';
import { runInNewContext } from 'node:vm';
import { threadId } from 'node:worker_threads';
import { describe, expect, it } from 'vitest';
import { ClosedError, createRuntime, defineApp, OptimisticLockError } from '../../src/index.js';
import { databases, postgres, sqlite } from '../support/databases.js';
import bank, { model, OverdrawnError } from './apps/bank.js';
import { appNamed, failureOf, gate, shared, start } from './fixtures.js';

describe.each(databases)('a runtime with no workers on $kind', ({ create }) => {
  const my = shared(create, { app: bank, workers: 0 });

  it('runs actions in this thread, and counts them as one worker', async () => {
    expect(await my.runtime.call.where()).toMatchObject({ threadId, worker: 1 });
    await my.runtime.call.open('Ada');
    const { workers } = await my.runtime.stats();
    expect(workers).toMatchObject([{ worker: 1, state: 'ready', calls: 2, stack: { saves: 1 } }]);
    expect(await my.runtime.health()).toMatchObject({ status: 'ok' });
  });

  it('copies values as a crossing of threads would', async () => {
    const value = {
      ...{
        big: 2n ** 70n,
        date: new Date(5),
        nothing: undefined,
        pattern: /a/gi,
        nested: [[{ a: null }], {}],
      },
      ...{ bytes: Buffer.from('abc'), floats: new Float32Array([1.5]), plain: new Uint8Array(2) },
      ...{ map: new Map([[1, new Set([Buffer.from('x')])]]), error: new OverdrawnError(3n) },
    };
    const back = await my.runtime.call.echo({ ...value, [Symbol('stays behind')]: 1 });
    expect(back).toStrictEqual(value);
    for (const key of ['date', 'nested', 'bytes', 'map', 'error']) expect(back[key]).not.toBe(value[key]);
    expect(JSON.stringify(await my.runtime.call.echo(JSON.parse('{"__proto__":1}')))).toBe('{"__proto__":1}');
    await expect(my.runtime.call.echo(() => {})).rejects.toThrow(/plain data/);
  });

  it("takes another realm's values for what they are", async () => {
    const foreign = runInNewContext(
      '({ at: new Date(5), empty: {}, set: new Set([1]), error: new TypeError("No") })',
    );
    const back = await my.runtime.with({ metadata: foreign }).call.echo(foreign);
    expect(back).toStrictEqual({ at: new Date(5), empty: {}, set: new Set([1]), error: new TypeError('No') });
    expect(back.error).toBeInstanceOf(TypeError);
  });

  it("keeps an error's class and fields, but for those that could not cross", async () => {
    const error = await failureOf(my.runtime.call.fail('exported'));
    expect(error).toBeInstanceOf(OverdrawnError);
    expect(error.shortBy).toBe(5n);
    expect({ ...error.cause }).toEqual({ code: 'E_CAUSE' });
  });

  it('keeps sessions apart from each other and from main-thread contexts', async () => {
    const id = await my.runtime.call.open('Ada');
    const session = my.runtime.session('one');
    await session.call.rename(id, 'Unsaved');
    const ec = my.runtime.editingContext();
    const account = await ec.find('Account', id);
    expect(account.name).toBe('Ada');
    account.name = 'Saved';
    await ec.transaction(() => ec.saveChanges());
    await expect(session.call.save()).rejects.toBeInstanceOf(OptimisticLockError);
    expect((await my.runtime.call.read(id)).name).toBe('Saved');
  });

  it('streams, and cancels', async () => {
    const numbers = [];
    for await (const number of my.runtime.stream.numbers(200)) numbers.push(number);
    expect(numbers).toEqual([...Array(200).keys()]);
    const [door, controller] = [gate(), new AbortController()];
    const call = failureOf(my.runtime.with({ signal: controller.signal }).call.wait(door.cells));
    await door.reached();
    controller.abort();
    expect((await call).code).toBe('ABORTED');
    await expect.poll(door.aborts).toBe(1);
  });
});

describe('a runtime with no workers', () => {
  it('takes a path, and then knows only the error classes that a worker would', async () => {
    const { runtime } = await start(sqlite.create, { app: appNamed('bank'), workers: 0 });
    expect((await failureOf(runtime.call.fail('unexported'))).constructor).toBe(OverdrawnError);
    expect(await runtime.editingContext().count('Account')).toBe(0);
  });

  it("shows no action the async context of a caller, and leaves the process's listeners alone", async () => {
    const storage = new AsyncLocalStorage();
    const app = defineApp({ model, actions: { seen: () => storage.getStore() } });
    const listeners = () => ['exit', 'unhandledRejection'].map((event) => process.listenerCount(event));
    const before = listeners();
    await using runtime = await createRuntime({ app, workers: 0, database: 'sqlite::memory:' });
    const calls = ['ada', 'bob'].map((user) => storage.run(user, () => runtime.call.seen()));
    expect(await Promise.all(calls)).toEqual([undefined, undefined]);
    expect(listeners()).toEqual(before);
    storage.disable();
  });

  it('closes its channels, after a failed start too', async () => {
    const { runtime, database } = await start(postgres.create, { app: bank, workers: 0 });
    const door = gate();
    const call = failureOf(runtime.call.wait(door.cells));
    await door.reached();
    await runtime.close({ timeoutMs: 0 });
    expect(await call).toBeInstanceOf(ClosedError);
    const app = defineApp({ model, actions: {}, setup: () => Promise.reject(new Error('No setup')) });
    await expect(createRuntime({ app, workers: 0, database: database.url })).rejects.toThrow('No setup');
    const others =
      'SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()';
    await expect.poll(() => database.query(others)).toEqual([]);
  });

  it('is the only kind that takes the app itself', async () => {
    await expect(createRuntime({ app: bank, database: 'sqlite::memory:' })).rejects.toThrow(
      'needs workers: 0',
    );
  });
});
