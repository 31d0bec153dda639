import { copyFile, mkdir, readdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { resolveConnection, type SqliteConnection } from '../../access/connection.js';
import type { Address, ScratchDatabase, ScratchPlan } from '../../access/scratch-database.js';
import { DatabaseError } from '../../errors.js';
import { Handle } from './handle.js';

const remove = (folder: string): Promise<void> => rm(folder, { recursive: true, force: true });

/** A file in a temporary folder of its own, beside a copy of it as it was built. */
export async function createScratchFile(plan: ScratchPlan): Promise<ScratchDatabase> {
  // Another user's cannot be removed, and are left to that user.
  const abandoned = (await readdir(tmpdir())).filter(plan.isAbandoned);
  await Promise.allSettled(abandoned.map((name) => remove(join(tmpdir(), name))));

  const folder = join(tmpdir(), plan.name);
  const [template, file] = ['template.db', 'test.db'].map((name) => join(folder, name));
  const addressOf = (path: string): Address => ({
    synchronous: 'off',
    ...plan.server,
    url: pathToFileURL(path).href,
  });
  await mkdir(folder, { mode: 0o700 });
  try {
    await plan.build(addressOf(template));
    await copyFile(template, file);
  } catch (error) {
    await remove(folder);
    throw error;
  }
  return { address: addressOf(file), reset: () => restore(template, file), drop: () => remove(folder) };
}

/** By a backup, which unlike a copy of the file is safe while others have it open. */
async function restore(template: string, file: string): Promise<void> {
  const connection = resolveConnection(pathToFileURL(template).href) as SqliteConnection;
  const { database } = new Handle({ ...connection, functions: {}, untouched: true });
  try {
    // The driver takes a locked destination for a finished backup.
    if ((await database.backup(file)).totalPages > 0) return;
  } finally {
    database.close();
  }
  throw new DatabaseError(
    'LOCK_NOT_AVAILABLE',
    `Cannot reset ${file}, since another connection has a transaction open in it. End that first.`,
  );
}
