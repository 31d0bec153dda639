/** Milliseconds on a clock that all the processes of one machine share. */
export function clock(): number {
  return Number(process.hrtime.bigint()) / 1e6;
}

/** Each write adds its id to one or two keys, so the final rows tell which writes took effect. */
export type Change =
  | { kind: 'transfer'; id: string; from: number; to: number; amount: number }
  /** To a list's text column: one UPDATE. */
  | { kind: 'append'; id: string; list: number }
  /** To a list's JSON column: one UPDATE. */
  | { kind: 'note'; id: string; list: number }
  /** To a list's to-many relationship: one INSERT, and if it is `counted` an increment of the list's size. */
  | { kind: 'attach'; id: string; list: number; counted?: boolean };

/** `cached` takes an account, or a list's items, from a cached query. */
export type Query =
  | { kind: 'account' | 'text' | 'notes' | 'items'; key: number; cached?: boolean }
  | { kind: 'total' }
  | { kind: 'halves' };

export type Seen =
  | { kind: 'account'; key: number; turn: number; balance: number }
  | { kind: 'text' | 'notes' | 'items'; key: number; ids: string[] }
  /** The newest entry, if there is one, and then the turn of its account: two halves of one save, in one action. */
  | { kind: 'halves'; entry: { write: string; account: number; turn: number } | null; turn: number }
  | { kind: 'total'; total: number };

export type Way =
  | 'call'
  | 'burst'
  | 'watch'
  | 'session'
  | 'undo and redo'
  | 'main thread'
  | 'transaction'
  | 'main-thread transaction'
  | 'named lock';

/** `runtime` names one life of one process. */
export type Event = { runtime: string; at: number } & (
  | { type: 'begin'; way: Way; change: Change }
  /** `error` is a code, or null where the write was acknowledged. */
  | { type: 'end'; id: string; error: string | null }
  | { type: 'read'; way: Way; began: number; seen: Seen }
  | { type: 'readFailed'; error: string }
  /** A write whose outcome was unknown has been found in the database. */
  | { type: 'landed'; id: string }
  | { type: 'killed' }
);

/** The database after the drill, as the plain driver reads it. */
export interface FinalRows {
  accounts: { id: number; turn: number; balance: number }[];
  entries: { account: number; turn: number; amount: number; write: string }[];
  lists: { id: number; text: string; notes: string[]; size?: number }[];
  items: { list: number; write: string }[];
}

export interface Violation {
  kind:
    | 'lost save'
    | 'half-applied save'
    | 'phantom save'
    | 'lost update'
    | 'stale read'
    | 'stale watcher'
    | 'new then old'
    | 'impossible read'
    | 'unsettled call'
    | 'unexpected error'
    | 'leak'
    | 'no recovery'
    | 'crash'
    | 'memory growth'
    | 'weak drill';
  detail: string;
}

export const ACCOUNTS = 100;
export const OPENING_BALANCE = 1000;
export const LISTS = 10_000;
/** How long after it has landed a commit of unknown outcome may be missing from caches. */
export const LANDING_GRACE_MS = 3000;

export function idsIn(text: string): string[] {
  return text.split(' ').filter(Boolean);
}
