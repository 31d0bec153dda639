import { expect, onTestFinished } from 'vitest';
import { HOUR_MS } from '../runtime/fixtures.js';
import { ForbiddenError } from './app.js';

/** Only saves make a result run again. */
export const LIVE = {
  app: new URL('./app.js', import.meta.url),
  timestampLagMs: HOUR_MS,
  errors: [ForbiddenError],
};

let lastId = 0;

/** A room of its own for one test, with a note for each number of votes. */
export async function newRoom(runtime, ...votes) {
  const room = ++lastId;
  await runtime.call.put('Room', { id: room, name: `room ${room}` });
  const notes = votes.map(() => ++lastId);
  for (const [i, id] of notes.entries())
    await runtime.call.put('Note', { id, roomId: room, votes: votes[i] });
  return { room, notes, newId: () => ++lastId };
}

export const vote = (runtime, id, votes) => runtime.call.put('Note', { id, votes });

export const watchStats = async (runtime) => (await runtime.stats()).watches;

/** Reads a watch as fast as it gives, until the test ends. */
export function follow(watch) {
  const seen = [];
  const ended = (async () => {
    for await (const result of watch) seen.push(result);
  })().then(
    () => null,
    (error) => error,
  );
  onTestFinished(() => watch.return());
  return { seen, ended, shows: (expected) => expect.poll(() => seen.at(-1)).toEqual(expected) };
}

/** How many runs the saves in `work` cause. A new watcher has the log read at once, and makes one run itself. */
export async function runsFor(runtime, work) {
  const before = (await watchStats(runtime)).runs;
  await work();
  const probe = runtime.watch.votes(-1);
  await probe.next();
  await probe.return();
  return (await watchStats(runtime)).runs - before - 1;
}
