import { DatabaseError, EostackError } from '../core/errors.js';

export const EXIT = { ok: 0, differs: 1, usage: 2, refused: 3, database: 4, bug: 70 } as const;

export const EXIT_HELP = `
Exit codes:
  0   done
  1   check found a mismatch, or migrate status found work to do
  2   the command line is wrong
  3   a model, bundle, migration or file was refused
  4   the database could not be reached, or failed
  70  a fault in eostack`;

export function exitCodeOf(error: unknown): number {
  if (error instanceof DatabaseError) return EXIT.database;
  if (error instanceof EostackError) {
    if (error.code === 'INVALID_ARGUMENT') return EXIT.usage;
    return error.code === 'LOCK_TIMEOUT' ? EXIT.database : EXIT.refused;
  }
  // The file system's errors name their path and cause well enough.
  return error instanceof Error && 'syscall' in error ? EXIT.refused : EXIT.bug;
}
