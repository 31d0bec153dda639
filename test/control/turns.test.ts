import { CancelledError } from 'eostack';
import { describe, expect, test } from 'vitest';
import { createStampMemory, Stamps } from '../../src/core/control/stamps.js';
import { Task } from '../../src/core/locking/task.js';
import { databases, postgres } from '../support/databases.js';
import { stopTimeouts } from '../support/timers.js';
import { range } from '../write/fixture.js';
import { lockAccount, openLedger, outcomeOf } from '../write/ledger.js';

function deposit(stack, ids, options = {}, onRun = () => {}) {
  const ec = stack.editingContext();
  return ec.retrying(async () => {
    onRun();
    for (const account of await ec.findAll('Account', ids)) account.total++;
  }, options);
}

describe.each(databases)('retrying on $kind', (kind) => {
  test("takes turns at a contended row, and starts from the winner's without a query", async () => {
    const { stack, column, sent } = await openLedger(kind);
    // A queue moves on past a slow commit.
    stopTimeouts();
    const statements = await sent(() =>
      Promise.all(range(30).map(() => deposit(stack, [1], { retries: 3, backoffMs: 3_600_000 }))),
    );
    expect(await column('SELECT total FROM account WHERE id = 1')).toEqual([40]);
    expect(statements.filter((sql) => sql.includes('UPDATE'))).toHaveLength(30);
    expect(statements.filter((sql) => sql.startsWith('SELECT'))).toEqual([]);
  });

  test('takes the turns of several rows in any order', async () => {
    const { stack, column } = await openLedger(kind);
    stopTimeouts();
    await Promise.all(range(21).map((i) => deposit(stack, [1 + (i % 3), 1 + ((i + 1) % 3)], { retries: 4 })));
    expect(await column('SELECT total FROM account WHERE id <= 3')).toEqual([24, 24, 24]);
  });

  test('runs the work no more often than it may, and then tells the conflict', async () => {
    const { stack } = await openLedger(kind);
    let runs = 0;
    const outcomes = range(2).map(() => outcomeOf(deposit(stack, [1], { retries: 0 }, () => runs++)));
    expect([await Promise.all(outcomes), runs]).toEqual([['saved', 'OPTIMISTIC_LOCK'], 2]);
  });
});

test('a wait for a turn ends with its task, and the queue goes on', async () => {
  const { stack, column } = await openLedger(postgres);
  const unlock = await lockAccount(stack, 1);
  const task = new Task('impatient');
  const all = [
    deposit(stack, [1]),
    stack.host.locks.run(task, () => deposit(stack, [1])),
    deposit(stack, [1]),
  ].map(outcomeOf);
  await new Promise(setImmediate);
  task.abort(new CancelledError('ABORTED', 'Cancelled'));
  expect(await all[1]).toBe('ABORTED');
  await unlock();
  await Promise.all(all);
  expect(await column('SELECT total FROM account WHERE id = 1')).toEqual([12]);
});

describe("a row's queue", () => {
  const threads = () => {
    const memory = createStampMemory(1);
    return [new Stamps(memory, 0).turns, new Stamps(memory, 1).turns];
  };

  test('serves the views of all threads in the order of arrival, past the end of its tickets', async () => {
    const views = threads();
    for (let i = 0; i < 65_530; i++) views[0].pass(views[0].take(5000));
    const served = [];
    const work = async (view, i) => {
      const turn = view.take(5000);
      await turn.ready;
      await new Promise(setImmediate);
      served.push(i);
      view.pass(turn);
    };
    await Promise.all(range(12).map((i) => work(views[i % 3 === 0 ? 1 : 0], i)));
    expect(served).toEqual(range(12));
    expect(views[1].take(5000).ready).toBeUndefined();
  });

  test('moves on past those that never pass their turn', async () => {
    const [dead, alive] = threads();
    dead.take(5000);
    const turn = alive.take(5000);
    expect(turn.ready).toBeInstanceOf(Promise);
    await turn.ready;
    alive.pass(turn);
    expect(alive.take(5000).ready).toBeUndefined();
  });
});
