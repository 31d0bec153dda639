import { expect, it } from 'vitest';
import { runDrill } from '../../drill/drill.js';

/** A stale read needs a cached list to be read before a sound save stamps it, so a short history may have none. */
const APPLIED = 1500;

/** No fault but a wait: the app supplies the failures. */
const wait = {
  name: 'none',
  weight: 1,
  index: 0,
  async inject({ history }) {
    const acknowledged = () => history.filter(({ type, error }) => type === 'end' && error === null).length;
    await expect.poll(acknowledged, { timeout: 200_000 }).toBeGreaterThan(APPLIED);
    return true;
  },
};

it('catches an app that loses, halves, overwrites and hides its saves, and leaks a channel', async () => {
  const { violations } = await runDrill({
    ...{ database: 'sqlite', seed: 1, faults: [wait], count: 1, durationMs: 0, gapMs: 50 },
    ...{ rate: 400, workers: 1, soak: false, patienceMs: 5000, progress() {} },
    app: new URL('./faulty-app.js', import.meta.url),
  });
  expect([...new Set(violations.map(({ kind }) => kind))]).toEqual(
    expect.arrayContaining(['lost save', 'half-applied save', 'lost update', 'stale read', 'leak']),
  );
}, 320_000);
