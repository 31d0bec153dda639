import type { MessagePort } from 'node:worker_threads';
import type { Backend, OpenConnectionRunner } from '../../core/access/backends.js';
import type { RequestKind } from '../../core/control/object-store.js';
import type { ReadSet } from '../../core/control/read-set.js';
import type { Settings } from '../../core/control/settings.js';
import { CancelledError, ClosedError } from '../../core/errors.js';
import type { LockReport } from '../../core/locking/lock-report.js';
import type { StackStats } from '../../core/stack.js';
import type { ConfigureOptions, StackOptions, StackSettings } from '../../core/stack-options.js';
import type { Port } from './local-port.js';
import type { OwnStack } from './own-stack.js';
import type { Packed } from './packing.js';
import type { Login, SecretAnswer } from './secrets.js';
import type { StoreRecord } from './store-records.js';

/** What a worker is given when it starts, wherever it runs. */
export interface WorkerSetup {
  readonly worker: number;
  /** Carries batches of `ToWorker` and `FromWorker` messages. */
  readonly calls: Port;
  /** With numbers in place of its functions, as every connection has between threads: see `secrets.ts`. */
  readonly options: StackOptions;
  readonly logLevel: string;
  readonly customLevels: Readonly<Record<string, number>>;
  readonly tracing: boolean;
  readonly stamps: SharedArrayBuffer;
  readonly locks: SharedArrayBuffer;
  readonly cap: SharedArrayBuffer | undefined;
  /** The memory of its `TerminationGuard`, where it can be terminated. */
  readonly guard?: SharedArrayBuffer;
}

/** What a worker with a thread of its own is given. */
export interface ThreadSetup extends WorkerSetup {
  /** Carries `WorkerControl`, through comlink. */
  readonly control: MessagePort;
  readonly app: string;
  /** The worker adds to this counter for as long as its event loop turns. */
  readonly pulse: Int32Array;
  readonly pulseMs: number;
}

/** What a worker found in the app module. */
export interface AppSummary {
  /** For each action, the names of its groups and then its own. */
  readonly actions: readonly (readonly string[])[];
  readonly settings: StackSettings;
  readonly fingerprint: number;
}

/** Something that is wrong with a worker's databases. */
export interface Finding {
  readonly problem: string;
  readonly canRead: boolean;
}

/** A line as a worker's logger wrote it. */
export interface LogLine {
  readonly text: string;
  readonly level: number;
  readonly label: string;
  /** Only a child logger's own level let it through. */
  readonly byOwnLevel: boolean;
}

/** The rare requests to a worker. */
export interface WorkerControl {
  load(): Promise<AppSummary>;
  createSchema(): Promise<void>;
  /** Connects, and runs the app's `setup`. */
  prepare(): Promise<void>;
  /** Starts on the calls that have been waiting. */
  serve(): void;
  configure(tuning: ConfigureOptions): void;
  startCapture(id: string): void;
  stopCapture(id: string): import('../../core/access/channels/query-captures.js').CapturedQuery[] | undefined;
  setLogLevel(level: string): void;
  stats(): StackStats;
  dumpLocks(): LockReport[];
  probe(): Promise<Finding[]>;
  /** It may be needed before `serve`, so it cannot travel with the calls. */
  answerSecret(question: number, answer: SecretAnswer): void;
  runOnOpenConnection: OpenConnectionRunner;
  close(): Promise<void>;
}

/** comlink keeps only an error's message, so a failure travels as a value. */
export type ControlOutcome = { readonly value: unknown } | { readonly error: Packed };

export type ControlEntry = (method: keyof WorkerControl, args: unknown[]) => Promise<ControlOutcome>;

// Messages are tuples that start with one of these, which clone in a fraction of the time of objects.
export const CALL = 0;
export const REQUEST = 1;
export const CANCEL = 2;
export const CREDIT = 3;
export const OPEN_SESSION = 4;
export const CLOSE_SESSION = 5;
export const DONE = 6;
export const FAILED = 7;
export const ITEM = 8;
export const LOG = 9;
export const SLOTS = 10;
export const BACKEND = 11;
export const ASK_SECRET = 12;
export const RETURN_SECRET = 13;

/** How many items a stream may be ahead of its consumer. */
export const STREAM_WINDOW = 64;

/** What few calls have. */
export interface CallExtras {
  readonly metadata: Packed | undefined;
  readonly settings?: Settings;
  /** By `now()`. */
  readonly deadline: number | undefined;
  readonly traced: boolean;
  readonly streams: boolean;
  /** Present for a run of a watched action, whose result is a `LiveReply`. */
  readonly live: LiveRequest | undefined;
}

export interface LiveRequest {
  /** When the last run ended, by `now()`. */
  readonly notBefore: number;
  /** That of its result; null for the first run. */
  readonly digest: string | null;
}

export interface LiveReply {
  /** Left out where the digest is that of the request. */
  readonly value: unknown;
  readonly digest: string;
  readonly reads: ReadSet;
  /** How long after its start the action must run again, for the sake of writers that stamp nothing. */
  readonly freshForMs: number;
  /** Whether it looked at its session's state. */
  readonly readsState: boolean;
}

export type CancelCode = 'ABORTED' | 'DEADLINE_EXCEEDED' | 'CLOSED';

export type CallMessage = readonly [
  typeof CALL,
  id: number,
  action: string,
  args: Packed,
  session: string | null,
  extras: CallExtras | undefined,
];

export type RequestMessage = readonly [
  typeof REQUEST,
  id: number,
  kind: RequestKind,
  request: Packed,
  /** The worker's id for the transaction inside whose function the request was made. */
  inside: number | null,
];

export type ToWorker =
  | CallMessage
  | RequestMessage
  | readonly [typeof CANCEL, id: number, code: CancelCode]
  | readonly [typeof CREDIT, id: number, items: number]
  | readonly [typeof OPEN_SESSION, session: string, stack: OwnStack]
  /** With an id of 0 there is no reply. */
  | readonly [typeof CLOSE_SESSION, id: number, session: string];

export type Reply = readonly [
  typeof DONE | typeof FAILED,
  id: number,
  outcome: Packed,
  /** Whether the call's session now has something to lose. */
  holdsState: boolean,
  records: readonly StoreRecord[] | undefined,
];

export type FromWorker =
  | Reply
  | readonly [typeof ITEM, id: number, item: Packed]
  | readonly [typeof LOG, line: LogLine]
  | readonly [typeof ASK_SECRET, question: number, secret: number, login: Login]
  | readonly [typeof RETURN_SECRET, secret: number]
  | readonly [typeof BACKEND, backend: Backend, alive: boolean]
  | readonly [typeof SLOTS, source: string, slots: readonly number[]];

/** Whether a request and its reply hold the program's own values. Others hold stored ones, which never change. */
export function carriesValues(kind: RequestKind): boolean {
  return kind === 'sql' || kind === 'procedure' || kind === 'aggregate';
}

export function cancellation(code: CancelCode, options?: ErrorOptions): Error {
  if (code === 'CLOSED')
    return new ClosedError('The runtime closed before the call was over. What it had saved stays saved.');
  const message = code === 'ABORTED' ? 'The call was aborted' : 'The call passed its deadline';
  return new CancelledError(code, message, options);
}
