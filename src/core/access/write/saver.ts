import type { Change, Check, SaveReply, StoreConflict } from '../../control/object-store.js';
import { ConstraintError, DatabaseError } from '../../errors.js';
import type { Entity } from '../../model/entity.js';
import type { AdaptorChannel } from '../adaptor.js';
import { Missed } from '../dialect/write-sql.js';
import type { Reader } from '../read/reader.js';
import type { Source } from '../source.js';
import type { Transaction } from '../transaction.js';
import { Attempt, type AttemptOptions, MustLockFirst, QUICK } from './attempt.js';
import { distrust, findConflicts, type SourceRequest } from './conflicts.js';
import { GroupCommit, MustSaveAlone } from './group-commit.js';
import { mayBeDeniedSight } from './keys/unread-inserts.js';
import { SaveStore } from './layout.js';
import { procedureFor } from './procedures.js';
import { SAVE_DELEGATE_POINTS } from './save-delegate.js';
import { OwnTransaction, Savepoint, type Scope } from './scopes.js';
import { SharedCommits } from './sharing/shared-commits.js';
import { writeFor, writeForCheck } from './write.js';

/** What a stack's saves have come to. */
export interface SaveStats {
  /** Those that succeeded. */
  saves: number;
  conflicts: number;
}

type Stores = readonly { source: Source; reader: Reader }[];

const CAREFUL: AttemptOptions = { careful: true, freeFirst: false, grouped: false };

/** Answers `save` for all the data sources of one stack. docs/saving.md describes the stages. */
export class Saver {
  readonly #stores: readonly SaveStore[];
  /** Saves share a commit by taking turns where there is one writer, and else by sharing statements. */
  readonly #groups = new Map<SaveStore, GroupCommit | SharedCommits>();
  readonly #counts: SaveStats;

  constructor(
    stores: Stores,
    private readonly sharesCommits: boolean,
    like?: Saver,
  ) {
    this.#counts = like ? like.#counts : { saves: 0, conflicts: 0 };
    this.#stores = stores.map(
      ({ source, reader }, i) => new SaveStore(source, reader, like ? like.#stores[i] : undefined),
    );
    for (const store of this.#stores) {
      const { adaptor } = store.source;
      if (sharesCommits)
        this.#groups.set(
          store,
          adaptor.singleWriter ? new GroupCommit(store.source) : new SharedCommits(store),
        );
    }
  }

  /** A saver for views of the sources. Its saves count here, but share no commit with these. */
  on(stores: Stores): Saver {
    return new Saver(stores, this.sharesCommits, this);
  }

  /** With `isLast`, the transaction's commit may go with the save. */
  async save(
    changes: readonly Change[],
    checks: readonly Check[],
    transaction: Transaction | null,
    isLast: boolean,
  ): Promise<SaveReply> {
    const requests = this.#requestsOf(changes, checks);
    if (requests.length === 0) return { outcome: 'saved', snapshots: [], affected: [] };
    const group =
      transaction === null && requests.length === 1 ? this.#groupFor(requests[0].store) : undefined;
    const alone = (channel?: AdaptorChannel): Promise<SaveReply> =>
      this.#attempt(changes, checks, transaction, requests, ({ source }, grouped) => {
        const given = channel;
        channel = undefined;
        if (given) return OwnTransaction.on(source, given);
        if (transaction) return Savepoint.open(source, transaction, isLast);
        if (grouped && group instanceof GroupCommit) return group.open();
        return source.pool.acquire().then((acquired) => OwnTransaction.on(source, acquired));
      });
    const saving = group instanceof SharedCommits ? group.save(requests[0], changes, checks, alone) : alone();
    return this.#counted(changes, checks, await saving);
  }

  /** Tries until the save has succeeded, or has failed in a way that another try cannot mend. */
  async #attempt(
    changes: readonly Change[],
    checks: readonly Check[],
    transaction: Transaction | null,
    firstRequests: readonly SourceRequest[],
    openScope: (store: SaveStore, grouped: boolean) => Scope | Promise<Scope>,
  ): Promise<SaveReply> {
    for (let options = QUICK, requests = firstRequests; ; requests = this.#requestsOf(changes, checks)) {
      if (
        !options.careful &&
        requests.some(({ store, writes }) => writes.some((write) => procedureFor(store, write)))
      )
        options = CAREFUL;
      try {
        const attempt = new Attempt(changes, transaction, options);
        return await attempt.run(requests, (store) => openScope(store, options.grouped));
      } catch (error) {
        if (transaction?.hasSentCommit) throw error;
        if (error instanceof MustSaveAlone) {
          options = { ...options, grouped: false };
        } else if (error instanceof MustLockFirst) {
          options = { ...CAREFUL, wasDenied: options.wasDenied };
        } else if (!options.wasDenied && requests.some((request) => mayBeDeniedSight(error, request))) {
          options = { ...options, wasDenied: true };
        } else if (!options.careful && mayHideConflict(error, changes, checks)) {
          const conflicts = error instanceof Missed ? await this.#conflictsIn(requests, transaction) : [];
          if (conflicts.length > 0) return { outcome: 'conflict', conflicts };
          // The save tripped over its own triggers, cascades or order, or SQL could not compare a value.
          options = {
            ...options,
            careful: true,
            freeFirst: error instanceof ConstraintError && error.code === 'UNIQUE_VIOLATION',
            grouped: false,
          };
        } else {
          // The schema may have changed since the catalog was read.
          if (error instanceof DatabaseError && error.code === 'DATABASE_ERROR')
            for (const { store } of requests) store.source.catalog.refresh();
          throw error;
        }
      }
    }
  }

  stats(): SaveStats {
    return { ...this.#counts };
  }

  /** In the order of the stores, which is the order in which every save takes its channels and locks. */
  #requestsOf(changes: readonly Change[], checks: readonly Check[]): SourceRequest[] {
    const requests = this.#stores.map(
      (store): SourceRequest => ({ store, writes: [], places: [], checks: [], checkPlaces: [] }),
    );
    const { model } = requests[0].store.source;
    const requestOf = ({ source }: Entity): SourceRequest =>
      requests.find(({ store }) => store.source.name === source.name) as SourceRequest;
    let entity: Entity | undefined;
    let request = requests[0];
    for (let place = 0; place < changes.length; place++) {
      const change = changes[place];
      if (entity?.name !== change.entity) {
        entity = model.entity(change.entity);
        request = requestOf(entity);
      }
      request.writes.push(writeFor(entity, change));
      request.places.push(place);
    }
    for (const [i, check] of checks.entries()) {
      entity = model.entity(check.snapshot.entity);
      // Nothing can find such a row again.
      if (entity.primaryKey.length === 0) continue;
      request = requestOf(entity);
      request.checks.push(writeForCheck(entity, check));
      request.checkPlaces.push(changes.length + i);
    }
    return requests.filter((one) => one.writes.length > 0 || one.checks.length > 0);
  }

  #groupFor(store: SaveStore): GroupCommit | SharedCommits | undefined {
    const { delegate } = store.source;
    // A delegate may take any time, and the other members would wait for it.
    return delegate && SAVE_DELEGATE_POINTS.some((point) => delegate[point])
      ? undefined
      : this.#groups.get(store);
  }

  async #conflictsIn(
    requests: readonly SourceRequest[],
    transaction: Transaction | null,
  ): Promise<StoreConflict[]> {
    let conflicts: StoreConflict[] = [];
    for (const request of requests) {
      const { source } = request.store;
      const found = transaction
        ? await findConflicts(request, await transaction.channelFor(source))
        : await source.pool.readPrimary((channel) => findConflicts(request, channel));
      conflicts = conflicts.concat(found);
    }
    return conflicts;
  }

  #counted(changes: readonly Change[], checks: readonly Check[], reply: SaveReply): SaveReply {
    if (reply.outcome === 'conflict') {
      this.#counts.conflicts++;
      for (const { index } of reply.conflicts) {
        const stale = index < changes.length ? changes[index] : checks[index - changes.length];
        if ('snapshot' in stale) distrust(this.#stores[0].source, stale.snapshot);
      }
    } else if (!reply.partial) this.#counts.saves++;
    return reply;
  }
}

/** A violation can follow from an earlier statement's miss, or from the order of a delete and an insert. */
function mayHideConflict(error: unknown, changes: readonly Change[], checks: readonly Check[]): boolean {
  if (error instanceof Missed) return true;
  const ordered =
    error instanceof ConstraintError &&
    (error.code === 'UNIQUE_VIOLATION' || error.code === 'FOREIGN_KEY_VIOLATION');
  return (
    ordered && (checks.length > 0 || (changes.length > 1 && changes.some(({ kind }) => kind !== 'insert')))
  );
}
