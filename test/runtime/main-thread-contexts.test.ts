import { describe, expect, it } from 'vitest';
import { ConstraintError, OptimisticLockError, sql, WorkerLostError } from '../../src/index.js';
import { databases } from '../support/databases.js';
import { appNamed, balanceOf, failureOf, HOUR_MS, shared, total } from './fixtures.js';

describe.each(databases)('main-thread contexts on $kind', ({ create }) => {
  const my = shared(create, { workers: 2, timestampLagMs: HOUR_MS, abandonedAfterMs: 3000 });
  const busyChannels = () => total(my.runtime, ({ stack }) => stack?.channels.busy ?? 0);

  it('insert, fetch, fault, undo and save', async () => {
    const ec = my.runtime.editingContext();
    const account = ec.insert('Account', { name: 'Ada', balance: 3 });
    account.entries.add(ec.insert('Entry', { amount: 3, reference: 'first' }));
    await ec.saveChanges();
    const other = my.runtime.editingContext();
    const [entry] = await other.fetch('Entry', { where: { 'account.name': 'Ada' } });
    const again = await entry.account.load();
    expect(again.id).toBe(account.id);
    again.balance = 99;
    other.undo();
    again.name = 'Ada L.';
    await other.saveChanges();
    expect(await my.runtime.call.read(account.id)).toEqual({ id: account.id, name: 'Ada L.', balance: 3 });
  });

  it("see the actions' saves, and conflict with them", async () => {
    const id = await my.runtime.call.open('Ada');
    const ec = my.runtime.editingContext();
    for (let balance = 0; balance < 50; balance++) {
      expect((await ec.find('Account', id)).balance).toBe(balance);
      await my.runtime.call.increment(id);
    }
    const account = await ec.find('Account', id);
    account.name = 'Mine';
    await my.runtime.call.increment(id);
    const conflict = await failureOf(ec.saveChanges());
    expect(conflict).toBeInstanceOf(OptimisticLockError);
    expect(conflict.conflicts[0].object).toBe(account);
  });

  it("get the database's errors with their class, and refuse what is in a worker", async () => {
    const id = await my.runtime.call.open('Ada');
    const ec = my.runtime.editingContext();
    ec.insert('Account', { id, name: 'Twin', balance: 0 });
    await expect(ec.saveChanges()).rejects.toBeInstanceOf(ConstraintError);
    expect(() => ec.coordinator).toThrow(/in a worker/);
  });

  it('run raw SQL, with bytes as buffers', async () => {
    const bytes = Buffer.from('abc');
    const { rows } = await my.runtime
      .editingContext()
      .query(sql`SELECT coalesce(${bytes}, CAST(NULL AS bytea)) AS b`);
    expect(rows).toStrictEqual([{ b: bytes }]);
  });

  it('keep concurrent transactions, and their savepoints, apart', async () => {
    const ids = await Promise.all([1, 2, 3, 4].map(() => my.runtime.call.open('Ada')));
    const attempts = ids.map((id, i) => {
      const ec = my.runtime.editingContext();
      return ec.transaction(async () => {
        const account = await ec.find('Account', id);
        account.balance = 1;
        await ec.saveChanges();
        const inner = ec.transaction(async () => {
          account.balance = 2;
          await ec.saveChanges();
          throw new Error('Only the savepoint');
        });
        await expect(inner).rejects.toThrow('Only the savepoint');
        if (i % 2 === 1) throw new Error('All of it');
      });
    });
    await Promise.allSettled(attempts);
    expect(await Promise.all(ids.map((id) => balanceOf(my.database, id)))).toEqual([1, 0, 1, 0]);
    expect(await busyChannels()).toBe(0);
  });

  it('stream, inside a transaction and outside', async () => {
    const ec = my.runtime.editingContext();
    async function count() {
      let seen = 0;
      for await (const _ of ec.stream('Account', { batchSize: 2 })) seen++;
      return seen;
    }
    const expected = await ec.count('Account');
    expect([await count(), await ec.transaction(count)]).toEqual([expected, expected]);
    expect(await busyChannels()).toBe(0);
  });

  it('lose a transaction or a cursor that they abandon', async () => {
    const id = await my.runtime.call.open('Ada');
    const cursor = my.runtime.editingContext().stream('Account', { batchSize: 1 });
    await cursor.next();
    const ec = my.runtime.editingContext();
    const dawdling = ec.transaction(() =>
      ec.transaction(async () => {
        (await ec.find('Account', id)).balance = 7;
        await ec.saveChanges();
        await expect.poll(busyChannels).toBe(0);
      }),
    );
    await expect(dawdling).rejects.toThrow(/abandonedAfterMs/);
    await expect(cursor.next()).rejects.toThrow(/abandonedAfterMs/);
    expect(await my.runtime.call.increment(id)).toBe(1);
    expect(my.lines.filter(({ msg }) => /abandoned/.test(msg))).toHaveLength(2);
  });

  it("outlive the workers with their changes, though a transaction doesn't", async () => {
    const id = await my.runtime.call.open('Ada');
    const [editor, banker] = [my.runtime.editingContext(), my.runtime.editingContext()];
    (await editor.find('Account', id)).name = 'Survivor';
    const doomed = banker.transaction(async () => {
      (await banker.find('Account', id)).balance = 7;
      await banker.saveChanges();
      await Promise.allSettled([my.runtime.call.end('exit'), my.runtime.call.end('exit')]);
    });
    await expect(doomed).rejects.toBeInstanceOf(WorkerLostError);
    await editor.saveChanges();
    expect(await my.runtime.call.read(id)).toEqual({ id, name: 'Survivor', balance: 0 });
  });
});

describe.each(databases)('a runtime with only a model and one channel on $kind', ({ create }) => {
  const my = shared(create, { app: appNamed('model-only'), channels: { max: 1 } });

  it('fires faults inside a stream', async () => {
    const ec = my.runtime.editingContext();
    for (const name of ['Ada', 'Bob']) ec.insert('Account', { name, balance: 0 });
    await ec.saveChanges();
    const entries = [];
    for await (const account of my.runtime.editingContext().stream('Account', { batchSize: 1 }))
      entries.push(await account.entries.load());
    expect(entries).toEqual([[], []]);
  });

  it('fails at once what would wait for the transaction around it', async () => {
    const [outer, inner] = [my.runtime.editingContext(), my.runtime.editingContext()];
    inner.insert('Account', { name: 'Inner', balance: 0 });
    await outer.transaction(async () => {
      outer.insert('Account', { name: 'Outer', balance: 0 });
      await outer.saveChanges();
      await expect(inner.saveChanges()).rejects.toMatchObject({ code: 'DEADLOCK' });
      await expect(inner.transaction(() => {})).rejects.toMatchObject({ code: 'DEADLOCK' });
    });
    await inner.saveChanges();
    expect(await my.runtime.dumpLocks()).toEqual([]);
  });

  it('lets transactions side by side take turns', async () => {
    const counts = [1, 2, 3].map(() => {
      const ec = my.runtime.editingContext();
      return ec.transaction(() => ec.count('Entry'));
    });
    expect(await Promise.all(counts)).toEqual([0, 0, 0]);
  });

  it('lets an open transaction finish when it closes', async () => {
    const { runtime, database } = my;
    const ec = runtime.editingContext();
    let closed: Promise<void>;
    await ec.transaction(async () => {
      closed = runtime.close();
      ec.insert('Account', { id: 99, name: 'Last', balance: 5 });
    });
    await closed;
    expect(await balanceOf(database, 99)).toBe(5);
    await expect(ec.count('Account')).rejects.toMatchObject({ code: 'CLOSED' });
    expect(() => runtime.editingContext()).toThrow('closed');
  });
});
