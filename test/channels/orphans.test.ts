import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Network } from '../../drill/network.js';
import { resolveConnection } from '../../src/core/access/connection.js';
import { Orphans } from '../../src/core/adaptors/postgres/orphans.js';
import { endSession, openSession } from '../../src/core/adaptors/postgres/session.js';
import { backends } from '../adaptors/fixtures.js';
import { openLedger, seeded, startLedger } from '../scaling/fixtures.js';
import { postgres } from '../support/databases.js';
import { recordingLogger } from '../support/environment.js';
import { hasPgBouncer, startPgBouncer } from '../support/pgbouncer.js';

const COMMIT = 'COMMIT\0';
const AMOUNT = 987554;
/** As a lone UPDATE carries it. */
const NEW_BALANCE = 987654;
const PATIENCE_MS = 50_000;
/** A commit this late has missed any stamp that merely follows the loss after a pause. */
const LATE_MS = 1500;

async function behindProxy(through = async (url) => url) {
  const database = await seeded(postgres.create());
  const network = await Network.before(await through(database.url));
  onTestFinished(() => network.close());
  const stored = async () => (await database.query('SELECT balance FROM account WHERE id = 1'))[0].balance;
  return { database, network, stored };
}

const codeOf = (promise) => promise.catch((error) => error.code);

describe('a backend that never hears that its channel was lost', () => {
  it.each([
    ['a lone statement', String(NEW_BALANCE), (_, work) => work()],
    ['a transaction', COMMIT, (ec, work) => ec.transaction(work)],
  ])('is ended, so that %s cannot commit later', async (_, text, run) => {
    const { database, network, stored } = await behindProxy();
    const { stack, deposit } = await openLedger(network.url, { invalidations: false });
    const ec = stack.editingContext();
    const caught = network.catch(text, PATIENCE_MS);
    const saving = codeOf(
      run(ec, async () => {
        (await ec.find('Account', 1)).balance += AMOUNT;
        await ec.saveChanges();
      }),
    );
    const wire = await caught;
    const [{ pid }] = await backends(database);
    wire.cutClient();
    expect(await saving).toBe('COMMIT_UNKNOWN');
    await expect.poll(() => backends(database, `pid = ${pid}`)).toEqual([]);
    wire.resume();
    await deposit(1, 1);
    expect(await stored()).toBe(101);
  });

  it('gives up the row locks of a transaction that was between statements', async () => {
    const { network, stored } = await behindProxy();
    const { stack, deposit } = await openLedger(network.url, { invalidations: false });
    const ec = stack.editingContext();
    const working = ec.transaction(async () => {
      const caught = network.catch('FOR ', PATIENCE_MS);
      const locking = ec.fetch('Account', { where: { id: 1 }, lock: 'wait' });
      const wire = await caught;
      wire.resume();
      await locking;
      wire.stall();
      wire.cutClient();
      await deposit(1, 1);
    });
    expect(await codeOf(working)).toBe('CONNECTION_LOST');
    expect(await stored()).toBe(101);
  });

  it('is ended under a role that the connection sets', async () => {
    const { database, network } = await behindProxy();
    const url = `${network.url}?options=-c%20role%3Dpg_read_all_data`;
    const { stack } = await openLedger(url, { invalidations: false });
    const caught = network.catch('count(', PATIENCE_MS);
    const counting = codeOf(stack.editingContext().count('Account'));
    (await caught).cutClient();
    expect(await counting).toBe('CONNECTION_LOST');
    await expect.poll(() => backends(database)).toEqual([]);
  });

  it('is told from another process with its number', async () => {
    const database = await postgres.create();
    const { client, backend } = await openSession(resolveConnection(database.url).primary);
    onTestFinished(() => endSession(client));
    const gone = [];
    const report = ({ id }) => gone.push(id);
    const orphans = new Orphans({ logger: recordingLogger().logger, distrustCaches() {}, report });
    onTestFinished(() => orphans.close());
    for (const id of ['aliveAt', 'serverStartedAt'])
      await orphans.orphaned(
        { ...backend, id, process: { ...backend.process, [id]: '2001-01-01 00:00+00' } },
        true,
      );
    await expect.poll(() => gone).toEqual(['aliveAt', 'serverStartedAt']);
    expect((await client.query('SELECT 1 AS one')).rows).toEqual([{ one: 1 }]);
  });
});

describe('a commit that cannot be stopped, and lands late', () => {
  async function landLate({ network, stored }, { deposit, balance }) {
    const caught = network.catch(String(NEW_BALANCE), PATIENCE_MS);
    const saving = codeOf(deposit(1, AMOUNT));
    const wire = await caught;
    expect(await balance(1)).toBe(100);
    network.refuseNew();
    // PgBouncer may drop a statement that arrives together with its client's close.
    wire.passesClose = false;
    wire.cutClient();
    expect(await saving).toBe('COMMIT_UNKNOWN');
    await sleep(LATE_MS);
    expect(await balance(1)).toBe(100);
    wire.resume();
    await expect.poll(stored).toBe(NEW_BALANCE);
    await expect.poll(() => balance(1)).toBe(NEW_BALANCE);
  }

  const twoChannels = { invalidations: false, channels: { min: 2, max: 2 } };

  it('is seen while no new connection can be made', async () => {
    const setting = await behindProxy();
    await landLate(setting, await openLedger(setting.network.url, twoChannels));
  });

  it.skipIf(!hasPgBouncer)('is seen behind a pooler, which hides the backend', async () => {
    const setting = await behindProxy(startPgBouncer);
    await landLate(setting, await openLedger(setting.network.url, twoChannels));
  });
});

describe('the commit of a worker that has died', () => {
  async function dieInCommit(reachable) {
    const { database, network, stored } = await behindProxy();
    const threads = [];
    const note = (thread) => threads.push(thread);
    process.on('worker', note);
    onTestFinished(() => void process.off('worker', note));
    const { runtime } = await startLedger(network.url, {
      invalidations: false,
      workers: 2,
      channels: { min: 1 },
    });
    const caught = network.catch(String(NEW_BALANCE), PATIENCE_MS);
    const saving = codeOf(runtime.call.deposit(1, AMOUNT));
    const wire = await caught;
    const { workers } = await runtime.stats();
    const before = await backends(database);
    if (!reachable) network.refuseNew();
    const byAge = threads.toSorted((a, b) => a.threadId - b.threadId);
    await byAge[workers.findIndex(({ queueDepth }) => queueDepth === 1)].terminate();
    expect(await saving).toBe('WORKER_LOST');
    return { database, runtime, wire, stored, before };
  }

  it('is stopped', async () => {
    const { database, runtime, wire, stored, before } = await dieInCommit(true);
    const old = `pid IN (${before.map(({ pid }) => pid)})`;
    await expect.poll(() => backends(database, old)).toHaveLength(before.length - 1);
    wire.resume();
    await runtime.call.deposit(1, 1);
    expect(await stored()).toBe(101);
  });

  it('is seen where it cannot be stopped', async () => {
    const { runtime, wire, stored } = await dieInCommit(false);
    await sleep(LATE_MS);
    // The dead worker's replacement cannot connect, and fails the calls that wait for it.
    await expect.poll(() => codeOf(runtime.call.balance(1))).toBe(100);
    wire.resume();
    await expect.poll(stored).toBe(NEW_BALANCE);
    await expect.poll(() => codeOf(runtime.call.balance(1))).toBe(NEW_BALANCE);
  });
});
