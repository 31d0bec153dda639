import { AsyncResource } from 'node:async_hooks';
import type { ObjectStore, RequestKind, RequestOf } from '../core/control/object-store.js';
import { Lock } from '../core/locking/lock.js';
import type { LockDomain } from '../core/locking/lock-domain.js';
import { Task } from '../core/locking/task.js';
import { YoungMap } from '../core/young-collections.js';

/** The async context of one main-thread transaction. */
interface Scope {
  readonly context: AsyncResource;
  readonly release: () => void;
  /** One, and one for each savepoint. */
  depth: number;
}

/**
 * Runs the requests of main-thread contexts. Each of their transactions has a hold here, like the one that
 * it has there, so that a request that would wait for the transaction around it is seen to be a deadlock.
 */
export class RequestScopes {
  readonly #store: ObjectStore;
  readonly #domain: LockDomain;
  readonly #scopes = new YoungMap<number, Scope>();

  constructor(store: ObjectStore, domain: LockDomain) {
    this.#store = store;
    this.#domain = domain;
  }

  /** `inside` is the transaction whose function made the request, through any context. */
  run(kind: RequestKind, request: RequestOf<RequestKind>, inside: number | null): Promise<unknown> {
    const scope = inside === null ? undefined : this.#scopes.get(inside);
    const answer = (): Promise<unknown> => {
      if (kind === 'begin') return this.#begin(request as RequestOf<'begin'>);
      return kind === 'end'
        ? this.#end(request as RequestOf<'end'>)
        : this.#store.request<RequestKind>(kind, request);
    };
    return (
      scope?.context.runInAsyncScope(answer) ?? this.#domain.run(new Task('main-thread context'), answer)
    );
  }

  async #begin(request: RequestOf<'begin'>): Promise<number> {
    const id = await this.#store.request('begin', request);
    const scope = this.#scopes.get(id);
    if (scope !== undefined) scope.depth++;
    else {
      const hold = (): Promise<void> =>
        new Promise((release) => {
          this.#scopes.set(id, { context: new AsyncResource('Transaction'), release, depth: 1 });
        });
      void new Lock(this.#domain, 'main-thread transaction').withLock(hold);
    }
    return id;
  }

  async #end(request: RequestOf<'end'>): Promise<readonly string[]> {
    try {
      return await this.#store.request('end', request);
    } finally {
      const scope = this.#scopes.get(request.transaction);
      if (scope !== undefined && --scope.depth === 0) {
        this.#scopes.delete(request.transaction);
        scope.release();
      }
    }
  }
}
