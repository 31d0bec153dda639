import { attr, defineApp, defineModel, toMany, toOne } from 'eostack';

export const model = defineModel({
  name: 'Ledger',
  entities: {
    Owner: {
      table: 'owner',
      attributes: { id: attr.int({ primaryKey: true }), name: attr.text() },
      relationships: { accounts: toMany('Account', { inverse: 'owner' }) },
    },
    Account: {
      table: 'account',
      attributes: { id: attr.int({ primaryKey: true }), balance: attr.int() },
      relationships: { owner: toOne('Owner', { column: 'owner_id' }) },
    },
  },
});

export default defineApp({
  model,
  actions: {
    async balance({ ec }, id: number) {
      return (await ec.find('Account', id))?.balance ?? null;
    },
    async accountCount({ ec }) {
      return (await (await ec.find('Owner', 1)).accounts.load()).length;
    },
    async deposit({ ec }, id: number, amount: number) {
      (await ec.find('Account', id)).balance += amount;
      await ec.saveChanges();
    },
    async depositTimes({ ec }, id: number, times: number) {
      for (let i = 0; i < times; i++) {
        await ec.transaction(async () => {
          const [account] = await ec.fetch('Account', { where: { id }, refresh: true });
          account.balance++;
          await ec.saveChanges();
        });
      }
    },
    async openAccount({ ec }, id: number) {
      ec.insert('Account', { id, balance: 0, owner: await ec.find('Owner', 1) });
      await ec.saveChanges();
    },
    async closeAccount({ ec }, id: number) {
      ec.delete(await ec.find('Account', id));
      await ec.saveChanges();
    },
  },
});
