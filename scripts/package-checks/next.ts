import assert from 'node:assert/strict';
import { join } from 'node:path';
import { withPostgres } from './postgres.js';
import { bin, folderWithFixtures, newProject, step, tarball, whileServing, writeFiles } from './projects.js';

const PACKAGES = ['next@16.5.2', 'react@19.3.1', 'react-dom@19.3.1'];

const route = (imports: string, work: string): string => `
  ${imports}
  export async function GET(request) {
    const { app, database } = Object.fromEntries(new URL(request.url).searchParams);
    await ${work};
    return Response.json('passed');
  }`;

const ROUTES = {
  'app/stack/route.js': route("import { useStack } from '../../notes/use-stack.js';", 'useStack(database)'),
  'app/runtime/route.js': route(
    "import { model } from '../../notes/app.js';\nimport { useRuntime } from '../../notes/use-runtime.js';",
    'useRuntime({ app, database, model }, Error)',
  ),
};

/** With no configuration, so that Next bundles eostack. */
export async function checkNext(): Promise<void> {
  const project = newProject('next', tarball(), ...PACKAGES);
  const next = join(project, 'node_modules/.bin/next');
  const notes = folderWithFixtures(join(project, 'typed'));
  // As JavaScript, so that Next installs no compiler.
  bin(project, 'esbuild', 'typed/*.ts', '--outdir=notes');
  bin(
    project,
    'esbuild',
    ...'typed/app.ts --bundle --platform=node --external:better-sqlite3 --outfile=app.cjs'.split(' '),
  );
  writeFiles(project, ROUTES);

  await withPostgres(async (postgres) => {
    for (const bundler of ['turbopack', 'webpack']) {
      await step(`next build --${bundler}`, () => bin(project, 'next', 'build', `--${bundler}`));
      await step('its route handlers', () =>
        whileServing(
          project,
          [next, 'start', '--hostname', '127.0.0.1', '--port', '0'],
          /Local: +(http\S+)/,
          async (url) => {
            const get = async (path: string, query: Record<string, string>) =>
              assert.equal(
                await (await fetch(`${url}/${path}?${new URLSearchParams(query)}`)).text(),
                '"passed"',
              );
            for (const database of ['sqlite:notes.db', postgres]) await get('stack', { database });
            for (const app of ['app.cjs', 'notes/app.js', join(notes, 'app.ts')])
              await get('runtime', { app, database: postgres });
          },
        ),
      );
    }
  });
}
