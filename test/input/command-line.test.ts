import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { applyMigrations } from 'eostack';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { EXIT } from '../../src/cli/exit-codes.js';
import { runCommand } from '../../src/cli/program.js';
import { SECRET } from './bad-values.js';

const home = process.cwd();
let scratch: string;

beforeAll(() => {
  // An argument that is taken for a path must land here, and none may name a server.
  scratch = mkdtempSync(join(tmpdir(), 'eostack-input-'));
  process.chdir(scratch);
  vi.stubEnv('DATABASE_URL', 'sqlite::memory:');
});
afterAll(() => {
  vi.unstubAllEnvs();
  process.chdir(home);
  rmSync(scratch, { recursive: true, force: true });
});

describe('the command line', () => {
  it('is never taken for a fault in eostack, and shows no password', async () => {
    const command = fc.constantFrom(
      ...['check', 'diagram', 'import', 'introspect', 'triggers', 'tune', 'migrate', 'migrate apply'],
      ...['migrate generate', 'migrate status', '__proto__'],
    );
    const word = fc.constantFrom(
      ...[
        '--database',
        '--model',
        '--out',
        '--folder',
        '--source',
        '--json',
        '--workers',
        '--drop',
        '--',
        '-',
      ],
      ...['', '.', '-1', '1e999', '1,,2', 'constructor', 'x'.repeat(5000), '\u001b[2J', 'sqlite::memory:'],
      `mysql://ann:${SECRET}@db/shop`,
    );
    const behaves = async (name, words) => {
      const lines = [];
      const keep = (text) => void lines.push(inspectable(text));
      const terminal = {
        exitCode: 0,
        print: keep,
        json: keep,
        warn: keep,
        note: keep,
        progress: keep,
        clearProgress() {},
      };
      const exitCode = await runCommand([...name.split(' '), ...words], terminal);
      expect(exitCode, lines.join('\n')).not.toBe(EXIT.bug);
      expect(lines.join('\n')).not.toContain(SECRET);
    };
    await fc.assert(fc.asyncProperty(command, fc.array(word, { maxLength: 4 }), behaves), {
      seed: 9,
      numRuns: 300,
    });
  });
});

describe('a folder of migrations', () => {
  it('is applied or refused with a typed error, whatever its files are called and hold', async () => {
    const name = fc.constantFrom(
      '1_a.sql',
      '0001_b.sql',
      '2.sql',
      `${'9'.repeat(30)}_c.sql`,
      'x.sql',
      '.sql',
      '3_é .SQL',
    );
    const piece = fc.constantFrom(
      ...['SELECT 1', ';', "'", '"', '--', '/*', '\n', '\r', '\0', '\ufeff', 'BEGIN', 'END', '(', '$$', '?'],
      ...['CREATE TRIGGER ', '-- eostack: ', Buffer.from([0xff, 0xfe])],
    );
    let made = 0;
    const typed = async (files) => {
      const folder = join(scratch, `migrations-${made++}`);
      mkdirSync(folder);
      for (const [file, pieces] of files)
        writeFileSync(join(folder, file), Buffer.concat(pieces.map((part) => Buffer.from(part))));
      await applyMigrations({ database: 'sqlite::memory:', folder }).catch((error) =>
        expect(['INVALID_MIGRATION', 'DATABASE_ERROR'], error.stack).toContain(error.code),
      );
    };
    const files = fc.array(fc.tuple(name, fc.array(piece, { maxLength: 6 })), { minLength: 1, maxLength: 2 });
    await fc.assert(fc.asyncProperty(files, typed), { seed: 9, numRuns: 200 });
  });
});

function inspectable(value): string {
  return typeof value === 'string' ? value : JSON.stringify(value);
}
