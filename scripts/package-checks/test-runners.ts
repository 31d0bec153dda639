// Runs the examples of docs/testing.md under each test runner, on both databases.
import assert from 'node:assert/strict';
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { startPostgres } from '../../test/support/postgres-server.js';
import { ROOT, run } from '../project.js';
import { compile, env, newProject, pinned, step, tarball } from './projects.js';

const JEST = 'jest@30.5.2';
const SHOWN = ['app.ts', 'vitest.test.ts', 'jest/app.test.js', 'node.test.ts'];
/** A runner that does not exit by itself is stopped then, and fails. */
const TIMEOUT_MS = 200_000;
/** The runners' own five seconds are too few for a busy machine. */
const PATIENCE = '--testTimeout=60000';

export async function checkTestRunners(): Promise<void> {
  const examples = join(ROOT, 'examples/testing');
  const page = readFileSync(join(ROOT, 'docs/testing.md'), 'utf8');
  for (const name of SHOWN)
    assert(
      page.includes(readFileSync(join(examples, name), 'utf8')),
      `docs/testing.md must show ${name} as it is`,
    );

  const project = newProject('test-runners', tarball(), JEST, pinned('vitest'), pinned('typescript'));
  cpSync(examples, project, { recursive: true });

  const own = process.env.EOSTACK_TEST_POSTGRES ? undefined : await startPostgres();
  const servers = { SQLite: undefined, PostgreSQL: own?.url ?? process.env.EOSTACK_TEST_POSTGRES };
  try {
    for (const [name, TEST_DATABASE_URL] of Object.entries(servers)) {
      const node = (folder: string, ...args: string[]): string =>
        run(process.execPath, args, {
          cwd: join(project, folder),
          env: { ...env, TEST_DATABASE_URL },
          timeout: TIMEOUT_MS,
        });
      const allPass = (json: string): void => {
        const { numPassedTests, numTotalTests } = JSON.parse(json);
        assert(numPassedTests === numTotalTests && numTotalTests > 1, json);
      };
      await step(`vitest on ${name}`, () =>
        allPass(
          node(
            '.',
            'node_modules/vitest/vitest.mjs',
            'run',
            'vitest.test.ts',
            '--reporter=json',
            PATIENCE,
            '--hookTimeout=60000',
          ),
        ),
      );
      // In band, since Jest would end its own workers by force.
      await step(`Jest on ${name}`, () =>
        allPass(node('jest', '../node_modules/jest/bin/jest.js', '--runInBand', '--json', PATIENCE)),
      );
      await step(`node:test on ${name}`, () =>
        assert.match(
          node('.', '--import', 'tsx', '--test', '--test-reporter=tap', 'node.test.ts'),
          /^# pass 2$/m,
        ),
      );
    }
  } finally {
    await own?.stop();
  }
  await step("the declarations of 'eostack/testing'", () => compile(project, '--noEmit', 'node.test.ts'));
}
