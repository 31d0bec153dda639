import { execFile } from 'node:child_process';
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import Sqlite from 'better-sqlite3';
import { expect, it } from 'vitest';
import { WITH_TYPESCRIPT } from '../support/threads.js';
import { folderWith, root } from '../tools/scratch.js';

it("reads .env under the caller's variables, and finds the file of a Prisma project", async () => {
  const cwd = folderWith();
  mkdirSync(join(cwd, 'prisma'));
  new Sqlite(join(cwd, 'prisma/dev.db')).exec('CREATE TABLE note (id INTEGER PRIMARY KEY)').close();

  const text = `\uFEFF  # Prisma\r\nNAME=wrong\r\n  \r\nexport DATABASE_URL="file:./\${NAME}.db?connection_limit=1"`;
  writeFileSync(join(cwd, '.env'), Buffer.from(text, 'utf16le'));
  const command = [...WITH_TYPESCRIPT, join(root, 'src/cli/eostack.ts')];
  const env = { ...process.env, DATABASE_URL: undefined, NAME: 'dev' };
  const { stdout } = await promisify(execFile)(process.execPath, [...command, 'introspect', '--json'], {
    cwd,
    env,
  });
  expect(stdout).toContain('model.generated.ts');
  expect(readdirSync(cwd)).not.toContain('dev.db');
});
