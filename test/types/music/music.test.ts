import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { openStack } from 'eostack';
import { expect, it, onTestFinished } from 'vitest';
import { WITH_TYPESCRIPT } from '../../support/threads.js';
import { model } from './app.js';

const beside = (path: string) => fileURLToPath(new URL(path, import.meta.url));

it('runs a script, and then a server with workers, on the database in their folder', async () => {
  const cwd = mkdtempSync(join(tmpdir(), 'eostack-music-'));
  const stack = await openStack({ model, database: `sqlite:${join(cwd, 'music.db')}`, createSchema: true });
  onTestFinished(() => stack.close().finally(() => rmSync(cwd, { recursive: true })));
  const env = { ...process.env, TSX_TSCONFIG_PATH: beside('../../../tsconfig.json') };
  const run = (file: string) =>
    promisify(execFile)(process.execPath, [...WITH_TYPESCRIPT, beside(file)], { cwd, env });

  expect((await run('script.ts')).stdout).toBe('Album/1\n');
  await run('server.ts');
  const rows = await stack.editingContext().fetchRows('Album', { select: ['title', 'artist.name'] });
  expect(rows).toEqual([{ title: 'New', 'artist.name': 'Nova' }]);
});
