import type { Lookup } from '../../model/entity.js';
import type { Key } from '../../model/stored.js';
import type { Found, ObjectStore, ReplyOf, RequestKind, RequestOf } from '../object-store.js';
import { mergeSettings, type Settings } from '../settings.js';

/** The store as a context with settings reaches it. They are in each request, and so cross threads with it. */
class StoreUnderSettings implements ObjectStore {
  readonly stamps: ObjectStore['stamps'];

  constructor(
    private readonly store: ObjectStore,
    private readonly settings: Settings,
  ) {
    this.stamps = store.stamps;
  }

  get timestampLagMs(): number {
    return this.store.timestampLagMs;
  }

  peek(lookup: Lookup, key: Key, since: number): Found | undefined {
    return this.store.peek(lookup, key, since, this.settings);
  }

  request<Kind extends RequestKind>(kind: Kind, request: RequestOf<Kind>): Promise<ReplyOf<Kind>> {
    return this.store.request(kind, { ...request, settings: this.settings });
  }
}

/** The settings of a context and its children. */
export class SettingsState {
  /** Those of its options, which lie under each call's. */
  readonly #own: Settings | undefined;
  #held: Settings | undefined;
  #ofCall: Settings | undefined;
  #isSwitchDue = false;

  constructor(own: Settings | undefined) {
    this.#own = this.#held = this.#ofCall = own;
  }

  /** Those under which its objects were read. */
  get held(): Settings | undefined {
    return this.#held;
  }

  /** Those that its next statement will have. */
  get current(): Settings | undefined {
    return this.#isSwitchDue ? this.#ofCall : this.#held;
  }

  /** Whether it holds what an earlier action chose, which this one must choose too before it uses the context. */
  get isSwitchDue(): boolean {
    return this.#isSwitchDue;
  }

  /** The store as it is reached under the settings that are held. */
  over(store: ObjectStore): ObjectStore {
    return this.#held === undefined ? store : new StoreUnderSettings(store, this.#held);
  }

  /** Returns whether the call has the same settings as the one before it. */
  beginCall(given: Settings | undefined): boolean {
    const last = this.#ofCall;
    this.#ofCall = mergeSettings(this.#own, given);
    this.#isSwitchDue = this.#ofCall?.key !== this.#held?.key;
    return this.#ofCall?.key === last?.key;
  }

  hold(settings: Settings | undefined): void {
    this.#held = settings;
    this.#isSwitchDue = false;
  }
}
