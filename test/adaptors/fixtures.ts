import { Task } from '../../src/core/locking/task.js';
import { openPool } from '../support/environment.js';

/** A statement with `?` placeholders, for the channel's database. */
export function statement(channel, text, ...values) {
  let position = 0;
  const writes = /^(insert|update|delete)/i.test(text);
  return { text: text.replace(/\?/g, () => channel.adaptor.dialect.placeholder(++position)), values, writes };
}

export async function rows(channel, text, ...values) {
  return (await channel.run(statement(channel, text, ...values))).rows;
}

export async function channelTo(database, options?) {
  const pool = openPool(database, options);
  return { pool, channel: await pool.acquire(), environment: pool.environment };
}

/** Runs `fn` as a task that the test can abort. */
export function asTask(environment, fn) {
  const task = new Task('test');
  return { task, done: environment.domain.run(task, fn) };
}

/** The backends of eostack's channels to this database. */
export function backends(database, condition = 'true') {
  return database.query(
    `SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'eostack' AND ${condition}`,
  );
}

export async function killBackends(database, applicationName = 'eostack') {
  await database.query(
    'SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND application_name = ?',
    [applicationName],
  );
}

export const SLEEPING = "wait_event = 'PgSleep'";
