import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig, type TestProjectInlineConfiguration } from 'vitest/config';
import { BaseSequencer, type TestSpecification } from 'vitest/node';

const SOURCE = new RegExp(`^${fileURLToPath(new URL('./src/', import.meta.url)).replace(/\W/g, '\\$&')}`);

/** These weigh the heap, or change the process for good, so each gets a process of its own. */
const ISOLATED = [
  'test/runtime/chinook.test.ts',
  'test/runtime/sessions.test.ts',
  'test/read/streaming.test.ts',
  'test/control/memory.test.ts',
  'test/observability/tracing.test.ts',
  'test/cli/tune.test.ts',
  'test/input/command-line.test.ts',
];

/** Started early, so that the run does not end with one of them alone. */
const LONG = [
  'test/runtime/freshness.test.ts',
  'test/runtime/supervision.test.ts',
  'test/cli/command.test.ts',
  'test/examples/servers.test.ts',
  'test/drill/planted-faults.test.ts',
  'test/oracle/short-run.test.ts',
  'test/runtime/installed.test.ts',
  'test/control/random-edits.test.ts',
  'test/query/agreement.test.ts',
  'test/schema/changes.test.ts',
];

class LongFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]) {
    // A shared process ends when the next file is an isolated one, so those all come first.
    const first = [...ISOLATED, ...LONG];
    const rank = ({ moduleId }: TestSpecification) => {
      const index = first.findIndex((file) => moduleId.endsWith(file));
      return index < 0 ? first.length : index;
    };
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

function project(test: TestProjectInlineConfiguration['test']): TestProjectInlineConfiguration {
  return {
    resolve: { alias: { eostack: fileURLToPath(new URL('./src/index.ts', import.meta.url)) } },
    test: {
      // Processes, so that tests can start and kill worker threads of their own.
      pool: 'forks',
      runner: 'test/support/runner.ts',
      execArgv: createRequire(import.meta.url)('./test/support/node-flags.cjs'),
      // See test/support/use-compiled-source.cjs for how Node comes to load `src`.
      server: { deps: { external: process.env.EOSTACK_TEST_TSX ? [] : [SOURCE] } },
      testTimeout: 120_000,
      hookTimeout: 120_000,
      expect: { poll: { timeout: 20_000, interval: 10 } },
      experimental: { fsModuleCache: true },
      ...test,
    },
  };
}

export default defineConfig({
  test: {
    globalSetup: ['test/support/global-setup.ts'],
    // One more than the cores, since many tests wait; and few, since they share PostgreSQL's connections.
    maxWorkers: Math.min(availableParallelism() + 1, 4),
    forceRerunTriggers: ['**/src/**', '**/package.json', '**/vitest.config.ts'],
    sequence: { sequencer: LongFirst },
    projects: [
      project({ name: 'isolated', include: ISOLATED }),
      project({
        name: 'shared',
        include: ['test/**/*.test.ts'],
        exclude: ISOLATED,
        isolate: false,
        setupFiles: ['test/support/leftovers.ts'],
      }),
    ],
  },
});
