import type { EditingContext } from '../control/context/editing-context.js';
import type { CooperatingStore, StoreRequestKind } from '../control/coordinator.js';
import type { Found, KindedRequest, RequestOf } from '../control/object-store.js';
import { type Recording, recordingIn, runningRecording, writeInLiveAction } from '../control/recording.js';
import { checkSettings } from '../control/settings.js';
import { ANY_WRITE } from '../control/stamps.js';
import { checkKeys, checkType, invalidArgument, kindOf } from '../input.js';
import type { Locking, LockOptions } from '../locking/lock.js';
import type { FamilyMember, LockFamily } from '../locking/lock-family.js';
import { type LockHold, takeHold } from '../locking/lock-hold.js';
import type { Lookup } from '../model/entity.js';
import type { Model } from '../model/model.js';
import type { Key } from '../model/stored.js';
import type { Adaptor, AdaptorChannel } from './adaptor.js';
import { checkedChannel } from './checked-channel.js';
import { writeInBulk } from './direct/bulk-writes.js';
import { PessimisticReads } from './direct/pessimistic-reads.js';
import { callProcedure, runRawSql } from './direct/raw-sql.js';
import { type Slots, writing } from './direct/write-scope.js';
import type { OpenWork } from './open-work.js';
import type { Reader } from './read/reader.js';
import { RecordedRequests } from './recorded-requests.js';
import { withRetries } from './retries.js';
import { type Source, schemaSlotsOf } from './source.js';
import type { Transaction } from './transaction.js';
import { watchedChannel } from './watched-channel.js';

/** The requests that may run side by side in a transaction, and so share a round trip. */
const READS: ReadonlySet<StoreRequestKind> = new Set([
  'lookup',
  'fetch',
  'count',
  'rows',
  'members',
  'countMembers',
  'aggregate',
] as const);

/** One data source of a stack: its snapshots, its adaptor and its channels. Locking it keeps other work out. */
export class DatabaseContext implements Locking {
  /** The data source's name. */
  readonly name: string;
  readonly adaptor: Adaptor;
  /** @internal */
  readonly member: FamilyMember;
  /** @internal */
  readonly source: Source;
  /** @internal */
  readonly reader: Reader;
  readonly #family: LockFamily;
  readonly #work: OpenWork;
  readonly #recorded: RecordedRequests;

  readonly #answers: {
    [Kind in StoreRequestKind]: (
      request: RequestOf<Kind>,
      transaction: Transaction | null,
    ) => Promise<unknown>;
  } = {
    lookup: (request, transaction) =>
      this.#read(transaction, (channel) => this.#readerIn(transaction).lookup(request, channel)),
    fetch: (request, transaction) =>
      this.#read(transaction, (channel) => this.#readerIn(transaction).fetch(request, channel)),
    count: (request, transaction) =>
      this.#read(transaction, (channel) => this.reader.count(request, channel)),
    rows: (request, transaction) => this.#read(transaction, (channel) => this.reader.rows(request, channel)),
    members: (request, transaction) =>
      this.#read(transaction, (channel) => this.#readerIn(transaction).members(request, channel)),
    countMembers: (request, transaction) =>
      this.#read(transaction, (channel) => this.reader.countMembers(request, channel)),
    fetchBySql: (request, transaction) =>
      this.#read(transaction, (channel) => this.#readerIn(transaction).fetchBySql(request, channel)),
    rowsBySql: (request, transaction) =>
      this.#read(transaction, (channel) => this.reader.rowsBySql(request, channel)),
    aggregate: (request, transaction) =>
      this.#read(transaction, (channel) => this.reader.aggregate(request, channel)),
    openCursor: (request, transaction) =>
      this.#read(transaction, (channel) =>
        this.#readerIn(transaction)
          .openCursor(request, channel)
          .then((cursor) => this.#work.addCursor(cursor, transaction)),
      ),
    sql: (request, transaction) => runRawSql(this.source, request, transaction),
    procedure: (request, transaction) => callProcedure(this.source, request, transaction),
    bulk: (request, transaction) => {
      transaction?.checkWritable();
      return withRetries([this.source], transaction, () =>
        writeInBulk(this.source, this.reader, request, transaction, this.#readerIn(transaction)),
      );
    },
  };

  /** @internal */
  constructor(source: Source, reader: Reader, family: LockFamily, work: OpenWork, member?: FamilyMember) {
    this.name = source.name;
    this.adaptor = source.adaptor;
    this.member = member ?? family.addMember(`database context ${source.name}`);
    this.source = source;
    this.reader = reader;
    this.#family = family;
    this.#work = work;
    this.#recorded = new RecordedRequests(reader.selector, work, (kind, request) =>
      this.#answer(kind, request),
    );
  }

  /**
   * Lends `work` a channel of the pool, locked, and outside any transaction. Afterwards every cached row of
   * the data source is dropped, unless `readOnly` promises that nothing was written.
   */
  async withChannel<T>(
    work: (channel: AdaptorChannel) => T | Promise<T>,
    options: { readonly readOnly?: boolean } = {},
  ): Promise<T> {
    checkType(work ?? null, 'function', 'The work of withChannel');
    checkKeys(options, ['readOnly'], 'withChannel');
    checkType(options.readOnly, 'boolean', 'readOnly');
    const { source } = this;
    const recording = recordingIn(source.domain);
    if (recording && !options.readOnly) throw writeInLiveAction('use withChannel without readOnly');
    recording?.reads.addSlots([ANY_WRITE]);
    const lend = async (channel: AdaptorChannel, slots: Slots): Promise<T> => {
      if (!options.readOnly) for (const slot of schemaSlotsOf(source)) slots.add(slot);
      return channel.withLock(() =>
        work(checkedChannel(recording ? watchedChannel(channel) : channel, 'borrower')),
      );
    };
    return (
      await this.#family.sharing([this.member], () =>
        writing(source, null, lend).catch(source.domain.rethrow),
      )
    ).result;
  }

  /** Waits until work under way on this data source is over, and keeps other work out until `unlock`. */
  lock(options?: LockOptions): Promise<void> {
    return this.member.lock(options);
  }

  /** As `lock`, but resolves to false if the lock cannot be had in time: by default, at once. */
  tryLock(timeoutMs?: number): Promise<boolean> {
    return this.member.tryLock(timeoutMs);
  }

  /** As `lock`, for `await using`: the lock is given back at the end of the block. */
  hold(options?: LockOptions): Promise<LockHold> {
    return takeHold(this, options);
  }

  /** Undoes one `lock` or successful `tryLock`. */
  unlock(): void {
    this.member.unlock();
  }

  /** Holds the lock while `work` runs. */
  withLock<T>(work: () => T | Promise<T>, options?: LockOptions): Promise<T> {
    return this.member.withLock(work, options);
  }

  /** @internal Another over a view of the source. It has the same lock, and caches of its own. */
  on(source: Source): DatabaseContext {
    return new DatabaseContext(source, this.reader.on(source), this.#family, this.#work, this.member);
  }

  /** @internal */
  peek(lookup: Lookup, key: Key, since: number): Found | undefined {
    const recording = runningRecording(this.source.domain);
    const found = this.reader.peek(lookup, key, recording ? recording.since(since) : since);
    if (found) recording?.reads.addFound(lookup, key, found);
    return found;
  }

  /** @internal */
  answer<Kind extends StoreRequestKind>(
    kind: Kind,
    request: RequestOf<Kind>,
    recording?: Recording,
  ): Promise<unknown> {
    return recording
      ? this.#recorded.answer({ kind, request } as KindedRequest<StoreRequestKind>, recording)
      : this.#answer(kind, request);
  }

  #answer<Kind extends StoreRequestKind>(kind: Kind, request: RequestOf<Kind>): Promise<unknown> {
    // A delegate may make any request from inside a read.
    const onlyReads = request.transaction !== null && this.source.delegate === undefined && READS.has(kind);
    return this.#work.within(
      request.transaction,
      (transaction) => this.#answers[kind](request, transaction),
      onlyReads,
    );
  }

  /** @internal Keeps credentials and channels out of results and logs. */
  toJSON(): { name: string; database: string } {
    return { name: this.name, database: this.adaptor.name };
  }

  #readerIn(transaction: Transaction | null): Reader | PessimisticReads {
    return transaction === null || transaction.readOnly
      ? this.reader
      : new PessimisticReads(this.source, this.reader, transaction);
  }

  #read(
    transaction: Transaction | null,
    read: (channel: AdaptorChannel | null) => Promise<unknown>,
  ): Promise<unknown> {
    const { source, reader } = this;
    if (transaction === null) return withRetries([source], null, () => read(null));
    return transaction.channelFor(source).then((channel) =>
      read(channel).finally(() => {
        for (const slot of reader.takeWrites(channel)) transaction.touch(source, slot);
      }),
    );
  }
}

/** The database context under an editing context. Name the data source where the model has several. */
export function databaseContextOf<M extends Model>(ec: EditingContext<M>, source?: string): DatabaseContext {
  checkType(source, 'string', 'source');
  const coordinator = (ec as Partial<EditingContext<M>> | null | undefined)?.coordinator;
  if (coordinator === undefined)
    throw invalidArgument(`databaseContextOf takes an editing context, not ${kindOf(ec)}`);
  return coordinator.storeNamed(source, checkSettings(ec.settings)) as CooperatingStore as DatabaseContext;
}
