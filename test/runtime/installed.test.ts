import { execFile } from 'node:child_process';
import { copyFileSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { WITH_TYPESCRIPT } from '../support/threads.js';

const inRepository = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const TSX = inRepository('node_modules/tsx/dist/cli.mjs');

/** A user's Node, without the test run's preload. */
const { NODE_OPTIONS: _, ...env } = process.env;

const appSource = (annotation: string) => `
  import { attr, defineApp, defineModel } from 'eostack';
  export class Refusal extends Error {}
  const Note = { attributes: { id: attr.int({ primaryKey: true }), text: attr.text() } };
  export default defineApp({
    model: defineModel({ name: 'Notes', entities: { Note } }),
    actions: {
      async add({ ec }, text${annotation}) { ec.insert('Note', { text }); await ec.saveChanges(); },
      refuse() { throw new Refusal(); },
      async misspell({ ec }) { await ec.fetch('Note', { where: { txet: '' } }); },
    },
  });`;

/** The process must also end by itself. */
const serverSource = (load: string, app: string, workers = 1) => `
  ${load}
  (async () => {
    const runtime = await createRuntime({ app: '${app}', database: 'sqlite::memory:', workers: ${workers}, createSchema: true });
    await runtime.call.add('hello');
    const text = await Promise.resolve().then(() => runtime.editingContext().find('Note', 1)).then((note) => note.text, (error) => error.code);
    console.log(text, await runtime.call.refuse().catch((error) => error.constructor.name));
    await runtime.close();
  })();`;

/** `introspect` loads on demand, and must still throw the classes that the entry exports. */
const ADOPT = `
  import { introspect, UsageError } from 'eostack';
  introspect('nonsense').catch((error) => console.log(error instanceof UsageError));`;

const STACK = `
  import { createRuntime } from 'eostack';
  const runtime = await createRuntime({ app: './plain.js', database: 'sqlite::memory:', workers: 1 });
  async function handler() { await runtime.call.misspell(); }
  await handler().catch((error) => console.log(error.stack));
  await runtime.close();`;

const LOADED = `
  import { createRequire } from 'node:module';
  import { attr, defineModel, openStack } from 'eostack';
  const { cache } = createRequire(import.meta.url);
  const loaded = () => ['pg', 'better-sqlite3', 'piscina', 'pluralize', 'commander']
    .filter((name) => Object.keys(cache).some((path) => path.split(/[\\\\/]/).includes(name)));
  console.log(loaded());
  await (await openStack({ model: defineModel({ name: 'None', entities: { Row: { attributes: { id: attr.int({ primaryKey: true }) } } } }), database: 'sqlite::memory:' })).close();
  console.log(loaded());`;

const IMPORT = "import { createRuntime } from 'eostack';";
const REQUIRE = "const { createRuntime } = require('eostack');";

describe('eostack, built and installed', { timeout: 150_000 }, () => {
  let project: string;
  const node = (...args: string[]) =>
    promisify(execFile)(process.execPath, args, { cwd: project, env, timeout: 120_000 });

  beforeAll(async () => {
    project = mkdtempSync(join(tmpdir(), 'eostack-installed-'));
    const installed = join(project, 'node_modules/eostack');
    mkdirSync(installed, { recursive: true });
    mkdirSync(join(project, 'commonjs'));
    copyFileSync(inRepository('package.json'), join(installed, 'package.json'));
    symlinkSync(inRepository('node_modules'), join(installed, 'node_modules'), 'junction');
    await promisify(execFile)(process.execPath, [
      ...WITH_TYPESCRIPT,
      inRepository('scripts/build.ts'),
      installed,
    ]);
    const files = {
      'package.json': '{ "type": "module" }',
      'plain.js': appSource(''),
      'typed.ts': appSource(': string'),
      'server.js': serverSource(IMPORT, './plain.js'),
      'server.cjs': serverSource(REQUIRE, './plain.js'),
      'typed-server.ts': serverSource(IMPORT, './typed.js'),
      'mixed-server.js': serverSource(IMPORT, './typed.ts'),
      'commonjs/package.json': '{}',
      'commonjs/adopt.ts': ADOPT,
      'adopt.ts': ADOPT,
      'commonjs/typed.ts': appSource(': string'),
      'commonjs/server.ts': serverSource(IMPORT, './commonjs/typed.ts'),
    };
    for (const [name, text] of Object.entries(files)) writeFileSync(join(project, name), text);
  });
  afterAll(() => rmSync(project, { recursive: true, force: true }));

  it.each([
    ['JavaScript', ['server.js']],
    ['JavaScript from the command line', ['--input-type=module', '-e', serverSource(IMPORT, './plain.js')]],
    [
      'TypeScript in this thread, with no loader',
      ['--input-type=module', '-e', serverSource(IMPORT, './typed.js', 0)],
    ],
    ['TypeScript under tsx', [TSX, 'typed-server.ts']],
    ['TypeScript under tsx, in a CommonJS package', [TSX, 'commonjs/server.ts']],
  ])('runs %s', async (_, args) => {
    expect(await node(...args)).toEqual({ stdout: 'hello Refusal\n', stderr: '' });
  });

  it.each(['adopt.ts', 'commonjs/adopt.ts'])('loads one copy of itself for %s under tsx', async (file) => {
    expect((await node(TSX, file)).stdout).toMatch(/true/);
  });

  it("leaves its own frames out of an error's stack, but for the top two", async () => {
    const { stdout } = await node('--input-type=module', '-e', STACK);
    expect(stdout).toMatch(
      /^QueryError: .*\n(.*eostack.dist.*\n){2}.*misspell .*plain\.js.*\n.*action misspell.*\n.*handler/,
    );
  });

  it('loads a driver only when it is needed', async () => {
    expect((await node('--input-type=module', '-e', LOADED)).stdout).toBe("[]\n[ 'better-sqlite3' ]\n");
  });

  it.runIf(process.features.require_module)('can be required', async () => {
    expect((await node('server.cjs')).stdout).toBe('hello Refusal\n');
  });

  it.skipIf(process.features.typescript)(
    'runs the actions of a module that only workers can load',
    async () => {
      expect((await node('mixed-server.js')).stdout).toBe('UNSUPPORTED Error\n');
    },
  );
});
