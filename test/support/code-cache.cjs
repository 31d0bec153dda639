// Keeps V8's compiled code for the CommonJS modules that a run loads, so that each of its hundreds of threads
// does not compile the same packages again. Node's own cache needs Node 22.
const { createHash, randomUUID } = require('node:crypto');
const { mkdirSync, readFileSync, renameSync, writeFileSync } = require('node:fs');
const Module = require('node:module');
const { dirname, join } = require('node:path');
const { cachedDataVersionTag } = require('node:v8');
const { Script } = require('node:vm');

/** By then the functions that a start needs have been compiled too, and so are kept. */
const WARM_MS = 400;
/** A script cannot import, and a module that looks at its loader must have the real one. */
const NEEDS_NODE = /\bimport\s*\(\s*[^\s)]|\brequire\.main\b|^#!/;

exports.cacheCodeIn = (parent) => {
  const folder = join(parent, `code-${cachedDataVersionTag()}`);
  const compile = Module.prototype._compile;
  const unsaved = new Map();

  function save() {
    try {
      mkdirSync(folder, { recursive: false });
    } catch (error) {
      // The run may be over.
      if (error.code !== 'EEXIST') return;
    }
    for (const [file, script] of unsaved) writeWhole(file, script.createCachedData());
    unsaved.clear();
  }

  Module.prototype._compile = function (source, filename, format) {
    const isPackage = filename.includes('node_modules');
    if (!isPackage || format === 'module' || !/\.c?js$/.test(filename))
      return compile.call(this, source, filename, format);
    const file = join(folder, createHash('md5').update(filename).update(source).digest('hex'));
    const cachedData = contentOf(file);
    const script = (cachedData || !NEEDS_NODE.test(source)) && scriptOf(source, filename, cachedData);
    if (!script) return compile.call(this, source, filename, format);
    if (!cachedData && unsaved.set(file, script).size === 1) setTimeout(save, WARM_MS).unref();
    const load = Object.assign((name) => this.require(name), Module.createRequire(filename));
    return script
      .runInThisContext()
      .call(this.exports, this.exports, load, this, filename, dirname(filename));
  };
};

/** Nothing for a syntax error, which may be an ES module that Node can tell as such. */
function scriptOf(source, filename, cachedData) {
  try {
    return new Script(Module.wrap(source), { filename, cachedData });
  } catch {
    return undefined;
  }
}

function contentOf(file) {
  try {
    return readFileSync(file);
  } catch {
    return undefined;
  }
}

/** Other threads must never read half of it. */
function writeWhole(file, content) {
  const draft = join(dirname(file), randomUUID());
  writeFileSync(draft, content);
  renameSync(draft, file);
}

exports.writeWhole = writeWhole;
