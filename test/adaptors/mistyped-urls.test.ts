import { inspect } from 'node:util';
import { createRuntime, openStack } from 'eostack';
import { beforeAll, describe, expect, it } from 'vitest';
import { runCommand } from '../../src/cli/program.js';
import { seeded } from '../scaling/fixtures.js';
import app, { model } from '../scaling/ledger.js';
import { postgres } from '../support/databases.js';
import { recordingLogger } from '../support/environment.js';

const LOGINS = [
  ...['=', ';', '%3A', '', '.', ' ', ',', '|', '"', '：', '%20', '@'].map((slip) => `ann${slip}hunter2`),
  'hunter2',
  'hunter2:postgres',
  // The server quotes the first 63 bytes.
  `ann=hunter2${'é'.repeat(40)}`,
];

describe('a password that a slip has made part of a name', () => {
  let url: string;
  let mistyped: string[];
  beforeAll(async () => {
    ({ url } = await seeded(postgres.create()));
    const { host, pathname, username } = new URL(url);
    mistyped = [
      ...LOGINS.map((login) => `postgres://${login}@${host}${pathname}`),
      `postgres://ann=hunter2@${host}`,
      `postgres://${host}${pathname}?user=ann,hunter2`,
      `postgres://ann;hunter2;${host}${pathname}`,
      ...[';', '/', ':', ',pass='].map((slip) => `postgres://${username}@${host}${pathname}${slip}hunter2`),
    ];
  });

  it.each([
    ['openStack', (options) => openStack({ model, ...options })],
    ['createRuntime', (options) => createRuntime({ app, workers: 0, ...options })],
  ])('is in no error or log line of %s', async (_, open) => {
    for (const database of mistyped) {
      const { lines, logger } = recordingLogger();
      const error = await open({ database, logger }).catch((thrown) => thrown);
      expect(error.code, database).toMatch(/^(CONNECTION_FAILED|INVALID_ARGUMENT)$/);
      expect(inspect([error, lines], { depth: 9, showHidden: true }), database).not.toContain('hunter2');
    }
  });

  it("is not logged from a replica's URL or the listener's, while a name that logs in is", async () => {
    const { lines, logger } = recordingLogger();
    const database = { url, replicas: [mistyped[0]], listenUrl: mistyped[0] };
    await using stack = await openStack({ model, database, logger });
    await stack.editingContext().count('Account');
    await expect.poll(() => JSON.stringify(lines)).toMatch(/listener is down.*replica is left out/);
    expect(JSON.stringify(lines)).not.toContain('hunter2');
    expect(stack.databaseContexts[0].adaptor.name).toContain(`//${new URL(url).username}@`);
  });

  it('is not printed by the command, wherever the URL stands', async () => {
    let printed = '';
    const write = (text) => {
      printed += `${typeof text === 'string' ? text : JSON.stringify(text)}\n`;
    };
    const terminal = { print: write, note: write, json: write, progress() {}, clearProgress() {} };
    const misplaced = (wrong) => [
      [wrong],
      ['check', '--json', '--model', wrong],
      ['check', `--databse=${wrong}`],
    ];
    for (const args of [
      ['introspect', mistyped[0], '--json'],
      ...[mistyped[0], 'postgres://ann:a hunter2@h/d', 'ann:hunter2@h/d', 'postgres:/ann:hunter2@h'].flatMap(
        misplaced,
      ),
    ]) {
      expect(await runCommand(args, terminal), args.join(' ')).toBeGreaterThan(1);
      expect(printed, args.join(' ')).not.toContain('hunter2');
    }
  });
});
