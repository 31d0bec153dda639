// Module hooks that answer an import of `src` with what the global setup compiled. They also stand in for tsx,
// which takes longer to start than eostack does, in workers and for `--import tsx`. Named by its path, tsx is real.
const { createHash } = require('node:crypto');
const { existsSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const { fileURLToPath, pathToFileURL } = require('node:url');
const { paths } = require('../../tsconfig.json').compilerOptions;
const { writeWhole } = require('./code-cache.cjs');

const ROOT = pathToFileURL(join(__dirname, '../../')).href;
const SOURCE = `${ROOT}src/`;
const IDLE_TSX = 'data:text/javascript,export function register() {}';
const folder = process.env.EOSTACK_TEST_COMPILED;

let isWorker = false;
let replacesTsx = false;

exports.initialize = (thread) => {
  isWorker = thread.isWorker;
};

exports.resolve = (specifier, context, next) => {
  const { parentURL = '' } = context;
  if (specifier === 'tsx' || (isWorker && specifier === 'tsx/esm/api' && parentURL.startsWith(ROOT))) {
    replacesTsx = true;
    return { url: IDLE_TSX, shortCircuit: true };
  }
  const url = typeScriptUrlOf(specifier, parentURL);
  if (url?.startsWith(SOURCE) && url.endsWith('.ts')) {
    const compiled = join(folder, url.slice(SOURCE.length).replace(/ts$/, 'mjs'));
    return { url: pathToFileURL(compiled).href, format: 'module', shortCircuit: true };
  }
  return next(replacesTsx && url ? url : specifier, context);
};

exports.load = (url, context, next) => {
  // The command registers the real tsx for a user's files.
  const isOurs = replacesTsx && (isWorker || url.startsWith(ROOT));
  if (!isOurs || !/^file:[^?]*\.m?ts($|\?)/.test(url)) return next(url, context);
  return { source: withoutTypes(fileURLToPath(url)), format: 'module', shortCircuit: true };
};

/** The TypeScript file that an import means, if any. */
function typeScriptUrlOf(specifier, parentURL) {
  if (replacesTsx && Object.hasOwn(paths, specifier)) return new URL(paths[specifier][0], ROOT).href;
  const base = parentURL.startsWith('file:') ? parentURL : undefined;
  if (!specifier.startsWith('file:') && !(base && /^[./]/.test(specifier))) return undefined;
  const url = new URL(specifier, base);
  url.pathname = url.pathname.replace(/\.(m?)js$/, '.$1ts');
  return /\.m?ts$/.test(url.pathname) && existsSync(url) ? url.href : undefined;
}

function withoutTypes(file) {
  const source = readFileSync(file, 'utf8');
  const kept = join(folder, createHash('sha256').update(`${file}\0${source}`).digest('hex'));
  if (existsSync(kept)) return readFileSync(kept, 'utf8');
  const { code } = threadlessEsbuild().transformSync(source, {
    ...{ loader: 'ts', target: `node${process.versions.node}`, keepNames: true },
    ...{ sourcefile: file, sourcemap: 'inline', sourcesContent: false },
  });
  writeWhole(kept, code);
  return code;
}

/** esbuild reads the variable as it loads. A thread of esbuild's that inherited it would never answer. */
function threadlessEsbuild() {
  process.env.ESBUILD_WORKER_THREADS = '0';
  const esbuild = require('esbuild');
  delete process.env.ESBUILD_WORKER_THREADS;
  return esbuild;
}
