import { createRequire } from 'node:module';
import type pg from 'pg';

const require = createRequire(import.meta.url);

let loaded: typeof pg | undefined;

/** Loaded at first use, so that a thread which never connects to PostgreSQL does not pay for it. */
export function driver(): typeof pg {
  loaded ??= load();
  return loaded;
}

/**
 * pg asks `navigator` whether it runs on Cloudflare. Node 20 has none, so pg would try a `Response`, and Node would load
 * all of `fetch` for it in each thread, which takes longer than pg itself.
 */
function load(): typeof pg {
  const lacksNavigator = !('navigator' in globalThis);
  if (lacksNavigator) Reflect.set(globalThis, 'navigator', { userAgent: 'Node.js' });
  try {
    return require('pg');
  } finally {
    if (lacksNavigator) Reflect.deleteProperty(globalThis, 'navigator');
  }
}

/** Whether the server sent this error. */
export function isServerError(error: unknown): error is pg.DatabaseError {
  return error instanceof driver().DatabaseError;
}
