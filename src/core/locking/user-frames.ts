// An error is made where the failure is noticed, such as in a driver's callback, so its stack seldom shows the
// program. V8 can follow a pending promise to those who await it, and that costs nothing until something fails.
import { ClosedError, DatabaseError, EostackError, OverloadError } from '../errors.js';
import { isError } from '../input.js';
import { lengthenStacks } from '../stack-length.js';

/** As much of a hold as tells one caller from another. */
interface Hold {
  readonly enclosing: Hold | undefined;
  readonly task: { readonly abortReason: Error | undefined } | undefined;
}

/** How many frames say where an error was made, though they are eostack's. */
const ORIGIN_FRAMES = 2;
/** What work that serves several callers at once fails with. */
const OF_SHARED_WORK = [DatabaseError, OverloadError, ClosedError];

/** For each error that has been given a caller's frames: the holds that this caller was inside. */
const CLAIMS = new WeakMap<Error, readonly Hold[]>();

/**
 * The error, with the frames of the code that awaits it. Call it in a promise's handler, within `hold`. The first
 * caller gets the error itself, and any other that waited for the same work gets a copy.
 */
export function withUserFrames(error: unknown, hold: Hold | undefined): unknown {
  if (!(error instanceof EostackError) || error === hold?.task?.abortReason) return error;
  const claim = CLAIMS.get(error);
  const isNested = hold !== undefined && claim?.includes(hold) === true;
  const own = claim === undefined || isNested ? error : copyOf(error);
  const mayShowOthers = own !== error || (!isNested && OF_SHARED_WORK.some((kind) => error instanceof kind));
  // Only the top frame is sure not to be that of whoever began the work.
  rewriteFrames(own, (frames) =>
    trimmed(merged(mayShowOthers ? frames.slice(0, 1) : frames, currentFrames())),
  );
  if (!isNested) CLAIMS.set(own, holdsAround(hold));
  return own;
}

/**
 * For a promise's `resolve`: rejects it with the error, once V8 can see from here who awaits it. Their frames go
 * below the error's own, and below `boundary`, which says what lay between.
 */
export async function rejection(error: unknown, boundary?: string): Promise<never> {
  // One turn for this promise to be handed over, and one for the other to subscribe to it.
  await undefined;
  await undefined;
  if (!isError(error)) throw error;
  const below = [
    ...(boundary === undefined ? [] : [`    at ${boundary}`]),
    ...currentFrames().filter(isUsers),
  ];
  rewriteFrames(error, (frames) => [...(error instanceof EostackError ? trimmed(frames) : frames), ...below]);
  throw error;
}

/** As `rejection`, for an error that several are told of. */
export function sharedRejection(error: unknown): Promise<never> {
  return rejection(isError(error) ? copyOf(error) : error);
}

function holdsAround(hold: Hold | undefined): Hold[] {
  return hold === undefined ? [] : [hold, ...holdsAround(hold.enclosing)];
}

function copyOf(error: Error): Error {
  const copy: Error = Object.setPrototypeOf(new Error(), Object.getPrototypeOf(error));
  const { stack: _, ...fields } = Object.getOwnPropertyDescriptors(error);
  return Object.assign(Object.defineProperties(copy, fields), { stack: error.stack });
}

function rewriteFrames(error: Error, rewrite: (frames: string[]) => string[]): void {
  const { stack, message } = error;
  if (typeof stack !== 'string') return;
  // A message may quote another error's frames.
  const start = stack.indexOf(
    '\n    at ',
    stack.includes(message) ? stack.indexOf(message) + String(message).length : 0,
  );
  const [head, frames] =
    start < 0 ? [stack, []] : [stack.slice(0, start), stack.slice(start + 1).split('\n')];
  Reflect.set(error, 'stack', [head, ...rewrite(frames)].join('\n'));
}

/** The frames that await the running code. */
function currentFrames(): string[] {
  const restore = lengthenStacks();
  const { stack } = new Error();
  restore();
  return typeof stack === 'string'
    ? stack.split('\n').filter((line) => line.startsWith('    at async '))
    : [];
}

/** A function that is there as a call is not added again as an `await`, which has another column. */
function merged(frames: readonly string[], more: readonly string[]): string[] {
  const lineOf = (frame: string): string => frame.replace(/:\d+\)?$/, '');
  const calls = new Set(frames.map(lineOf));
  const isNew = (frame: string): boolean =>
    !frames.includes(frame) && !calls.has(lineOf(frame.replace('async ', '')));
  return [...frames, ...more.filter(isNew)];
}

function trimmed(frames: readonly string[]): string[] {
  return frames.filter((frame, index) => index < ORIGIN_FRAMES || isUsers(frame));
}

/** The folder of eostack's code, as stacks spell it. In a bundle there is none, and every frame is kept. */
let ownFolder: string | null | undefined;

function isUsers(frame: string): boolean {
  if (ownFolder === undefined)
    ownFolder =
      /\((?:file:\/\/)?(.+[\\/])core[\\/]locking[\\/]user-frames\./.exec(String(new Error().stack))?.[1] ??
      null;
  return !/[( ]node:|\(<anonymous>\)$/.test(frame) && (ownFolder === null || !frame.includes(ownFolder));
}
