import { createRequire } from 'node:module';
import type pg from 'pg';

const require = createRequire(import.meta.url);

/** Loaded at first use, so that a thread which never connects to PostgreSQL does not pay for it. */
export function driver(): typeof pg {
  return require('pg');
}

/** Whether the server sent this error. */
export function isServerError(error: unknown): error is pg.DatabaseError {
  return error instanceof driver().DatabaseError;
}
