import type pg from 'pg';
import type { PostgresServer } from '../../access/connection-url.js';
import { quoted } from '../../input.js';
import { quoteName } from '../../schema/sql-text.js';

const BOUND = 'SCRAM-SHA-256-PLUS';

/**
 * Holds a login to the server's `demands`, and cuts the connection before a password goes out in a way that they
 * forbid. Call it before connecting, so that it hears of each request ahead of the driver,
 * and what it returns once logged in.
 */
export function guardLogin({ connection }: pg.Client, { demands }: PostgresServer): () => void {
  const [channelBinding, methods] = [demands.channelBinding === 'require', demands.methods];
  if (!channelBinding && !methods) return () => {};
  let used = 'none';
  let proven = false;
  const objection = (bound: boolean): Error | undefined => {
    if (channelBinding && !bound)
      return new Error(
        'channel_binding or PGCHANNELBINDING requires channel binding, which takes TLS and a SCRAM password',
      );
    if (methods?.includes(used) === false)
      return new Error(`require_auth does not allow the server's method, ${used}`);
    return undefined;
  };
  const check = (method: string, bound: boolean): void => {
    used = method;
    const error = objection(bound);
    if (error) connection.stream.destroy(error);
  };
  connection.on('authenticationCleartextPassword', () => check('password', false));
  connection.on('authenticationMD5Password', () => check('md5', false));
  connection.on('authenticationSASL', ({ mechanisms }: { mechanisms: string[] }) =>
    check('scram-sha-256', 'encrypted' in connection.stream && mechanisms.includes(BOUND)),
  );
  connection.on('authenticationSASLFinal', () => {
    proven = true;
  });
  return () => {
    const error = objection(proven);
    if (error) throw error;
    if (used === 'scram-sha-256' && !proven) throw new Error('the server did not finish proving who it is');
  };
}

/**
 * Throws unless the server is of the sort that was asked for, and makes bare names lead to its `schema`. Returns what
 * it has set.
 */
export async function settleSession(
  client: pg.Client,
  { demands, schema }: PostgresServer,
  pooled: boolean,
): Promise<Record<string, string>> {
  const { sessionAttributes } = demands;
  if (schema === undefined && sessionAttributes === undefined) return {};
  const { rows } =
    await client.query(`SELECT current_schema()::text AS schema, pg_is_in_recovery()::text AS standby,
    current_setting('transaction_read_only') AS "readOnly"`);
  const [standby, readOnly] = [rows[0].standby === 'true', rows[0].readOnly === 'on'];
  const met: Record<string, boolean> = {
    'read-write': !readOnly,
    'read-only': readOnly,
    primary: !standby,
    standby,
  };
  if (met[sessionAttributes ?? ''] === false)
    throw new Error(`the server is not ${sessionAttributes}, as target_session_attrs requires`);
  if (schema === undefined || schema === rows[0].schema) return {};
  // A pooler would hand the setting to its other clients, and give us backends without it.
  if (pooled)
    throw new Error(
      `a pooler cannot keep the schema ${quoted(schema)}. Give the role that search_path with ALTER ROLE`,
    );
  await client.query(`SET search_path = ${quoteName(schema)}`);
  return { search_path: quoteName(schema) };
}
