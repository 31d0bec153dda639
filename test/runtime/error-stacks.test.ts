import { readFileSync } from 'node:fs';
import { pino } from 'pino';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import {
  ConstraintError,
  DatabaseError,
  openStack,
  type Runtime,
  type Stack,
  ValidationError,
} from '../../src/index.js';
import { databases } from '../support/databases.js';
import type app from './apps/mistakes.js';
import { mistakes, model } from './apps/mistakes.js';
import { appNamed, failureOf, shared } from './fixtures.js';

const LIMIT = Error.stackTraceLimit;
const LINES = readFileSync(new URL('./apps/mistakes.ts', import.meta.url), 'utf8').split('\n');

function failingLineOf(name: string): string {
  const start = LINES.findIndex((line) => new RegExp(`^  (async )?${name}\\(`).test(line));
  return `mistakes.ts:${LINES.findIndex((line, index) => index > start && line.endsWith('// fails')) + 1}:`;
}

/** The frames of what `work` fails with, when a function named `theCaller` awaits it. */
async function framesOf(work: () => unknown): Promise<string> {
  async function theCaller() {
    await work();
  }
  const { stack, message } = await failureOf(theCaller());
  expect(stack).toContain(message);
  return stack;
}

describe.each(databases)('the stack of an error on $kind', ({ create }) => {
  const my = shared(create, { app: appNamed('mistakes') });
  const runtime = () => my.runtime as Runtime<typeof app>;
  let stack: Stack<typeof model>;

  beforeAll(async () => {
    await my.database.query('DROP TABLE visit');
    stack = await openStack({ model, database: my.database.url, logger: pino({ level: 'silent' }) });
  });
  afterAll(() => stack.close());

  it.each(Object.keys(mistakes))('shows the line and its caller: %s', async (name) => {
    const inWorker = await framesOf(() => runtime().call.mistakes[name]());
    expect(inWorker).toContain(`at action mistakes.${name} (worker 1)`);
    const onStack = await framesOf(() => mistakes[name]({ ec: stack.editingContext() }));
    const onMainThread = await framesOf(() => mistakes[name]({ ec: runtime().editingContext() }));
    for (const frames of [inWorker, onStack, onMainThread]) {
      const [, below] = frames.split(failingLineOf(name));
      expect(below, frames).toContain('theCaller');
      expect(frames.match(/theCaller/g), frames).toHaveLength(1);
    }
  });

  it("shows who read a stream, who passed a deadline, and the caller of the app's own error", async () => {
    const streamed = await framesOf(async function reader() {
      for await (const _ of runtime().stream.visits());
    });
    expect(streamed).toMatch(/mistakes\.ts[\s\S]+at action visits [\s\S]+reader[\s\S]+theCaller/);
    expect(await framesOf(() => runtime().call.refuse())).toMatch(/refuse .*mistakes\.ts[\s\S]+theCaller/);
    expect(await framesOf(() => runtime().with({ timeoutMs: 0 }).call.refuse())).toContain('theCaller');
  });

  it('of a watch shows each watcher only itself', async () => {
    const watchers = {
      async firstWatcher() {
        for await (const _ of runtime().watch.mistakes.find());
      },
      async secondWatcher() {
        for await (const _ of runtime().watch.mistakes.find());
      },
    };
    const errors = await Promise.all(Object.values(watchers).map((watcher) => failureOf(watcher())));
    expect(errors.map(({ stack }) => stack.match(/\w+Watcher\b/g))).toEqual([
      ['firstWatcher'],
      ['secondWatcher'],
    ]);
    for (const { stack } of errors) expect(stack).toContain(failingLineOf('find'));
  });

  it('shows who waited for a lock', async () => {
    const lock = stack.namedLock('door');
    const release = await lock.acquire();
    expect(await framesOf(() => lock.withLock(() => {}, { timeoutMs: 1 }))).toContain('theCaller');
    expect(await framesOf(() => lock.lock({ timeoutMs: 1 }))).toContain('theCaller');
    release();
  });

  it.each([
    ['find', (ec) => ec.find('Visit', 1), DatabaseError],
    ['cached query', (ec) => ec.fetch('Visit', { cache: true }), DatabaseError],
    ['commit', (ec) => ec.insert('Member', { name: 'Taken' }) && ec.saveChanges(), ConstraintError],
  ])("of a shared %s has no other waiter's frames", async (_, work, kind) => {
    await stack.editingContext().upsert('Member', { name: 'Taken' }, { on: ['name'] });
    for (const source of [stack, runtime()]) {
      const waiters = {
        async firstWaiter() {
          await work(source.editingContext());
        },
        async secondWaiter() {
          await work(source.editingContext());
        },
      };
      const errors = await Promise.all(Object.values(waiters).map((waiter) => failureOf(waiter())));
      expect(errors.map(({ stack }) => stack.match(/\w+Waiter\b/g))).toEqual([
        ['firstWaiter'],
        ['secondWaiter'],
      ]);
      expect(errors[1]).toBeInstanceOf(kind);
      expect(errors[1]).toMatchObject({
        code: errors[0].code,
        message: errors[0].message,
        cause: expect.any(Error),
      });
    }
  });

  it('leaves an error the same object on its way out', async () => {
    const ec = stack.editingContext();
    let seen: unknown = new ValidationError('My own');
    await expect(ec.transaction(() => Promise.reject(seen))).rejects.toBe(seen);
    const failure = await failureOf(
      ec.transaction(async () => {
        seen = await failureOf(ec.count('Visit'));
        throw seen;
      }),
    );
    expect(failure).toBe(seen);
    expect(Error.stackTraceLimit).toBe(LIMIT);
  });
});
