import { once } from 'node:events';
import { pino } from 'pino';
import { describe, expect, it } from 'vitest';
import { attr, ClosedError, createRuntime, defineApp, defineModel, UsageError } from '../../src/index.js';
import { databases, sqlite } from '../support/databases.js';
import { model } from './apps/bank.js';
import { appNamed, balanceOf, failureOf, gate, start } from './fixtures.js';

describe('createRuntime', () => {
  const valid = {
    app: appNamed('bank'),
    database: 'sqlite::memory:',
    workers: 1,
    logger: pino({ level: 'silent' }),
  };

  it.each([
    [{ wrokers: 2 }, 'Did you mean "workers"?'],
    [JSON.parse('{"__proto__":{}}'), 'no option "__proto__"'],
    [{ app: undefined }, 'app must be'],
    [{ app: 'data:text/javascript,' }, 'file: URL'],
    [{ app: 'a\0.js' }, 'app must be'],
    [{ workers: -1 }, 'workers must be'],
    [{ workers: 1e6 }, 'workers must be'],
    [{ maxQueue: '5' }, 'maxQueue must be'],
    [{ maxConnections: 0 }, 'maxConnections must be'],
    [{ callTimeoutMs: 2 ** 31 }, 'callTimeoutMs must be'],
    [{ hangTimeoutMs: Number.NaN }, 'hangTimeoutMs must be'],
    [{ sessions: { maximum: 1 } }, 'sessions has no option'],
    [{ sessions: null }, 'sessions must be'],
    [{ channels: { max: -1 } }, 'max must be'],
    [{ logger: console }, 'pino logger'],
    [{ model: {} }, 'model must be'],
    [{ errors: [Object] }, 'errors must be'],
    [{ database: 'mysql://localhost/x' }, 'postgres'],
  ])('refuses %j', async (options, message) => {
    const error = await failureOf(createRuntime({ ...valid, ...options }));
    expect(error).toBeInstanceOf(UsageError);
    expect(error.message).toContain(message);
  });

  it('rejects with the cause when the app module is missing, throws, or is no app', async () => {
    const failure = (app: URL) => failureOf(createRuntime({ ...valid, app }));
    expect(await failure(appNamed('missing'))).toMatchObject({
      code: 'APP_LOAD_FAILED',
      cause: { code: 'ERR_MODULE_NOT_FOUND' },
    });
    const thrown = await failure(appNamed('throwing'));
    expect(thrown.cause).toBeInstanceOf(RangeError);
    expect(thrown.cause.stack).toContain('throwing.ts');
    expect((await failure(new URL('../../src/core/time.js', import.meta.url))).message).toContain(
      'defineApp',
    );
  });

  const A = { attributes: { id: attr.int({ primaryKey: true }) } };

  it.each([
    ['reach the database', { database: 'sqlite:/no/such/folder/bank.db' }, 'Cannot open'],
    ['share the database', { workers: 2 }, 'in-memory'],
    ['agree on the model', { model: defineModel({ name: 'Bank', entities: { A } }) }, 'not the one'],
  ])('rejects when the workers cannot %s', async (_, options, message) => {
    await expect(createRuntime({ ...valid, ...options })).rejects.toThrow(message);
  });

  it('rejects when the workers cannot start in time, and ends their threads', async () => {
    const started = once(process, 'worker');
    await expect(createRuntime({ ...valid, startTimeoutMs: 1 })).rejects.toThrow('did not start in 1 ms');
    const [thread] = await started;
    // A thread that is taken to be loading gets 20 seconds.
    await expect.poll(() => thread.threadId, { timeout: 15_000 }).toBe(-1);
  });

  it('runs two runtimes side by side, and closes them with await using', async () => {
    const options = { ...valid, createSchema: true };
    await using outer = await createRuntime(options);
    let inner: typeof outer;
    {
      await using runtime = await createRuntime({ ...options, model, callTimeoutMs: 50 });
      inner = runtime;
      await outer.call.open('Only here');
      expect(await inner.with({ timeoutMs: Number.POSITIVE_INFINITY }).call.read(1)).toBe(null);
      await expect(inner.call.wait(gate().cells)).rejects.toMatchObject({ code: 'DEADLINE_EXCEEDED' });
    }
    await expect(inner.call.echo(1)).rejects.toBeInstanceOf(ClosedError);
    expect(await outer.call.read(1)).toMatchObject({ name: 'Only here' });
  });
});

describe('defineApp', () => {
  it.each([
    [{ action: {} }, 'Did you mean "actions"?'],
    [{ model: {} }, 'model must be'],
    [{ actions: [] }, 'actions must be'],
    [{ actions: { save: 5 } }, 'The action "save" must be a function'],
    [{ actions: Object.fromEntries([['then', () => {}]]) }, '"then"'],
    [{ state: {} }, 'state must be a function'],
    [{ context: { undoLevels: -1 } }, 'undoLevels'],
  ])('refuses %j', (definition, message) => {
    expect(() => defineApp({ model, actions: {}, ...definition } as never)).toThrow(message);
  });
});

describe.each(databases)('closing on $kind', ({ create }) => {
  it('refuses new calls, and lets those in flight finish', async () => {
    const { runtime, database } = await start(create);
    const id = await runtime.call.open('Ada');
    const [door, session] = [gate(), runtime.session('last')];
    const calls = Promise.all([session.call.wait(door.cells), session.call.increment(id)]);
    const closed = runtime.close({ timeoutMs: 50_000 });
    await expect(runtime.call.echo(1)).rejects.toBeInstanceOf(ClosedError);
    await door.reached();
    door.open();
    await Promise.all([closed, runtime.close()]);
    expect(await calls).toEqual([1, 1]);
    expect(await balanceOf(database, id)).toBe(1);
    expect((await runtime.health()).status).toBe('down');
  });

  it('cancels what is left at the time limit', async () => {
    const { runtime, lines } = await start(create);
    const door = gate();
    const stuck = failureOf(runtime.call.holdChannel(door.cells));
    await door.reached();
    await runtime.close({ timeoutMs: 20 });
    expect(await stuck).toBeInstanceOf(ClosedError);
    expect(lines.filter(({ level }) => level >= 50)).toEqual([]);
  });
});

describe('closing', () => {
  it('ends a worker that hangs', async () => {
    const { runtime } = await start(sqlite.create);
    const stuck = failureOf(runtime.call.end('hang'));
    expect(await runtime.stats()).toMatchObject({ workers: [{ queueDepth: 1 }] });
    await expect(runtime.close({ timeout: 1 } as never)).rejects.toBeInstanceOf(UsageError);
    await runtime.close({ timeoutMs: 100 });
    expect(await stuck).toBeInstanceOf(ClosedError);
  });
});
