import { createRuntime, type Runtime } from 'eostack';
import { pino } from 'pino';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { SAMPLES } from './logging-app.js';

const lines: string[] = [];
const logger = pino<never>(
  { customLevels: { audit: 25 }, level: 'audit', redact: ['card.number'], timestamp: false },
  { write: (line) => void lines.push(line) },
);
let runtime: Runtime;

beforeAll(async () => {
  const app = new URL('./logging-app.js', import.meta.url);
  runtime = await createRuntime({
    app,
    database: 'sqlite::memory:',
    workers: 1,

    logger,
  });
});
afterAll(() => runtime.close({ timeoutMs: 0 }));

it.each(Object.keys(SAMPLES))(
  "a worker's line with %s is the one that the host would write",
  async (sample) => {
    lines.length = 0;
    SAMPLES[sample](logger.child({ worker: 1, action: 'log' }));
    const direct = lines.splice(0);
    await runtime.call.log(sample);
    expect(direct).toHaveLength(1);
    expect(lines).toEqual(direct);
  },
);

it('a line that is written just before a worker hangs arrives', async () => {
  runtime.call.hang().catch(() => {});
  await expect.poll(() => lines.join()).toContain('Last words');
});
