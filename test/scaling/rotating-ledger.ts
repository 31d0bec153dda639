import { readFileSync } from 'node:fs';
import { attr, defineApp, defineModel, sql } from 'eostack';

const model = defineModel({
  name: 'Ledger',
  database: { password: () => readFileSync(process.env.LEDGER_PASSWORD_FILE, 'utf8') },
  entities: { Account: { table: 'account', attributes: { id: attr.int({ primaryKey: true }) } } },
});

export default defineApp({
  model,
  actions: {
    async whoAmI({ ec }) {
      return (await ec.query(sql`SELECT session_user::text AS name`)).rows[0].name;
    },
    holdLocks: ({ ec }) =>
      ec.transaction(async () => {
        await ec.fetch('Account', { lock: 'wait' });
        await ec.query(sql`SELECT pg_sleep(600)`);
      }),
    exit: () => process.exit(1),
  },
});
