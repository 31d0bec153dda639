import Sqlite from 'better-sqlite3';
import { describe, expect, it } from 'vitest';
import { translateError } from '../../src/core/adaptors/sqlite/errors.js';

const translated = (code, commits) => translateError(new Sqlite.SqliteError('disk I/O error', code), commits);

describe("a failure of SQLite's disk", () => {
  it.each(['SQLITE_IOERR_FSYNC', 'SQLITE_IOERR_SHMSIZE'])(
    'leaves a commit unknown after %s',
    (databaseCode) => {
      expect(translated(databaseCode, true)).toMatchObject({ code: 'COMMIT_UNKNOWN', databaseCode });
      expect(translated(databaseCode, false)).toMatchObject({ code: 'DATABASE_ERROR', databaseCode });
    },
  );

  it('has committed nothing where the log could not be written', () => {
    expect(translated('SQLITE_IOERR_WRITE', true)).toMatchObject({ code: 'DATABASE_ERROR' });
    expect(translated('SQLITE_FULL', true)).toMatchObject({ code: 'DISK_FULL' });
  });
});
