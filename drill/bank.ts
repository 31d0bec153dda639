import { attr, defineModel, type EditingContext, is, toMany, toOne } from '../src/index.js';
import { type Change, idsIn, type Query, type Seen } from './history.js';

/** Nothing here is unique or checked, so that the database hides no failure of eostack's. */
export const model = defineModel({
  name: 'Bank',
  entities: {
    Account: {
      table: 'account',
      attributes: { id: attr.int({ primaryKey: true }), balance: attr.int(), turn: attr.int() },
    },
    Entry: {
      table: 'entry',
      attributes: {
        id: attr.int({ primaryKey: true }),
        turn: attr.int(),
        accountId: attr.int({ column: 'account' }),
        amount: attr.int(),
        write: attr.text(),
      },
      relationships: { account: toOne('Account', { column: 'account' }) },
    },
    List: {
      table: 'list',
      attributes: {
        id: attr.int({ primaryKey: true }),
        text: attr.text(),
        notes: attr.json().as<readonly string[]>(),
        size: attr.int({ locking: false }),
      },
      relationships: { items: toMany('Item', { inverse: 'list' }) },
    },
    Item: {
      table: 'item',
      attributes: { id: attr.int({ primaryKey: true }), write: attr.text() },
      relationships: { list: toOne('List', { column: 'list' }) },
    },
  },
});

export type Context = EditingContext<typeof model>;

function present<T>(object: T | null): T {
  if (object === null) throw new Error('A row that is never deleted was not found');
  return object;
}

export async function post(ec: Context, key: number, amount: number, write: string): Promise<void> {
  const account = present(await ec.find('Account', key));
  account.balance += amount;
  ec.insert('Entry', { account, turn: ++account.turn, amount, write });
}

/** Makes the change in the context, and leaves it unsaved. */
export async function edit(ec: Context, change: Change): Promise<void> {
  if (change.kind === 'transfer') {
    await post(ec, change.from, -change.amount, change.id);
    await post(ec, change.to, change.amount, change.id);
    return;
  }
  const list = present(await ec.find('List', change.list));
  if (change.kind === 'append') list.text += ` ${change.id}`;
  else if (change.kind === 'note') list.notes = [...list.notes, change.id];
  else {
    ec.insert('Item', { list, write: change.id });
    if (change.counted) ec.increment(list, 'size');
  }
}

export function save(ec: Context, change: Change): Promise<void> {
  return ec.retrying(() => edit(ec, change), { retries: 5 });
}

/** A transfer is two saves here, so only the transaction keeps it whole. */
export function transact(ec: Context, change: Change): Promise<void> {
  return ec.transaction(async () => {
    if (change.kind !== 'transfer') return edit(ec, change);
    const { id, from, to, amount } = change;
    await ec.fetch('Account', { where: { id: is.in([from, to]) }, orderBy: { id: 'asc' }, lock: 'wait' });
    await post(ec, from, -amount, id);
    await ec.saveChanges();
    await post(ec, to, amount, id);
  });
}

/** The entry comes from the database, and its account from the cache if that will answer. */
async function readHalves(ec: Context): Promise<Seen> {
  const [newest] = await ec.fetch('Entry', { orderBy: { id: 'desc' }, limit: 1 });
  if (!newest) return { kind: 'halves', entry: null, turn: 0 };
  const entry = { write: newest.write, account: newest.accountId, turn: newest.turn };
  return { kind: 'halves', entry, turn: present(await ec.find('Account', entry.account)).turn };
}

/** Accounts and lists come from `find` and faults, or from cached queries. */
export async function read(ec: Context, query: Query): Promise<Seen> {
  if (query.kind === 'halves') return readHalves(ec);
  if (query.kind === 'total') {
    let total = 0;
    for await (const { balance } of ec.stream('Account', { batchSize: 40 })) total += balance;
    return { kind: 'total', total };
  }
  const { kind, key, cached } = query;
  if (kind === 'account') {
    const { turn, balance } = cached
      ? (await ec.fetchRows('Account', { where: { id: key }, cache: true }))[0]
      : present(await ec.find('Account', key));
    return { kind, key, turn, balance };
  }
  const list = present(await ec.find('List', key));
  if (kind === 'text') return { kind, key, ids: idsIn(list.text) };
  if (kind === 'notes') return { kind, key, ids: [...list.notes] };
  const items = cached
    ? await ec.fetch('Item', { where: { list }, orderBy: { id: 'asc' }, cache: true })
    : await list.items.load();
  return { kind, key, ids: items.map(({ write }) => write) };
}

export function readInTransaction(ec: Context, query: Query): Promise<Seen> {
  return ec.transaction(() => read(ec, query), { readOnly: true, isolation: 'repeatableRead' });
}
