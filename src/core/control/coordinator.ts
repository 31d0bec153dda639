import { ClosedError, UsageError } from '../errors.js';
import { quoted, suggestion } from '../input.js';
import type { Locking, LockOptions } from '../locking/lock.js';
import type { LockDomain } from '../locking/lock-domain.js';
import type { FamilyMember, LockFamily } from '../locking/lock-family.js';
import { type LockHold, takeHold } from '../locking/lock-hold.js';
import type { Task } from '../locking/task.js';
import type { Entity, Lookup } from '../model/entity.js';
import type { Model } from '../model/model.js';
import type { Key } from '../model/stored.js';
import type { Found, KindedRequest, ReplyOf, RequestKind, RequestOf } from './object-store.js';
import { type Recording, writeInLiveAction } from './recording.js';
import { type Settings, settingsIn } from './settings.js';
import type { Stamps } from './stamps.js';

/** The requests that concern one data source. */
export type StoreRequestKind = Exclude<RequestKind, JointRequestKind>;

/** The requests that may concern several. */
export type JointRequestKind =
  'save' | 'lockRows' | 'begin' | 'end' | 'readCursor' | 'closeCursor' | 'invalidate';

/** The store of one data source. */
export interface CooperatingStore {
  readonly name: string;
  readonly member: FamilyMember;
  peek(lookup: Lookup, key: Key, since: number): Found | undefined;
  /** `recording` is that of the asking task, if it is a live action's. */
  answer(
    kind: StoreRequestKind,
    request: RequestOf<StoreRequestKind>,
    recording?: Recording,
  ): Promise<unknown>;
}

/** What the stores of one coordinator do together. */
export interface JointWork {
  answer(kind: JointRequestKind, request: RequestOf<JointRequestKind>): Promise<unknown>;
}

/** The stores as the contexts with certain settings, or with none, reach them. */
export interface Partition {
  /** In the order of the model's sources. */
  readonly stores: readonly CooperatingStore[];
  readonly joint: JointWork;
}

export interface CoordinatorParts extends Partition {
  readonly model: Model;
  readonly stamps: Stamps;
  readonly domain: LockDomain;
  readonly family: LockFamily;
  readonly partitions: {
    get(settings: Settings): Partition;
    /** Called when a request is over, and may have left rows in the partition's caches. */
    weigh(settings: Settings): void;
  };
  readonly timestampLagMs: number;
}

/** For a live action. Its transactions are rolled back, so that they stamp nothing that would run it again. */
function readingOnly(asked: KindedRequest): KindedRequest {
  const { kind, request } = asked;
  if (kind === 'save') throw writeInLiveAction('save');
  if (kind === 'lockRows') throw writeInLiveAction('lock rows');
  if (kind === 'invalidate') throw writeInLiveAction('invalidate rows');
  if (kind === 'begin') return { kind, request: { ...request, readOnly: true } };
  return kind === 'end' ? { kind, request: { ...request, commit: false } } : asked;
}

/**
 * The root of a stack: it hands each request of its editing contexts to the right database context. Fetches
 * and saves share its lock. Locking it yourself keeps them out, and locks its database contexts too.
 */
export class Coordinator implements Locking {
  /** @internal */
  readonly stamps: Stamps;
  /** @internal */
  timestampLagMs: number;
  readonly #parts: CoordinatorParts;
  /** By an entity's index, that of its store. */
  readonly #sourceOfEntity: readonly number[];
  #closed = false;

  /** @internal */
  constructor(parts: CoordinatorParts) {
    const { model } = parts;
    this.#parts = parts;
    this.#sourceOfEntity = model.allEntities.map(({ source }) => model.sources.indexOf(source));
    this.stamps = parts.stamps;
    this.timestampLagMs = parts.timestampLagMs;
  }

  /** Waits until fetches and saves under way are over, and keeps others out until `unlock`. */
  lock(options?: LockOptions): Promise<void> {
    return this.#parts.family.lock(options);
  }

  /** As `lock`, but resolves to false if the lock cannot be had in time: by default, at once. */
  tryLock(timeoutMs?: number): Promise<boolean> {
    return this.#parts.family.tryLock(timeoutMs);
  }

  /** As `lock`, for `await using`: the lock is given back at the end of the block. */
  hold(options?: LockOptions): Promise<LockHold> {
    return takeHold(this, options);
  }

  /** Undoes one `lock` or successful `tryLock`. */
  unlock(): void {
    this.#parts.family.unlock();
  }

  /** Holds the lock while `work` runs. */
  withLock<T>(work: () => T | Promise<T>, options?: LockOptions): Promise<T> {
    return this.#parts.family.withLock(work, options);
  }

  /** @internal Whether a fetch or a save could get past the locks within the time. */
  admits(timeoutMs: number): Promise<boolean> {
    return this.#parts.family.admits(timeoutMs);
  }

  /** @internal The store of a source, which needs no name where there is only one. */
  storeNamed(name: string | null | undefined, settings?: Settings): CooperatingStore {
    const { stores } = this.#partitionFor(settings);
    const unnamed = name === null || name === undefined;
    const store = unnamed ? stores.length === 1 && stores[0] : stores.find((other) => other.name === name);
    if (store) return store;
    const names = stores.map((other) => other.name);
    throw new UsageError(
      'INVALID_ARGUMENT',
      unnamed
        ? `The model has several data sources, so name one: ${names.join(', ')}`
        : `The model has no data source ${quoted(name)}. ${suggestion(name, names)}`,
    );
  }

  /** @internal */
  peek(lookup: Lookup, key: Key, since: number, settings?: Settings): Found | undefined {
    return this.#partitionFor(settings).stores[this.#sourceOfEntity[lookup.entity.index]].peek(
      lookup,
      key,
      since,
    );
  }

  /** @internal */
  request<Kind extends RequestKind>(kind: Kind, request: RequestOf<Kind>): Promise<ReplyOf<Kind>> {
    try {
      const asked = { kind, request } as KindedRequest;
      const { domain, partitions } = this.#parts;
      const settings = settingsIn(request);
      const task = domain.currentTask;
      const reply = this.#route(task?.recording ? readingOnly(asked) : asked, settings, task);
      return (settings ? reply.finally(() => partitions.weigh(settings)) : reply) as Promise<ReplyOf<Kind>>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** @internal Refuses new requests, and gives those under way time to finish. */
  close(timeoutMs: number): Promise<void> {
    this.#closed = true;
    return this.#parts.family.drain(timeoutMs);
  }

  #partitionFor(settings: Settings | undefined): Partition {
    return settings === undefined ? this.#parts : this.#parts.partitions.get(settings);
  }

  #route(asked: KindedRequest, settings: Settings | undefined, task: Task | undefined): Promise<unknown> {
    const { kind, request } = asked;
    const { family } = this.#parts;
    const { joint, stores } = this.#partitionFor(settings);
    // What a task holds in the database must be given back whatever else is going on.
    if (kind === 'end' || kind === 'closeCursor') return joint.answer(kind, request);
    if (this.#closed) throw new ClosedError('The stack has been closed');
    task?.throwIfAborted();
    switch (kind) {
      case 'save':
      case 'lockRows': {
        const used = stores.length === 1 ? stores : this.#storesOf(asked);
        return family.sharing(
          used.map(({ member }) => member),
          () => joint.answer(kind, request),
        );
      }
      case 'begin':
      case 'readCursor':
      case 'invalidate':
        return family.sharing([], () => joint.answer(kind, request));
      default: {
        const store =
          asked.kind === 'sql' || asked.kind === 'procedure'
            ? this.storeNamed(asked.request.source, settings)
            : stores[this.#sourceOfEntity[this.#entityOf(asked).index]];
        const recording = task?.recording as Recording | undefined;
        return family.sharing([store.member], () => store.answer(kind, request, recording));
      }
    }
  }

  #entityOf({ kind, request }: KindedRequest<Exclude<StoreRequestKind, 'sql' | 'procedure'>>): Entity {
    const { model } = this.#parts;
    if (kind === 'lookup') return model.lookups[request.lookup].entity;
    return model.entity(kind === 'bulk' ? request.entity : request.specification.entity);
  }

  #storesOf({ kind, request }: KindedRequest<'save' | 'lockRows'>): CooperatingStore[] {
    const { model, stores } = this.#parts;
    const items =
      kind === 'save'
        ? [...request.changes, ...(request.checks ?? []).map(({ snapshot }) => snapshot)]
        : request.snapshots;
    const used = new Set(items.map(({ entity }) => this.#sourceOfEntity[model.entity(entity).index]));
    return stores.filter((_, i) => used.has(i));
  }
}
