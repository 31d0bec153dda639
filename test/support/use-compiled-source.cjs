// Preloaded, through NODE_OPTIONS, in every process and thread of a test run. It leaves alone the processes that
// cannot import `src`, such as those that try an installed copy with plain Node.
const { register, registerHooks } = require('node:module');
const { pathToFileURL } = require('node:url');
const { setFlagsFromString } = require('node:v8');
const { getEnvironmentData, isMainThread, parentPort, setEnvironmentData } = require('node:worker_threads');

const KEY = 'eostack tests use compiled source';
const FLAGS = require('./node-flags.cjs');
const folder = process.env.EOSTACK_TEST_COMPILED;

/** Has this thread, and the workers that it starts, load the compiled source. */
function useCompiledSource() {
  setEnvironmentData(KEY, true);
  // Most threads end before optimized code has paid for its compilation. Later versions lack the flag.
  if (isMainThread && process.version.startsWith('v20.'))
    setFlagsFromString('--ticks-before-optimization=20');
  if (isMainThread) flagChildren();
  require('./code-cache.cjs').cacheCodeIn(folder);
  const file = require.resolve('./compiled-source-hooks.cjs');
  const thread = { isWorker: !isMainThread };
  const registerHere = registerHooks ?? (process.execArgv.includes('--expose-internals') && registerOnNode20);
  if (!registerHere) return register(pathToFileURL(file), { data: thread });
  const { initialize, resolve, load } = require(file);
  initialize(thread);
  registerHere({ resolve, load });
}

/** Gives this process's flags to each child that runs TypeScript, since `NODE_OPTIONS` may not hold them. */
function flagChildren() {
  const { prototype } = require('node:child_process').ChildProcess;
  const { spawn } = prototype;
  prototype.spawn = function (options) {
    const [name, ...args] = options.args;
    const isFlagged = options.file === process.execPath && args.includes('tsx');
    return spawn.call(this, isFlagged ? { ...options, args: [name, ...FLAGS, ...args] } : options);
  };
}

/** Node 20 would start another thread for each thread's hooks, which doubles the cost of a worker. */
function registerOnNode20({ resolve, load }) {
  // It is in a cycle that only works from this end.
  require('internal/modules/esm/resolve');
  const loader = require('internal/modules/esm/loader').getOrInitializeCascadedLoader();
  const [nextResolve, nextLoad] = [loader.resolve.bind(loader), loader.load.bind(loader)];
  loader.resolve = (specifier, parentURL, attributes) =>
    resolve(`${specifier}`, { parentURL }, (name) => nextResolve(name, parentURL, attributes));
  loader.load = async (url, context) => ({ responseURL: url, ...(await load(url, context, nextLoad)) });
}

const usesTsx = process.execArgv.some((argument) => /(^|[\\/=])tsx($|[\\/])/.test(argument));
// The thread in which Node runs hooks has no parent port.
if (folder && (isMainThread ? usesTsx : parentPort && getEnvironmentData(KEY))) {
  process.setSourceMapsEnabled(true);
  useCompiledSource();
}

exports.useCompiledSource = useCompiledSource;
