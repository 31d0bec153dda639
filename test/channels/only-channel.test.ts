import { describe, expect, it } from 'vitest';
import { openLedger, seeded } from '../scaling/fixtures.js';
import { databases, sqlite } from '../support/databases.js';

// With no timeout, a wait that could never end would hang the test.
const channels = { max: 1, acquireTimeoutMs: Number.POSITIVE_INFINITY };
const REFUSED = { code: 'DEADLOCK', message: expect.stringContaining('channels.max') };

describe.each(databases)("with the pool's only channel to $kind", ({ create }) => {
  const open = async (options = {}) => openLedger((await seeded(create())).url, { channels, ...options });

  it("a stream's consumer can fire faults and fetch", async () => {
    const { stack } = await open();
    const ec = stack.editingContext();
    const seen = [];
    for await (const account of ec.stream('Account', { batchSize: 1 }))
      seen.push([(await account.owner.load()).name, await stack.editingContext().count('Account')]);
    expect(seen).toEqual([1, 2, 3].map(() => ['first', 3]));
    expect(stack.stats().channels).toMatchObject({ opened: 1, busy: 0 });
  });

  it('a transaction can stream, fire faults and save, but another context inside it is refused at once', async () => {
    const { stack, balance } = await open();
    const ec = stack.editingContext();
    await ec.transaction(async () => {
      for await (const account of ec.stream('Account', { batchSize: 1 })) {
        account.balance = (await account.owner.load()).name.length;
        await ec.saveChanges();
      }
      await expect(stack.editingContext().fetch('Owner')).rejects.toMatchObject(REFUSED);
      await expect(balance(2)).rejects.toMatchObject(REFUSED);
    });
    expect(await balance(3)).toBe(5);
  });

  it("a save's hook is refused at once when it reads through another context", async () => {
    const delegate = { willOrderOperations: async () => void (await stack.editingContext().count('Owner')) };
    const { stack, deposit, balance } = await open({ delegate });
    await expect(deposit(1, 5)).rejects.toMatchObject(REFUSED);
    expect(await balance(1)).toBe(100);
  });

  it('saves, transactions and fetches that only run side by side take turns', async () => {
    const { stack, deposit, balance } = await open();
    const inTransaction = (ec) =>
      ec.transaction(async () => {
        (await ec.fetch('Account', { where: { id: 3 }, refresh: true }))[0].balance++;
        await ec.saveChanges();
      });
    const fresh = () => stack.editingContext();
    await fresh().withLock(() =>
      Promise.all([
        inTransaction(fresh()),
        deposit(1, 1),
        fresh().fetch('Owner'),
        inTransaction(fresh()),
        deposit(2, 1),
      ]),
    );
    expect(await Promise.all([1, 2, 3].map(balance))).toEqual([101, 101, 102]);
  });
});

describe('tasks that each hold a channel and each need another', () => {
  it('are freed by refusing the last to ask', async () => {
    const { url } = await seeded(databases[1].create());
    const { stack } = await openLedger(url, { channels: { ...channels, max: 2 } });
    const work = (ec) =>
      ec.transaction(async () => {
        await ec.count('Owner');
        await expect.poll(() => stack.stats().channels.busy).toBe(2);
        return stack.editingContext().count('Account');
      });
    const outcomes = await Promise.allSettled([work(stack.editingContext()), work(stack.editingContext())]);
    expect(outcomes.map((outcome) => outcome.value ?? outcome.reason.code).sort()).toEqual([3, 'DEADLOCK']);
  });
});

describe('a task that holds one channel while the only other is closing', () => {
  it('is refused as soon as that has closed', async () => {
    const { url } = await seeded(databases[1].create());
    const { stack } = await openLedger(url, { channels: { ...channels, max: 2 } });
    const ec = stack.editingContext();
    await ec.transaction(async () => {
      await ec.count('Owner');
      await stack.editingContext().count('Owner');
      stack.configure({ channels: { max: 1 } });
      await expect(stack.editingContext().count('Account')).rejects.toMatchObject(REFUSED);
    });
  });
});

describe("inside a transaction that holds SQLite's write lock", () => {
  it("another context's save is refused at once", async () => {
    const { stack, deposit } = await openLedger((await seeded(sqlite.create())).url);
    const ec = stack.editingContext();
    await ec.transaction(async () => {
      await ec.count('Owner');
      await expect(deposit(1, 5)).rejects.toMatchObject({
        code: 'DEADLOCK',
        message: expect.stringContaining('write lock'),
      });
    });
  });
});
