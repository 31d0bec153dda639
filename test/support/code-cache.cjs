// Keeps what it takes to load each CommonJS module of a package: its text, V8's code for it, and where its `require`s
// led. Each of a run's hundreds of threads then reads one file for it. Node's own cache needs Node 22, and holds only code.
const { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } = require('node:fs');
const Module = require('node:module');
const { dirname, join } = require('node:path');
const { cachedDataVersionTag } = require('node:v8');
const { Script } = require('node:vm');
const { isMainThread, threadId } = require('node:worker_threads');

const PACKAGES = join(__dirname, '../../node_modules/');
/** By then the functions that a start needs have been compiled too, and so are kept. */
const WARM_MS = 500;
/** This many threads in turn add the functions that they have compiled. */
const GENERATIONS = 4;
/** A script cannot import, and a module that looks at its loader must have the real one. */
const NEEDS_NODE = /\bimport\s*\(\s*[^\s)]|\brequire\.main\b|^#!/;

exports.cacheCodeIn = (parent) => {
  const folder = join(parent, `code-${cachedDataVersionTag()}-${isMainThread ? 'main' : 'worker'}`);
  // The bundle of `src` has `import(` only in strings.
  const bundle = join(parent, 'runtime.cjs');
  const fileOf = (filename) => join(folder, filename.slice(PACKAGES.length).replaceAll(/[\\/]/g, '+'));
  const { _resolveFilename: resolve, _extensions: loaders } = Module;
  const [load, compile] = [loaders['.js'], Module.prototype._compile];
  const entries = new WeakMap();
  const unsaved = new Map();

  function save() {
    try {
      if (!existsSync(folder)) mkdirSync(folder);
      for (const [filename, entry] of unsaved) writeEntry(fileOf(filename), entry);
    } catch {
      // The run may be over, or a test may have limited this process's files. A later thread will save them.
    }
    unsaved.clear();
  }

  function run(module, filename, entry) {
    entries.set(module, entry);
    if (entry.generation < GENERATIONS && unsaved.set(filename, entry).size === 1)
      setTimeout(save, WARM_MS).unref();
    const require = Object.assign((name) => module.require(name), Module.createRequire(filename));
    const { exports } = module;
    return entry.script
      .runInThisContext()
      .call(exports, exports, require, module, filename, dirname(filename));
  }

  Module._resolveFilename = function (name, module, isMain, options) {
    const required = options?.paths ? undefined : entries.get(module)?.required;
    const filename = required?.get(name) ?? resolve.call(this, name, module, isMain, options);
    required?.set(name, filename);
    return filename;
  };

  loaders['.js'] = function (module, filename, ...rest) {
    const entry = filename.startsWith(PACKAGES) && readEntry(fileOf(filename), filename);
    return entry ? run(module, filename, entry) : load.call(this, module, filename, ...rest);
  };

  Module.prototype._compile = function (source, filename, format) {
    const isKept = filename.startsWith(PACKAGES) && format !== 'module' && /\.c?js$/.test(filename);
    const text = isKept && (filename === bundle || !NEEDS_NODE.test(source)) && Module.wrap(`${source}\n`);
    const script = text && scriptOf(text, filename);
    if (!script) return compile.call(this, source, filename, format);
    return run(this, filename, { generation: 0, required: new Map(), text, script });
  };
};

/** Nothing for a syntax error, which may be an ES module that Node can tell as such. */
function scriptOf(text, filename) {
  try {
    return new Script(text, { filename });
  } catch {
    return undefined;
  }
}

/** A line of JSON, then the text, then the code. */
function writeEntry(file, { generation, required, text, script }) {
  // Latin-1 needs no decoding.
  const encoding = /[\u0100-\uffff]/.test(text) ? 'utf8' : 'latin1';
  const bytes = Buffer.from(text, encoding);
  const head = JSON.stringify([generation + 1, [...required], encoding, bytes.length]);
  writeWhole(file, Buffer.concat([Buffer.from(`${head}\n`), bytes, script.createCachedData()]));
}

function readEntry(file, filename) {
  let content;
  try {
    content = readFileSync(file);
  } catch {
    return undefined;
  }
  const start = content.indexOf('\n') + 1;
  const [generation, required, encoding, size] = JSON.parse(content.toString('utf8', 0, start));
  const text = content.toString(encoding, start, start + size);
  const script = new Script(text, { filename, cachedData: content.subarray(start + size) });
  return { generation, required: new Map(required), text, script };
}

/** Other threads must never read half of it. */
function writeWhole(file, content) {
  const draft = `${file}.${process.pid}.${threadId}`;
  writeFileSync(draft, content);
  renameSync(draft, file);
}

exports.writeWhole = writeWhole;
