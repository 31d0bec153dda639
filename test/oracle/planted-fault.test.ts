import { expect, it } from 'vitest';
import { replay, runOracle } from '../../oracle/oracle.js';

const faulty = new URL('./faulty-eostack.ts', import.meta.url);
const sound = new URL('../../src/index.ts', import.meta.url);
/** With only assignments left, sessions soon meet on one value. */
const without = [
  ...['nest', 'undo', 'redo', 'discard', 'transaction', 'bulk', 'race', 'look', 'migrate', 'fail'],
  ...['insert', 'delete', 'point', 'link', 'versioned', 'restricted', 'increment', 'live'],
];

it('finds a save without its lock check, shrinks the history, and replays it', async () => {
  const { failures } = await runOracle({
    ...{ database: 'sqlite', entry: faulty, seed: 1, histories: 200, perSchema: 200 },
    ...{ without, failures: 1, shrink: 'history' },
  });
  const [failure] = failures.values();
  expect(failure.kind).toMatch(/^lost update/);
  // One session edits, another edits and saves, and the first saves.
  expect(failure.history).toHaveLength(3);
  const stored = JSON.parse(JSON.stringify(failure));
  expect(await replay(stored, { entry: faulty, without, shrink: 'nothing' })).toMatchObject({
    detail: failure.detail,
  });
  expect(await replay(stored, { entry: sound, without, shrink: 'nothing' })).toBeNull();
});

it("finds a watcher that does not follow the rows of a to-many's members", async () => {
  const { failures } = await runOracle({
    ...{ database: 'sqlite', entry: new URL('./forgetful-eostack.ts', import.meta.url), seed: 4 },
    ...{ histories: 10, perSchema: 40, without: [], failures: 1, shrink: 'nothing', watcherPatienceMs: 1000 },
  });
  expect([...failures.keys()]).toEqual(['a watcher is stale']);
});
