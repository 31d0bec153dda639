import { once } from 'node:events';
import { createRuntime, openStack } from 'eostack';
import { onTestFinished } from 'vitest';
import { recordingLogger } from '../support/environment.js';
import { startProcess } from '../support/threads.js';
import { model } from './ledger.js';

const HOUR_MS = 3_600_000;

/** One owner, with accounts 1 to 3 that hold 100 each. */
export async function seeded(creating) {
  const database = await creating;
  await database.exec(`
    CREATE TABLE owner (id integer PRIMARY KEY, name text NOT NULL);
    CREATE TABLE account (id integer PRIMARY KEY, balance integer NOT NULL, owner_id integer NOT NULL REFERENCES owner);
    INSERT INTO owner VALUES (1, 'first'); INSERT INTO account VALUES (1, 100, 1), (2, 100, 1), (3, 100, 1)`);
  return database;
}

/** A stack for one test, whose cache would keep a row for an hour. */
export async function openLedger(database, options = {}) {
  const { lines, logger } = recordingLogger();
  const stack = await openStack({ model, database, timestampLagMs: HOUR_MS, logger, ...options });
  onTestFinished(() => stack.close());
  const balance = async (id) => (await stack.editingContext().find('Account', id))?.balance ?? null;
  const deposit = async (id, amount) => {
    const ec = stack.editingContext();
    (await ec.find('Account', id)).balance += amount;
    await ec.saveChanges();
  };
  return { stack, lines, balance, deposit };
}

export async function startLedger(database, options = {}) {
  const { lines, logger } = recordingLogger();
  const app = new URL('./ledger.js', import.meta.url);
  const runtime = await createRuntime({
    app,
    database,
    workers: 1,
    timestampLagMs: HOUR_MS,
    logger,
    ...options,
  });
  onTestFinished(() => runtime.close());
  return { runtime, lines };
}

/** Resolves to a function that runs one action at a time in another process's runtime. */
export async function startPeer(url) {
  const child = startProcess(new URL('./peer.ts', import.meta.url), [url]);
  await once(child, 'message');
  return async (...call) => {
    child.send(call);
    const [{ value, error }] = await once(child, 'message');
    if (error) throw new Error(error);
    return value;
  };
}
