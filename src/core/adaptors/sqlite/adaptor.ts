import type { Adaptor, AdaptorChannel, AdaptorEnvironment } from '../../access/adaptor.js';
import type { SqliteConnection } from '../../access/connection.js';
import { DatabaseError } from '../../errors.js';
import { SqliteChannel } from './channel.js';
import { describeTables } from './describe-tables.js';
import { SQLITE_DIALECT } from './dialect/dialect.js';
import { Handle } from './handle.js';
import { withFunctionsLoaded } from './set-up.js';
import { WriteLock } from './write-lock.js';

export class SqliteAdaptor implements Adaptor {
  readonly kind = 'sqlite';
  readonly dialect = SQLITE_DIALECT;
  readonly describeTables = describeTables;
  readonly singleWriter = true;
  readonly stalePlans = 0;
  readonly name: string;
  readonly inMemory: boolean;
  readonly #connection: SqliteConnection;
  readonly #environment: AdaptorEnvironment;
  readonly #writeLock: WriteLock;

  constructor(connection: SqliteConnection, environment: AdaptorEnvironment) {
    this.name = connection.name;
    this.inMemory = connection.inMemory;
    this.#connection = connection;
    this.#environment = environment;
    this.#writeLock = new WriteLock(connection, environment);
  }

  async openChannel(): Promise<AdaptorChannel> {
    try {
      const connection = await withFunctionsLoaded(this.#connection);
      const openHandle = (contents?: Buffer) =>
        new Handle(connection, this.#environment.terminationGuard, contents);
      return await this.#writeLock.whileBusy(
        () => new SqliteChannel(this, this.#environment, this.#writeLock, openHandle),
      );
    } catch (cause) {
      const { message, databaseCode } = cause as DatabaseError;
      throw new DatabaseError('CONNECTION_FAILED', `Cannot open ${this.name}: ${message}`, {
        cause,
        databaseCode,
      });
    }
  }

  /** SQLite compiles a statement again by itself, and its parameters have no types. */
  forgetStatements(): void {}

  refusedToWrite({ databaseCode }: DatabaseError): boolean {
    return databaseCode === 'SQLITE_READONLY';
  }

  mayBlameSchema({ databaseCode }: DatabaseError): boolean {
    return databaseCode === 'SQLITE_ERROR';
  }

  blamesDefaultIsolation(): boolean {
    return false;
  }
}
