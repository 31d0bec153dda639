import { setTimeout as sleep } from 'node:timers/promises';
import { threadId } from 'node:worker_threads';
import { attr, defineApp, defineModel, sql, toMany, toOne } from '../../../src/index.js';

export const model = defineModel({
  name: 'Bank',
  entities: {
    Account: {
      table: 'account',
      attributes: {
        id: attr.int({ primaryKey: true }),
        name: attr.text({ maxLength: 40 }),
        balance: attr.int(),
      },
      relationships: { entries: toMany('Entry', { inverse: 'account', deleteRule: 'cascade' }) },
    },
    Entry: {
      table: 'entry',
      attributes: { id: attr.int({ primaryKey: true }), reference: attr.text(), amount: attr.int() },
      relationships: { account: toOne('Account', { column: 'account_id' }) },
    },
  },
});

export class OverdrawnError extends RangeError {
  constructor(
    readonly shortBy: bigint,
    options?: ErrorOptions,
  ) {
    super(`Short by ${shortBy}`, options);
  }
}

class UnexportedError extends OverdrawnError {
  override name = 'UnexportedError';
}

/** A gate is shared memory: how many calls have reached it, whether it is open, and how many were aborted. */
async function waitAt(gate: Int32Array, signal?: AbortSignal) {
  Atomics.add(gate, 0, 1);
  while (Atomics.load(gate, 1) === 0) {
    if (signal?.aborted) Atomics.add(gate, 2, 1);
    signal?.throwIfAborted();
    await sleep(2);
  }
}

async function account(ec, id: number) {
  const found = await ec.find('Account', id);
  if (!found) throw new Error(`No account ${id}`);
  return found;
}

const endings = {
  exit: () => process.exit(3),
  throw: () =>
    new Promise(() =>
      setImmediate(() => {
        throw new Error('Nobody catches this');
      }),
    ),
  hang() {
    for (;;);
  },
  leak() {
    for (const hoard = []; ; ) hoard.push(new Array(10_000).fill(hoard.length));
  },
};

const savesHeard = { count: 0 };

export default defineApp({
  model,
  state: () => ({ notes: [] as string[] }),
  setup(stack) {
    stack.notifications.on('didSave', () => savesHeard.count++);
  },
  actions: {
    echo: (_, value: unknown) => value,
    where: ({ worker, sessionId, metadata }) => ({ worker, threadId, sessionId, metadata }),
    savesHeard: () => savesHeard.count,
    heapUsed() {
      globalThis.gc();
      return process.memoryUsage().heapUsed;
    },
    note({ state }, text: string) {
      state.notes.push(text);
      return state.notes;
    },
    log({ logger }, level: string) {
      logger[level]({ err: new TypeError('Just so'), secret: 'hunter2' }, 'From an action');
    },
    wait: ({ signal, worker }, gate: Int32Array) => waitAt(gate, signal).then(() => worker),
    end: (_, how: keyof typeof endings) => endings[how](),
    fail(_, how: string) {
      const cause = Object.assign(new TypeError('The cause'), { code: 'E_CAUSE', socket: { write() {} } });
      if (how === 'exported') throw new OverdrawnError(5n, { cause });
      if (how === 'unexported') throw new UnexportedError(7n);
      throw how;
    },
    async give({ ec }, what: string) {
      const found = await ec.fetch('Account', { limit: 1 });
      found[0].name = what;
      return { object: found, function: () => {}, fault: found[0].entries, context: ec }[what];
    },

    async open({ ec }, name: string, balance = 0) {
      const opened = ec.insert('Account', { name, balance });
      await ec.saveChanges();
      return opened.id;
    },
    read: ({ ec }, id: number) => ec.find('Account', id),
    async rename({ ec }, id: number, name: string) {
      (await account(ec, id)).name = name;
    },
    async renameThen({ ec }, id: number, name: string, next: Int32Array | 'throw') {
      (await account(ec, id)).name = name;
      if (next === 'throw') throw new Error('Changed my mind');
      await waitAt(next);
    },
    save: ({ ec }) => ec.saveChanges(),
    undo: ({ ec }) => ec.undo(),
    increment: ({ ec }, id: number) =>
      ec.retrying(async () => ++(await account(ec, id)).balance, { retries: 1000 }),
    async incrementLocked({ ec, stack }, id: number) {
      await stack.namedLock(`account:${id}`).withLock(async () => {
        (await account(ec, id)).balance++;
        await ec.saveChanges();
      });
    },
    transfer: ({ ec }, from: number, to: number, amount: number, reference: string) =>
      ec.retrying(async () => {
        for (const [id, change] of [
          [from, -amount],
          [to, amount],
        ]) {
          const party = await account(ec, id);
          party.balance += change;
          ec.insert('Entry', { account: party, amount: change, reference });
        }
      }),
    /** Sets the balance, and replaces the account's entries by one new one. */
    async restate({ ec }, id: number, balance: number) {
      const restated = await account(ec, id);
      restated.balance = balance;
      for (const old of [...(await restated.entries.load())]) ec.delete(old);
      const entry = ec.insert('Entry', { account: restated, amount: balance, reference: 'restated' });
      await ec.saveChanges();
      return entry.id;
    },
    async statement({ ec }, id: number, entryId: number) {
      const { balance, entries } = await account(ec, id);
      const entryExists = (await ec.find('Entry', entryId)) !== null;
      return { balance, entries: (await entries.load()).map((entry) => entry.id), entryExists };
    },

    hold: ({ stack }, name: string, gate: Int32Array) =>
      stack.namedLock(name).withLock(() => waitAt(gate), { timeoutMs: 60_000 }),
    async endInTransaction({ ec, stack }, id: number, how: keyof typeof endings) {
      await stack.namedLock('vault').lock();
      await ec.transaction(async () => {
        (await account(ec, id)).balance = -1;
        await ec.saveChanges();
        await endings[how]();
      });
    },
    /** Never lets the event loop turn, and spends nearly all its time in SQLite statements that fail. */
    async failInSqlite({ ec }) {
      const slowly = sql`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 200000)`;
      for (;;) await ec.query(sql`${slowly} SELECT json('{' || max(i)) FROM n`).catch(() => {});
    },
    forgetToAwait({ ec }) {
      void ec.query(sql`SELECT * FROM nowhere`);
    },
    rejectUnhandled() {
      void Promise.reject(new Error('Nobody awaits this'));
    },
    holdChannel: ({ ec }, gate: Int32Array) =>
      ec.transaction(() => ec.count('Account').then(() => waitAt(gate)), { readOnly: true }),
    sleepInDatabase: async ({ ec }, seconds: number) =>
      void (await ec.query(sql`SELECT pg_sleep(${seconds})`)),
    setting: async ({ ec }, name: string) =>
      (await ec.query(sql`SELECT current_setting(${name}) AS value`)).rows[0].value,

    /** `progress` shows how many items it has made, and whether it has cleaned up. */
    async *numbers(_, count: number, progress?: Int32Array, failure?: string) {
      try {
        for (let i = 0; i < count; i++) {
          if (progress) Atomics.add(progress, 0, 1);
          yield i;
        }
        if (failure) await (endings[failure]?.() ?? Promise.reject(new OverdrawnError(1n)));
      } finally {
        if (progress) Atomics.store(progress, 1, 1);
      }
    },
    accounts: ({ ec }) => ec.stream('Account', { orderBy: { id: 'asc' }, batchSize: 10 }),
  },
});
