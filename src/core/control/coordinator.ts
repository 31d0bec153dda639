import { ClosedError, UsageError } from '../errors.js';
import { quoted, suggestion } from '../input.js';
import type { Locking, LockOptions } from '../locking/lock.js';
import type { LockDomain } from '../locking/lock-domain.js';
import type { FamilyMember, LockFamily } from '../locking/lock-family.js';
import { type LockHold, takeHold } from '../locking/lock-hold.js';
import type { Lookup } from '../model/entity.js';
import type { Model } from '../model/model.js';
import type { Key } from '../model/stored.js';
import type { Found, KindedRequest, ReplyOf, RequestKind, RequestOf } from './object-store.js';
import { recordingIn, writeInLiveAction } from './recording.js';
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
  answer(kind: StoreRequestKind, request: RequestOf<StoreRequestKind>): Promise<unknown>;
}

/** What the stores of one coordinator do together. */
export interface JointWork {
  answer(kind: JointRequestKind, request: RequestOf<JointRequestKind>): Promise<unknown>;
}

export interface CoordinatorParts {
  readonly model: Model;
  readonly stamps: Stamps;
  readonly domain: LockDomain;
  readonly family: LockFamily;
  /** In the order of the model's sources. */
  readonly stores: readonly CooperatingStore[];
  readonly joint: JointWork;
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
  readonly #storeOfEntity: readonly CooperatingStore[];
  #closed = false;

  /** @internal */
  constructor(parts: CoordinatorParts) {
    const { model, stores } = parts;
    this.#parts = parts;
    this.#storeOfEntity = model.allEntities.map(({ source }) => stores[model.sources.indexOf(source)]);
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
  storeNamed(name: string | null | undefined): CooperatingStore {
    const { stores } = this.#parts;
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
  peek(lookup: Lookup, key: Key, since: number): Found | undefined {
    return this.#storeOfEntity[lookup.entity.index].peek(lookup, key, since);
  }

  /** @internal */
  request<Kind extends RequestKind>(kind: Kind, request: RequestOf<Kind>): Promise<ReplyOf<Kind>> {
    try {
      const asked = { kind, request } as KindedRequest;
      return this.#route(recordingIn(this.#parts.domain) ? readingOnly(asked) : asked) as Promise<
        ReplyOf<Kind>
      >;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** @internal Refuses new requests, and gives those under way time to finish. */
  close(timeoutMs: number): Promise<void> {
    this.#closed = true;
    return this.#parts.family.drain(timeoutMs);
  }

  #route(asked: KindedRequest): Promise<unknown> {
    const { kind, request } = asked;
    const { family, joint, domain, stores } = this.#parts;
    // What a task holds in the database must be given back whatever else is going on.
    if (kind === 'end' || kind === 'closeCursor') return joint.answer(kind, request);
    if (this.#closed) throw new ClosedError('The stack has been closed');
    domain.currentTask?.throwIfAborted();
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
        const store = this.#storeFor(asked);
        return family.sharing([store.member], () => store.answer(kind, request));
      }
    }
  }

  #storeFor({ kind, request }: KindedRequest<StoreRequestKind>): CooperatingStore {
    const { model } = this.#parts;
    if (kind === 'sql' || kind === 'procedure') return this.storeNamed(request.source);
    if (kind === 'lookup') return this.#storeOfEntity[model.lookups[request.lookup].entity.index];
    const name = kind === 'bulk' ? request.entity : request.specification.entity;
    return this.#storeOfEntity[model.entity(name).index];
  }

  #storesOf({ kind, request }: KindedRequest<'save' | 'lockRows'>): CooperatingStore[] {
    const { model, stores } = this.#parts;
    const items =
      kind === 'save'
        ? [...request.changes, ...(request.checks ?? []).map(({ snapshot }) => snapshot)]
        : request.snapshots;
    const used = new Set(items.map(({ entity }) => this.#storeOfEntity[model.entity(entity).index]));
    return stores.filter((store) => used.has(store));
  }
}
