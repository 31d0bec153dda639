import { OptimisticLockError, sql } from 'eostack';
import { describe, expect, test } from 'vitest';
import { databases, postgres } from '../support/databases.js';
import { latch, openBank } from './bank.js';

describe.each(databases)('$kind', ({ create }) => {
  test('several saves and raw SQL commit together, and others see nothing before', async () => {
    const { stack, balances } = await openBank(create);
    const ec = stack.editingContext();
    const result = await ec.transaction(async () => {
      (await ec.find('Account', 1)).balance = 1;
      await ec.saveChanges();
      await ec.query(sql`UPDATE account SET balance = ${2} WHERE id = 2`);
      expect((await ec.find('Account', 2)).balance).toBe(2);
      expect(await balances()).toEqual([100, 200]);
      expect((await stack.editingContext().find('Account', 1)).balance).toBe(100);
      expect((await stack.editingContext().find('Account', 2)).balance).toBe(200);
      return 'done';
    });
    expect(result).toBe('done');
    expect(await balances()).toEqual([1, 2]);
    expect((await stack.editingContext().find('Account', 1)).balance).toBe(1);
    expect((await stack.editingContext().find('Account', 2)).balance).toBe(2);
    expect(stack.stats().channels.busy).toBe(0);
  });

  test('a rollback puts the context back as it was, with its earlier edits still unsaved', async () => {
    const { stack, balances } = await openBank(create);
    const ec = stack.editingContext();
    const [first, second] = await ec.fetch('Account', { orderBy: { id: 'asc' }, prefetch: ['owner'] });
    first.balance = 111;
    const failing = ec.transaction(async () => {
      second.balance = 222;
      ec.insert('Account', { balance: 333, owner: first.owner.get() });
      await ec.saveChanges();
      throw new Error('no');
    });
    await expect(failing).rejects.toThrow('no');
    expect(await balances()).toEqual([100, 200]);
    expect([first.balance, second.balance]).toEqual([111, 200]);
    expect(ec.insertedObjects).toEqual([]);
    expect((await stack.editingContext().find('Account', 2)).balance).toBe(200);
    await ec.saveChanges();
    expect(await balances()).toEqual([111, 200]);
  });

  test('a nested transaction is a savepoint', async () => {
    const { stack, balances } = await openBank(create);
    const ec = stack.editingContext();
    await ec.transaction(async () => {
      const inner = ec.transaction(async () => {
        (await ec.find('Account', 2)).balance = 2;
        await ec.saveChanges();
        await ec.query(sql`SELECT * FROM nowhere`);
      });
      await expect(inner).rejects.toMatchObject({ code: 'DATABASE_ERROR' });
      await ec.transaction(async () => {
        (await ec.find('Account', 1)).balance = 1;
      });
      expect((await ec.find('Account', 2)).balance).toBe(200);
    });
    expect(await balances()).toEqual([1, 200]);
  });

  test('a failed save or bulk write leaves the transaction usable', async () => {
    const { stack, balances } = await openBank(create);
    const ec = stack.editingContext();
    await ec.transaction(async () => {
      (await ec.find('Account', 1)).balance = 1;
      const twin = ec.insert('Customer', { email: 'c1@example.com' });
      await expect(ec.saveChanges()).rejects.toMatchObject({ code: 'UNIQUE_VIOLATION' });
      await expect(ec.updateAll('Customer', {}, { email: 'x' })).rejects.toMatchObject({
        code: 'UNIQUE_VIOLATION',
      });
      twin.email = 'c3@example.com';
    });
    expect(await balances()).toEqual([1, 200]);
    expect(await stack.editingContext().count('Customer')).toBe(3);
  });

  test('a read-only transaction refuses writes, and a savepoint cannot change the isolation', async () => {
    const { stack, balances } = await openBank(create);
    const ec = stack.editingContext();
    const readOnly = (work) => ec.transaction(work, { readOnly: true });
    expect(await readOnly(() => ec.count('Account'))).toBe(2);
    await expect(readOnly(() => ec.deleteAll('Account', {}))).rejects.toMatchObject({ code: 'READ_ONLY' });
    await expect(readOnly(() => ec.query(sql`DELETE FROM account`))).rejects.toThrow(/read.?only/i);
    const nested = ec.transaction(() => ec.transaction(() => 1, { isolation: 'serializable' }));
    await expect(nested).rejects.toThrow(/cannot change the isolation/);
    expect(await balances()).toEqual([100, 200]);
  });

  test('works with one channel, faults and streams included, and closes a stream left open', async () => {
    const { stack } = await openBank(create, { channels: { max: 1 } });
    const ec = stack.editingContext();
    const names = [];
    let stream: AsyncIterator<unknown>;
    await ec.transaction(async () => {
      for await (const account of ec.stream('Account', { orderBy: { id: 'asc' }, batchSize: 1 }))
        names.push((await account.owner.load()).name);
      stream = ec.stream('Account', { batchSize: 1 })[Symbol.asyncIterator]();
      await stream.next();
    });
    expect(names).toEqual(['C1', 'C2']);
    await expect(stream.next()).rejects.toThrow(/transaction has ended/);
    expect(stack.stats().channels.busy).toBe(0);
  });

  test('locked fetches let increments through one at a time, with no conflict', async () => {
    const { stack, balances } = await openBank(create);
    await Promise.all(
      Array.from({ length: 30 }, () => {
        const ec = stack.editingContext();
        return ec.transaction(async () => {
          const [account] = await ec.fetch('Account', { where: { id: 1 }, lock: 'wait' });
          account.balance += 1;
        });
      }),
    );
    expect(await balances()).toEqual([130, 200]);
    expect(stack.stats().conflicts).toBe(0);
  });

  test('locking an object that has changed is a conflict, unless the delegate lets it pass', async () => {
    const asked = [];
    let raise = true;
    const delegate = {
      shouldLockObject: (entity, id) => asked.push([entity, id]) > 0 && id.id === 1,
      shouldRaiseForLockFailure: () => raise,
    };
    const { stack, database } = await openBank(create, { delegate });
    const ec = stack.editingContext({ mergeSaves: false });
    const accounts = await ec.fetch('Account', { orderBy: { id: 'asc' } });
    await expect(ec.lockObjects(accounts)).rejects.toThrow(/needs ec.transaction/);
    await ec.transaction(() => ec.lockObjects(accounts));
    expect(asked).toEqual([
      ['Account', { id: 1 }],
      ['Account', { id: 2 }],
    ]);
    await database.exec('UPDATE account SET balance = 0, version = version + 1');
    const error = await ec.transaction(() => ec.lockObjects(accounts)).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(OptimisticLockError);
    expect(error.conflicts).toMatchObject([{ id: { id: 1 }, operation: 'lock', current: { balance: 0 } }]);
    await database.exec('UPDATE account SET version = version + 1');
    raise = false;
    await ec.transaction(() => ec.lockObjects(accounts));
  });

  test('closing the stack rolls back a transaction that is open', async () => {
    const { stack, balances } = await openBank(create);
    const ec = stack.editingContext();
    const [saved, closed] = [latch(), latch()];
    const running = ec.transaction(async () => {
      (await ec.find('Account', 1)).balance = 1;
      await ec.saveChanges();
      saved.open();
      await closed.opened;
    });
    await saved.opened;
    await stack.close();
    closed.open();
    await expect(running).rejects.toThrow(/ended|closed/);
    expect(await balances()).toEqual([100, 200]);
  });
});

describe('on PostgreSQL', () => {
  test('no-wait fails and skip-locked passes over a locked row', async () => {
    const { stack } = await openBank(postgres.create);
    const [holder, other] = [stack.editingContext(), stack.editingContext()];
    const account = await other.find('Account', 1);
    await holder.transaction(async () => {
      await holder.lockObjects(await holder.find('Account', 1));
      const unavailable = { code: 'LOCK_NOT_AVAILABLE' };
      await expect(other.transaction(() => other.fetch('Account', { lock: 'noWait' }))).rejects.toMatchObject(
        unavailable,
      );
      await expect(other.transaction(() => other.lockObjects(account, 'noWait'))).rejects.toMatchObject(
        unavailable,
      );
      const free = await other.transaction(() => other.fetch('Account', { lock: 'skipLocked' }));
      expect(free.map(({ id }) => id)).toEqual([2]);
    });
  });

  test('a serialization failure runs the work again, so write skew cannot happen', async () => {
    const { stack, balances } = await openBank(postgres.create);
    const read = [latch(), latch()];
    let runs = 0;
    const withdraw = (id) => {
      const ec = stack.editingContext();
      const work = async () => {
        runs++;
        const accounts = await ec.fetch('Account', { orderBy: { id: 'asc' } });
        read[id - 1].open();
        await Promise.all(read.map(({ opened }) => opened));
        if (accounts[0].balance + accounts[1].balance >= 250) accounts[id - 1].balance -= 250;
      };
      return ec.transaction(work, { isolation: 'serializable', retries: 20 });
    };
    await Promise.all([withdraw(1), withdraw(2)]);
    expect(runs).toBeGreaterThan(2);
    expect((await balances()).reduce((a, b) => a + b)).toBe(50);
  });

  test('a transaction that swallowed a failed statement does not pass for committed', async () => {
    const { stack, balances } = await openBank(postgres.create);
    const ec = stack.editingContext();
    const running = ec.transaction(async () => {
      await ec.query(sql`UPDATE account SET balance = 0`);
      await ec.query(sql`SELECT 1 / 0`).catch(() => {});
    });
    await expect(running).rejects.toMatchObject({ code: 'DATABASE_ERROR' });
    expect(await balances()).toEqual([100, 200]);
  });
});
