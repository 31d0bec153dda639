import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build, type InputOptions, type OutputChunk } from 'rolldown';
import { parseSync, Visitor } from 'rolldown/utils';

const SOURCE = fileURLToPath(new URL('../../src', import.meta.url));
/** What every worker imports. These and their imports become one file, which loads several times as fast. */
const ALWAYS_LOADED = ['index.ts', 'workers/worker.ts'].map((file) => join(SOURCE, file));

const OPTIONS: InputOptions = {
  platform: 'node',
  external: (name, _importer, isResolved) => !isResolved && /^[@a-z][^\\]*$/.test(name),
  treeshake: false,
  logLevel: 'silent',
};
const OUTPUT = { keepNames: true, comments: false };

/** Gives each module of `src` a JavaScript module with the same path and exports in `folder`. */
export async function compileSource(folder: string): Promise<void> {
  const modules = readdirSync(SOURCE, { recursive: true, encoding: 'utf8' }).filter((file) =>
    /(?<!\.d)\.ts$/.test(file),
  );
  const { output } = await build({
    ...OPTIONS,
    input: Object.fromEntries(modules.map((file) => [file.slice(0, -'.ts'.length), join(SOURCE, file)])),
    preserveEntrySignatures: 'allow-extension',
    plugins: [
      {
        // Only eostack compiled to CommonJS requires its own modules. Following that would load the tools early.
        name: 'leave-require',
        resolveId: (_name, _importer, { kind }) => (kind === 'require-call' ? false : null),
      },
      { name: 'run-elsewhere', transform: { filter: { code: /\bimport[.(]/ }, handler: relocated } },
    ],
    output: {
      ...OUTPUT,
      dir: folder,
      entryFileNames: '[name].mjs',
      chunkFileNames: '[name]-[hash].mjs',
      codeSplitting: { groups: [{ name: 'runtime', test: (file) => ALWAYS_LOADED.includes(file) }] },
    },
  });
  const chunks = output.filter((chunk) => chunk.type === 'chunk');
  const runtime = chunks.find(({ name }) => name === 'runtime') as OutputChunk;
  await toCommonJs(folder, runtime);
  for (const { code, fileName } of chunks.filter((chunk) => chunk !== runtime))
    writeFileSync(join(folder, fileName), requiringRuntime(code, folder, runtime.fileName));
}

/** Keeps a module's own URL, and has it import an app as the test does. Code that it only writes stays as it is. */
function relocated(code: string, file: string): string {
  const edits: [start: number, end: number, text: string][] = [];
  new Visitor({
    MemberExpression({ start, end }) {
      if (code.slice(start, end) === 'import.meta.url')
        edits.push([start, end, JSON.stringify(pathToFileURL(file))]);
    },
    ImportExpression({ start, source }) {
      if (source.type !== 'Literal')
        edits.push([start, start + 'import'.length, '(globalThis.importInTest ?? ((url) => import(url)))']);
    },
  }).visit(parseSync(file, code).program);
  return edits.reduceRight((text, [start, end, put]) => text.slice(0, start) + put + text.slice(end), code);
}

/** Only CommonJS can use the code cache. */
async function toCommonJs(folder: string, { code, fileName }: OutputChunk): Promise<void> {
  const file = join(folder, fileName);
  writeFileSync(file, code.replaceAll(/\bimport\((?=[\w"])/g, 'importFromRuntime('));
  const { output } = await build({
    ...OPTIONS,
    input: file,
    write: false,
    output: { ...OUTPUT, format: 'cjs' },
  });
  // One character beyond Latin-1 would double the size of the text in each thread.
  const escaped = (character: string) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  writeFileSync(join(folder, 'runtime.cjs'), output[0].code.replaceAll(/[\u0080-\uffff]/g, escaped));
}

/** Has a chunk take what it needs from `runtime.cjs`. A module with all of its exports would be slow to link. */
function requiringRuntime(code: string, folder: string, runtime: string): string {
  const link = new RegExp(
    `^(import|export) (?:\\{(.*)\\} from )?"(.*)${runtime.replace(/\W/g, '\\$&')}";$`,
    'gm',
  );
  // Whichever chunk is loaded first imports for the runtime, whose relative paths start from the folder.
  const base = JSON.stringify(pathToFileURL(join(folder, runtime)));
  const head = [
    "import { createRequire as requireAt } from 'node:module';",
    `globalThis.importFromRuntime ??= (name) => import(name[0] === '.' ? new URL(name, ${base}).href : name);`,
  ];
  const body = code.replace(link, (_, kind: string, list = '', path: string) => {
    const runtime = `requireAt(import.meta.url)('${path}runtime.cjs')`;
    if (kind === 'import') return `const {${list.replaceAll(' as ', ': ')}} = ${runtime};`;
    // An export may have a reserved name, or a global's.
    const names = [...list.matchAll(/([\w$]+)(?: as ([\w$]+))?/g)];
    const taken = names.map(([, inner, outer = inner]) => `${inner}: $${outer}`);
    const given = names.map(([, inner, outer = inner]) => `$${outer} as ${outer}`);
    return `const { ${taken} } = ${runtime}; export { ${given} };`;
  });
  return body === code ? code : [...head, body].join('\n');
}
