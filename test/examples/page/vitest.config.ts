import { defineConfig } from 'vitest/config';

// Apart from `npm test`, which needs no browser and runs on several versions of Node.
export default defineConfig({
  test: {
    include: ['test/examples/page/*.browser.ts'],
    globalSetup: ['test/support/global-setup.ts'],
    testTimeout: 60_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 20_000, interval: 20 } },
  },
});
