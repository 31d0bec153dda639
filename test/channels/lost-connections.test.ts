import { sql } from 'eostack';
import { describe, expect, it } from 'vitest';
import { backends, killBackends, SLEEPING } from '../adaptors/fixtures.js';
import { openLedger, seeded } from '../scaling/fixtures.js';
import { postgres } from '../support/databases.js';
import { startProxy } from '../support/proxy.js';

const open = (url) => openLedger(url, { invalidations: false, channels: { max: 1 } });

describe('a connection that is killed', () => {
  it('while idle is dropped before anyone uses it', async () => {
    const database = await seeded(postgres.create());
    const { stack, balance } = await open(database.url);
    await killBackends(database);
    await expect.poll(() => stack.stats().channels).toMatchObject({ open: 0, dropped: 1 });
    expect(await balance(1)).toBe(100);
  });

  it('in a query fails that query, and the next in line gets a new channel', async () => {
    const database = await seeded(postgres.create());
    const { stack, balance } = await open(database.url);
    const sleeping = stack
      .editingContext()
      .query(sql`SELECT pg_sleep(600)`, { writes: [] })
      .catch((error) => error);
    await expect.poll(() => backends(database, SLEEPING)).toHaveLength(1);
    const next = balance(1);
    await killBackends(database);
    expect(await sleeping).toMatchObject({ code: 'CONNECTION_LOST', databaseCode: '57P01' });
    expect(await next).toBe(100);
    expect(stack.stats().channels).toMatchObject({ open: 1, dropped: 1 });
  });

  it('before COMMIT is sent is known not to have committed', async () => {
    const database = await seeded(postgres.create());
    const { stack, balance } = await open(database.url);
    const ec = stack.editingContext();
    const outcome = ec.transaction(async () => {
      (await ec.find('Account', 1)).balance = 5;
      await ec.saveChanges();
      await killBackends(database);
      await ec.fetch('Account').catch(() => {});
    });
    await expect(outcome).rejects.toMatchObject({ code: 'CONNECTION_LOST' });
    expect(await balance(1)).toBe(100);
  });

  it('during COMMIT has an unknown outcome', async () => {
    const database = await seeded(postgres.create());
    await database.exec(`CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_sleep(600); RETURN NULL; END $$;
      CREATE CONSTRAINT TRIGGER stall AFTER UPDATE ON account INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION stall()`);
    const { deposit, balance } = await open(database.url);
    const saving = deposit(1, 5).catch((error) => error.code);
    await expect.poll(() => backends(database, SLEEPING)).toHaveLength(1);
    await killBackends(database);
    expect([await saving, await balance(1)]).toEqual(['COMMIT_UNKNOWN', 100]);
  });

  it.each(['a save', 'a transaction'])(
    'after %s has committed is unknown too, and the old row is not served',
    async (what) => {
      const proxy = await startProxy((await seeded(postgres.create())).url);
      const { stack, balance } = await open(proxy.url);
      const ec = stack.editingContext();
      (await ec.find('Account', 1)).balance = 987654;
      proxy.cutAfter = what === 'a save' ? '987654' : 'COMMIT';
      const saving = what === 'a save' ? ec.saveChanges() : ec.transaction(() => ec.saveChanges());
      await expect(saving).rejects.toMatchObject({ code: 'COMMIT_UNKNOWN' });
      expect(await balance(1)).toBe(987654);
    },
  );
});
