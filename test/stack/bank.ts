import { attr, defineModel, openStack, toMany, toOne } from 'eostack';
import { onTestFinished } from 'vitest';

export const model = defineModel({
  name: 'Bank',
  entities: {
    Customer: {
      table: 'customer',
      attributes: {
        id: attr.int({ primaryKey: true }),
        email: attr.text({ unique: true }),
        name: attr.text({ nullable: true }),
        tier: attr.text({ default: 'basic' }),
      },
      relationships: { accounts: toMany('Account', { inverse: 'owner' }) },
    },
    Account: {
      table: 'account',
      attributes: {
        id: attr.int({ primaryKey: true }),
        balance: attr.int(),
        version: attr.int({ version: true }),
      },
      relationships: { owner: toOne('Customer', { column: 'owner_id', onDelete: 'cascade' }) },
    },
  },
});

export const HOUR = 3_600_000;

/** A stack that closes with the test. */
export async function open(options) {
  const stack = await openStack({ createSchema: true, timestampLagMs: HOUR, ...options });
  onTestFinished(() => stack.close());
  return stack;
}

/** Two customers with one account each, of 100 and 200. */
export async function openBank(create, options = {}) {
  const database = await create();
  const stack = await open({ model, database: database.url, ...options });
  const ec = stack.editingContext();
  await ec.withLock(async () => {
    for (const id of [1, 2]) {
      const owner = ec.insert('Customer', { email: `c${id}@example.com`, name: `C${id}` });
      ec.insert('Account', { balance: id * 100, owner });
      await ec.saveChanges();
    }
  });
  const balances = async () =>
    (await database.query('SELECT balance FROM account ORDER BY id')).map(({ balance }) => balance);
  return { database, stack, balances };
}

/** A promise with its resolver, to hold one task at a chosen point. */
export function latch() {
  let open: () => void;
  const opened = new Promise<void>((resolve) => {
    open = resolve;
  });
  return { opened, open };
}
