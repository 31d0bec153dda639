import { AsyncResource } from 'node:async_hooks';
import { types } from 'node:util';
import type { Unchecked } from '../../core/control/context/model-types.js';
import { isPlainObject } from '../../core/input.js';

type Listener = (message: Unchecked) => void;

/** What the runtime needs of a `MessagePort`. */
export interface Port {
  postMessage(message: unknown): void;
  on(event: 'message', listener: Listener): void;
  close(): void;
}

/** One end of a channel whose other end is in the same thread. It keeps messages until it has a listener. */
export class LocalPort implements Port {
  /** A batch must not run in the async context of whichever caller happened to send it. */
  readonly #context = new AsyncResource('LocalPort');
  readonly #kept: unknown[] = [];
  #listener: Listener | undefined;
  #peer: LocalPort | undefined;

  static channel(): { port1: LocalPort; port2: LocalPort } {
    const [port1, port2] = [new LocalPort(), new LocalPort()];
    [port1.#peer, port2.#peer] = [port2, port1];
    return { port1, port2 };
  }

  postMessage(message: unknown): void {
    if (this.#peer !== undefined) this.#peer.#deliver(localCopy(message));
  }

  on(_event: 'message', listener: Listener): void {
    this.#listener = listener;
    for (const message of this.#kept.splice(0)) this.#deliver(message);
  }

  close(): void {
    if (this.#peer !== undefined) this.#peer.#peer = undefined;
    this.#peer = undefined;
  }

  #deliver(message: unknown): void {
    if (this.#listener === undefined) this.#kept.push(message);
    else this.#context.runInAsyncScope(this.#listener, undefined, message);
  }
}

/**
 * A structured clone of a message, made of this realm's classes. Jest runs a test in a `vm` context, where Node's
 * own clone has another `Object` and `Date`. An error stays as it is: `pack` made it, and `unpack` gives it its class.
 */
export function localCopy<T>(message: T): T {
  let views: Map<object, object> | undefined;
  const copy = (value: unknown): unknown => {
    if (typeof value !== 'object' || value === null) return value;
    if (Array.isArray(value)) return Array.from(value, copy);
    if (!isPlainObject(value)) return copyInstance(value);
    return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, copy(member)]));
  };
  const copyInstance = (value: object): unknown => {
    if (types.isDate(value)) return new Date(value.getTime());
    if (types.isNativeError(value)) return value;
    if (types.isMap(value)) return new Map(copy([...value]) as [unknown, unknown][]);
    if (types.isSet(value)) return new Set(copy([...value]) as unknown[]);
    if (types.isRegExp(value)) return new RegExp(value);
    if (!types.isTypedArray(value)) return structuredClone(value);
    // The repair of a Buffer must still point into the value.
    views ??= new Map();
    if (!views.has(value)) views.set(value, copyOfView(value));
    return views.get(value);
  };
  return copy(message) as T;
}

function copyOfView(view: NodeJS.TypedArray): object {
  const View = globalThis[view[Symbol.toStringTag]] as new (...args: unknown[]) => object;
  return types.isSharedArrayBuffer(view.buffer)
    ? new View(view.buffer, view.byteOffset, view.length)
    : new View(view);
}

/** What came from another thread, in this realm's classes. */
export const inThisRealm: <T>(message: T) => T =
  structuredClone({}) instanceof Object ? (message) => message : localCopy;
