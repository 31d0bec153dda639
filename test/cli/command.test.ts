import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { initApp, introspect, modelDiagram } from 'eostack';
import { describe, expect, it, onTestFinished } from 'vitest';
import { model as realEstate } from '../../examples/real-estate/model.js';
import { runCommand } from '../../src/cli/program.js';
import { Terminal } from '../../src/cli/terminal.js';
import { postgres, sqlite } from '../support/databases.js';
import { hasSamples, sampleData } from '../support/samples.js';
import { WITH_TYPESCRIPT } from '../support/threads.js';
import { folderWith, projectWith, root, typeErrors } from '../tools/scratch.js';

const TSX = ['--import', join(root, 'node_modules/tsx/dist/loader.mjs')];
const { DATABASE_URL: _, ...ENVIRONMENT } = process.env;

function sink(isTTY = false) {
  const written = {
    text: '',
    isTTY,
    write(text) {
      written.text += text;
    },
  };
  return written;
}

async function inProcess(...args) {
  const [out, err] = [sink(), sink()];
  return { code: await runCommand(args, new Terminal(out, err)), out: out.text, err: err.text };
}

/** The real command, as a process in a user's project. */
function eostack(cwd, args, variables = {}) {
  const command = [...WITH_TYPESCRIPT, join(root, 'src/cli/eostack.ts'), ...args.split(' ')];
  return new Promise((resolve) => {
    execFile(process.execPath, command, { cwd, env: { ...ENVIRONMENT, ...variables } }, (error, out, err) =>
      resolve({ code: error?.code ?? 0, out, err }),
    );
  });
}

describe('the eostack command', () => {
  it('has help for every command', async () => {
    for (const command of [
      'init',
      'introspect',
      'import',
      'check',
      'diagram',
      'migrate generate',
      'migrate apply',
      'migrate status',
    ])
      expect(await inProcess(...command.split(' '), '--help')).toMatchObject({
        code: 0,
        out: expect.stringContaining(`Usage: eostack ${command}`),
      });
    expect((await inProcess('--help')).out).toContain('Exit codes');
  });

  it('tells kinds of failure apart by exit code, and in JSON', async () => {
    const folder = folderWith({ 'late.sql': '' });
    const codeOf = async (...args) => {
      const { code, out } = await inProcess(...args, '--json');
      return [code, JSON.parse(out).error.code];
    };
    expect(await codeOf('check', '--strcit')).toEqual([2, 'INVALID_ARGUMENT']);
    expect(await codeOf('introspect', 'nonsense')).toEqual([2, 'INVALID_ARGUMENT']);
    expect(await codeOf('migrate', 'status', '-d', 'sqlite::memory:', '-f', folder)).toEqual([
      3,
      'INVALID_MIGRATION',
    ]);
    expect(await codeOf('check', '-m', join(folder, 'none.ts'))).toEqual([3, 'APP_LOAD_FAILED']);
    expect(await codeOf('introspect', `sqlite:${folder}/none.db`)).toEqual([4, 'CONNECTION_FAILED']);
  });

  it('never prints a password', async () => {
    const url = Object.assign(new URL((await postgres.create()).url), {
      password: 'hunter2',
      pathname: '/no_such_database',
    }).href;
    for (const args of [
      ['introspect', url, '--json'],
      [url],
      ['check', `--databse=${url}`, '--json'],
      ['diagram', '-m', url],
    ]) {
      const { code, out, err } = await inProcess(...args);
      expect([code > 1, err.includes('error'), (out + err).includes('hunter2')]).toEqual([true, true, false]);
    }
  });

  it('shows progress on a terminal, and keeps escape sequences in names from it', async () => {
    const database = await sqlite.create();
    await database.exec('CREATE TABLE "\x1b[2Jred" (x int)');
    const [out, err] = [sink(), sink(true)];
    await runCommand(['introspect', database.url, '--print'], new Terminal(out, err));
    expect(err.text).toContain('Reading \\u001b[2Jred (1 of 1)');
    expect(out.text).toMatch(/^import .* from 'eostack'/);
    expect(out.text + err.text).not.toContain('\x1b[2J');
  });

  it("introspects again without touching the user's code", async () => {
    const [database, out] = [await sqlite.create(), folderWith()];
    const outcomes = async (...more) =>
      JSON.parse((await inProcess('introspect', database.url, '-o', out, '--json', ...more)).out).files?.map(
        ({ outcome }) => outcome,
      );
    await database.exec('CREATE TABLE a (id INTEGER PRIMARY KEY)');
    expect(await outcomes()).toEqual(['created', 'created']);
    writeFileSync(join(out, 'model.ts'), 'mine');
    await database.exec('ALTER TABLE a ADD b int');
    expect(await outcomes()).toEqual(['updated', 'kept']);
    appendFileSync(join(out, 'model.generated.ts'), 'export const mine = 1;');
    expect([await outcomes(), await outcomes('--force')]).toEqual([undefined, ['updated', 'kept']]);
    expect(readFileSync(join(out, 'model.ts'), 'utf8')).toBe('mine');
  });

  it.skipIf(!hasSamples)('imports a bundle, and reports an invalid one', async () => {
    const out = folderWith();
    const bundle = (name) => join(sampleData, 'eomodels', `${name}.eomodeld`);
    expect(await inProcess('import', bundle('wolips/Model1'), '-o', out)).toMatchObject({
      code: 3,
      err: expect.stringContaining('.plist'),
    });
    expect(existsSync(join(out, 'model.ts'))).toBe(false);
    expect(
      JSON.parse((await inProcess('import', bundle('cayenne/art'), '-o', out, '--json')).out).entities,
    ).toContain('Painting');
  });

  it('takes a project from introspect through check to migrate', async () => {
    const [database, project] = [await sqlite.create(), projectWith()];
    await database.exec('CREATE TABLE notes (id INTEGER PRIMARY KEY, body TEXT)');
    const run = (args) => eostack(project, args, { DATABASE_URL: database.url });
    expect(await run('introspect')).toMatchObject({
      code: 0,
      out: expect.stringContaining('1 entity, 0 warnings'),
    });
    await database.exec('ALTER TABLE notes DROP body');
    expect(await run('check')).toMatchObject({ code: 1, out: expect.stringContaining('error: notes.body') });
    expect(await run('migrate generate body')).toMatchObject({
      code: 0,
      out: 'created migrations/0001_body.sql\n',
    });
    const where = ['-d', database.url, '-f', join(project, 'migrations')];
    expect(await inProcess('migrate', 'status', ...where)).toMatchObject({
      code: 1,
      out: expect.stringMatching(/^pending +0001_body/),
    });
    expect(JSON.parse((await inProcess('migrate', 'apply', '--json', ...where)).out)).toEqual({
      applied: ['0001_body'],
    });
    expect((await inProcess('migrate', 'status', ...where)).code).toBe(0);
    expect(await run('check --strict')).toMatchObject({ code: 0, out: 'The database matches the model.\n' });
  }, 240_000);

  it('prints triggers that introspection then passes over', async () => {
    const database = await postgres.create();
    await database.exec('CREATE TABLE note (id int PRIMARY KEY)');
    const project = projectWith();
    await inProcess('introspect', database.url, '-o', project);
    const { out } = await eostack(project, 'triggers');
    await database.exec(out);
    expect(await database.query('SELECT tgname FROM pg_trigger')).toEqual([{ tgname: 'eostack_announce' }]);
    expect((await introspect(database.url)).warnings).toEqual([]);
  }, 120_000);

  it('loads a JavaScript app that keeps a timer, and names what is wrong with a module', async () => {
    const define = (attributes) => `import { attr, defineModel } from 'eostack'; setInterval(() => {}, 1000);
      export default { model: defineModel({ name: 'M', entities: { Note: { attributes: { ${attributes} } } } }) };`;
    const project = projectWith({
      'app.js': define('id: attr.int({ primaryKey: true })'),
      'wrong.js': define('id: attr.int()'),
    });
    expect(await eostack(project, 'diagram -m app.js')).toMatchObject({
      code: 0,
      out: expect.stringContaining('int id PK'),
    });
    expect(await eostack(project, 'diagram -m wrong.js')).toMatchObject({
      code: 3,
      err: expect.stringContaining('wrong.js is wrong: Note has no primary key'),
    });
  }, 120_000);
});

describe('a new app', () => {
  it('type-checks, and serves from its workers', async () => {
    const project = projectWith();
    await initApp(project);
    expect(typeErrors(project)).toEqual([]);
    const server = spawn(process.execPath, [...TSX, 'server.ts'], {
      cwd: project,
      env: { ...ENVIRONMENT, PORT: '0' },
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    onTestFinished(() => void server.kill('SIGKILL'));
    let printed = '';
    server.stdout.on('data', (text) => {
      printed += text;
    });
    await expect.poll(() => printed, { timeout: 120_000 }).toContain('Try:');
    const [url] = /http:\S+\/albums/.exec(printed);
    expect((await fetch(`${url}?title=Debut&artist=Nova`, { method: 'POST' })).status).toBe(201);
    expect((await fetch(`${url}?title=${'x'.repeat(200)}&artist=Nova`, { method: 'POST' })).status).toBe(400);
    expect(await (await fetch(url)).json()).toEqual([{ id: 1, title: 'Debut', artist: 'Nova' }]);
    server.kill('SIGTERM');
    expect(await once(server, 'exit')).toEqual([0, null]);
  }, 240_000);

  it('replaces no file', async () => {
    const folder = join(folderWith(), 'My App');
    expect((await initApp(folder)).files.map(({ outcome }) => outcome)).toEqual(Array(6).fill('created'));
    expect(JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))).toMatchObject({
      name: 'my-app',
      type: 'module',
    });
    expect(await inProcess('init', folder)).toMatchObject({
      code: 3,
      err: expect.stringContaining('model.ts'),
    });
    const existing = folderWith({ 'package.json': '{}' });
    expect((await initApp(existing)).warnings).toEqual([expect.stringContaining('"type": "module"')]);
    expect(readFileSync(join(existing, 'package.json'), 'utf8')).toBe('{}');
  });
});

it('draws entities, keys and each kind of relationship', () => {
  const lines = modelDiagram(realEstate)
    .split('\n')
    .map((line) => line.trim());
  expect(lines.slice(0, 3)).toEqual(['erDiagram', '"Listing" {', 'int id PK']);
  expect(lines).toEqual(expect.arrayContaining(['int listingId PK, FK', 'text email UK "nullable"']));
  expect(lines.filter((line) => line.includes('--'))).toEqual([
    '"Listing" ||--o| "Address" : "listing / address"',
    '"Agent" |o--o{ "Listing" : "agent / listings"',
    '"Agent" ||--o{ "Rating" : "agent / ratings"',
    '"Listing" }o--o{ "Feature" : "features / listings"',
  ]);
});
