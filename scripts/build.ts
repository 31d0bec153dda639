// Builds the package into `dist`, here or in the folder named. The source is made of ES modules, but it ships as
// CommonJS, which every loader takes, so that `import` and `require` can share one copy.
import { createHash } from 'node:crypto';
import { chmodSync, cpSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, posix, resolve } from 'node:path';
import { buildSync } from 'esbuild';
import { type Node, SyntaxKind } from 'typescript/ast';
import { API } from 'typescript/sync';
import { filesUnder, ROOT, run, scratchFolder, TSC } from './project.js';

/** Only Node itself runs these, and they need the ES modules of tsx. */
const NEVER_BUNDLED = /^(cli\/|workers\/entry\.js)/;
const CHART = 'tools/tune/report/chart.js';

// Inside the project, so that the code finds its packages.
const scratch = scratchFolder(ROOT);
const [modules, built] = [join(scratch, 'modules'), join(scratch, 'built')];
const read = (...path: string[]): string => readFileSync(join(...path), 'utf8');
const tsc = (...args: string[]): string => run(process.execPath, [TSC, ...args]);

/** In a bundle a module has no file, so it gets a URL at which nothing will be found. */
const urlOf = (path: string): string =>
  `require('node:url').pathToFileURL(module.filename ?? '/eostack-bundled/dist/${path}').href`;

/** Fails as `import()` would. Within `try`, bundlers accept that an optional package is missing. */
const requireAsImport = (name: string): string => `(async () => {
  try { return require(${name}); }
  catch (error) { throw error.code === 'MODULE_NOT_FOUND' ? Object.assign(error, { code: 'ERR_MODULE_NOT_FOUND' }) : error; }
})()`;

/** What takes the place of code that CommonJS lacks, or that bundlers and Jest cannot follow. */
function replacementOf(node: Node, path: string): string | undefined {
  if (node.kind === SyntaxKind.VariableStatement)
    return node.getText() === 'const require = createRequire(import.meta.url);' ? '' : undefined;
  if (node.kind === SyntaxKind.PropertyAccessExpression)
    return node.getText() === 'import.meta.url' ? 'moduleUrl' : undefined;
  if (node.kind !== SyntaxKind.CallExpression || NEVER_BUNDLED.test(path)) return undefined;
  const name = /^import\(('[^']+')\)$/.exec(node.getText())?.[1];
  return name && requireAsImport(name);
}

function makePortable(api: API, path: string): void {
  const code = read(modules, path);
  if (!/\bimport[.(]/.test(code)) return;
  using parsed = api.createSourceFile(`/${path}`, code);
  let [result, done] = ['', 0];
  const visit = (node: Node): void => {
    const replacement = replacementOf(node, path);
    if (replacement === undefined) for (const child of node.childrenIter()) visit(child);
    else [result, done] = [result + code.slice(done, node.getStart()) + replacement, node.end];
  };
  visit(parsed.sourceFile);
  const head = result.includes('moduleUrl') ? `const moduleUrl = ${urlOf(path)};\n` : '';
  writeFileSync(join(modules, path), head + result + code.slice(done));
}

function compile(): void {
  tsc('-p', 'tsconfig.build.json', '--noCheck', '--outDir', modules, '--declarationDir', built);
  using api = new API();
  for (const path of filesUnder(modules, /\.js$/)) makePortable(api, path);
  for (const folder of [modules, built])
    writeFileSync(join(folder, 'package.json'), '{ "type": "commonjs" }\n');
  const compilerOptions = {
    ...{ module: 'nodenext', target: 'es2023', allowJs: true, noCheck: true, noResolve: true },
    ...{ types: [], rootDir: '.', outDir: built },
  };
  writeFileSync(join(modules, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
  tsc('-p', modules);
}

/** The tuner's report uses a small part of a large package, which users need not install. */
function inlineCharts(): void {
  const external = [...read(modules, CHART).matchAll(/ from '(\.[^']+)'/g)].map(([, path]) => path);
  buildSync({
    ...{ entryPoints: [join(modules, CHART)], outfile: join(built, CHART), absWorkingDir: modules },
    ...{ bundle: true, platform: 'node', external, logLevel: 'error' },
    banner: { js: `/*! Includes Chartist.\n${read(ROOT, 'node_modules/chartist/LICENSE-MIT')}*/` },
  });
}

/** Declarations that no entry leads to would only add weight, and name packages that users may lack. */
function pruneDeclarations(): void {
  const reached = new Set(filesUnder(built, /\.d\.mts$/));
  for (const path of reached)
    for (const [, name] of read(built, path).matchAll(/(?:from |import ?\(?)['"](\.[^'"]*)\.js['"]/g))
      reached.add(posix.join(path, '..', `${name}.d.ts`));
  for (const path of filesUnder(built, /\.d\.ts$/)) if (!reached.has(path)) rmSync(join(built, path));
}

const exportsOf = (path: string): string[] => Object.keys(createRequire(import.meta.url)(join(built, path)));

/** `export *` would also pass on names that Node adds to a CommonJS module. */
function nameImportedExports(): void {
  for (const path of filesUnder(built, /\.mjs$/)) {
    const names = exportsOf(path.replace(/mjs$/, 'js')).join(', ');
    writeFileSync(join(built, path), read(built, path).replace('export *', `export { ${names} }`));
  }
}

/**
 * A server and its app may each have been bundled with a copy of eostack. The first in a thread serves the others
 * of the same build, so that they agree on what a model or a ConstraintError is.
 */
function shareAmongBundles(): void {
  const hash = createHash('sha256');
  for (const path of filesUnder(built, /\.js$/)) hash.update(read(built, path));
  renameSync(join(built, 'index.js'), join(built, 'api.js'));
  const lines = [
    "'use strict';",
    '// The first bundled copy of this build in a thread serves all later copies, so that classes keep their identity.',
    `const key = Symbol.for('eostack ${hash.digest('hex').slice(0, 16)}');`,
    "const api = globalThis[key] ?? require('./api.js');",
    'if (module.filename === undefined) globalThis[key] = api;',
    "Object.defineProperty(exports, '__esModule', { value: true });",
    ...exportsOf('api.js').map((name) => `exports.${name} = api.${name};`),
  ];
  writeFileSync(join(built, 'index.js'), `${lines.join('\n')}\n`);
}

compile();
pruneDeclarations();
inlineCharts();
shareAmongBundles();
nameImportedExports();
chmodSync(join(built, 'cli/eostack.js'), 0o755);

const dist = resolve(process.argv[2] ?? ROOT, 'dist');
rmSync(dist, { recursive: true, force: true });
cpSync(built, dist, { recursive: true });
