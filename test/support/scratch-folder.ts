import { chmodSync, mkdtempSync, rmSync, statfsSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const MEMORY = '/dev/shm';
const ROOM_NEEDED = 4 * 2 ** 30;

/** Makes the folder in which this run keeps its databases, in memory where there is room. */
export function provideScratchFolder(): void {
  const folder = mkdtempSync(join(roomIn(MEMORY) >= ROOM_NEEDED ? MEMORY : tmpdir(), 'eostack-run-'));
  // PostgreSQL may run under another account.
  chmodSync(folder, 0o711);
  process.once('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  process.env.EOSTACK_TEST_SCRATCH = folder;
}

/** A new folder for a database's files. Outside a test run, as in benchmarks, it is on disk. */
export function dataFolder(prefix: string): string {
  return mkdtempSync(join(process.env.EOSTACK_TEST_SCRATCH ?? tmpdir(), prefix));
}

function roomIn(folder: string): number {
  try {
    const { bavail, bsize } = statfsSync(folder);
    return bavail * bsize;
  } catch {
    return 0;
  }
}
